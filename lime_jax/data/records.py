"""The one shape that every layout of lengths is brought to, and the one for every layout of a series."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from lime_jax.data.fish import FishColumns
from lime_jax.data.observations import Fleets
from lime_jax.data.reading import amount, year_spans
from lime_jax.data.tables.grid import paired
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import Times, outside_years
from lime_jax.reporting.messages import Message

FEW_GROUPS = 12


class Cells(NamedTuple):
    """The flat place of each entry in an array on the axes (year, season, fleet), and that array's shape."""

    place: np.ndarray
    shape: tuple[int, int, int]

    def sum(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.place, weights, math.prod(self.shape)).reshape(self.shape)


@dataclass
class Entries:
    """What a table says, entry by entry. Entry `i` is from its row `row[i]`, and is of `fleets[fleet[i]]`."""

    table: Table
    times: Times
    fleets: Fleets
    fleet: np.ndarray
    row: np.ndarray

    _by_entry: ClassVar[tuple[str, ...]]  # the subclass's own arrays that have an element for each entry

    def keep(self, wanted: np.ndarray) -> None:
        if not wanted.all():
            self.times = self.times.take(wanted)
            for name in ("fleet", "row", *self._by_entry):
                setattr(self, name, getattr(self, name)[wanted])

    def outside_years(self) -> np.ndarray:
        return outside_years(self.table, self.times.years(), self.row)

    def rows_of(self, chosen: np.ndarray) -> str:
        """The rows of the file that the chosen entries are from, in words."""
        return self.table.rows_at(self.row[chosen])

    def years_of(self, chosen: np.ndarray) -> str:
        """The years of the chosen entries, in words."""
        return year_spans(np.unique(self.times.years()[chosen]))

    def cells(self, years: np.ndarray, seasons: int) -> Cells:
        shape = (len(years), seasons, len(self.fleets))
        places = self.times.years() - years[0], self.times.seasons(seasons, self.table), self.fleet
        return Cells(np.ravel_multi_index(places, shape), shape)


@dataclass
class Records(Entries):
    """The entries of a file of lengths: `count[i]` fish had the length `labels[label[i]]`.

    form: "fish" for measurements, "long" for a column of counts, "wide" for a table that lists its bins.
    labels: rows of (low, high, side), as in `Label`; NaN where blank.
    position: where in its bin the file itself says that a label lies.
    contiguous: whether the format has each bin run up to the next, so that none can be missing.
    sized: whether the counts have been scaled to sample sizes.
    written, columns: by row of the table, its fish before any raising, and what else it says of them.
    """

    form: Literal["fish", "long", "wide"]
    labels: np.ndarray
    label: np.ndarray
    count: np.ndarray
    position: str | None = None
    contiguous: bool = False
    sized: bool = False
    written: np.ndarray | None = None
    columns: FishColumns | None = None

    _by_entry = ("label", "count")

    def leave_out(self, unwanted: np.ndarray, why: str, warn: bool = True) -> None:
        if unwanted.all():
            raise self.table.error(Message("no_fish_left", why=why))
        if unwanted.any():
            self.table.say(warn, Message("fish_left_out", fish=self.describe(unwanted), why=why))
            self.keep(~unwanted)

    def describe(self, chosen: np.ndarray) -> str:
        return f"{amount(self.count[chosen].sum(), 'fish')} ({self.rows_of(chosen)})"

    def samples(self) -> np.ndarray:
        """A number for each record, shared by those of one time and fleet."""
        return paired(self.times.codes, self.fleet + 1)[0]

    def years_and_fleets(self) -> np.ndarray:
        """Like `samples`, for whole years: fleet by fleet, in order of time."""
        return paired(self.fleet + 1, self.times.years())[0]

    def groupings(self) -> dict[int, np.ndarray]:
        """Each record's code in each unused column that has so few values that it may divide the fish into groups."""
        columns = {j: self.table.columns[j] for j in self.table.unused()}
        return {j: cells.codes[self.row] for j, cells in columns.items() if 1 < len(cells.values) <= FEW_GROUPS}

    def fish_by_label(self) -> np.ndarray:
        return np.bincount(self.label, self.count, len(self.labels))

    def scale_to(self, sample: np.ndarray, size: np.ndarray | float) -> None:
        """Scale the counts of each `sample` to add up to its `size`. Both are given by record."""
        totals = np.bincount(sample, self.count)[sample]
        self.count = self.count * size / np.where(totals > 0, totals, 1)


@dataclass
class Rows(Entries):
    """The entries of a series, each with its `value`.

    `beside` is the SD of the logarithm, or the number of fish behind a mean length; NaN where there is none.
    """

    value: np.ndarray
    beside: np.ndarray

    _by_entry = ("value", "beside")

    def leave_out(self, unwanted: np.ndarray, why: str, warn: bool = True) -> None:
        known = np.isfinite(self.value)
        if not (known & ~unwanted).any():
            raise self.table.error(Message("no_values_left", why=why))
        if (lost := known & unwanted).any():
            values = amount(lost.sum(), "value")
            self.table.say(warn, Message("values_left_out", values=values, why=why, rows=self.rows_of(lost)))
        self.keep(~unwanted)


def quantile(lengths: np.ndarray, fish: np.ndarray, share: float) -> float:
    lengths, fish = lengths[fish > 0], fish[fish > 0]
    order = np.argsort(lengths)
    cumulative = np.cumsum(fish[order])
    return float(lengths[order][np.searchsorted(cumulative, share * cumulative[-1])])
