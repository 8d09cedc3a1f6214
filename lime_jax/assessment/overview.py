"""Many stocks at once: each one's assessment, with one table and one plot of them all."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lime_jax.assessment.assess import Assessment, assess
from lime_jax.assessment.estimates import SeveralFits
from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.storage import stock_record
from lime_jax.data.stock import Stock, read_groups, read_stock
from lime_jax.engine.runtime.batch import carry_out, check_workers
from lime_jax.engine.runtime.machine import on_a_free_core
from lime_jax.errors import InputError
from lime_jax.files import folder_name, write_atomically
from lime_jax.models import model_class
from lime_jax.progress import Progress
from lime_jax.reporting.decision import with_any_cut
from lime_jax.reporting.estimates import last_state, named, single_value
from lime_jax.reporting.messages import Message, in_order, merged, setting_names
from lime_jax.reporting.reports.comparisons import BIOLOGY, CHANCES, overview_report, with_a_status
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import NothingToPlot, Section
from lime_jax.reporting.status import verdict_in_brief
from lime_jax.reporting.storage import opened
from lime_jax.text import Row
from lime_jax.version import __version__

_FIGURES = ("name", "year", "estimate", "se", "lower", "upper")
_OF_SIZES = ("immature_share", "recommended_length", "recommended_effort")


@dataclass(frozen=True, eq=False, repr=False)
class Overview(SeveralFits):
    """The status of several stocks. `write` gives each a folder with its own report.

    `estimates` has a row a stock, with the last year's SPR; or, where the method gives none, its biomass ratio or Z.
    An assessment's `recommended_length` goes with its `recommended_effort`, which is a share of today's fishing.

    Attributes:
        fits: By the stock's name. Stocks of one name are told apart by their files.
        refused: Why each other stock was not assessed.

    Example:
        >>> overview = lj.assess_many(["snapper.toml", "grouper.toml"])
        >>> overview.estimates.query("p_spr_below_30 > 0.5").stock
    """

    method: str
    fits: dict[str, Fit]
    refused: dict[str, str]
    _rows: list[Row]
    _of_the_file: Sequence[str] = ()

    def __post_init__(self) -> None:
        warnings = merged({label: fit.warnings for label, fit in self.fits.items()})
        notes = [Message("stocks_assessed_alone")]
        vars(self).update(
            name=f"{len(self._rows)} stock(s)", warnings=in_order([*self._of_the_file, *warnings]), notes=notes
        )

    @property
    def subtitle(self) -> str:
        return f"Status by {next((fit._method_title for fit in self.fits.values()), self.method)}"

    def sections(self, full: bool = True) -> list[Section]:
        statuses = {label: fit._status() for label, fit in self.fits.items()} if full else {}
        return overview_report(self, self._rows, statuses, self.refused, full)

    def _plots(self) -> Plots:
        def status() -> Any:
            from lime_jax.reporting.plots.fits import side_by_side

            if not (usable := with_a_status(self._rows)):
                raise NothingToPlot("No stock has an estimate.")
            ((name, _),) = Counter(row["name"] for row in usable).most_common(1)
            rows = [row for row in usable if row["name"] == name]
            return side_by_side(self.fits[rows[0]["stock"]]._view, name, rows)

        return {"status": status}

    def _images(self) -> Plots:
        return self._plots() if with_a_status(self._rows) else {}

    def _record(self) -> dict[str, Any]:
        fits = {label: fit.to_dict() for label, fit in self.fits.items()}
        return {"method": self.method, "converged": self.converged, "refused": dict(self.refused), "fits": fits}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {"stocks": self._rows}

    def _folders(self) -> Mapping[str, str]:
        return {row["stock"]: row["folder"] for row in self._rows if row["folder"]}


def assess_many(
    stocks: Iterable[Stock | str | os.PathLike[str]],
    method: str | None = None,
    *,
    by: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    keep_in: str | os.PathLike[str] | None = None,
) -> Overview:
    """Assess several stocks side by side. One that is refused does not stop the rest.

    Args:
        stocks: Stocks, or the paths of stock files.
        method: Fit this method, such as "lime", in place of `assess`.
        by: A column, such as "species". Each of its values is a stock of the one stock file, or file of lengths.
        overrides: Dotted keys that replace every stock's own.
        seed: For any restarts.
        workers: Start a local Dask cluster of this many processes. By default, this machine's cores are used.
        scheduler: The address of a Dask cluster to join. Its workers need none of the files.
        progress: Whether to show progress on standard error.
        keep_in: A folder in which each result is kept as it finishes. A run that was stopped then goes on from there.

    Returns:
        Every result, and a table of them.

    Example:
        >>> lj.assess_many(["snapper.toml", "grouper.toml"]).estimates
    """
    given = [stocks] if isinstance(stocks, Stock | str | os.PathLike) else list(stocks)
    if not given or not all(isinstance(one, Stock | str | os.PathLike) for one in given):
        raise InputError("`assess_many` takes a list of one or more stocks, or of the paths of stock files.")
    model_class(method or "integrated")
    check_workers(workers, scheduler)
    if by is None:
        read, warnings = [_read(one, overrides or {}) for one in given], list[str]()
        listed = dict(zip(_labels(given, read), read, strict=True))
    elif len(given) > 1 or isinstance(given[0], Stock):
        raise InputError("To assess by a column, give the path of one stock file, or of one file of lengths.")
    else:
        listed, warnings = read_groups(given[0], by, overrides or {})
    outcomes = {label: one if isinstance(one, str) else "" for label, one in listed.items()}
    usable = {label: one for label, one in listed.items() if isinstance(one, Stock)}
    files = {label: Path(keep_in, _kept_as(one, method, seed)) for label, one in usable.items()} if keep_in else {}
    done = {label: path.read_bytes() for label, path in files.items() if path.exists()}
    waiting = {label: one for label, one in usable.items() if label not in done}
    with Progress(progress) as shown:
        shown.stage("Assessing the stocks", len(waiting))
        for label, saved in fits_as_they_end(waiting, method, seed, True, workers, scheduler):
            if isinstance(saved, str):
                outcomes[label] = saved
            else:
                done[label] = saved
                if files:
                    write_atomically(files[label], saved)
            shown.advance()
    kind = Fit if method else Assessment
    fits = {label: kind._restored(*opened(saved), usable[label]._source) for label, saved in done.items()}
    return overview_of({**outcomes, **fits}, warnings, method)


def fits_as_they_end(
    stocks: Mapping[str, Stock],
    method: str | None = None,
    seed: int = 0,
    cross_checked: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[str, bytes | str]]:
    """Each stock's label, with its saved fit or the reason why it has none."""
    labels = list(stocks)
    tasks = [(_saved_fit, stock, method, seed, cross_checked, setting_names.get()) for stock in stocks.values()]
    return ((labels[place], saved) for place, saved in carry_out(on_a_free_core, tasks, workers, scheduler))


