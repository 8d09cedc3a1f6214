"""Posteriors as users see them, and as xarray datasets in the groups and on the axes that ArviZ expects."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from lime_jax.assessment import migration
from lime_jax.assessment.estimates import NUMBERS, Estimated
from lime_jax.assessment.storage import model_from, model_record
from lime_jax.engine.inference.solution import Draws, picked
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.fitted import Fitted, labels_where
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.model.problem import Problem, stated
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import call
from lime_jax.errors import InputError, check_whole
from lime_jax.models.base import StockModel
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.fits import fit_in_brief, fit_report
from lime_jax.reporting.result import data_frame
from lime_jax.reporting.sections import Section
from lime_jax.reporting.storage import Header, as_netcdf
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd


AVERAGED_DRAWS = 100
_RECORDED = ("method", "sampler", "seed", "converged", "message", "r_hat", "ess_bulk", "divergences")


class Chains(dict[str, Array]):
    """Draws by name, on axes (chain, draw, ...)."""

    def __call__(self, count: int = 1000, seed: int = 0) -> Values:
        check_whole("count", count, 1, 1_000_000)
        return picked(self, count, np.random.default_rng(seed))


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimated):
    """Draws from a posterior. Check `converged` and `warnings` before using them.

    `plot` takes any kind that a `Fit` has, "priors" (prior against posterior) and "trace".

    Attributes:
        model: The model with all its priors, or None for a loaded posterior of a model of your own.
        sampler: "joint" or "laplace".
        converged: Whether the chains mixed, with few divergences. `message` says what to do if not.
        r_hat: The largest over all reported quantities.
        ess_bulk: The smallest bulk effective size among them.
        divergences: How many transitions diverged.
        tables: `life_history` (prior against posterior), `predictive_checks` and its `predictive_summary`.

    Example:
        >>> posterior = lj.sample(model, chains=2, draws=100)
        >>> (posterior.draws["drift"] < 0).mean()
    """

    model: Model | None
    name: str
    method: str
    sampler: str
    seed: int
    converged: bool
    message: str
    r_hat: float | None
    ess_bulk: float
    divergences: int
    warnings: list[str]
    notes: list[str]
    tables: dict[str, list[Row]]
    _rows: list[Row]
    _groups: dict[str, Values]  # ArviZ's groups, and `parameters` for every free parameter as the model sees it
    _options: dict[str, Any] = field(default_factory=dict)  # of the sampler, for the report

    _kind, _saved_as = "lime-jax posterior", "posterior.nc"
    inference = "NUTS"

    @property
    def draws(self) -> "Chains":
        """Parameters and derived quantities by name, on axes (chain, draw, ...). `draws(n)` picks n, on one axis."""
        return Chains(self._groups["posterior"])

    def _drawn(self, count: int, random: np.random.Generator, warnings: list[str] | None = None) -> np.ndarray:
        assert self.model is not None
        draws = Draws(self._groups["posterior"], self._groups["parameters"])
        return draws.drawn(problem_of(self.model), count, random)

    def to_arviz(self) -> Any:
        """The posterior, sampler statistics, prior and predictive draws, for ArviZ.

        A model with `observations` also gets `log_likelihood`, with one term for each number or sample, given the
        random effects.

        Returns:
            An `InferenceData`, or with ArviZ 1 an `xarray.DataTree`.

        Example:
            >>> arviz.summary(posterior.to_arviz(), var_names=["drift"])
        """
        return inference_data(self._datasets() | log_likelihood(self.model, self._groups))

    def difference_from(self, other: "Posterior") -> "pd.DataFrame":
        """How far each median and SD is from another run's, such as the other sampler's.

        Args:
            other: A posterior of the same model and data.

        Returns:
            One row a quantity. `shift` is the gap between medians in SDs, and `differs` whether it matters.

        Example:
            >>> posterior.difference_from(lj.sample(model, chains=2, draws=100, seed=1)).query("differs")
        """
        return data_frame(differences(self, other))

    def sections(self, full: bool = True) -> list[Section]:
        return fit_report(self._account, {}, {}) if full else fit_in_brief(self._account)

    def _quality(self) -> str:
        (chains, draws), r_hat = self._shape, "none" if self.r_hat is None else f"{self.r_hat:.3f}"
        run = {"sampler": self.sampler.capitalize(), "chains": chains, "draws": draws}
        return Message("quality_of_chains", **run, r_hat=r_hat, ess=self.ess_bulk, divergences=self.divergences)

    def _expectations(self) -> list[Fitted]:
        """What is expected of each observation, averaged over the posterior."""
        if self.model is None:
            return []
        problem = problem_of(self.model)
        draws = {name: np.concatenate(values) for name, values in self._groups["parameters"].items()}
        if any(slot.free and slot.name not in draws for slot in problem.layout.slots):
            return []
        picked = np.linspace(0, len(next(iter(draws.values()))) - 1, AVERAGED_DRAWS).astype(int)
        each = [self.model.fitted(problem.values | {name: x[i] for name, x in draws.items()}) for i in picked]
        return [_averaged(parts) for parts in zip(*each, strict=True)]

    def _run(self) -> dict[str, Any]:
        run = {"sampler": self.sampler, "chains": self._shape[0], "draws a chain": self._shape[1]}
        return super()._run() | run | self._options

    def _record(self) -> dict[str, Any]:
        sizes = {"nll": None, "max_gradient": None, "chains": self._shape[0], "draws": self._shape[1]}
        return {key: getattr(self, key) for key in (*_RECORDED, "tables")} | sizes

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._groups["sample_stats"]["diverging"].shape

    def _datasets(self) -> dict[str, Any]:
        """Each group as an xarray dataset. Those of the data and its predictions have the labels of the statistics."""
        import xarray  # slow to import

        model, datasets = self.model, {}
        checked = model.statistics(problem_of(model).data) if model and "observed_data" in self._groups else {}
        outputs, statistics = model.outputs if model else {}, {name: output for name, (_, output) in checked.items()}
        for group, arrays in self._groups.items():
            leading: list[str] = [] if group == "observed_data" else ["chain", "draw"]
            shaped = {name: np.atleast_1d(array) for name, array in arrays.items()}
            labels = statistics if group == "observed_data" or group.endswith("predictive") else outputs
            dims, coords = _labelled_axes(labels, {name: x.shape[len(leading) :] for name, x in shaped.items()})
            dataset = xarray.Dataset({name: ([*leading, *dims[name]], x) for name, x in shaped.items()}, coords=coords)
            datasets[group] = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in leading})
        datasets["posterior"].attrs |= {"inference_library": "lime-jax", "converged": int(self.converged)}
        return datasets

    def _stored(self) -> bytes:
        header = self.to_dict() | {"model": model_record(self.model), "options": self._options}
        return as_netcdf(self._kind, header, self._datasets())

    @classmethod
    def _restored(cls, header: Header, arrays: Mapping[str, Any], source: str, components: Sequence[Any] = ()) -> Self:
        groups, record = dict(arrays), header["model"]
        if old := migration.version_of(record):
            record = migration.upgraded(
                record, {name: x[0, 0].size for name, x in groups["parameters"].items()}, source
            )
        model = model_from(record, source, components)
        if old and model is not None:
            groups["posterior"] = migration.unpadded(groups["posterior"], model)
            groups["parameters"] = migration.parameters_by_name(groups["parameters"], model, old)
        return cls(
            model,
            **{key: header[key] for key in ("name", *_RECORDED, "warnings", "notes", "tables")},
            _rows=header["estimates"],
            _groups=groups,
            _options=header.get("options", {}),
        )


def _averaged(parts: tuple[Fitted, ...]) -> Fitted:
    expected = np.mean([part.observation.expected for part in parts], axis=0)
    spread = np.median([part.observation.spread for part in parts], axis=0)
    return parts[0]._replace(observation=parts[0].observation.with_parts(expected=expected, spread=spread))


def differences(first: Posterior, second: Posterior) -> list[Row]:
    """Compare two posteriors. `shift` is the gap in SDs; it `differs` if over 0.2 and beyond Monte Carlo error."""
    if [row["name"] for row in first._rows] != [row["name"] for row in second._rows]:
        raise InputError("Only posteriors of the same model and data can be compared.")
    rows = []
    for a, b in zip(first._rows, second._rows, strict=True):
        if a["se"] and b["se"] and a["ess_bulk"] and b["ess_bulk"]:
            shift = (b["estimate"] - a["estimate"]) / a["se"]
            noise = 1.25 * np.sqrt(1 / a["ess_bulk"] + 1 / b["ess_bulk"])
            labels = {key: a[key] for key in a if key not in (*NUMBERS, "r_hat", "ess_bulk", "ess_tail")}
            medians = {"median": a["estimate"], "other_median": b["estimate"]}
            numbers = medians | {"shift": shift, "sd_ratio": b["se"] / a["se"]}
            rows.append(labels | numbers | {"differs": bool(abs(shift) > max(0.2, 3.5 * noise))})
    return rows


def with_laplace_check(joint: Posterior, laplace: Posterior) -> Posterior:
    """The joint posterior with its comparison to the Laplace sampler's added."""
    rows = differences(joint, laplace)
    differing = ", ".join(dict.fromkeys(row["name"] for row in rows if row["differs"]))
    verdict = Message("samplers_not_compared")
    if joint.converged and laplace.converged and rows:
        worst = max(rows, key=lambda row: abs(row["shift"]))
        gap = f"the largest gap between medians is {abs(worst['shift']):.2f} SD, in {worst['name']}"
        verdict = Message("laplace_holds", gap=gap)
        if differing:
            verdict = Message("laplace_shifts_posterior", differing=differing, gap=gap)
    joint = replace(joint, tables=joint.tables | {"laplace_check": rows}, _options=joint._options | {"sampler": "both"})
    if laplace.converged and not differing:
        return replace(joint, notes=[*joint.notes, verdict])
    return replace(joint, warnings=[*joint.warnings, verdict])


