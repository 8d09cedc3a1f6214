"""What fits and posteriors share: named arrays as rows of estimates, and the results that hold those rows."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import asdict

from lime_jax.assessment.diagnostics.residuals import residual_rows
from lime_jax.assessment.storage import encode
from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.data.settings import ReferencePoints
from lime_jax.data.stock import Stock, derived_values, given_settings
from lime_jax.engine.inference.solution import Answer
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.fitted import Fitted
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.files import Files
from lime_jax.models import METHODS, model_class
from lime_jax.models.base import StockModel
from lime_jax.reporting.estimates import ReferenceLevels, View, named, single_value, yearly
from lime_jax.reporting.messages import bearing_on_answer
from lime_jax.reporting.reports.fits import Account, status_of
from lime_jax.reporting.result import Plots, Result, data_frame
from lime_jax.reporting.sections import Status
from lime_jax.reporting.status import Caveats, is_vague, left_out
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd

KEYS = ("name", "year", "season", "fleet")
KINDS = ("limit", "target")
NUMBERS = ("estimate", "se", "lower", "upper")


def ordered_outputs(model: Model, names: Any) -> Iterator[tuple[str, Output]]:
    """Each of `names` with how to report it: the model's declared outputs first."""
    for name in dict.fromkeys([*model.outputs, *model.parameters, *sorted(names)]):
        if name in names:
            scale = model.parameters[name].transform if name in model.parameters else "identity"
            output = model.outputs.get(name, Output(scale))
            own = {label: level for label, (of, level) in own_levels(model).items() if of == name}
            yield name, replace(output, below={**output.below, **own}) if own else output


def own_levels(model: Model | None) -> dict[str, tuple[str, float]]:
    """By the name of its chance, the quantity and level of each reference point, if the stock file sets any."""
    if not isinstance(model, StockModel) or not given_settings(model.stock).get("reference_points"):
        return {}
    points = model.stock.settings.reference_points
    levels = {(name, kind): getattr(points, f"{name}_{kind}") for name in ("spr", "depletion") for kind in KINDS}
    return {f"p_{name}_below_{kind}": (name, level) for (name, kind), level in levels.items() if level is not None}


def rows_of(name: str, output: Output, columns: Mapping[str, Array]) -> list[Row]:
    """A row for each element of the arrays in `columns`, with None for what is not finite."""
    shape = np.shape(columns["estimate"])
    labels = dict(output.labels)
    if shape and not labels:
        labels["element"] = np.arange(math.prod(shape)).reshape(shape)
    shown = np.broadcast_to(output.shown, shape).ravel()
    cells = {key: np.broadcast_to(value, shape).ravel()[shown].tolist() for key, value in labels.items()}
    for key, value in columns.items():
        cells[key] = [x if math.isfinite(x) else None for x in np.ravel(value)[shown].tolist()]
    blank = blank_row(name)
    return [blank | dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]


def solution_rows(model: Model, answer: Answer, more: Mapping[str, Values] = {}) -> list[Row]:
    """The table of estimates. `more` has further columns, each by the name of the quantity."""
    rows = []
    for name, output in ordered_outputs(model, answer.estimates):
        own = {key: column[name] for key, column in more.items()}
        lower, upper = answer.interval(name, output.scale)
        numbers = dict(estimate=answer.estimates[name], se=answer.se[name], lower=lower, upper=upper)
        rows += rows_of(name, output, numbers | own)
        for label, threshold in output.below.items():
            rows += rows_of(label, output, dict(estimate=answer.chance_below(name, output.scale, threshold)) | own)
        for label, threshold in output.above.items():
            rows += rows_of(label, output, dict(estimate=1 - answer.chance_below(name, output.scale, threshold)) | own)
    return rows


def fixed_effect_names(model: Model) -> list[str]:
    """A name such as `f[2004]` for each fixed effect."""
    layout = problem_of(model).layout
    names = []
    for owner, element in layout.owners[: layout.n_fixed]:
        slot = layout.slots[owner]
        labels = [np.asarray(label) for label in model.outputs.get(slot.name, Output()).labels.values()]
        place = [str(i) for i in np.unravel_index(element, slot.shape)]
        if len(labels) == 1 and labels[0].shape == slot.shape[:1] != ():
            place[0] = str(labels[0][int(place[0])])
        if (by_fleet := model.outputs.get(f"fleet_{slot.name}")) and len(slot.shape) == 2 and slot.shape[1] > 1:
            place = [str(np.broadcast_to(label, slot.shape).flat[element]) for label in by_fleet.labels.values()]
        place = [text for text, size in zip(place, slot.shape, strict=True) if size > 1]
        names.append(f"{slot.name}[{', '.join(place)}]" if place else slot.name)
    return names


