"""The numbers on an assessment's first page: the sizes that were caught, and the minimum length that does best."""

from functools import cached_property

import numpy as np

from lime_jax.assessment import sizes
from lime_jax.assessment.estimates import rows_of
from lime_jax.assessment.fit import Fit
from lime_jax.biology.growth import mean_logistic, midpoints
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.parameters import Output
from lime_jax.models.integrated.model import Integrated
from lime_jax.reporting import decision
from lime_jax.reporting.estimates import LEVELS, Marks, Pooled, interval_of
from lime_jax.text import Row

POOLED_YEARS = 3  # sampled years, at each end of the series


def has_first_page(fit: Fit) -> bool:
    """Whether the result is of the integrated model, and can be believed at all."""
    model = fit.model
    return isinstance(model, Integrated) and fit.converged and not model.lacks() and not model.uninformed(fit.solution)


class CaughtSizes:
    """For a result that `has_first_page`. Each part is worked out when it is first needed."""

    def __init__(self, fit: Fit) -> None:
        assert isinstance(fit.model, Integrated)
        self._fit, self._model = fit, fit.model

    def immature_rows(self) -> list[Row]:
        """The share by number of the recent samples that is immature, with the doubt in the length at maturity."""
        if (maturity := self._maturity) is None:
            return []
        recent, widening = self._samples[-1], float(self._model.data.body.maturity_ratio) - 1

        def share(end: str) -> float:
            l50 = maturity[end]
            return 1 - np.average(mean_logistic(recent.edges, l50, widening * l50), weights=recent.counts)

        last_year = Output(labels={"year": recent.years[-1]})
        return rows_of("immature_share", last_year, {end: np.array(share(end)) for end in LEVELS})

    def summary(self) -> decision.Sizes:
        """With the outcomes of the best minimum length, and of none."""
        stock, derived = self._model.stock, self._model.prepared.derived.get("maturity_l50")
        dying = stock.settings.management.release_mortality
        limits = sizes.size_limits(self._fit, sizes.round_lengths(self._model.longest), dying)
        return decision.Sizes(
            name=self._fit.name,
            unit=sizes.unit_of(stock),
            samples=self._samples,
            marks=self._marks,
            immature=self.immature_rows(),
            maturity_is_guessed=derived is not None and derived.origin == "linf",
            release_mortality=dying,
            recommended=sizes.best_of(limits),
            unchanged=limits[0],
        )

    @cached_property
    def _samples(self) -> list[Pooled]:
        """The fishery's earliest fish and its latest; or only the latest, if one year was sampled."""
        stock = self._model.stock
        lengths = stock.observations.lengths
        assert lengths is not None
        fishing = np.array([fleet in sizes.gears_in_use(self._model) for fleet in lengths.fleets])
        counts = lengths.counts[:, :, fishing].sum(axis=(1, 2))
        sampled = np.flatnonzero(counts.any(axis=1))
        each = min(POOLED_YEARS, len(sampled) // 2)
        found = []
        for places in [sampled[:each], sampled[-each:]] if each else [sampled]:
            fish = counts[places].sum(axis=0)
            mean = float(np.average(midpoints(lengths.edges), weights=fish))
            found.append(Pooled(stock.years[places].tolist(), lengths.edges, fish, mean))
        return found

    @cached_property
    def _maturity(self) -> Row | None:
        """The length at maturity with its interval; None if maturity is known only by age."""
        if self._model.data.body.maturity_at_age is not None:
            return None
        held = dict.fromkeys(LEVELS, float(self._model.parameters["maturity_l50"].value))
        return next((row for row in self._fit._rows if row["name"] == "maturity_l50"), held)

    @cached_property
    def _marks(self) -> Marks:
        model = self._model
        p = problem_of(model).unpack(self._fit._drawn(sizes.DRAWS, np.random.default_rng(0)))
        # Where growth in weight just balances natural deaths (Beverton 1992).
        best = p["linf"] * p["weight_b"] / (p["weight_b"] + p["m"] / p["k"])
        estimates = self._fit.solution.estimates
        l50 = np.ravel(estimates.get("selectivity_l50", model.parameters["selectivity_l50"].value))
        gears = {fleet: float(l50[gear]) for fleet, gear in sizes.gears_in_use(model).items()}
        maturity = self._maturity["estimate"] if self._maturity else None
        return Marks(gears, maturity, interval_of(np.ravel(best)))
