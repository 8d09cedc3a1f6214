"""A table: named columns of text that know which file and row they came from."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lime_jax.data import limits
from lime_jax.data.observations import Doubt
from lime_jax.data.reading import Reading, amount, as_list, listed, quoted, row_list
from lime_jax.data.tables.cells import (
    NEGATIVE,
    decimal_marks,
    is_ambiguous,
    is_number,
    likely_codes,
    split_unit,
    to_number,
)
from lime_jax.data.tables.grid import TOP, Column, paired
from lime_jax.data.tables.names import folded, is_missing, strength, words
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, about

# The key of data.columns that must be found in each kind of file. Other keys may be for another file.
OWN_ROLE = {
    "lengths": "length",
    "catch": "catch",
    "index": "index",
    "mean_lengths": "mean_length",
    "effort": "effort",
    "ages": "age",
}


_OF_FISH = ("length", "count", "weight", "gonad_weight", "maturity", "sex", "trip", "fish")
SAMPLED_ROWS = 2000  # enough to show what a column holds


class Table:
    """`rows` are numbered as a spreadsheet shows them. `aside` has the totals and footers that were left out."""

    def __init__(
        self, name: str, headers: list[str], columns: list[Column], rows: np.ndarray, reading: Reading
    ) -> None:
        self.name, self.headers, self.columns, self.rows, self.reading = name, headers, columns, rows, reading
        self.kind = ""
        self.delimiter: str | None = None
        self.titles: list[str] = []  # the lines above the header
        self.known: dict[str, list[int]] = {}  # role -> columns, where a program's format fixes them
        self.seasons = 0  # in a year, and the unit of the lengths, where a program's format fixes them
        self.unit: str | None = None
        self.epoch = "excel"  # the spreadsheet's first day, as in data.date_origin
        self.as_written: dict[int, str] = {}  # the headers that were rewritten
        self.aside: list[list[str]] = []
        self.used: dict[int, str] = {}  # column -> role
        self._marks: set[str] | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def note(self, text: str) -> None:
        self.reading.notes.append(about(self.name, text))

    def warn(self, text: str, key: str | None = None, choices: Iterable[str] = ()) -> None:
        """Record a warning. `key` is the setting that settles the doubt, and `choices` its likely values."""
        self.reading.warnings.append(about(self.name, text))
        if key:
            self.reading.doubts.append(Doubt(self.reading.warnings[-1], key, tuple(choices)))

    def ask(self, doubt: Message, *choices: str) -> None:
        """Warn of a doubt that is settled by the first setting that it names. The `choices` are its likely values."""
        self.warn(doubt, doubt.setting, choices)

    def ask_which(self, column: int, doubt: str, values: Iterable[str]) -> None:
        """Warn that the stock's rows may be only those with one of these values in a column."""
        self.warn(doubt, f"data.where.{self.headers[column]}", values)

    def say(self, in_doubt: bool, text: str, key: str | None = None, choices: Iterable[str] = ()) -> None:
        if in_doubt:
            self.warn(text, key, choices)
        else:
            self.note(text)

    def error(
        self,
        text: str,
        row: int | None = None,
        column: int | None = None,
        key: str | None = None,
        choices: Iterable[str] = (),
    ) -> InputError:
        place = ("" if row is None else f", row {self.rows[row]}") + (
            "" if column is None else f", {self.title(column)}"
        )
        return InputError(about(self.name + place, text), key=key, choices=choices, reason=text)

    def unchosen(self, column: int, problem: str, values: Iterable[str]) -> InputError:
        """The error for rows that cannot be read until data.where chooses one of these values of a column."""
        return self.error(problem, None, column, f"data.where.{self.headers[column]}", values)

    def fault(self, text: str, rows: np.ndarray, column: int) -> None:
        """Record mistyped cells. Reading goes on without them, and is refused at the end with a list of all."""
        numbers = np.unique(self.rows[rows])
        place = f"row{'s' * (len(numbers) > 1)} {listed(numbers.tolist(), 20)}"
        self.reading.faults.append(about(f"{self.name}, {place}, {self.title(column)}", text))

    def not_found(self, role: str, what: str) -> InputError:
        if blank := [j for j in self.unused() if strength(self.headers[j], role) and not self.has_data(j)]:
            return self.error(Message("column_is_empty", what=what), column=blank[0])
        likeliest = sorted(range(len(self.headers)), key=lambda j: (j in self.used, not self.is_numeric(j)))
        return self.error(
            Message("column_not_found", what=what, columns=self.names(range(len(self.headers)), 20), role=role),
            key=f"data.columns.{role}",
            choices=filter(None, (self.headers[j] for j in likeliest)),
        )

    def undecided(self, role: str, columns: Sequence[int], more: str = "") -> InputError:
        return self.error(
            Message(
                "column_ambiguous",
                columns=self.names(columns),
                what=role.replace("_", " "),
                role=role,
                header=self.headers[columns[0]],
                more=more,
            ),
            key=f"data.columns.{role}",
            choices=[self.headers[j] for j in columns],
        )

    def title(self, column: int) -> str:
        return f"column {quoted([self.headers[column]]) if self.headers[column] else column + 1}"

    def names(self, columns: Iterable[int], most: int = 8) -> str:
        return quoted((self.headers[j] or f"column {j + 1}" for j in columns), most)

    def rows_at(self, places: np.ndarray) -> str:
        """These rows of the table, for a message, by their numbers in the file."""
        return row_list(np.unique(self.rows[places]))

    def unused(self) -> list[int]:
        return [j for j in range(len(self.columns)) if j not in self.used]

    def unused_numeric(self) -> list[int]:
        return list(filter(self.is_numeric, self.unused()))

    def columns_for(self, *roles: str) -> list[int]:
        return [j for j, role in sorted(self.used.items()) if role in roles]

    def report_columns(self) -> None:
        """The roles in one sentence, which reports keep."""
        skipped = self.columns_for("total", "ignored", "row number")
        roles = dict.fromkeys(
            r for j, r in sorted(self.used.items()) if j not in skipped and r not in ("bins", "samples")
        )
        read = ", ".join(f"{role.replace('_', ' ')} from {self.names(self.columns_for(role), 12)}" for role in roles)
        unused = [j for j in self.unused() if self.has_data(j)] + skipped
        if parts := [f"read {read}"] * bool(read) + [f"did not use {self.names(unused, 12)}"] * bool(unused):
            self.note(Message("columns_understood", parts="; ".join(parts)))

    def logarithms(self, column: int) -> np.ndarray:
        """The logarithms of a column's first numbers, with NaN and no complaint for any other cell."""
        cells = self.columns[column].take(slice(SAMPLED_ROWS))
        values = np.array([to_number(split_unit(text)[0], ".") for text in cells.values])
        return np.log(np.where(values > 0, values, np.nan))[cells.codes]

    def keep(self, wanted: np.ndarray) -> None:
        if not wanted.any():
            raise self.error(Message("no_rows"))
        if not wanted.all():
            self.columns, self.rows = [column.take(wanted) for column in self.columns], self.rows[wanted]

    def set_aside(self, unwanted: np.ndarray, what: str, warn: bool = False) -> None:
        """Leave rows out, and say so."""
        found = np.flatnonzero(unwanted)
        if len(found):
            cells = [[column[i] for column in self.columns] for i in found[:20].tolist()]
            self.aside += cells
            sample = quoted([" ".join(filter(None, cells[0][:12]))])
            text = Message(
                "rows_set_aside",
                count=amount(len(found), "row"),
                what=what,
                rows=self.rows_at(found),
                sample=sample,
            )
            self.say(warn, text)
            self.keep(~unwanted)

    def chosen(self, role: str) -> list[int] | None:
        """The columns that data.columns gives a role: none for "", and None if it does not say."""
        setting = self.reading.options.columns.get(role)
        if setting is None:
            return self.known.get(role)
        if (
            (role, setting) == ("count", "")
            and self.kind != "lengths"
            and 2 in (strength(h, role) for h in self.headers)
        ):
            return None  # that the lengths are single fish says nothing of another file's plain counts
        found = [self.named(name) for name in as_list(setting) if name]
        if None not in found:
            self.reading.keys_used.add(f"columns.{role}")
            return [j for j in found if j is not None]
        if role == OWN_ROLE.get(self.kind):
            raise self.error(
                Message("no_such_column", role=role, setting=setting, columns=self.names(range(len(self.headers)), 20)),
                key=f"data.columns.{role}",
                choices=filter(None, self.headers),
            )
        return None

    def is_chosen(self, column: int, role: str | None = None) -> bool:
        """Whether data.where has settled which of a column's values belong to the stock."""
        own = {folded(self.headers[column]), role, self.used.get(column)}
        return not own.isdisjoint(map(folded, self.reading.options.where))

    def distinct(self, column: int) -> list[str]:
        """A column's values, the commonest first, with one spelling of each."""
        cells, spellings = self.columns[column], dict[str, str]()
        for value in np.argsort(-np.bincount(cells.codes), kind="stable").tolist():
            if not is_missing(cells.values[value]):
                spellings.setdefault(folded(cells.values[value]), cells.values[value])
        return list(spellings.values())

    def named(self, name: str) -> int | None:
        same = [j for j, header in enumerate(self.headers) if header == name]
        same = same or [j for j, header in enumerate(self.headers) if folded(header) == folded(name)]
        if len(same) > 1:
            raise self.error(Message("columns_of_one_name", count=len(same), name=name))
        return same[0] if same else None

    def candidates(self, role: str) -> list[int]:
        """Columns with data whose names suggest a role, the likeliest first."""
        elsewhere = () if self.kind == "lengths" else ("unused",) if self.kind == "ages" else ("unused", *_OF_FISH)
        taken = self.reading.named_columns(but_for=(role, *elsewhere))
        found = [j for j in self.unused() if _is_a_name(self.headers[j])]
        found = [j for j in found if strength(self.headers[j], role) and folded(self.headers[j]) not in taken]
        return sorted((j for j in found if self.has_data(j)), key=lambda j: -strength(self.headers[j], role))

    def likely(self, role: str) -> list[int]:
        """The columns that data.columns gives a role, or the candidates for it if that does not say."""
        chosen = self.chosen(role)
        return self.candidates(role) if chosen is None else chosen

    def find(self, role: str, among: Sequence[int] | None = None) -> int | None:
        """The one column for a role, which is then marked as used."""
        found = self.chosen(role)
        if found is None:
            found = list(self.candidates(role) if among is None else among)
            found = [j for j in found if strength(self.headers[j], role) == strength(self.headers[found[0]], role)]
        if len(found) > 1:
            raise self.undecided(role, found)
        if found:
            self.used[found[0]] = role
        return found[0] if found else None

    def has_data(self, column: int) -> bool:
        return not all(map(is_missing, self.columns[column].values))

    def is_numeric(self, column: int) -> bool:
        texts = [text for text in self.columns[column].values[:TOP] if not is_missing(text)]
        return 2 * sum(map(is_number, texts)) > len(texts)

    def is_numbering(self, column: int) -> bool:
        """Whether a column numbers the rows, or the fish within each sample."""
        cells = self.columns[column]
        top = [cells[row] for row in range(min(len(self), TOP))]
        values = np.array([int(text) if text.isdecimal() and len(text) < 10 else -9 for text in top])
        return len(values) > 3 and bool(np.mean(np.diff(values) == 1) > 0.7)

    def numbers(self, column: int, what: str, codes: str | None = None) -> np.ndarray:
        """Each row's number, NaN where blank. Negatives are refused. `codes` is a role, if its codes mean no data."""
        values = self.signed(column)
        if codes:
            self._blank_codes(values, column, codes)
        for value in np.unique(values[values < 0]).tolist():
            advice = "If that is a code for no data, leave the cell blank"
            advice += Message("or_list_as_code", role=codes) if codes else "."
            self.fault(Message("negative_value", what=what, value=value, advice=advice), values == value, column)
        values[values < 0] = np.nan
        return values

    def declared_codes(self, role: str) -> list[float] | None:
        """The codes for no data that data.missing_codes gives a role; None if it does not say."""
        given = self.reading.options.missing_codes.get(role)
        return given if given is None or isinstance(given, list) else [] if given == "" else [float(given)]

    def _blank_codes(self, values: np.ndarray, column: int, role: str) -> None:
        declared, key = self.declared_codes(role), f"data.missing_codes.{role}"
        negative = [value for value in np.unique(values[values < 0]).tolist() if value in NEGATIVE]
        for code in dict.fromkeys([*(likely_codes(values, role) if declared is None else declared), *negative]):
            if (coded := values == code).any():
                values[coded] = np.nan
                place = f"{amount(coded.sum(), 'row')} ({self.rows_at(coded)})"
                text = f"took {'the negative ' * (code < 0)}{code:.10g} in {self.title(column)} as a code for no data"
                if code in (declared or ()):
                    self.note(Message("codes_blanked", text=text, key=key, place=place))
                elif code < 0:
                    self.warn(Message("code_blanked", text=text, place=place))
                else:
                    advice = Message("confirm_code", key=key)
                    self.ask(Message("code_guessed", text=text, place=place, advice=advice), f"{code:.10g}", "")

    def signed(self, column: int) -> np.ndarray:
        cells = self.columns[column]
        texts = ["nan" if len(text) < 5 and is_missing(text) else text for text in cells.values]
        try:
            values = np.array(list(map(float, texts)))
            is_plain = "_" not in "".join(texts) and np.isfinite(values).sum() == len(texts) - texts.count("nan")
        except ValueError:
            is_plain = False
        may_use_commas = self.delimiter not in (",", None) or self.reading.options.decimal == ","
        may_be_grouped = any(map(is_ambiguous, texts[:TOP])) and "." not in self._shown_marks(texts)
        if not is_plain or may_use_commas or may_be_grouped:
            values = self._parsed(column, texts)
        huge = np.abs(values) > limits.MAX_NUMBER
        if huge.any():
            row = cells.first_row(int(np.argmax(huge)))
            raise self.error(
                Message("number_too_large", text=quoted([cells[row]]), max_number=limits.MAX_NUMBER), row, column
            )
        return values[cells.codes]

    def _parsed(self, column: int, texts: list[str]) -> np.ndarray:
        cells = self.columns[column]
        texts, units = map(list, zip(*map(split_unit, texts), strict=True))
        if len(kinds := sorted(set(units) - {""})) > 1:
            row = cells.first_row(units.index(kinds[1]))
            raise self.error(Message("cells_in_mixed_units", units=quoted(kinds)), row, column)
        decimal = {mark: self._decimal(column, texts, mark) for mark in ".,"}
        values = np.array([to_number(text, decimal["," if "," in text else "."]) for text in texts])
        for value in np.flatnonzero(np.isnan(values)).tolist()[: 5 * TOP]:
            if texts[value] != "nan":
                text = cells.values[value]
                advice = "Correct it, or leave it blank if it is unknown."
                if text.startswith("="):
                    advice = "It is a formula with no saved value: open the workbook and save it again."
                self.fault(Message("not_a_number", text=quoted([text]), advice=advice), cells.codes == value, column)
        return values

    def _shown_marks(self, texts: list[str]) -> set[str]:
        """The decimal marks in a column; or, if it shows none, in the whole table."""
        if own := decimal_marks(texts[: 10 * TOP]):
            return own
        if self._marks is None:
            self._marks = decimal_marks(text for cells in self.columns for text in cells.values[:TOP])
            self._marks |= decimal_marks(self.headers)
        return self._marks

    def _decimal(self, column: int, texts: list[str], mark: str) -> str:
        """The decimal mark to assume for cells like 1.234 (if `mark` is the point) or 1,234."""
        first = next((i for i, text in enumerate(texts) if mark in text and is_ambiguous(text)), None)
        if self.reading.options.decimal or first is None:
            return self.reading.options.decimal or mark
        if shown := self._shown_marks(texts):
            return mark if mark in shown else min(shown)
        row, text = self.columns[column].first_row(first), texts[first]
        doubt = Message("decimal_mark_unclear", text=text, one=to_number(text, mark), other=to_number(text, " "))
        if mark == ",":
            raise self.error(doubt, row, column, "data.decimal", (".", ","))
        if self.delimiter == ";" or any(len(other) == 3 and other.isdigit() for other in texts[:TOP]):
            self.ask(Message("point_taken_as_decimal", column=self.title(column), doubt=doubt), ".", ",")
        return mark

    def groups(self, columns: Iterable[int]) -> np.ndarray:
        """A number for each row, shared by the rows that agree in all these columns."""
        group = np.zeros(len(self), np.int64)
        for j in columns:
            cells = self.columns[j]
            same: dict[str, int] = {}
            codes = np.array([same.setdefault(folded(text), len(same)) for text in cells.values])
            group = paired(group, codes[cells.codes])[0]
        return group

    def count_groups(self, columns: Iterable[int]) -> int:
        """How many different combinations of values these columns have."""
        return int(self.groups(columns).max()) + 1

    def key(self, columns: Iterable[int], row: int) -> tuple[str, ...]:
        """A row's cells as they are compared with another table's. A spreadsheet may have dropped leading zeros."""
        texts = (folded(self.columns[j][row]) for j in columns)
        return tuple(text.lstrip("0") or "0" if text.isdecimal() else text for text in texts)

    def matched(self, columns: list[int], places: Mapping[tuple[str, ...], int]) -> np.ndarray:
        """For each row, the place that its `key` has in another table; -1 if it has none."""
        _, first_rows, group = np.unique(self.groups(columns), return_index=True, return_inverse=True)
        return np.array([places.get(self.key(columns, row), -1) for row in first_rows.tolist()])[group]

    def repeats(self, apart_from: Iterable[int]) -> np.ndarray:
        """The rows that repeat an earlier one in everything but these columns and a row number."""
        skipped = set(apart_from)
        skipped |= {j for j in self.unused()[:1] if not self.headers[j] or self.is_numbering(j)}
        group = self.groups(j for j in range(len(self.columns)) if j not in skipped)
        return np.delete(np.arange(len(self)), np.unique(group, return_index=True)[1])


def _is_a_name(header: str) -> bool:
    """Whether a header is a name, and not a bin such as "10 cm". A form's question may start with a number or "¿"."""
    return header[:1].isalpha() or header in ("#", "%") or sum(word.isalpha() for word in words(header)) > 2