def as_frame(rows: list[Row]) -> "pd.DataFrame":
    """Rows of estimates as a data frame, with the labels before the numbers."""
    present = dict.fromkeys([*KEYS, *NUMBERS, *(key for row in rows for key in row)])
    numbers = [key for key in (*NUMBERS, "r_hat", "ess_bulk") if key in present]
    columns = [key for key in present if key not in numbers] + numbers
    frame = data_frame(rows).reindex(columns=columns).astype(dict.fromkeys(numbers, float))
    for key in {"year", "season", "element"} & set(columns):
        frame[key] = frame[key].convert_dtypes() if frame[key].notna().any() else frame[key].astype("Int64")
    return frame


def reference_levels(points: ReferencePoints, steepness: float) -> ReferenceLevels:
    """The user's targets and limits. Those of depletion are by default where SPR's would hold the stock.

    They are at least half of that SPR, since at a low steepness they would fall to zero, and any stock would be safe.
    """

    def settled(spr: float) -> float:
        return spr * equilibrium_recruitment(spr, steepness)

    spr_target, spr_limit = points.spr_target, points.spr_limit
    target = points.depletion_target or max(settled(spr_target), spr_target / 2, points.depletion_limit or 0)
    limit = points.depletion_limit or min(max(settled(spr_limit), spr_limit / 2), target)
    return ReferenceLevels(spr_target, spr_limit, target, limit, settled(spr_target))


def blank_row(name: str) -> Row:
    """A row of estimates with no labels and no numbers yet."""
    return dict.fromkeys(KEYS + NUMBERS) | {"name": name}


class Estimated(Result):
    """The base of `Fit` and `Posterior`."""

    model: Model | None
    method: str
    message: str
    tables: dict[str, list[Row]]

    if TYPE_CHECKING:  # a field in one subclass and a property in another

        @property
        def converged(self) -> bool: ...
        @property
        def seed(self) -> int | None: ...
        @property
        def inference(self) -> str: ...

    def _quality(self) -> str:
        """How well the search or the sampler did."""
        raise NotImplementedError

    def _run(self) -> dict[str, Any]:
        """The options that it takes to repeat this result."""
        return {"method": self.method, "seed": "not recorded" if self.seed is None else self.seed}

    def _drawn(self, count: int, random: np.random.Generator, warnings: list[str] | None = None) -> np.ndarray:
        """Draws of the working vector. Any doubt about them is added to `warnings`."""
        raise NotImplementedError

    def _expectations(self) -> list[Fitted]:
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

    @property
    def _account(self) -> Account:
        """What the reports are made from."""
        model, known = self.model, self.method in METHODS
        account = Account(
            result=self,
            title=self._method_title,
            view=self._view,
            caveats=self._caveats(),
            tables=self.tables,
            inference=self.inference,
            quality=self._quality(),
            run=self._run(),
            assumptions=getattr(model or (model_class(self.method) if known else None), "assumptions", ()),
            headline=getattr(model, "headline", None),
        )
        if not isinstance(model, StockModel):
            return account
        return account._replace(
            stock=model.stock,
            stored_data=partial(encode, model.stock.observations),
            inputs={name: float(model.parameters[name].value) for name in model.inputs()},
            derives=model.derives,
            own_levels=own_levels(model),
        )

    @property
    def _failure(self) -> str | None:
        return None if self.converged else self.message

    def _status(self) -> Status:
        return status_of(self._account)

    def _caveats(self) -> Caveats:
        limits = left_out(self._view, self._stock, self.model.parameters) if self.model and self._stock else []
        return Caveats(self.message, len(bearing_on_answer(self.warnings)), limits)

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots import fits

        view = self._view
        plots: dict[str, Callable[[View], Any]] = {
            "status": fits.status,
            "mean-length": fits.mean_length,
            "estimates": fits.estimates,
            "kobe": fits.kobe,
            "lengths": fits.lengths,
            "series": fits.series,
            "residuals": lambda view: fits.residuals(view, residual_rows(view.fitted, self.seed or 0)),
            "selectivity": fits.selectivity,
            "priors": lambda view: fits.priors(view, self._with_priors()),
            "trace": partial(fits.trace, groups=getattr(self, "_groups", {})),
        }
        for name in dict.fromkeys(row["name"] for row in self._rows):
            if yearly(view, name):
                plots.setdefault(name, partial(fits.through_time, name=name))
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
        derived = derived_values(model.stock, model.derives)
        life |= {key: derived[key].value for key in ("maturity_l50", "maturity_l95") if key in derived}
        view = View(*shown, model.data, life, data.seasons, data.catch_unit, model.independent_years, model.tracked)
        points = reference_levels(model.stock.settings.reference_points, single_value(view, "steepness") or 1.0)
        # A model that follows dates numbers its months.
        view = replace(view, points=points, seasons=12 if named(view, "births") else data.seasons)
        return replace(view, vague=is_vague(view, self.tables))


class SeveralFits(Result):
    """The base of results that set fits side by side: of several methods, stocks or scenarios."""

    fits: Mapping[str, Estimated]

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self.fits.values())

    @property
    def _failure(self) -> str | None:
        failed = [label for label, fit in self.fits.items() if not fit.converged]
        return f"{', '.join(failed)}." if failed else None

    @property
    def _accounts(self) -> dict[str, Account]:
        return {label: fit._account for label, fit in self.fits.items()}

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
