"""The data files of other programs, rewritten as plain tables: Stock Synthesis, DLMtool, SPiCT and ICES's DATRAS."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from lime_jax.data.reading import Reading, amount, listed, quoted
from lime_jax.data.tables.cells import is_number
from lime_jax.data.tables.grid import Column, Grid, grid_of
from lime_jax.data.tables.header import table_in
from lime_jax.data.tables.names import folded, is_missing, words
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_LEADING = 6  # year, month or season, fleet, sex, partition and sample size
_FISHERIES = ("1", "2")  # the types of fleet in 3.30; 3 is a survey and 4 a predator

_DLMTOOL_ROWS = {
    "catch": ("catch",),
    "index": ("abundance index", "vulnerable abundance index", "index 1"),
    "mean_lengths": ("mean length above lc", "mean length"),
}
_SPICT_LETTERS = {"catch": "c", "index": "i", "effort": "e"}

# LngtCode: millimetres in the unit of LngtClass, and in the width of a class.
_CLASSES = {".": (1, 1), "0": (1, 5), "1": (10, 10), "2": (10, 20), "5": (10, 50)}
_RECORDS = ("HH", "HL", "CA")
_FIELDS = {
    "survey": "survey",
    "year": "year",
    "quarter": "quarter",
    "country": "country",
    "ship": "ship platform",
    "gear": "gear",
    "station": "stno stationname",
    "haul": "haulno haulnumber",
    "minutes": "hauldur haulduration",
    "data_type": "datatype",
    "haul_validity": "haulval haulvalidity",
    "validity": "specval speciesvalidity",
    "species": "validaphiaid validaphia speccode speciescode",
    "sex": "sex speciessex individualsex",
    "category": "catidentifier speciescategory",
    "measured": "nomeas subsamplednumber",
    "factor": "subfactor subsamplingfactor",
    "code": "lngtcode lengthcode",
    "length": "lngtclass lngtclas lengthclass",
    "count": "hlnoatlngt canoatlngt noatalk noatlngt numberatlength",
    "age": "age agerings individualage",
    "plus_group": "plusgr ageplusgroup",
    # Bookkeeping, which divides the fish by size without being a sign of unlike fisheries.
    "total": "totalno totalnumber",
    "sample_weight": "subwgt subsampleweight",
    "catch_weight": "catcatchwgt speciescategoryweight",
    "code_type": "speccodetype speciescodetype",
}
_HAUL = ("survey", "year", "quarter", "country", "ship", "gear", "station", "haul")
_OF_HAUL = ("minutes", "data_type", "haul_validity")
_INVALID = {
    "haul_validity": (("I",), "from invalid hauls"),
    "data_type": (("-9",), "from invalid hauls"),
    "validity": (("0", "2", "3"), "marked as invalid, partly valid or incomplete"),
}


class Dimensions(NamedTuple):
    """What the top of the file declares. `months` is the length of each season; `surveys` are names by number."""

    months: list[float]
    sexes: int
    surveys: dict[str, str]


def synthesis_data_file(name: str, text: str, kind: str, reading: Reading) -> Grid | None:
    """The compositions are found by the comment on their number of bins."""
    lines = text.split("\n")
    found = (i for i, line in enumerate(lines) if re.match(r"\s*\d{1,4}\s*#\W?_?N_?(LengthBins|lbins)\b", line, re.I))
    start = next(found, None)
    if start is None:
        return None
    if kind != "lengths":
        raise InputError(Message("stock_synthesis_gives_lengths_only", name=name, kind=kind))
    rows = [line.partition("#")[0].split() for line in lines]
    declared = _dimensions(chain.from_iterable(rows[:start]))
    try:
        edges, samples, counted = _samples(rows, start, declared)
    except (StopIteration, ValueError):
        expected = f"{rows[start][0]} bin edges, then each length sample with one value for each bin and sex"
        raise InputError(
            Message("stock_synthesis_row_unexpected", name=name, row=start + 1, expected=expected)
        ) from None
    if declared is None:
        reading.warnings.append(Message("fleet_list_unread", name=name))
    else:
        samples = _without_surveys(name, samples, declared.surveys, reading)
    # Only version 3.24 counts its samples first, and it gives their season where 3.30 gives their month.
    months = declared.months if declared and counted else []
    if uneven := len(set(months)) > 1:
        reading.notes.append(Message("unequal_seasons", name=name))
        middles = 1 + 12 * (np.cumsum(months) - np.array(months) / 2) / sum(months)
        named = {f"{sign}{i}": f"{sign}{int(month)}" for i, month in enumerate(middles, 1) for sign in ("", "-")}
        samples = {i: [row[0], named.get(row[1], ""), *row[2:]] for i, row in samples.items()}
    first, width = min(samples), len(samples[min(samples)]) - _LEADING
    header = ["Year", "Season" if counted and not uneven else "Month", "Fleet", "Sex", "Part", "Nsamp"]
    body = (samples.get(i, []) for i in range(first, max(samples) + 1))
    grid = grid_of(name, [header + edges * (width // len(edges)), *body])
    return grid._replace(first_row=first, seasons=len(months))


def _dimensions(values: Iterator[str]) -> Dimensions | None:
    def take(count: int) -> list[str]:
        return list(islice(values, count))

    try:
        months = [float(text) for text in take(int(take(3)[2]))]
        head = take(5)
        if not is_number(head[4]):  # 3.24: the spawning season, fisheries, surveys, areas, and names joined by %
            fisheries, fleets, names = int(head[1]), int(head[1]) + int(head[2]), head[4].split("%")
            take(2 * fleets + 2 * fisheries)
            surveys = {str(i + 1): names[i] if len(names) == fleets else "" for i in range(fisheries, fleets)}
            return Dimensions(months, abs(int(take(1)[0])), surveys)
        table = [take(6) for _ in range(min(int(take(1)[0]), 1000))]
        if any(row[0] not in (*_FISHERIES, "3", "4") or not all(map(is_number, row[:5])) for row in table):
            return None
        surveys = {str(i): row[5] for i, row in enumerate(table, 1) if row[0] not in _FISHERIES}
        return Dimensions(months, abs(int(head[2])), surveys)
    except (IndexError, ValueError):
        return None


def _samples(
    rows: list[list[str]], start: int, declared: Dimensions | None
) -> tuple[list[str], dict[int, list[str]], bool]:
    """The bins' edges, the samples by their first line, and whether their number came first. Each may span lines."""
    filled = ((i, rows[i]) for i in range(start + 1, len(rows)) if rows[i])

    def completed(values: list[str], width: int) -> list[str]:
        while len(values) < width:
            values = values + next(filled)[1]
        if len(values) > width:
            raise ValueError
        return values

    edges = completed([], int(rows[start][0]))
    line, values = next(filled)
    count = int(values[0]) if len(values) == 1 else None
    line, values = (line, values) if count is None else next(filled)
    width = _LEADING + len(edges) * (declared.sexes if declared else 1 + (len(values) > _LEADING + len(edges)))
    samples: dict[int, list[str]] = {}
    while values and values[0] != "-9999" and len(samples) != count and len(values) > 1:
        samples[line] = completed(values, width)
        line, values = next(filled, (0, []))
    if not samples or not edges:
        raise ValueError
    return edges, samples, count is not None


