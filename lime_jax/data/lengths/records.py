"""The one shape that every layout of lengths is brought to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lime_jax.data.fish import FishColumns
from lime_jax.data.observations import Fleets
from lime_jax.data.reading import amount, row_list
from lime_jax.data.tables.grid import compact
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import Times
from lime_jax.reporting.messages import Message

FEW_GROUPS = 12


@dataclass
class Records:
    """`count[i]` fish of length `labels[label[i]]`, caught by `fleets[fleet[i]]`, from row `rows[i]` of the file.

    form: "fish" for measurements, "long" for a column of counts, "wide" for a table that lists its bins.
    labels: rows of (low, high, side), as in `Label`; NaN where blank.
    position: where in its bin the file itself says that a label lies.
    contiguous: whether the format has each bin run up to the next, so that none can be missing.
    sized: whether the counts have been scaled to sample sizes.
    written, columns: by row of the table, its fish before any raising, and what else it says of them.
    """

    table: Table
    form: Literal["fish", "long", "wide"]
    times: Times
    fleets: Fleets
    fleet: np.ndarray
    labels: np.ndarray
    label: np.ndarray
    count: np.ndarray
    rows: np.ndarray
    position: str | None = None
    contiguous: bool = False
    sized: bool = False
    written: np.ndarray | None = None
    columns: FishColumns | None = None

    def keep(self, wanted: np.ndarray) -> None:
        if not wanted.all():
            self.times = self.times.take(wanted)
            self.fleet, self.label = self.fleet[wanted], self.label[wanted]
            self.count, self.rows = self.count[wanted], self.rows[wanted]

    def leave_out(self, unwanted: np.ndarray, why: str, warn: bool = True) -> None:
        if unwanted.all():
            raise self.table.error(Message("no_fish_left", why=why))
        if unwanted.any():
            self.table.say(warn, Message("fish_left_out", fish=self.describe(unwanted), why=why))
            self.keep(~unwanted)

    def describe(self, chosen: np.ndarray) -> str:
        return f"{amount(self.count[chosen].sum(), 'fish')} ({row_list(np.unique(self.rows[chosen]))})"

    def samples(self) -> np.ndarray:
        """A number for each record, shared by those of one time and fleet."""
        size = len(self.fleets) + 1
        return compact(self.times.codes.astype(np.int64) * size + self.fleet + 1, len(self.times.values) * size)[0]

    def years_and_fleets(self) -> np.ndarray:
        """Like `samples`, for whole years: fleet by fleet, in order of time."""
        years = self.times.years()
        span = int(years.max()) + 1
        return compact((self.fleet + 1) * span + years, (len(self.fleets) + 1) * span)[0]

    def table_rows(self) -> np.ndarray:
        """Each record's place in the table."""
        return np.searchsorted(self.table.rows, self.rows)

    def grouping_columns(self) -> list[int]:
        """The unused columns with so few values that they may divide the fish into groups."""
        return [j for j in self.table.unused() if 1 < len(self.table.columns[j].values) <= FEW_GROUPS]

    def fish_by_label(self) -> np.ndarray:
        return np.bincount(self.label, self.count, len(self.labels))


def quantile(lengths: np.ndarray, fish: np.ndarray, share: float) -> float:
    lengths, fish = lengths[fish > 0], fish[fish > 0]
    order = np.argsort(lengths)
    cumulative = np.cumsum(fish[order])
    return float(lengths[order][np.searchsorted(cumulative, share * cumulative[-1])])
