"""What the integrated model's answer rests on: its priors, each source of data, and what more data would add.

All but `prior_draws` are normal approximations about the fit's typical point, for the logit of the last year's SPR.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from lime_jax.engine.inference.mixture import Mixture, focus_prior
from lime_jax.engine.model.densities import Z_95
from lime_jax.engine.model.parameters import to_working
from lime_jax.engine.model.problem import Bounds, Problem
from lime_jax.engine.optimise.scoring import Local, linearised
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.backend import eagerly
from lime_jax.models.integrated import equations, level, quantities
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.inputs import SIGMA_CATCH, SIGMA_EFFORT
from lime_jax.models.integrated.parameters import CREEP

MORE_FISH, IMAGINED_YEARS = 4, 10
_NEGLIGIBLE = 1e-6


def sources_of(data: IntegratedData) -> list[str]:
    found = {"lengths": data.samples, "catch": data.catch, "effort": data.effort, "index": data.indices}
    return [name for name, source in found.items() if source is not None]


def without(data: IntegratedData, *sources: str) -> IntegratedData:
    """In the same shapes, with no weight on these sources."""
    for source in sources:
        if source == "lengths":
            data = _weighted(data, _NEGLIGIBLE)
        elif source == "index" and (indices := data.indices) is not None:
            unseen = indices.series._replace(observed=0 * indices.series.observed)
            data = replace(data, indices=indices._replace(series=unseen))
        else:
            series = getattr(data, source)
            data = replace(data, **{source: series._replace(observed=0 * series.observed)})
    return data


def _weighted(data: IntegratedData, multiple: float) -> IntegratedData:
    weights = data.samples.weights
    return replace(data, samples=data.samples._replace(weights=weights._replace(fading=multiple * weights.fading)))


def prior_draws(problem: Problem, count: int = 2000) -> Values:
    """The fixed effects, and the last period's lifetime F about its level, before any data."""
    random, prior, n = np.random.default_rng(0), problem.gaussian, problem.layout.n_fixed
    hypothesis = np.searchsorted(np.cumsum(prior.weight), (np.arange(count) + 0.5) / count)
    scores = prior.shift[hypothesis] + prior.stand_in_shift + random.standard_normal((count, n))
    z = np.zeros((count, n + problem.layout.n_random))
    for number, whitening in enumerate(prior.whitening):
        z[hypothesis == number, :n] = np.linalg.solve(whitening + prior.stand_in, scores[hypothesis == number].T).T
    p = problem.unpack(np.asarray(Bounds(problem).working(z)))
    noise = np.exp(p["sigma_f_noise"] * random.standard_normal(count))
    found = {slot.name: p[slot.name] for slot in problem.layout.slots if slot.free and not slot.random}
    return found | {"lifetime_f": equations.lifetime_f_at(p["spr_level"]) * noise}


def spr_at(problem: Problem, solution: Mixture, lifetime_f: Array) -> Array:
    """In the last year, for the fitted fish and gears."""
    data = replace(problem.data, extra=(), extensions=())
    population = equations.project(problem.unpack(solution.x), data)
    f = (lifetime_f / population.years_exposed)[:, None, None] * quantities.by_gear_in(population, slice(-1, None))
    return quantities.per_recruit(population.life, data.time.ages).spr(f)


