"""A sheet of an xlsx or ods workbook to a grid."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice, zip_longest
from typing import Any

from lime_jax.data import limits
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.tables.cells import to_label
from lime_jax.data.tables.grid import TOP, Grid, cell_text, grid_of
from lime_jax.data.tables.names import folded, strength
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_SHEET_ROLES = {"lengths": "length", "mean_lengths": "mean_length", "sample_sizes": "sample_size", "ages": "age"}
_SHEET_ROLES |= {"trips": "trip", "traits": "species"}
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "word/": "a Word document",
    "Index/": "an Apple Numbers file",
    "mimetype": "an OpenDocument file that is not a spreadsheet",
}


def read_workbook(name: str, contents: bytes, kind: str, reading: Reading) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(contents)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > limits.MAX_UNPACKED_BYTES:
                raise InputError(
                    Message(
                        "workbook_too_large", name=name, megabytes=unpacked / 1e6, most=limits.MAX_UNPACKED_BYTES / 1e6
                    )
                )
            members, has_formulas = archive.namelist(), _has_formulas(archive)
            is_ods = "mimetype" in members and b"opendocument.spreadsheet" in archive.read("mimetype")
        if not is_ods and not any(member.startswith("xl/workbook") and member.endswith(".xml") for member in members):
            what = next(
                (what for start, what in _OTHER_ARCHIVES.items() if any(m.startswith(start) for m in members)), ""
            )
            raise InputError(
                Message("not_a_workbook", name=name, what=what)
                if what
                else Message("zip_archive", name=name, members=quoted(members))
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            if is_ods:
                return _open_document(name, contents, kind, reading)
            book = _open(contents, values=True)
            titles = [sheet.title for sheet in book.worksheets]
            title = chosen_sheet(name, titles, lambda title: _top(book[title]), kind, reading)
            formulas = _rows(_open(contents, values=False)[title]) if has_formulas else ()
            grid = grid_of(f"{name} (sheet {title})", _cells(_rows(book[title]), formulas))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise whatever their parsers do on a damaged file
        raise InputError(Message("workbook_unreadable", name=name, error=error)) from None
    return grid._replace(epoch="excel_1904" if book.epoch.year == 1904 else "excel")


def _open_document(name: str, contents: bytes, kind: str, reading: Reading) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(contents))
    except CalamineError:
        raise InputError(Message("workbook_damaged", name=name)) from None

    def rows(title: str, most: int | None = None) -> list[list[str]]:
        return [list(map(cell_text, row)) for row in book.get_sheet_by_name(title).to_python(False, most)]

    title = chosen_sheet(name, book.sheet_names, lambda title: rows(title, TOP), kind, reading)
    return grid_of(f"{name} (sheet {title})", rows(title))


def _open(contents: bytes, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(contents), read_only=True, data_only=values, keep_links=False)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    return iter(sheet.iter_rows(values_only=True))


def _cells(values: Any, formulas: Any) -> Iterator[list[str]]:
    """A formula saved without its value shows as the formula, so that it is never taken for a blank."""
    for row, written in zip_longest(values, formulas, fillvalue=()):
        yield [cell_text(formula if value is None else value) for value, formula in zip_longest(row, written)]


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    """Whether any formula lacks a value. Excel marks one that gives empty text with t="str"."""
    for member in archive.namelist():
        if "worksheets/" in member and member.endswith(".xml"):
            with archive.open(member) as sheet:
                while block := sheet.read(1 << 22):
                    for cell in re.finditer(rb"<c ([^>]{0,200})><f[^<]{0,9000}</f>(<v ?/>|<v></v>|</c>)", block):
                        if b't="str"' not in cell.group(1):
                            return True
    return False


def chosen_sheet(
    name: str,
    titles: list[str],
    top_rows: Callable[[str], list[list[str]]],
    kind: str,
    reading: Reading,
    noun: str = "sheet",
) -> str:
    """Which of a file's tables holds this kind of data. `top_rows` gives the first rows of one."""
    key = f"data.sheet.{kind}"
    setting = reading.options.sheet
    wanted = setting.get(kind) if isinstance(setting, dict) else setting
    if wanted is not None:
        reading.keys_used.add("sheet")
        named = [title for title in titles if folded(title) == folded(str(wanted))]
        if named or (isinstance(wanted, int) and 1 <= wanted <= len(titles)):
            return named[0] if named else titles[int(wanted) - 1]
        raise InputError(
            Message("no_such_sheet", name=name, noun=noun, wanted=wanted, titles=quoted(titles, 20)),
            key=key,
            choices=titles,
        )
    role = _SHEET_ROLES.get(kind, kind)
    tops = {title: top_rows(title) for title in titles} if len(titles) > 1 else {}
    filled = [title for title, rows in tops.items() if noun != "sheet" or _has_numbers(rows)] if tops else titles
    if len(filled) > 1:
        filled = [title for title in filled if strength(title, role)] or filled
    if len(filled) != 1:
        likeliest = sorted(titles, key=lambda title: (-_promise(tops.get(title, []), role), title not in filled))
        raise InputError(
            Message(
                "several_sheets",
                name=name,
                noun=noun,
                titles=quoted(titles, 20),
                what=kind.replace("_", " "),
                kind=kind,
                likeliest=likeliest[0],
            ),
            key=key,
            choices=likeliest,
        )
    if len(titles) > 1:
        others = quoted(title for title in titles if title != filled[0])
        reading.notes.append(Message("sheet_chosen", name=name, kind=kind, noun=noun, filled=filled[0], others=others))
    return filled[0]


def _top(sheet: Any) -> list[list[str]]:
    return [list(map(cell_text, row)) for row in islice(_rows(sheet), TOP)]


def _has_numbers(rows: list[list[str]]) -> bool:
    return sum(any(re.fullmatch(r"[\d.,]+", cell) for cell in row) for row in rows) > 1


def _promise(rows: list[list[str]], role: str) -> int:
    """How well a table's first rows suit a role: by a column's name, or for lengths by bins or years along the top."""
    if not _has_numbers(rows):
        return -1
    header = next((row for row in rows if sum(map(bool, row)) > 2), rows[0])
    named = max((strength(cell, role) for row in rows[:20] for cell in row[:200] if cell[:1].isalpha()), default=0)
    return max(named, int(role == "length" and sum(to_label(cell) is not None for cell in header) > 2))
