"""From what was entered to a stock, and from the stock to its assessment. These run in threads."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import lime_jax as lj
from lime_jax.app.work import STOCK_FILE, Work
from lime_jax.data.life_history import Derived
from lime_jax.data.settings import validate
from lime_jax.data.stock import assemble, derived_values
from lime_jax.text import Row

# Linf and the like decide the bins, and which fish are too long to believe. These keys have no say in the reading.
_NOT_READ = {
    "name",
    *(f"life_history.{key}" for key in ("m", "k", "t0", "max_observed_age", "maturity_l50", "maturity_l95")),
}


@dataclass(frozen=True, eq=False)
class Read:
    """With `life_error`, the stock is read without its life history, so that the lengths stay in sight."""

    work: Work
    stock: lj.Stock | None = None
    data_error: lj.InputError | None = None
    life_error: lj.InputError | None = None

    @property
    def derived(self) -> dict[str, Derived]:
        return derived_values(self.stock, derive=True) if self.stock and not self.life_error else {}

    @property
    def life_history(self) -> dict[str, Any]:
        """By dotted key, whether given or derived."""
        given = {} if self.life_error else self.work.tables.get("life_history", {})
        values = given | {key: found.value for key, found in self.derived.items()}
        return {f"life_history.{key}": value for key, value in values.items()}

    @property
    def can_assess(self) -> bool:
        return self.stock is not None and "life_history.m" in self.life_history

    @property
    def subject(self) -> object:
        """Equal for reads of the same fish, whose answers can be compared."""
        return self.work.files.get(self.work.named.get("lengths", "")), self.work.tables.get("data", {}).get("where")


@dataclass(frozen=True, eq=False)
class Answer:
    read: Read
    result: lj.Fit

    def rows(self, name: str) -> list[Row]:
        return [row for row in self.result.to_dict()["estimates"] if row["name"] == name]


def read(work: Work, before: Read | None = None) -> Read:
    """The files are read again unless nothing that bears on them has changed since `before`."""
    try:
        validate({"life_history": work.tables.get("life_history", {})}, STOCK_FILE)
    except lj.InputError as error:
        return replace(read(work.with_value("life_history", None)), work=work, life_error=error)
    if not work.named:
        return Read(work)
    try:
        if before and before.stock and not before.life_error and _reads_alike(work, before.work):
            return Read(work, assemble(work.tables, before.stock.observations, STOCK_FILE))
        return Read(work, work.stock())
    except lj.InputError as error:
        return Read(work, data_error=error)


def _reads_alike(one: Work, other: Work) -> bool:
    first, second = ({key: x for key, x in work.values.items() if key not in _NOT_READ} for work in (one, other))
    return first == second and one.files == other.files


def warm_up(stock: lj.Stock) -> None:
    """Compile the model for data of this size while the user is still typing. The answer is not used."""
    life = stock.settings.life_history
    mortality = {} if life.m or life.k or life.max_observed_age else {"life_history.m": 0.3}
    with suppress(lj.InputError):
        lj.assess(stock.with_settings(mortality), progress=False)
