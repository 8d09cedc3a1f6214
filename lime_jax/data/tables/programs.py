"""DLMtool's and SPiCT's own layouts, rewritten as plain tables."""

import re
from itertools import pairwise

import numpy as np

from lime_jax.data.reading import Reading, quoted
from lime_jax.data.tables.grid import Grid, grid_of
from lime_jax.data.tables.names import folded, is_missing, words
from lime_jax.data.tables.numbers import is_number
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_DLMTOOL_ROWS = {
    "catch": ("catch",),
    "index": ("abundance index", "vulnerable abundance index", "index 1"),
    "mean_lengths": ("mean length above lc", "mean length"),
}
_SPICT_LETTERS = {"catch": "c", "index": "i", "effort": "e"}


def dlmtool_table(grid: Grid, kind: str, reading: Reading) -> Grid | None:
    """One kind of data from DLMtool's Data file, whose rows each start with the name of a quantity."""
    if len(grid.columns) < 2 or grid.height > 5000 or not any(
        folded(text) in ("cal bins", "cal mids", "von bertalanffy k parameter") for text in grid.columns[0].values
    ):  # fmt: skip
        return None
    cells = grid.rows(grid.height)
    named = {folded(row[0]): _trimmed(row[1:]) for row in cells if not all(map(is_missing, row[1:]))}
    if kind == "lengths":
        return _catch_at_length(grid, cells, named, reading)
    chosen = reading.options.columns.get(kind.removesuffix("s"))
    choices = (folded(chosen),) if isinstance(chosen, str) else _DLMTOOL_ROWS.get(kind, ())
    row = next((label for label in choices if label in named), None)
    if row is None or "year" not in named:
        raise InputError(f"{grid.name} is a DLMtool Data file with no values in the rows {quoted(['year', *choices])}.")
    years, values, cv = named["year"], named[row], named.get(f"cv {row}", [])
    if len(values) > len(years):
        raise InputError(f"{grid.name}: the row {row!r} has {len(values)} values for {len(years)} years.")
    cv = cv * len(years) if len(cv) == 1 else cv
    reading.notes.append(Message("dlmtool_row", name=grid.name, row=row, detail=" and its CV" * bool(cv)))
    if row == "mean length":
        reading.warnings.append(Message("dlmtool_mean_length", name=grid.name))
    columns = [years, values + [""] * len(years), *([cv + [""] * len(years)] if cv else [])]
    header = ["year", chosen if isinstance(chosen, str) else kind.removesuffix("s"), "cv"][: len(columns)]
    return grid_of(f"{grid.name} (row {row!r}, turned upright)", [header, *zip(*columns, strict=False)])


def _trimmed(cells: list[str]) -> list[str]:
    # Files from old Macs pad numbers with a no-break space that is a letter in other code pages.
    cells = [cell.strip("Ê\ufffd ") for cell in cells]
    while cells and is_missing(cells[-1]):
        cells.pop()
    return cells


def _catch_at_length(grid: Grid, cells: list[list[str]], named: dict[str, list[str]], reading: Reading) -> Grid:
    labels = named.get("cal bins") or named.get("cal mids")
    samples = {i: row for i, row in enumerate(cells) if re.fullmatch(r"cal ?\d+", folded(row[0]))}
    if not labels or not samples:
        raise InputError(f"{grid.name} is a DLMtool Data file with no lengths: it needs CAL_bins and 'CAL year' rows.")
    if not all(map(is_number, labels)):
        raise InputError(f"{grid.name}: CAL_bins holds {quoted(x for x in labels if not is_number(x))}, not numbers.")
    for i, row in enumerate(cells):
        name = folded(row[0])
        is_like = re.fullmatch(r"\D{0,5}(19|20)\d\d|cal\b.*", name) or min(samples) < i < max(samples)
        is_known = i in samples or re.fullmatch(r"caa ?\d+|cal (bins|mids|units?)", name)
        if is_like and not is_known and sum(map(is_number, row[1:])) > 2:
            reading.warnings.append(Message("dlmtool_row_mistyped", name=grid.name, number=i + 1, row=quoted(row[:1])))
    width = max(len(_trimmed(row[1:])) for row in samples.values())
    if width > len(labels):
        raise InputError(f"{grid.name}: the CAL rows have {width} values, but there are {len(labels)} bins.")
    if "cal bins" in named and width < len(labels):
        labels = [f"{low}-{high}" for low, high in pairwise(labels)]
    corner = "year (lower)" if "cal bins" in named else "year (mid)"
    reading.notes.append(Message("dlmtool_lengths", name=grid.name))
    body = [
        [folded(row[0])[3:], *_trimmed(row[1:])] if i in samples else []
        for i, row in enumerate(cells)
        if i >= min(samples)
    ]
    return grid_of(grid.name, [[corner, *labels], *body])._replace(first_row=min(samples))


def spict_vectors(table: Table) -> None:
    """Of SPiCT's vectors side by side, keep those of this kind of data, each beside its own times."""
    names = {re.sub(r"^.*(?=obs|time)", "", "".join(words(header))): j for j, header in enumerate(table.headers)}
    letter = _SPICT_LETTERS.get(table.kind)
    own = [name[3:] for name in names if re.fullmatch(rf"obs{letter}\d*", name)]
    pairs = [(names.get(f"time{end}", names.get(f"time{letter}", -1)), names[f"obs{end}"]) for end in own]
    if not pairs or min(pairs)[0] < 0:
        return
    chosen = table.chosen(table.kind) or []
    pairs = [pair for pair in pairs if pair[1] in chosen] or pairs
    filled = [np.flatnonzero(~table.columns[j].where(is_missing)).tolist() for _, j in pairs]
    body = [
        [table.columns[time][i], table.columns[j][i], table.headers[j]]
        for (time, j), rows in zip(pairs, filled, strict=True)
        for i in rows
    ]
    if not body:
        raise table.error(f"it is empty, and no other column holds the {table.kind}.", column=pairs[0][1])
    table.note(Message("spict_vectors", columns=table.names(j for pair in pairs for j in pair)))
    table.headers = ["year", table.headers[pairs[0][1]], "fleet"][: 2 + (len(pairs) > 1)]
    table.columns, table.rows = (
        grid_of(table.name, body).columns[: len(table.headers)],
        table.rows[np.concatenate(filled)],
    )
    table.known[table.kind] = [1]
