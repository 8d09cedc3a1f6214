"""Records from ICES's DATRAS, under their older or their newer names, as a plain table."""

import numpy as np

from lime_jax.data.reading import Reading, row_list
from lime_jax.data.tables.grid import TOP, Column, Grid
from lime_jax.data.tables.header import table_in
from lime_jax.data.tables.names import folded, words
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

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
    return grid._replace(columns=columns, widths=[len(columns)] * TOP, first_row=grid.first_row + int(above[-1]))


def _fields(table: Table) -> dict[str, int]:
    names = {"".join(words(header)): j for j, header in enumerate(table.headers)}
    found = {field: [names[name] for name in known.split() if name in names] for field, known in _FIELDS.items()}
    return {field: columns[0] for field, columns in found.items() if columns}


def _join_hauls(table: Table, hauls: Table) -> None:
    own, theirs = _fields(table), _fields(hauls)
    keys = [field for field in _HAUL if field in own and field in theirs]
    if "haul" not in keys:
        return

    def key(source: Table, fields: dict[str, int], row: int) -> tuple[str, ...]:
        return tuple(folded(source.columns[fields[field]][row]) for field in keys)

    places = {key(hauls, theirs, row): row for row in range(len(hauls))}
    _, firsts, haul = np.unique(table.groups(own[field] for field in keys), return_index=True, return_inverse=True)
    place = np.array([places.get(key(table, own, row), -1) for row in firsts.tolist()])[haul]
    for field in [field for field in _OF_HAUL if field in theirs and field not in own]:
        cells = hauls.columns[theirs[field]]
        codes = np.append(cells.codes, len(cells.values))[place]
        table.headers.append(hauls.headers[theirs[field]])
        table.columns.append(Column([*cells.values, ""], codes).take(slice(None)))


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
        table.warn(Message("datras_without_hauls", rows=row_list(table.rows[~known])))
    hours = np.where(hourly, numbers("minutes") / 60, 1)
    if (wrong := ~(hours > 0)).any():
        raise table.error(Message("datras_haul_without_duration"), int(wrong.argmax()))
    count, factor = numbers("count"), numbers("factor")
    if "factor" in fields and (blank := ~(factor > 0)).any():
        table.warn(
            Message("datras_factor_missing", column=table.title(fields["factor"]), rows=row_list(table.rows[blank]))
        )
    # Numbers an hour are often raised already, so only the number measured shows the size of their sample.
    sample = table.groups(fields[field] for field in (*_HAUL, "species", "sex", "category") if field in fields)
    with np.errstate(all="ignore"):
        of_sample = numbers("measured") / np.bincount(sample, np.nan_to_num(count))[sample]
    share = np.where(hourly & (of_sample > 0), np.minimum(of_sample, hours), hours)
    if hourly.any():
        table.columns[fields["count"]] = Column.of_numbers(count * share)
        table.note(Message("datras_per_hour"))
    if (unsized := hourly & ~(of_sample > 0)).any():
        table.warn(Message("datras_measured_unknown", rows=row_list(table.rows[unsized])), "data.sample_sizes")
    if "factor" not in fields:
        fields["factor"] = len(table.columns)
        table.headers.append("SubFactor")
        table.columns.append(table.columns[0])
    table.columns[fields["factor"]] = Column.of_numbers(np.where(factor > 0, factor, 1) * hours / share)
    table.known["raising_factor"] = [fields["factor"]]
