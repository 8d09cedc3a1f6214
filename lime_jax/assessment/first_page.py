"""The first page of an assessment: what the lengths show, the status in a sentence, and what to do."""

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
from lime_jax.reporting.estimates import LEVELS, interval_of
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import Picture, Section, Status, Text
from lime_jax.text import Row

POOLED_YEARS = 3  # sampled years, at each end of the series
CAPTION = (
    "The fish that were measured. Those to the left of maturity were caught before most could spawn. A year class "
    "weighs most at the length of best yield."
)


def has_first_page(fit: Fit) -> bool:
    """Whether the result is of the integrated model, and can be believed at all."""
    model = fit.model
    return isinstance(model, Integrated) and fit.converged and not model.lacks() and not model.uninformed(fit.solution)


class FirstPage:
    """For a result that `has_first_page`. Each part is worked out when it is first needed."""

    def __init__(self, fit: Fit) -> None:
        assert isinstance(fit.model, Integrated)
        self._fit, self._model, self._unit = fit, fit.model, sizes.unit_of(fit.model.stock)

    @cached_property
    def size_limits(self) -> list[Row]:
        """The outcome of each minimum length, from none."""
        dying = self._model.stock.settings.management.release_mortality
        return sizes.size_limits(self._fit, sizes.round_lengths(self._model.longest), dying)

    @property
    def recommended(self) -> Row:
        return sizes.best_of(self.size_limits)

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

    def sections(self, status: Status) -> list[Section]:
        """`status` is the assessment's, of which only the headline is kept."""
        fit, settings = self._fit, self._model.stock.settings
        derived = self._model.prepared.derived.get("maturity_l50")
        is_derived = derived is not None and derived.origin == "linf"
        facts = [
            *(decision.immature_in_words(row, self._samples[-1], is_derived) for row in self.immature_rows()),
            decision.marks_in_words(self._marks, self._unit),
            decision.trend_in_words(self._samples, self._unit),
        ]
        to_do = decision.size_limit_in_words(
            self.recommended,
            self.size_limits[0],
            settings.management.release_mortality,
            settings.reference_points.spr_limit,
            self._unit,
        )
        return [
            Section("What the lengths show", [Text(" ".join(facts)), self.picture()], "sizes"),
            Section("Stock status", [status._replace(sentences=decision.status_in_brief(fit._view))], "status"),
            Section("What to do", [to_do, Text(decision.next_to_collect(fit.tables))], "decision"),
        ]

    def picture(self) -> Picture:
        return Picture(lambda: self.plots()["sizes"](), CAPTION)

    def plots(self) -> Plots:
        from lime_jax.reporting.plots.fits import catch_sizes

        name, unit = self._fit.name, self._unit
        return {"sizes": lambda: catch_sizes(name, self._samples, self._marks, self.recommended["length"], unit)}

    @cached_property
    def _samples(self) -> list[decision.Pooled]:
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
            found.append(decision.Pooled(stock.years[places].tolist(), lengths.edges, fish, mean))
        return found

    @cached_property
    def _maturity(self) -> Row | None:
        """The length at maturity with its interval; None if maturity is known only by age."""
        if self._model.data.body.maturity_at_age is not None:
            return None
        held = dict.fromkeys(LEVELS, float(self._model.parameters["maturity_l50"].value))
        return next((row for row in self._fit._rows if row["name"] == "maturity_l50"), held)

    @cached_property
    def _marks(self) -> decision.Marks:
        model = self._model
        p = problem_of(model).unpack(self._fit._drawn(sizes.DRAWS, np.random.default_rng(0)))
        # Where growth in weight just balances natural deaths (Beverton 1992).
        best = p["linf"] * p["weight_b"] / (p["weight_b"] + p["m"] / p["k"])
        estimates = self._fit.solution.estimates
        l50 = np.ravel(estimates.get("selectivity_l50", model.parameters["selectivity_l50"].value))
        gears = {fleet: float(l50[gear]) for fleet, gear in sizes.gears_in_use(model).items()}
        maturity = self._maturity["estimate"] if self._maturity else None
        return decision.Marks(gears, maturity, interval_of(np.ravel(best)))
