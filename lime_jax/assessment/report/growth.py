"""What the report of an assessment adds for dated lengths: growth, yield per recruit and the catch curve."""

from functools import cached_property
from typing import Any

import numpy as np

from lime_jax.assessment.fit import Fit
from lime_jax.assessment.report.table import estimate_cells
from lime_jax.biology.catch_curve import CatchCurve, catch_curve
from lime_jax.biology.growth import von_bertalanffy
from lime_jax.data.months import recent
from lime_jax.engine.model.definition import problem_of
from lime_jax.models.integrated import equations
from lime_jax.models.integrated.model import Integrated
from lime_jax.plots.view import named, single_value
from lime_jax.results.result import Plots
from lime_jax.results.sections import Block, NothingToPlot, Picture, Section, Table, Text
from lime_jax.text import Row, number

DRAWS, YIELD_DRAWS = 2000, 120
CAPTIONS = {
    "months": "Each month's lengths, all fleets together, with cohorts born at the peak of the season. The curves are "
    "those of one typical point of the posterior. Where they miss the modes, or there are none, distrust k.",
    "linf-k": "A higher Linf goes with a lower k. Separate clouds are rival readings of the same months.",
    "yield-per-recruit": "For the last year's gears. F0.1 and Fmax ignore spawning, so judge the stock by SPR.",
    "catch-curve": "The line runs from after the highest point, until a bin has under 5 fish or passes 95% of Linf.",
}
_NO_CURVE = "Too few bins lie between the commonest length and Linf for a catch curve."
_RATES = {"z": "Z", "f": "F", "m": "M", "exploitation_rate": "E = F/Z", "f01": "F0.1", "fmax": "Fmax"}


def growth_draws(fit: Fit) -> list[np.ndarray]:
    """Of Linf, k and t0."""
    assert fit.model is not None
    p = problem_of(fit.model).unpack(fit._drawn(DRAWS, np.random.default_rng(0)))
    return [np.broadcast_to(p[name], DRAWS) for name in ("linf", "k", "t0")]


class DatedReport:
    """It is empty unless the fit converged and followed the months."""

    def __init__(self, fit: Fit) -> None:
        self._fit, model = fit, fit.model
        self.applies = isinstance(model, Integrated) and model.prepared.design.dated and not model.lacks()
        self.applies &= fit.converged

    def plots(self) -> Plots:
        if not self.applies:
            return {}
        from lime_jax.plots import growth

        view = self._fit._view
        return {
            "months": lambda: growth.months(view, *self._months()),
            "linf-k": lambda: growth.linf_and_k(view, *growth_draws(self._fit)[:2]),
            "yield-per-recruit": lambda: growth.yield_per_recruit(view, *self._yields()),
            "catch-curve": lambda: growth.catch_curve(view, self._catch_points()),
        }

    def pictures(self, *kinds: str) -> list[Picture]:
        return [Picture(draw, CAPTIONS[kind]) for kind, draw in self.plots().items() if kind in kinds]

    def sections(self) -> list[Section]:
        if not self.applies:
            return []
        rows = [row | {"year": None} for name in _RATES for row in named(self._fit._view, name)[-1:]]
        caption = "Rates a year in the last year, and reference points, with 95% intervals"
        rates = Table(caption, ["Quantity", "Value"], estimate_cells(rows, _RATES)[1])
        return [
            Section("Growth", self.pictures("months", "linf-k"), "growth"),
            Section("Mortality and yield per recruit", [rates, *self.pictures("yield-per-recruit")]),
            Section("The catch curve, as a cross-check", self._catch_blocks()),
        ]

    def tables(self) -> dict[str, list[Row]]:
        if not self.applies or self._catch_curve is None:
            return {}
        keys = ("length", "fish", "age", "log_rate", "used")
        columns = (getattr(self._catch_curve, key).tolist() for key in keys)
        return {"catch_curve": [dict(zip(keys, point, strict=True)) for point in zip(*columns, strict=True)]}

    @cached_property
    def _histograms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times, edges, and counts on axes (time, bin)."""
        stock = self._fit._stock
        assert stock is not None and stock.observations.lengths is not None
        lengths = stock.observations.lengths
        when, _, place, fish = recent(lengths, stock.years).T
        times, month = np.unique(when, return_inverse=True)
        counts = np.zeros((len(times), len(lengths.edges) - 1))
        np.add.at(counts, (month, place.astype(int)), fish)
        return times, lengths.edges, counts

    def _months(self) -> tuple[np.ndarray, ...]:
        times, p = self._histograms[0], equations.as_seen(self._fit.parameters)
        rate, dates = equations.births(p), np.linspace(times[0] - 0.1, times[-1] + 0.3, 300)
        peaks = np.flatnonzero((rate >= np.roll(rate, 1)) & (rate >= np.roll(rate, -1)) & (rate > rate.max() / 4))[:2]
        years = np.arange(np.floor(times[0] - min(3 / p["k"], 30)), times[-1] + 1)
        turn = 2 * np.pi * dates
        clock = dates + (p["swing"][0] * np.sin(turn) - p["swing"][1] * np.cos(turn)) / (2 * np.pi)
        ages = clock - (years[:, None] + (peaks + 0.5) / len(rate)).reshape(-1, 1)
        cohorts = np.where(ages > 0, von_bertalanffy(ages.clip(0), p["linf"], p["k"], p["t0"]), np.nan)
        return *self._histograms, dates, cohorts

    def _yields(self) -> tuple[np.ndarray, np.ndarray]:
        assert self._fit.model is not None
        problem = problem_of(self._fit.model)
        m, now, f01 = (single_value(self._fit._view, name) or 0 for name in ("m", "f", "f01"))
        f = np.linspace(0, 1, 50) ** 1.5 * max(3 * m, 1.5 * now, 3 * f01)
        draws = map(problem.unpack, self._fit._drawn(YIELD_DRAWS, np.random.default_rng(0)))
        data = self._fit.model.data
        return f, np.array([equations.yield_per_recruit(p, equations.project(p, data), data, f) for p in draws])

    def _catch_curve_at(self, linf: Any, k: Any) -> CatchCurve | None:
        return catch_curve(self._histograms[1], self._histograms[2].sum(axis=0), linf, k)

    @cached_property
    def _catch_curve(self) -> CatchCurve | None:
        return self._catch_curve_at(*(single_value(self._fit._view, name) for name in ("linf", "k")))

    def _catch_points(self) -> CatchCurve:
        if self._catch_curve is None:
            raise NothingToPlot(_NO_CURVE)
        return self._catch_curve

    def _catch_blocks(self) -> list[Block]:
        if (curve := self._catch_curve) is None:
            return [Text(_NO_CURVE)]
        linf, k, _ = (values[:400] for values in growth_draws(self._fit))
        low, high = np.quantile([one.z for one in (curve, *map(self._catch_curve_at, linf, k)) if one], [0.025, 0.975])
        words = (
            f"With the medians of Linf and k, the length-converted catch curve of all the months together gives Z = "
            f"{number(curve.z)} a year (95% interval {number(curve.lower)} to {number(curve.upper)}). That interval "
            f"takes growth as exact: over the posterior of Linf and k, Z runs from {number(low)} to {number(high)}. "
            "The curve assumes steady recruitment and a gear that catches all large fish. As it shares the model's "
            "growth, it checks the mortality and not k."
        )
        return [Text(words), *self.pictures("catch-curve")]
