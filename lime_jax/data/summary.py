"""What was read, for `check`."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from lime_jax.data.observations import Lengths, Series
from lime_jax.data.observe import ColumnRole
from lime_jax.data.reading import amount, listed, year_spans
from lime_jax.data.stock import Stock, defaults_used, derived_values, follows_months, for_assess_only
from lime_jax.reporting.messages import Message, as_message
from lime_jax.text import aligned, number, paragraphs


def sample_rows(stock: Stock) -> list[dict[str, Any]]:
    """`n_fish` and `mean_length` of each sample as it is in the file, then any `catch`, `index` and `effort`."""
    seen = stock.observations
    rows = []

    def add(name: str, place: list[int], values: np.ndarray, fleet: str | None) -> None:
        y, s, g = place
        season = s + 1 if values.shape[1] > 1 else None
        keys = dict(name=name, year=int(stock.years[y]), season=season, fleet=fleet)
        rows.append(keys | dict(estimate=float(values[y, s, g]), se=None, lower=None, upper=None))

    if (samples := _samples(stock)) is not None:
        for place in np.argwhere(samples[0] > 0).tolist():
            for name, values in zip(("n_fish", "mean_length"), samples, strict=True):
                add(name, place, values, seen.lengths.fleets[place[2]] if seen.lengths else None)
    for name, series in (("catch", seen.catch), ("index", seen.index), ("effort", seen.effort)):
        if series is not None:
            for place in np.argwhere(np.isfinite(series.values)).tolist():
                add(name, place, series.values, series.fleets[place[2]])
    return rows


def _samples(stock: Stock) -> np.ndarray | None:
    lengths, means = stock.observations.lengths, stock.observations.mean_lengths
    if lengths is not None:
        return np.stack([lengths.counts.sum(axis=-1), lengths.mean]) if lengths.as_read is None else lengths.as_read
    return None if means is None else np.stack([means.n, means.mean])[..., None, None]


def derivations(stock: Stock) -> list[str]:
    """Which values are derived, from what, and by whose formula."""
    if everywhere := derived_values(stock):
        own = [f"For assess only, {found.sentence}" for found in for_assess_only(stock).values()]
        return [*(found.sentence for found in everywhere.values()), *own]
    has_m = bool(stock.settings.life_history.m) or "m" in derived_values(stock, True)
    can_assess = stock.observations.lengths is not None and has_m
    return [f"For assess only, {found.sentence}" for found in derived_values(stock, can_assess).values()]


def notes(stock: Stock) -> list[str]:
    """What was understood of the files, and what the methods will assume or still need."""
    life, seen = stock.settings.life_history, stock.observations
    found = [*seen.notes, *derivations(stock)]
    if seen.lengths is not None:
        if defaults := defaults_used(stock, "life_history", "t0", "weight_b", "cv_length", "steepness"):
            found.append(Message("defaults_of_methods", defaults=defaults))
        needed = ("m", "maturity_l50", "maturity_l95")
        derived = derived_values(stock)
        missing = [key for key in (needed if life.length_at_age else ("linf", "k", *needed)) if key not in derived]
        missing = [key for key in missing if getattr(life, key) is None]
        if missing:
            found.append(Message("methods_still_need", missing=missing))
    if seen.catch is not None and stock.settings.data.catch_unit is None:
        found.append(Message("catch_unit_needed"))
    return found


def report(stock: Stock) -> str:
    seen, years = stock.observations, stock.years
    lines = [f"{stock.name}: {'no years are given' if is_undated(years) else year_spans(years)}"]
    if seen.lengths is not None:
        lines.append(_lengths_line(seen.lengths, years))
    if seen.mean_lengths is not None:
        means = seen.mean_lengths.mean
        lines.append(
            f"Mean lengths: {number(np.nanmin(means))} to {number(np.nanmax(means))}, in "
            f"{year_spans(years[np.isfinite(means)])}"
        )
    for title, series in (("Catch", seen.catch), ("Index", seen.index), ("Effort", seen.effort)):
        lines += [] if series is None else _series_lines(title, series, years)
    if (aged := seen.ages) is not None:
        lines.append(
            f"Aged fish: {amount(aged.count.sum())}, of ages {aged.age.min():.3g} to {aged.age.max():.3g} and lengths "
            f"{aged.length.min():g} to {aged.length.max():g}"
        )
    said = [note for note in notes(stock) if as_message(note).code != "columns_understood"]
    parts = ["\n".join(lines), table_of_columns(stock.columns), _table(sample_rows(stock)), paragraphs("Note", said)]
    return "\n\n".join(
        filter(None, [*parts, paragraphs("Warning", stock.warnings) or "No warnings.", next_step(stock)])
    )


def table_of_columns(columns: Sequence[ColumnRole]) -> str:
    """What each column was taken for, file by file."""
    return "\n\n".join(
        aligned(
            [
                [f"Column of {file}", "Some values", "Taken for"],
                *([line.column[:40], " | ".join(line.values), line.taken_for] for line in lines),
            ]
        )
        for file, lines in groupby(columns, lambda line: line.file)
    )


def is_undated(years: np.ndarray) -> bool:
    """Lengths with no year are given the year 1."""
    return years.tolist() == [1]


def next_step(stock: Stock) -> str:
    """The command to run, and what it still needs."""
    life = stock.settings.life_history
    if stock.observations.lengths is None:
        return "Next: add lengths under [data], and run lime-jax assess."
    if follows_months(stock) and not life.k:
        return "Next: run lime-jax assess on this stock file. It learns growth from the dates."
    if life.m or life.k or life.max_observed_age:
        return "Next: run lime-jax assess on this stock file."
    return "Next: give max_observed_age or m under [life_history], and run lime-jax assess. It needs nothing more."


def _lengths_line(lengths: Lengths, years: np.ndarray) -> str:
    widths, edges = np.diff(lengths.edges), lengths.edges
    width = f"{widths[-1]:g}" if np.allclose(widths, widths[-1]) else f"{widths.min():g} to {widths.max():g}"
    fleets = "" if lengths.fleets == (None,) else f"; fleets {listed(lengths.fleets, 10)}"
    sampled = years[lengths.counts.any(axis=(1, 2, 3))]
    noun = f"year{'s' * (len(sampled) > 1)} " * bool(years[-1] < 1000)
    when = "with no year" if is_undated(years) else f"in {noun}{year_spans(sampled)}"
    return (
        f"Lengths: {amount(lengths.counts.sum(), 'fish')} to fit, {when}; "
        f"{amount(len(widths), 'bin')} of width {width} from {edges[0]:g} to {edges[-1]:g}{fleets}"
    )


def _series_lines(title: str, series: Series, years: np.ndarray) -> list[str]:
    return [
        f"{title}{f' of fleet {fleet}' if fleet else ''}: "
        f"{number(np.nanmin(values))} to {number(np.nanmax(values))}, in "
        f"{year_spans(years[np.isfinite(values).any(axis=1)])}"
        f"{', with SDs' * bool(np.isfinite(series.sd[..., g]).any())}"
        for g, (fleet, values) in enumerate(zip(series.fleets, np.moveaxis(series.values, 2, 0), strict=True))
    ]


def _table(rows: list[dict[str, Any]]) -> str:
    titles = {
        "n_fish": "Fish read",
        "mean_length": "Mean length",
        "catch": "Catch",
        "index": "Index",
        "effort": "Effort",
    }
    keys = [key for key in ("year", "season", "fleet") if any(row[key] is not None for row in rows)]
    names = [name for name in titles if any(row["name"] == name for row in rows)]
    cells: dict[tuple[Any, ...], dict[str, str]] = {}
    for row in sorted(rows, key=lambda row: (row["year"], row["season"] or 0)):
        text = (amount if row["name"] == "n_fish" else number)(row["estimate"])
        cells.setdefault(tuple(str(row[key] if row[key] is not None else "") for key in keys), {})[row["name"]] = text
    body = [[*key, *(found.get(name, "") for name in names)] for key, found in cells.items()]
    return aligned([[*map(str.title, keys), *(titles[name] for name in names)], *body])