def overview_of(outcomes: Mapping[str, Fit | str], warnings: Sequence[str], method: str | None = None) -> Overview:
    """The overview of `outcomes`, which has each stock's fit, or the reason why it has none."""
    folders = _distinct(list(map(folder_name, outcomes)), "{}-{}")
    fits = {label: one for label, one in outcomes.items() if isinstance(one, Fit)}
    refused = {label: one for label, one in outcomes.items() if isinstance(one, str)}
    rows = list(map(_row, outcomes, folders, outcomes.values()))
    return Overview(method or "integrated", fits, refused, rows, warnings)


def _read(stock: Stock | str | os.PathLike[str], overrides: Mapping[str, Any]) -> Stock | str:
    try:
        if isinstance(stock, Stock):
            return stock.with_settings(overrides) if overrides else stock
        return read_stock(stock, overrides)
    except Exception as error:
        return _reason(error)


def _kept_as(stock: Stock, method: str | None, seed: int) -> str:
    """A file name that changes with anything that could change the result."""
    inputs = json.dumps([stock_record(stock), stock.name, method, seed, __version__], default=str)
    return f"{hashlib.sha256(inputs.encode()).hexdigest()[:20]}.json"


def _saved_fit(
    stock: Stock, method: str | None, seed: int, cross_checked: bool, names: Callable[[str], str] | None
) -> bytes | str:
    """One stock's fit in its saved form, which any worker can send back whole; or the reason why there is none."""
    setting_names.set(names)  # a worker's thread does not know who is reading
    try:
        if method:
            return fit_model(model_class(method)(stock), seed=seed, progress=False)._stored()
        result = replace(assess(stock, progress=False), seed=seed)
        if cross_checked:
            _ = result.cross_checks  # here, where the cores are shared out, rather than when the report is written
        return result._stored()
    except Exception as error:
        return _reason(error)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | OSError) else f"lime-jax failed on it, with {error!r}."


def _labels(given: list[Any], read: list[Stock | str]) -> list[str]:
    names = [one.name if isinstance(one, Stock) else os.fspath(path) for path, one in zip(given, read, strict=True)]
    counts = Counter(names)
    for place, (path, one) in enumerate(zip(given, read, strict=True)):
        if counts[names[place]] > 1 and isinstance(one, Stock) and not isinstance(path, Stock):
            names[place] = f"{one.name} ({path})"
    return _distinct(names, "{} ({})")


def _distinct(names: list[str], numbered: str) -> list[str]:
    found: list[str] = []
    for name in names:
        tries = (name, *(numbered.format(name, count) for count in range(2, len(names) + 2)))
        found.append(next(one for one in tries if one not in found))
    return found


def _row(label: str, folder: str, fit: Fit | str) -> Row:
    row: Row = {"stock": label, **dict.fromkeys((*_FIGURES, *CHANCES, *BIOLOGY, *_OF_SIZES, "verdict"))}
    row |= {"mostly_priors": False, "converged": False}
    if isinstance(fit, str):
        return row | {"status": None, "warnings": None, "error": fit, "folder": None}
    view = fit._view
    if state := last_state(view):
        row |= {key: state[key] for key in _FIGURES}
    row |= {key: last["estimate"] for key in CHANCES for last in named(view, key)[-1:]}
    if fit.converged:
        row |= {"verdict": verdict_in_brief(view, fit._caveats()), "mostly_priors": view.vague}
    if fit._caveats().uninformed:
        row |= dict.fromkeys((*_FIGURES[2:], *CHANCES))
    if sizes := getattr(fit, "_sizes", None):
        row |= {name: single_value(view, name) for name in (*BIOLOGY, "immature_share")}
        advised = with_any_cut(sizes.recommended, sizes.with_cut)
        row |= {"recommended_length": advised["length"], "recommended_effort": advised.get("effort", 1.0)}
    words = {"status": fit._status().headline, "warnings": len(fit.warnings), "error": None, "folder": folder}
    return row | {"converged": fit.converged} | words
