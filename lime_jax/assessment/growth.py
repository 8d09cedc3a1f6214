"""What an assessment adds for dated lengths: growth, yield per recruit and the catch curve."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from lime_jax.assessment.fit import Fit
from lime_jax.biology.catch_curve import CatchCurve, catch_curve
from lime_jax.biology.growth import von_bertalanffy
from lime_jax.data.observations import ALL, SEXES, recent
from lime_jax.data.stock import Stock, follows_months
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime.arrays import Values
from lime_jax.models.integrated import equations, quantities
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.model import Integrated
from lime_jax.reporting.estimates import interval_of, single_value
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.growth import dated_growth_report
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import Section
from lime_jax.text import Row

DRAWS, YIELD_DRAWS = 2000, 120


def shows_growth(stock: Stock) -> bool:
    """Whether it has dated or aged fish."""
    return follows_months(stock) or stock.observations.ages is not None


def growth_draws(fit: Fit) -> dict[str, list[np.ndarray]]:
    """Draws of Linf, k and t0: for "all" fish, or for each sex if the model tells them apart."""
    assert fit.model is not None
    p = problem_of(fit.model).unpack(fit._drawn(DRAWS, np.random.default_rng(0)))
    return {sex: [np.broadcast_to(value, DRAWS) for value in own] for sex, own in _growth(p, fit.model.data).items()}


def _growth(p: Values, data: IntegratedData) -> dict[str, tuple[Any, Any, Any]]:
    body, usual = data.body, (p["linf"], p["k"], p["t0"])
    if body.female.all():
        return {ALL: usual}
    linf, k = (p[name] * getattr(body, name)[-1, 0] * p.get(f"male_{name}", 1.0) for name in ("linf", "k"))
    return {"female": usual, "male": (linf, k, p["t0"] + body.t0[-1, 0])}


class DatedGrowth:
    """The plots, sections and tables of dated lengths. All are empty unless the fit converged and followed months."""

    def __init__(self, fit: Fit) -> None:
        self._fit, model = fit, fit.model
        self.applies = isinstance(model, Integrated) and model.prepared.design.dated and not model.lacks()
        self.applies &= fit.converged

    def plots(self) -> Plots:
        if not self.applies:
            return {}
        from lime_jax.reporting.plots import growth

        view = self._fit._view
        plots: Plots = {
            "months": lambda: growth.months(view, *self._months()),
            "linf-k": lambda: growth.linf_and_k(view, *self._draws[:2]),
            "yield-per-recruit": lambda: growth.yield_per_recruit(view, *self._yields()),
        }
        curve = self._catch_curve
        return plots | ({"catch-curve": partial(growth.catch_curve, view, curve)} if curve else {})

    def sections(self) -> list[Section]:
        return dated_growth_report(self._fit._view, self.plots(), self._total_mortality()) if self.applies else []

    def tables(self) -> dict[str, list[Row]]:
        if not self.applies or self._catch_curve is None:
            return {}
        keys = ("length", "fish", "age", "log_rate", "used")
        columns = (getattr(self._catch_curve, key).tolist() for key in keys)
        return {"catch_curve": [dict(zip(keys, point, strict=True)) for point in zip(*columns, strict=True)]}

    @cached_property
    def _draws(self) -> list[np.ndarray]:
        """Draws of Linf, k and t0. Where the sexes differ, they are the females'."""
        return next(iter(growth_draws(self._fit).values()))

    @cached_property
    def _caught(self) -> tuple[str, np.ndarray]:
        """Whose lengths go with those draws, and their counts by bin."""
        model, (times, _, counts) = self._fit.model, self._histograms
        assert isinstance(model, Integrated) and model.stock.observations.lengths is not None
        if not model.prepared.design.sexed or (rows := model.stock.observations.lengths.dated_by_sex) is None:
            return "fish", counts.sum(axis=0)
        rows = rows[(rows[:, 4] == SEXES["female"]) & np.isin(rows[:, 0], times)]
        return "females", np.bincount(rows[:, 2].astype(int), rows[:, 3], counts.shape[1])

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

    def _months(self) -> tuple[Any, ...]:
        assert self._fit.model is not None
        times, p = self._histograms[0], equations.as_seen(self._fit.parameters)
        rate, dates = equations.births(p), np.linspace(times[0] - 0.1, times[-1] + 0.3, 300)
        peaks = np.flatnonzero((rate >= np.roll(rate, 1)) & (rate >= np.roll(rate, -1)) & (rate > rate.max() / 4))[:2]
        years = np.arange(np.floor(times[0] - min(3 / p["k"], 30)), times[-1] + 1)
        turn = 2 * np.pi * dates
        clock = dates + (p["swing"][0] * np.sin(turn) - p["swing"][1] * np.cos(turn)) / (2 * np.pi)
        ages = clock - (years[:, None] + (peaks + 0.5) / len(rate)).reshape(-1, 1)
        cohorts = {
            "a cohort" if sex == ALL else f"{sex}s": np.where(ages > 0, von_bertalanffy(ages.clip(0), *own), np.nan)
            for sex, own in _growth(p, self._fit.model.data).items()
        }
        return *self._histograms, dates, cohorts

    def _yields(self) -> tuple[np.ndarray, np.ndarray]:
        assert self._fit.model is not None
        problem = problem_of(self._fit.model)
        m, now, f01 = (single_value(self._fit._view, name) or 0 for name in ("m", "f", "f01"))
        f = np.linspace(0, 1, 50) ** 1.5 * max(3 * m, 1.5 * now, 3 * f01)
        draws = map(problem.unpack, self._fit._drawn(YIELD_DRAWS, np.random.default_rng(0)))
        data = self._fit.model.data
        return f, np.array([quantities.yield_per_recruit(equations.project(p, data), data, f) for p in draws])

    def _catch_curve_at(self, linf: Any, k: Any) -> CatchCurve | None:
        return catch_curve(self._histograms[1], self._caught[1], linf, k)

    @cached_property
    def _catch_curve(self) -> CatchCurve | None:
        return self._catch_curve_at(*(single_value(self._fit._view, name) for name in ("linf", "k")))

    def _total_mortality(self) -> str:
        """Z by the catch curve, with its own interval and its range over the doubt in growth."""
        if (curve := self._catch_curve) is None:
            return Message("no_catch_curve")
        linf, k, _ = (values[:400] for values in self._draws)
        _, low, high = interval_of([one.z for one in (curve, *map(self._catch_curve_at, linf, k)) if one]).values()
        ends = {"lower": curve.lower, "upper": curve.upper, "lowest": low, "highest": high}
        return Message("z_by_catch_curve", fish=self._caught[0], z=curve.z, **ends)