def _without_surveys(
    name: str, samples: dict[int, list[str]], surveys: dict[str, str], reading: Reading
) -> dict[int, list[str]]:
    """A survey takes no catch and selects other sizes, so its fish are read only if the user chooses the fleets."""
    fleets = {i: folded(row[2].removeprefix("-")) for i, row in samples.items()}
    sampled = [fleet for fleet in surveys if fleet in fleets.values()]
    if not sampled:
        return samples
    named = listed((f"{fleet} ({surveys[fleet]})" if surveys[fleet] else fleet for fleet in sampled), 20)
    if "fleet" in map(folded, reading.options.where):
        reading.surveys += sampled
        reading.notes.append(Message("file_declares_survey", name=name, named=named))
        return samples
    kept = {i: row for i, row in samples.items() if fleets[i] not in sampled}
    choose = Message("where_fleets", fleets=sorted(set(fleets.values()), key=lambda text: text.zfill(9)))
    if not kept:
        raise InputError(
            Message("only_surveys", name=name, named=named, choose=choose), key="data.where.fleet", choices=sampled
        )
    reading.notes.append(
        Message(
            "surveys_left_out",
            name=name,
            samples=amount(len(samples) - len(kept), "sample"),
            named=named,
            choose=choose,
        )
    )
    return kept


