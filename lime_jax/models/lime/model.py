"""LIME as a model of the engine."""

from typing import ClassVar

from lime_jax.data.stock import Stock
from lime_jax.engine.solution import Solution
from lime_jax.models.base import StockModel
from lime_jax.models.lime.declare import declare
from lime_jax.models.lime.density import draw_effects, log_density, simulate
from lime_jax.models.lime.prepare import prepare
from lime_jax.models.lime.quantities import derived, outputs
from lime_jax.models.lime.review import review
from lime_jax.models.lime.start import start


class Lime(StockModel):
    """The length-based integrated mixed-effects model for a stock, with the options in its `[lime]` table."""

    method = "lime"
    title = "LIME"
    headline: ClassVar[dict[str, str]] = {
        "spr": "SPR", "f": "F", "f_over_f40": "F/F40", "p_spr_below_30": "P(SPR<0.3)", "p_spr_below_40": "P(SPR<0.4)",
        "f30": "F30", "f40": "F40", "fmsy": "FMSY", "msy": "MSY",
        "selectivity_l50": "Selectivity l50", "selectivity_l95": "Selectivity l95", "sigma_r": "Recruitment SD",
    }  # fmt: skip

    def __init__(self, stock: Stock) -> None:
        prepared = prepare(stock, free_steepness="steepness" in stock.settings.lime.free)
        self.stock, self.fleets = stock, prepared.fleets
        self.notes, self.warnings = prepared.notes, prepared.warnings
        super().__init__(
            declare(stock, prepared),
            log_density,
            data=prepared.data,
            derived=derived,
            simulate=simulate,
            draw_effects=draw_effects,
            start=start,
            outputs=outputs(prepared.data, stock.years, prepared.fleets, prepared.surveys),
            name=stock.name,
        )

    def review(self, solution: Solution) -> list[str]:
        return review(self._problem, solution, self.stock.years, self.fleets)