def log_likelihood(model: Model | None, groups: Mapping[str, Values]) -> dict[str, Any]:
    """ArviZ's group, as one variable so that `loo` needs no name. Each term is labelled by its kind, year and fleet."""
    import xarray

    if model is None or (isinstance(model, StockModel) and model.lacks()):
        return {}
    model, drawn = model.as_declared(), groups["posterior"] | groups["parameters"]
    problem, present = problem_of(model), {name: np.asarray(one.present) for name, one in model._observed().items()}
    if not present:
        return {}
    draws = {slot.name: np.concatenate(drawn[slot.name]) for slot in problem.layout.slots if slot.free}
    terms, shape = call(_terms, problem.bare(), draws), groups["sample_stats"]["diverging"].shape
    values = np.concatenate([terms[name][:, seen] for name, seen in present.items()], axis=1).reshape(*shape, -1)
    rows = [
        row | {"data": name}
        for name, seen in present.items()
        for row in labels_where(model.outputs.get(name, Output()), seen)
    ]
    known = [key for key in ("data", "year", "season", "fleet") if any(row[key] is not None for row in rows)]
    coords = {key: ("observation", [row[key] for row in rows]) for key in known}
    axes = {name: np.arange(size) for name, size in zip(("chain", "draw", "observation"), values.shape, strict=True)}
    return {"log_likelihood": xarray.Dataset({"observed": (list(axes), values)}, coords=coords | axes)}