def by_sex_code(table: Table, values: np.ndarray) -> np.ndarray:
    """Of female and then male bins, those that each row's code uses: 0 and 1 the first, 2 the second, 3 both."""
    column = table.candidates("sex")[0]
    cells, half = table.columns[column], values.shape[1] // 2
    if not {"0", "1", "2", "3"}.issuperset(map(folded, cells.values)):
        return values
    first, second = cells.matching("013"), cells.matching("23")
    used = values * np.repeat(np.column_stack([first, second]), half, axis=1)
    table.used[column] = "sex"
    if (cut := (used != values).any(axis=1)).any():
        emptied = cut & ~used.any(axis=1)
        table.say(
            emptied.any(),
            Message(
                "sex_code_switches_off",
                rows=table.rows_at(emptied if emptied.any() else cut),
                column=table.title(column),
                which="all" if emptied.any() else "some",
            ),
        )
    return used


def dlmtool_table(grid: Grid, kind: str, reading: Reading) -> Grid | None:
    """One kind of data from DLMtool's Data file, whose rows each start with the name of a quantity."""
    telling = {"cal bins", "cal mids", "von bertalanffy k parameter"}
    if len(grid.columns) < 2 or grid.height > 5000 or telling.isdisjoint(map(folded, grid.columns[0].values)):
        return None
    cells = grid.rows(grid.height)
    named = {folded(row[0]): _trimmed(row[1:]) for row in cells if not all(map(is_missing, row[1:]))}
    if kind == "lengths":
        return _catch_at_length(grid, cells, named, reading)
    chosen = reading.options.columns.get(kind.removesuffix("s"))
    choices = (folded(chosen),) if isinstance(chosen, str) else _DLMTOOL_ROWS.get(kind, ())
    row = next((label for label in choices if label in named), None)
    if row is None or "year" not in named:
        raise InputError(Message("dlmtool_rows_missing", name=grid.name, rows=quoted(["year", *choices])))
    years, values, cv = named["year"], named[row], named.get(f"cv {row}", [])
    if len(values) > len(years):
        raise InputError(
            Message("dlmtool_row_wrong_length", name=grid.name, row=row, values=len(values), years=len(years))
        )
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
        raise InputError(Message("dlmtool_without_lengths", name=grid.name))
    if not all(map(is_number, labels)):
        raise InputError(
            Message("dlmtool_bins_not_numbers", name=grid.name, labels=quoted(x for x in labels if not is_number(x)))
        )
    for i, row in enumerate(cells):
        name = folded(row[0])
        is_like = re.fullmatch(r"\D{0,5}(19|20)\d\d|cal\b.*", name) or min(samples) < i < max(samples)
        is_known = i in samples or re.fullmatch(r"caa ?\d+|cal (bins|mids|units?)", name)
        if is_like and not is_known and sum(map(is_number, row[1:])) > 2:
            reading.warnings.append(Message("dlmtool_row_mistyped", name=grid.name, number=i + 1, row=quoted(row[:1])))
    width = max(len(_trimmed(row[1:])) for row in samples.values())
    if width > len(labels):
        raise InputError(Message("dlmtool_bins_wrong_length", name=grid.name, width=width, bins=len(labels)))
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
    filled = [np.flatnonzero(~table.columns[j].where(is_missing)) for _, j in pairs]
    body = [
        [table.columns[time][i], table.columns[j][i], table.headers[j]]
        for (time, j), rows in zip(pairs, filled, strict=True)
        for i in rows.tolist()
    ]
    if not body:
        raise table.error(Message("column_is_empty", what=table.kind), column=pairs[0][1])
    table.note(Message("spict_vectors", columns=table.names(j for pair in pairs for j in pair)))
    table.headers = ["year", table.headers[pairs[0][1]], "fleet"][: 2 + (len(pairs) > 1)]
    table.columns, table.rows = (
        grid_of(table.name, body).columns[: len(table.headers)],
        table.rows[np.concatenate(filled)],
    )
    table.known[table.kind] = [1]


