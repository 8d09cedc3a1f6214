"""What the built-in models add to a `Model`: a stock, and words about it."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar

from lime_jax.data.stock import Stock
from lime_jax.engine.model import Model
from lime_jax.engine.solution import Solution


class StockModel(Model):
    """A model built from a stock alone, as `Subclass(stock)`.

    title: its name in prose. headline: the outputs that the command line prints, with their headings.
    notes: defaults and assumptions that were used. warnings: what looks wrong before fitting.
    """

    title: ClassVar[str]
    headline: ClassVar[dict[str, str]]
    stock: Stock
    notes: list[str]
    warnings: list[str]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        """As `Model`. Set `stock`, `notes` and `warnings` first: the stock file's priors are applied here."""
        super().__init__(*arguments, **keywords)
        self._adopt_stock_priors()

    def _adopt_stock_priors(self) -> None:
        if not self.stock.settings.priors:
            return
        from lime_jax.models.priors import stock_priors  # NumPyro is slow to import

        priors, unused = stock_priors(self.stock, self.parameters)
        vars(self).update(vars(self.with_priors(priors)))
        if unused:
            self.notes = [
                *self.notes,
                f"The prior on {', '.join(unused)} is not used: this model has no such parameter.",
            ]

    def choose(self, solve: Callable[[Model], Solution]) -> tuple["StockModel", Solution]:
        """The variant of this model to report, and its fit."""
        return self, solve(self)

    def tables(self, solution: Solution) -> dict[str, list[dict[str, Any]]]:
        """Further results by name, as rows of plain values; None for what is not finite."""
        return {}

    def review(self, solution: Solution) -> list[str] | None:
        """Warnings about a fit, bounds included; None leaves the bounds to the general wording."""
        return None


def spans(years: Iterable[int]) -> str:
    """Years in words, with runs shortened: "2001-2004, 2009"."""
    runs: list[list[int]] = []
    for year in sorted(set(map(int, years))):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