def _terms(problem: Problem, draws: Values) -> Values:
    def one(draw: Values) -> Values:
        assert problem.functions.observations is not None
        observed = stated(problem.functions.observations, problem.values | draw, problem.data)
        return {name: each._pointwise() for name, each in observed.items()}

    return jax.lax.map(one, draws)


def inference_data(datasets: dict[str, Any]) -> Any:
    """The groups as ArviZ takes them: xarray's own tree, or the class of ArviZ 0, which is all that Python 3.11 has."""
    import xarray

    if not metadata.version("arviz").startswith("0."):
        return xarray.DataTree.from_dict(datasets)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its daily notice of a coming release
        import arviz
    return arviz.InferenceData(**datasets)


def _labelled_axes(
    outputs: Mapping[str, Output], shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """Names and coordinates of the axes. An axis is named for a label, such as year, that is unique along it."""
    dims: dict[str, list[str]] = {}
    coords: dict[str, Any] = {}
    for name, shape in shapes.items():
        dims[name] = [f"{name}_dim_{axis}" for axis in range(len(shape))]
        for label, given in outputs[name].labels.items() if name in outputs else ():
            values = np.asarray(given)
            sizes = ((1,) * len(shape) + values.shape)[values.ndim :]
            items = values.ravel().tolist()
            axes = [axis for axis, size in enumerate(shape) if size == sizes[axis] == len(set(items)) == len(items)]
            if axes and None not in items and coords.setdefault(label, items) == items and label not in shapes:
                dims[name][axes[0] if label == "year" else axes[-1]] = label
    return dims, {label: items for label, items in coords.items() if any(label in axes for axes in dims.values())}