def datras_table(grid: Grid, kind: str, reading: Reading) -> Table | None:
    """The length (HL) or age (CA) records of an exchange file, each with what its haul's record (HH) says."""
    first = next((column for column in grid.columns[:2] if "HL" in column.values or "CA" in column.values), None)
    if first is None or len(set(_RECORDS).intersection(first.values)) < 2 or len(first.values) > 6:
        return None
    table = table_in(_section(grid, first, "CA" if kind == "ages" else "HL"), reading)
    if "HH" in first.values:
        _join_hauls(table, table_in(_section(grid, first, "HH"), reading))
    return table


def _section(grid: Grid, first: Column, wanted: str) -> Grid:
    rows = np.flatnonzero(first.where(wanted.__eq__))
    others = np.flatnonzero(first.where(lambda text: text not in (wanted, "")))
    above = others[others < rows[0]] if len(rows) else rows
    if not len(above) or first[above[-1]] in _RECORDS or ((others > rows[0]) & (others < rows[-1])).any():
        raise InputError(Message("datras_records_mixed", name=grid.name, wanted=wanted))
    columns = [column.take(slice(above[-1], rows[-1] + 1)) for column in grid.columns]
    return grid._replace(columns=columns, widths=None, first_row=grid.first_row + int(above[-1]))


def _fields(table: Table) -> dict[str, int]:
    names = {"".join(words(header)): j for j, header in enumerate(table.headers)}
    found = {field: [names[name] for name in known.split() if name in names] for field, known in _FIELDS.items()}
    return {field: columns[0] for field, columns in found.items() if columns}


def _join_hauls(table: Table, hauls: Table) -> None:
    own, theirs = _fields(table), _fields(hauls)
    keys = [field for field in _HAUL if field in own and field in theirs]
    if "haul" not in keys:
        return
    places = {hauls.key([theirs[field] for field in keys], row): row for row in range(len(hauls))}
    place = table.matched([own[field] for field in keys], places)
    for field in [field for field in _OF_HAUL if field in theirs and field not in own]:
        table.headers.append(hauls.headers[theirs[field]])
        table.columns.append(hauls.columns[theirs[field]].looked_up(place, ""))


def datras_records(table: Table) -> None:
    """Leave out what DATRAS marks as invalid, and give its classes and numbers their plain meaning."""
    fields = _fields(table)
    if not {"code", "length"} <= fields.keys():
        return
    if not {*_CLASSES, "-9", "", "NA"}.issuperset(table.columns[fields["code"]].values):
        return
    for field, (codes, why) in _INVALID.items():
        if field in fields and not table.is_chosen(j := fields[field]):
            table.set_aside(table.columns[j].where(codes.__contains__), f"{why} by {table.title(j)}", warn=True)
    if "plus_group" in fields and table.kind == "ages":
        table.set_aside(table.columns[fields["plus_group"]].where("+".__eq__), Message("in_plus_group"), warn=True)
    table.columns = [
        Column([text * (folded(text[1:]) != "9" or text[0] != "-") for text in c.values], c.codes)
        for c in table.columns
    ]
    table.set_aside(~table.columns[fields["length"]].where(lambda text: text not in ("", "NA")), "with no length")
    _classes(table, fields["code"], fields["length"])
    table.known |= {role: [fields[role]] for role in ("count", "age") if role in fields}
    if table.kind == "lengths":
        if "count" in fields and table.chosen("count") == [fields["count"]]:
            _numbers(table, fields)
        table.warn(Message("datras_is_a_survey"))
    kept = (*_HAUL, "sex", "code", "length", "count", "age", "factor")
    table.used |= {j: "ignored" for field, j in fields.items() if field not in kept and j not in table.used}