class Evidence:
    def __init__(self, problem: Problem, solution: Mixture) -> None:
        self._problem, self._z = problem, Bounds(problem).unbounded(solution.x, 1e-6)
        lower, upper = (
            to_working("logit", end[-1].clip(1e-9, 1 - 1e-9)) for end in solution.interval("spr", "identity")
        )
        self._whole_variance = float((upper - lower) / (2 * Z_95)) ** 2
        self._hypothesis = int(np.argmax(solution.weights)) // problem.functions.nested.starts

    def _local(self, data: IntegratedData, quantities: bool = False) -> Local:
        problem = replace(self._problem, data=data)
        return eagerly(lambda backend: linearised(backend, self._z, self._hypothesis, quantities), problem)

    @cached_property
    def _here(self) -> Local:
        return self._local(self._problem.data, quantities=True)

    def _variance(self, covariance: Array) -> float:
        slope = self._here.slopes["spr"][-1]
        return float(slope @ covariance @ slope)

    def _given(self, rows: Array, noise: np.ndarray) -> Array:
        """The covariance once these linear functions have been observed, with noise of this covariance."""
        cross = rows @ self._here.covariance
        return self._here.covariance - cross.T @ np.linalg.solve(cross @ rows.T + noise, cross)

    def _reported(self, covariance: Array, trust: float, narrowing: float = 1.0) -> float:
        """The variance with the likelihood of the level tempered, and the SD of its prior times `narrowing`."""
        problem, slope = self._problem, self._here.slopes["spr"][-1]
        if (focus := problem.functions.nested.place(problem.layout)) >= problem.layout.n_fixed:
            return self._variance(covariance)
        prior, spread = float(focus_prior(problem, self._hypothesis)[1]), covariance[focus, focus]
        tempered = 1 / (trust * max(1 / spread - prior, 0.0) + prior / narrowing**2)
        return self._variance(covariance) + float((slope @ covariance[focus] / spread) ** 2 * (tempered - spread))

    def additions(self, signs: level.Signs) -> dict[str, float]:
        """How much narrower the interval would be with each further thing known."""
        data, layout, slopes = self._problem.data, self._problem.layout, self._here.slopes
        trust, here = self._problem.functions.nested.trust, self._here.covariance

        def narrowing(other: level.Signs) -> float:
            return level.prior(other, False)[1] / level.prior(signs, False)[1]

        now = self._reported(here, trust)
        # The rest of the posterior's variance lies between hypotheses and in its skew, which the life history leaves.
        local_share = min(1.0, now / self._whole_variance)
        variances = {"more_fish": self._reported(self._local(_weighted(data, MORE_FISH)).covariance, trust)}
        for name in ("m", "linf", "k"):
            if (place := layout.slot(name).positions[0]) >= 0:
                known = self._given(np.eye(1, len(self._z), place), np.full((1, 1), 1e-12))
                clearer = narrowing(signs._replace(clarity=1.0)) if name == "linf" and signs.tail.fish else 1.0
                gain = now - self._reported(known, trust)
                variances[name] = self._reported(known, trust, clearer) + (1 - local_share) * gain
        f, stock = slopes["f"][-IMAGINED_YEARS:], slopes["selected_stock"][-IMAGINED_YEARS:]
        years, unknown_level = np.arange(len(f)), 100.0
        if data.catch is None:
            known = self._given(f + stock, SIGMA_CATCH**2 * np.eye(len(f)) + unknown_level)
            variances["catch"] = self._reported(known, trust, narrowing(signs._replace(of_peak=1.0)))
        if data.effort is None:
            noise = SIGMA_EFFORT**2 * np.eye(len(f)) + CREEP.sd**2 * years * years[:, None] + unknown_level
            variances["effort"] = self._reported(self._given(f, noise), trust)
        if not data.share_is_known and trust < (better := level.trust_at(float(data.sampled_share))):
            variances["sampled_share"] = self._reported(here, better)
        return {name: max(0.0, 1 - math.sqrt(left / now)) for name, left in variances.items() if left > 0 and now > 0}

    def pulls(self) -> dict[str, float]:
        """How far each source moves the answer, in SDs of the move that it would make by chance (Hausman's test)."""
        data, here, found = self._problem.data, self._here, {}
        sources = sources_of(data)
        for source in sources if len(sources) > 1 else ():
            rest = self._local(without(data, source))
            now = self._variance(here.covariance)
            # A source that adds almost nothing cannot be judged this way.
            chance = math.sqrt(max(self._variance(rest.covariance) - now, 0.05 * now))
            found[source] = float(here.slopes["spr"][-1] @ (here.step - rest.step)) / chance
        return found
