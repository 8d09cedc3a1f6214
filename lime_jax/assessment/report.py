"""What a fit and a posterior share: a model's estimates, and the parts of their report."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar

from msgspec.structs import asdict

from lime_jax.assessment.diagnostics.findings import CAPTIONS as CHECK_CAPTIONS, WARNING, Findings
from lime_jax.assessment.diagnostics.residuals import residual_rows
from lime_jax.assessment.estimates import as_frame, own_levels, reference_levels
from lime_jax.assessment.storage.records import encode
from lime_jax.data.stock import Stock
from lime_jax.engine.model.definition import Model
from lime_jax.engine.model.fitted import Fitted
from lime_jax.files import Files
from lime_jax.models import METHODS, model_class
from lime_jax.models.base import StockModel
from lime_jax.reporting import provenance
from lime_jax.reporting.estimates import Sample, View, length_samples, named, single_value, yearly
from lime_jax.reporting.messages import bearing_on_answer
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Block, Picture, Points, Section, Status, Table, Text, heading, table_of
from lime_jax.reporting.status import Caveats, estimate_cells, is_vague, status_in_words
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PANELS_A_PAGE = 24
LONGEST_PRINTED, LONGEST_REPORTED = 12, 30  # rows; longer tables are left to --json and the CSV files
CAPTIONS = {
    "status": "Estimates with 95% intervals, and reference points. A very wide interval runs off the top.",
    "kobe": "Fishing against the state of the stock, year by year. The dashed lines are reference points.",
    "estimates": "Estimates with 95% intervals.",
    "lengths": "Observed and fitted lengths, by year and fleet, with any seasons added up. n is the sample size used.",
    "mean-length": "Observed and fitted mean length.",
    "series": "Observed and fitted catch or index.",
    "selectivity": "Where selectivity lies to the left of maturity, fish are caught before they spawn.",
    "priors": "Where the posterior is like the prior, the data said little and the prior is the answer.",
    "trace": "Each colour is a chain. Chains that have mixed lie on top of each other, without drift.",
    "residuals": CHECK_CAPTIONS["residuals"],
}
TABLE_CAPTIONS = {
    "aic": "Numbers of change points compared",
    "lc_sensitivity": "Sensitivity to the cut-off length lc",
    "life_history": "Life history before and after the data, and its share of the variance in stock status",
    "predictive_summary": "Share of the observations inside the 95% range of simulated data",
}


class Estimated(Result):
    """The base of `Fit` and `Posterior`. Each `_..._sections` method is one part of the report."""

    model: Model | None
    method: str
    message: str
    tables: dict[str, list[Row]]
    _software: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:  # a field in one subclass and a property in another

        @property
        def converged(self) -> bool: ...
        @property
        def seed(self) -> int | None: ...
        @property
        def inference(self) -> str: ...
        @property
        def _numbers(self) -> str: ...  # what the estimates are, for a caption

    def _quality(self) -> str:
        """How well the search or the sampler did, in figures."""
        raise NotImplementedError

    def _expectations(self) -> list[Fitted]:
        raise NotImplementedError

    def _check_sections(self, findings: Findings) -> list[Section]:
        raise NotImplementedError

    @property
    def subtitle(self) -> str:
        return f"Stock assessment by {self._method_title}, {self.inference}"

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row an estimate, with its standard error and 95% interval.

        For a posterior these are the median, SD and central 95%, with R-hat and bulk effective size.
        """
        return as_frame(self._rows).assign(converged=self.converged)

    def sections(self, full: bool = True) -> list[Section]:
        if full:
            return self._report_sections({}, {})
        numbers: list[Block] = [*self._estimate_tables(), Text(self._quality()), *self._method_tables(LONGEST_PRINTED)]
        return [Section("", [self._status({})]), Section("", numbers), *self._remarks()]

    def _report_sections(self, findings: Findings, options: Mapping[str, Any]) -> list[Section]:
        """With the `findings` of any diagnostics, and the `options` that those were run with."""
        return [
            *self._status_sections(findings),
            *self._estimate_sections(),
            *self._data_sections(),
            *self._assumption_sections(),
            *self._fit_sections(),
            *self._check_sections(findings),
            *self._repeat_sections(options),
        ]

    def _status_sections(self, findings: Findings) -> list[Section]:
        calm = Section("Warnings", [Text("Reading the data and fitting the model gave no warning.")])
        return [
            Section("Stock status", [self._status(findings)], "status"),
            self._warnings_section() if self.warnings else calm,
        ]

    def _estimate_sections(self) -> list[Section]:
        kinds = ("estimates",) if self.method == "custom" else ("status", "kobe")
        return [Section("", [*self._pictures(*kinds), *self._estimate_tables()])]

    def _data_sections(self) -> list[Section]:
        missing = Text("This result holds no stock, so its data cannot be listed.")
        return [Section("Data", [provenance.data_table(self._stock) if self._stock else missing], "data")]

    def _assumption_sections(self) -> list[Section]:
        model, known = self.model, self.method in METHODS
        assumed = getattr(model or (model_class(self.method) if known else None), "assumptions", ())
        own = Text("The assumptions are those of the model's own code.")
        blocks: list[Block] = [Points("Assumption", assumed) if assumed else own]
        if isinstance(model, StockModel):
            values = {name: float(model.parameters[name].value) for name in model.inputs()}
            estimates = {row["name"]: row["estimate"] for row in reversed(self._rows)}
            blocks.append(provenance.life_history_table(model.stock, values, estimates, model.derives))
        notes = Section("Defaults, priors and notes", [Points("Note", self.notes)])
        return [Section("Assumptions", blocks, "assumptions"), notes]

    def _fit_sections(self) -> list[Section]:
        pictures = [*self._length_pictures(), *self._pictures("mean-length", "series", "selectivity", "priors")]
        quality = Text(f"{self.message} {self._quality()}")
        return [Section("Fits to the data", [quality, *pictures, *self._method_tables(LONGEST_REPORTED)], "fits")]

    def _repeat_sections(self, options: Mapping[str, Any]) -> list[Section]:
        cited = provenance.to_cite(self._methods_shown(), [*self.notes, *(row["name"] for row in self._rows)])
        return [
            Section("Repeating this assessment", self._repeat_tables(options), "repeat"),
            Section("What to cite", [Points("Cite", cited)]),
        ]

    def _methods_shown(self) -> list[str]:
        return [self.method]

    def _repeat_tables(self, options: Mapping[str, Any]) -> list[Table]:
        run = {"method": self.method, "seed": "not recorded" if self.seed is None else self.seed, **options}
        stock = provenance.stock_tables(self._stock, encode(self._stock.observations)) if self._stock else []
        return [provenance.run_table(run), *stock, provenance.software_table(*self._software)]

    def _status(self, findings: Findings) -> Status:
        caveats, doubts = self._caveats(), sum(finding.outcome == WARNING for finding in findings.values())
        return status_in_words(self._view, caveats._replace(warnings=caveats.warnings + doubts))

    def _caveats(self) -> Caveats:
        limits = _limits(self._view, self.model) if isinstance(self.model, StockModel) else []
        return Caveats(self.message, len(bearing_on_answer(self.warnings)), limits)

    def _estimate_tables(self) -> list[Table]:
        headline = getattr(self.model, "headline", None)
        if headline and (own := own_levels(self.model)):
            headline = {name: title for name, title in headline.items() if not name.startswith("p_spr_below")}
            headline |= {label: f"P({heading(name)}<{level:g})" for label, (name, level) in own.items()}
        if headline and "f40" in headline and self._view.points.spr_target != 0.4:
            headline = {name: title for name, title in headline.items() if name != "f40"}
            headline["f_at_target"] = f"F{100 * self._view.points.spr_target:g}"
        by_year, others = estimate_cells(self._rows, headline, self._view.vague)
        caption = f"{self._numbers} with 95% intervals" if self.converged else "NOT CONVERGED: do not use these numbers"
        return [
            Table(
                "95% intervals, which are mostly the priors'" if self._view.vague else caption,
                by_year[0] if by_year else [],
                by_year[1:],
            ),
            Table(caption, ["Quantity", "Value"], others),
        ]

    def _method_tables(self, longest: int) -> list[Table]:
        short = {name: rows for name, rows in self.tables.items() if len(rows) <= longest}
        return [table_of(TABLE_CAPTIONS.get(name, heading(name)), rows) for name, rows in short.items()]

    def _pictures(self, *kinds: str) -> list[Picture]:
        return [self._picture(kind, CAPTIONS[kind]) for kind in kinds]

    def _length_pictures(self) -> list[Picture]:
        """A figure for each fleet, split evenly where it would not fit on a page."""

        def draw(samples: list[Sample]) -> "Figure":
            from lime_jax.reporting.plots import fits

            return fits.lengths(self._view, samples)

        pages = []
        for _, own in groupby(length_samples(self._view), key=lambda sample: sample.fleet):
            samples = list(own)
            size = math.ceil(len(samples) / math.ceil(len(samples) / PANELS_A_PAGE))
            pages += [samples[first : first + size] for first in range(0, len(samples), size)]
        return [Picture(partial(draw, samples), CAPTIONS["lengths"]) for samples in pages]

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots import fits, status

        view = self._view
        plots: dict[str, Callable[[View], Figure]] = {
            "status": status.status,
            "mean-length": fits.mean_length,
            "estimates": status.estimates,
            "kobe": status.kobe,
            "lengths": fits.lengths,
            "series": fits.series,
            "residuals": lambda view: fits.residuals(view, residual_rows(view.fitted, self.seed or 0)),
            "selectivity": fits.selectivity,
            "priors": lambda view: status.priors(view, self._with_priors()),
            "trace": partial(status.trace, groups=getattr(self, "_groups", {})),
        }
        for name in dict.fromkeys(row["name"] for row in self._rows):
            if yearly(view, name):
                plots.setdefault(name, partial(status.through_time, name=name))
        return {kind: partial(draw, view) for kind, draw in plots.items()}

    def _with_priors(self) -> Mapping[str, Mapping[str, Any]]:
        """Draws of the posterior and of the prior, in ArviZ's groups."""
        return getattr(self, "_groups", {})

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {
            name: [row | {"converged": row.get("converged", self.converged)} for row in rows]
            for name, rows in {"estimates": self._rows, **self.tables}.items()
        }

    def _inputs(self) -> Collection[str]:
        return dict(self._stock.observations.checksums).values() if self._stock else ()

    @property
    def _stock(self) -> Stock | None:
        return self.model.stock if isinstance(self.model, StockModel) else None

    @property
    def _method_title(self) -> str:
        return self.model.title if isinstance(self.model, StockModel) else self.method

    @cached_property
    def _view(self) -> View:
        shown, model = (self.name, self.method, self.converged, self._rows, self._expectations), self.model
        if not isinstance(model, StockModel):
            return View(*shown)
        life, data = asdict(model.stock.settings.life_history), model.stock.settings.data
        view = View(*shown, model.data, life, data.seasons, data.catch_unit, model.independent_years)
        points = reference_levels(model.stock.settings.reference_points, single_value(view, "steepness") or 1.0)
        # A model that follows dates numbers its months.
        view = replace(view, points=points, seasons=12 if named(view, "births") else data.seasons)
        return replace(view, vague=is_vague(view, self.tables))