def _classes(table: Table, code: int, length: int) -> None:
    """Rewrite the classes, whose unit and width vary from row to row, as ranges in one unit."""
    classes = np.array([_CLASSES.get(text, (np.nan, np.nan)) for text in table.columns[code].values])
    unit, width = classes[table.columns[code].codes].T
    written = table.numbers(length, "length")
    if (unknown := np.isnan(unit) & np.isfinite(written)).any():
        raise table.error(Message("datras_length_without_unit"), int(unknown.argmax()), code)
    ranges, place = np.unique(np.nan_to_num(np.c_[written * unit, width], nan=-1), axis=0, return_inverse=True)
    given, largest = table.reading.options.length_unit, table.reading.largest
    name, size = ("mm", 1) if given == "mm" or (not given and (largest or 0) > ranges.max() / 3) else ("cm", 10)
    texts = [f"{low / size:g}-{(low + step) / size:g}" if low >= 0 else "" for low, step in ranges.tolist()]
    table.columns[length], table.used[code] = Column(texts, place.ravel()), "unit"
    table.known["length"], table.unit = [length], name
    table.note(Message("datras_classes", name=name, column=table.title(code)))


def _numbers(table: Table, fields: dict[str, int]) -> None:
    """Rewrite the counts as fish measured, and the subsampling factor as what raises those to the haul's catch."""

    def numbers(field: str) -> np.ndarray:
        return table.signed(fields[field]) if field in fields else np.full(len(table), np.nan)

    hourly = known = np.zeros(len(table), bool)
    if "data_type" in fields:
        hourly, known = (table.columns[fields["data_type"]].where(test) for test in ("C".__eq__, bool))
    if not known.all():
        table.warn(Message("datras_without_hauls", rows=table.rows_at(~known)))
    hours = np.where(hourly, numbers("minutes") / 60, 1)
    if (wrong := ~(hours > 0)).any():
        raise table.error(Message("datras_haul_without_duration"), int(wrong.argmax()))
    count, factor = numbers("count"), numbers("factor")
    if "factor" in fields and (blank := ~(factor > 0)).any():
        table.warn(Message("datras_factor_missing", column=table.title(fields["factor"]), rows=table.rows_at(blank)))
    # Numbers an hour are often raised already, so only the number measured shows the size of their sample.
    sample = table.groups(fields[field] for field in (*_HAUL, "species", "sex", "category") if field in fields)
    with np.errstate(all="ignore"):
        of_sample = numbers("measured") / np.bincount(sample, np.nan_to_num(count))[sample]
    share = np.where(hourly & (of_sample > 0), np.minimum(of_sample, hours), hours)
    if hourly.any():
        table.columns[fields["count"]] = Column.of_numbers(count * share)
        table.note(Message("datras_per_hour"))
    if (unsized := hourly & ~(of_sample > 0)).any():
        table.ask(Message("datras_measured_unknown", rows=table.rows_at(unsized)))
    if "factor" not in fields:
        fields["factor"] = len(table.columns)
        table.headers.append("SubFactor")
        table.columns.append(table.columns[0])
    table.columns[fields["factor"]] = Column.of_numbers(np.where(factor > 0, factor, 1) * hours / share)
    table.known["raising_factor"] = [fields["factor"]]
