"""LB-SPR as a model of the engine: its inputs, labels and warnings."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lime_jax.biology.growth import midpoints
from lime_jax.data.observations import padded
from lime_jax.data.stock import Stock, defaults_used, exact_use_warnings, refusal, required
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.parameters import Output, Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, as_values
from lime_jax.engine.runtime.programs import call
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel, heavy_fishing, in_years, late_selection, life_history_parameters
from lime_jax.models.lbspr.equations import (
    GROUPS,
    SPREAD,
    YEARLY,
    LbsprData,
    composition,
    derived,
    observations,
    spawning_potential,
    start,
)
from lime_jax.models.lbspr.solver import SMOOTHED, solve_in_class, solver
from lime_jax.reporting.messages import Message

if TYPE_CHECKING:
    import pandas as pd

FEW_FISH = 50


class Lbspr(StockModel):
    """The length-based spawning potential ratio of each year that has lengths, and the smoothed series.

    Args:
        stock: With lengths.

    Example:
        >>> lj.fit(lj.Lbspr(lj.read_stock("stock.toml")))
    """

    method = "lbspr"
    title = "LB-SPR"
    headline: ClassVar[dict[str, str]] = {
        "spr": "SPR",
        "spr_smoothed": "SPR smoothed",
        "f_over_m": "F/M",
        "selectivity_l50": "Selectivity l50",
        "selectivity_l95": "Selectivity l95",
        "linf": "Linf",
        "k": "k",
        "m": "M",
    }
    assumptions = (
        "The lengths are representative samples of the catch, and each fish is an independent draw.",
        "In each year the stock is in equilibrium: recruitment and fishing have been constant for a lifetime.",
        "Growth, maturity and natural mortality are the same in all years.",
        "Selectivity is logistic, so large fish are missing because they have died.",
    )
    tracked = ("spr", "f_over_m")
    profiled = ("m", "linf", "f_over_m", "selectivity_l50")
    independent_years = True
    _fitter = staticmethod(solve_in_class)

    def __init__(self, stock: Stock) -> None:
        self.stock, self.notes, self.warnings = stock, [], []
        life, data = _prepare(stock, self.notes, self.warnings)
        super().__init__(
            _declare(life, data),
            data=data,
            derived=derived,
            observations=observations,
            start=start,
            solver=solver,
            outputs=_outputs(data),
            name=stock.name,
        )

    def default_priors(self) -> dict[str, Any]:
        import numpyro.distributions as dist  # slow to import, and fits do without it

        linf = self.parameters["linf"].value
        return {
            "f_over_m": dist.LogNormal(0.0, 1.25),
            "selectivity_l50": dist.LogNormal(math.log(0.5 * linf), 1.0),
            "selectivity_width": dist.LogNormal(math.log(0.1 * linf), 1.0),
        }

    def review(self, solution: Solution) -> list[str]:
        return review(self._problem, solution)

    def refit(self, problem: Problem) -> Solution:
        return solve_in_class(problem)

    def varied(self, life_history: Mapping[str, float]) -> Problem:
        """The last bin is closed, so larger fish need more bins."""
        problem, data = super().varied(life_history), self.data
        while data.edges[-1] < problem.values["linf"] * (1 + SPREAD * problem.values["cv_length"]):
            width = data.edges[-1] - data.edges[-2]
            added = data.edges[-1] + width * np.arange(1, data.edges[-1] / width + 2)
            counts = np.pad(data.counts, [(0, 0), (0, len(added))])
            data = replace(data, edges=np.append(data.edges, added), counts=counts)
        return replace(problem, data=data)

    def simulate_lengths(
        self,
        f_over_m: ArrayLike,
        selectivity_l50: ArrayLike,
        selectivity_l95: ArrayLike,
        *,
        fish: int = 1000,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """Equilibrium catches for this stock's life history and bins. Arrays give one year an element, from 1.

        Args:
            f_over_m, selectivity_l50, selectivity_l95: The fishery.
            fish: The size of each sample.
            seed: For the samples.

        Returns:
            The columns year, length (the bin's midpoint), proportion (expected), count (the sample) and spr.

        Example:
            >>> lj.Lbspr(stock).simulate_lengths(f_over_m=1.0, selectivity_l50=30, selectivity_l95=36)
        """
        import pandas as pd

        given = [np.ravel(value).astype(float) for value in (f_over_m, selectivity_l50, selectivity_l95)]
        if len({len(value) for value in given} - {1}) > 1:
            raise InputError("f_over_m, selectivity_l50 and selectivity_l95 must be numbers or equally long lists.")
        f, l50, l95 = np.broadcast_arrays(*given)
        if not ((f >= 0) & (l50 > 0) & (l95 > l50) & np.isfinite(f + l95)).all() or fish < 1:
            raise InputError("Simulating needs f_over_m >= 0, 0 < selectivity_l50 < selectivity_l95 and fish >= 1.")
        p = self._problem.values | dict(zip(YEARLY, (f, l50, l95 - l50), strict=True))
        length = midpoints(self.data.edges)
        shares, spr = call(_equilibrium, p, self.data)
        if not np.isfinite(shares).all():
            raise InputError("No fish reach the lengths that this selectivity catches. Lower selectivity_l50.")
        return pd.DataFrame(
            {
                "year": np.repeat(np.arange(len(f)) + 1, len(length)),
                "length": np.tile(length, len(f)),
                "proportion": shares.ravel(),
                "count": np.random.default_rng(seed).multinomial(fish, shares).ravel(),
                "spr": np.repeat(spr, len(length)),
            }
        )


def _equilibrium(p: Values, data: LbsprData) -> tuple[Array, Array]:
    return composition(p, data.edges), spawning_potential(p, data)


def _prepare(stock: Stock, notes: list[str], warnings: list[str]) -> tuple[dict[str, float], LbsprData]:
    lengths = stock.observations.lengths
    if lengths is None:
        raise refusal(stock, Message("needs_lengths", method="LB-SPR"))
    life = required(stock, "LB-SPR", "life_history", "linf", "k", "m", "maturity_l50", "maturity_l95")
    warnings += exact_use_warnings(stock)
    cv = life["cv_length"] = stock.settings.life_history.cv_length
    if cv * SPREAD >= 1:
        raise refusal(stock, Message("lbspr_cv_too_high", most=1 / SPREAD, cv=cv))
    if life["maturity_l50"] >= life["linf"]:
        raise refusal(stock, Message("lbspr_maturity_above_linf", linf=life["linf"]))
    largest = life["linf"] * (1 + SPREAD * cv)
    edges, counts = padded(lengths, max(1.3 * life["linf"], largest))
    if counts[0, ..., 0].size > 1:
        notes.append(Message("lengths_pooled_under_one_curve"))
    counts = counts.sum(axis=(1, 2))
    fish, too_large = counts.sum(axis=1), counts[:, edges[:-1] >= largest].sum(axis=1)
    sampled = fish > 0
    if not sampled.any():
        raise refusal(stock, Message("no_fish_in_years", years=stock.years))
    if too_large.sum() > 0.5 * fish.sum():
        raise refusal(stock, Message("lbspr_fish_too_long", largest=largest))
    notes += [
        Message("defaults_used", defaults=default) for default in defaults_used(stock, "life_history", "cv_length")
    ]
    notes.append(Message("lbspr_equilibrium", m_over_k=life["m"] / life["k"]))
    notes.append(Message("intervals_take_model_as_exact", method="LB-SPR"))
    if not sampled.all():
        notes.append(Message("years_without_lengths", years=stock.years[~sampled]))
    if (sparse := sampled & (fish < FEW_FISH)).any():
        warnings.append(Message("too_few_fish", fewest=FEW_FISH, years=stock.years[sparse]))
    if (oversized := too_large > 0.01 * fish).any():
        warnings.append(
            Message("lbspr_ignores_long_fish", years=stock.years[oversized], largest=largest, spread=SPREAD)
        )
    groups = max(GROUPS, math.ceil((2 * SPREAD * cv * life["linf"] + 1) / np.median(np.diff(edges)) - 1e-9))
    return life, LbsprData(stock.years[sampled].astype(float), edges, counts[sampled], groups)


def _declare(life: dict[str, float], data: LbsprData) -> dict[str, Parameter]:
    first, linf, width = start(as_values(life), data), life["linf"], np.diff(data.edges).min()
    return {
        "f_over_m": Parameter(first["f_over_m"], transform="log", lower=1e-4, upper=1000.0),
        "selectivity_l50": Parameter(first["selectivity_l50"], transform="log", lower=0.01 * linf, upper=1.5 * linf),
        # Any narrower curve is a knife edge to these bins.
        "selectivity_width": Parameter(
            first["selectivity_width"], transform="log", lower=0.2 * width, upper=2 * linf, harmless="lower"
        ),
    } | life_history_parameters(life)


def _outputs(data: LbsprData) -> dict[str, Output]:
    year = {"year": data.years.astype(int)}
    return {
        "lengths": Output("log", year),
        "spr": Output("logit", year, below={"p_spr_below_30": 0.3, "p_spr_below_40": 0.4}),
        **dict.fromkeys(
            ["f_over_m", "f", "selectivity_l50", "selectivity_l95", "selectivity_width"], Output("log", year)
        ),
        **{f"{name}_smoothed": Output("logit" if name == "spr" else "log", year) for name in SMOOTHED},
    }


def review(problem: Problem, solution: Solution) -> list[str]:
    years, p = problem.data.years, problem.unpack(solution.x)
    places = {slot.name: np.array(slot.positions) for slot in problem.layout.slots if slot.free}
    side = {name: solution.bound[place] for name, place in places.items()}
    flat = solution.flat[places["f_over_m"]]
    findings = {
        "lbspr_unfished": side["f_over_m"] < 0,
        "lbspr_at_bound": (side["f_over_m"] > 0) | (side["selectivity_l50"] != 0) | (side["selectivity_width"] > 0),
        "lbspr_knife_edge": side["selectivity_width"] < 0,
        "lbspr_undetermined": flat | (np.isnan(solution.se["spr"]) & solution.converged),
    }
    warnings: list[str] = [Message(code, years=years[where]) for code, where in findings.items() if where.any()]
    warnings += heavy_fishing(p["f_over_m"], in_years(years))
    warnings += late_selection(p["selectivity_l50"] / p["linf"], in_years(years))
    return warnings + [Message("at_a_bound", name=name) for name in side if name not in YEARLY and side[name].any()]
