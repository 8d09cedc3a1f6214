"""What the files of one stock share while they are read."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from lime_jax.data.observations import Doubt
from lime_jax.data.settings import Data
from lime_jax.data.tables.names import folded
from lime_jax.text import runs_of


class Reading:
    """The `[data]` keys, and what has been learnt so far."""

    def __init__(self, options: Data) -> None:
        self.options = options
        self.largest: float | None = None  # Linf or the like, which shows the unit of the life history
        self.trips: Any = None  # the file or data frame that dates the lengths
        self.doubts: list[Doubt] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.faults: list[str] = []  # mistyped cells, kept so that one refusal can list them all
        self.checksums: dict[str, str] = {}
        self.fleet_spellings: dict[str, str] = {}  # so that "Trap" and "TRAP" are one fleet in every file
        self.surveys: list[str] = []  # fleets that the file of lengths declares to be such
        self.kind_in_traits: str | None = None  # total, fork or standard length
        self.headers: list[str] = []
        self.tables: dict[str, Any] = {}  # by kind of data, each with the roles of its columns
        self.keys_used: set[str] = set()

    def has_headers(self, names: str | list[str]) -> bool:
        return set(map(folded, as_list(names))) <= set(map(folded, self.headers))

    def named_columns(self, but_for: Collection[str] = ()) -> set[str]:
        """The headers that data.columns gives a role, folded, without those of the roles `but_for`."""
        said = (names for role, names in self.options.columns.items() if role not in but_for)
        return {folded(name) for names in said for name in as_list(names)}


def as_list(setting: Any) -> list[Any]:
    """The items of a setting that may be one value or a list."""
    return setting if isinstance(setting, list) else [setting]


def listed(items: Iterable[object], most: int = 6) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def quoted(texts: Iterable[str], most: int = 6) -> str:
    """Long texts lose their middle, unless that is where they differ."""
    whole = list(texts)
    short = [text if len(text) <= 60 else f"{text[:20]}...{text[-40:]}" for text in whole]
    return listed(map(repr, short if len(set(short)) == len(set(whole)) else whole), most)


def row_list(numbers: np.ndarray) -> str:
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers[:5].tolist())}{more}"


def amount(value: float, noun: str = "") -> str:
    """A count in full, with its noun in the plural where it needs one."""
    text = f"{value:,.0f}" if value >= 100 or value == round(value) else f"{value:.3g}"
    return f"{text} {noun}{'s' * bool(value != 1 and noun != 'fish')}" if noun else text


def year_spans(years: Iterable[float]) -> str:
    return listed(runs_of(years), 12)