def _limits(view: View, model: StockModel) -> list[str]:
    stock, sentences = model.stock, []
    lengths, spr = stock.observations.lengths, yearly(view, "spr")
    if lengths is not None and stock.observations.mean_lengths is None and spr:
        sampled = stock.years[lengths.counts.any(axis=(1, 2, 3))]
        if sampled[-1] < spr[-1]["year"]:
            sentences.append(f"No fish were measured after {sampled[-1]}.")
    titles = {"m": "natural mortality", "linf": "asymptotic length", "k": "growth rate"}
    held = [title for name, title in titles.items() if name in model.parameters and not named(view, name)]
    if held:
        given = " and ".join([", ".join(held[:-1]), held[-1]] if len(held) > 1 else held)
        sentences.append(f"These figures take the {given} as exactly known, so the true uncertainty is greater.")
    return sentences


class SeveralFits(Result):
    """The base of results that set fits side by side: of several methods, stocks or scenarios."""

    fits: Mapping[str, Estimated]

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self.fits.values())

    def _folders(self) -> Mapping[str, str]:
        """For each fit that has a folder of its own within the output folder, that folder's name."""
        return {}

    def _files(self) -> Files:
        files = dict(super()._files())
        for label, folder in self._folders().items():
            files |= {f"{folder}/{name}": contents for name, contents in self.fits[label]._all_files().items()}
        return files

    def _inputs(self) -> Collection[str]:
        return {checksum for fit in self.fits.values() for checksum in fit._inputs()}
