"""What follows from a model's observations: the data beside their fit, their summaries, peels and simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.model.observations import Deviation, Multinomial, Observation
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.model.problem import Problem, Statement, place_in, stated
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import call
from lime_jax.text import Row


class Fitted(NamedTuple):
    """An observation's elements (or samples) that are present, along its first axis, with a row of labels each."""

    name: str
    labels: list[Row]
    observation: Observation


class Placed(NamedTuple):
    """An observation with its class alone, and which leaves of the data are its values, gaps and class edges."""

    blank: Observation
    observed: int
    where: int | None
    edges: int | None


def places(problem: Problem) -> dict[str, Placed]:
    statement, found = problem.functions.observations, {}

    def look(p: Values, data: Any) -> None:
        assert statement is not None
        for name, one in stated(statement, p, data).items():
            blank = one.with_parts(observed=None, expected=None, spread=None, where=None, edges=None)
            if (observed := place_in(data, one.observed)) is not None:
                found[name] = Placed(blank, observed, place_in(data, one.where), place_in(data, one.edges))

    if statement is not None:
        with jax.enable_x64():
            jax.eval_shape(look, problem.values, problem.data)
    return found


def parts(problem: Problem) -> dict[str, Values]:
    """The arrays of each observation, at the problem's values."""
    assert problem.functions.observations is not None
    return {
        name: {
            "observed": one.observed * 1.0,
            "expected": jnp.broadcast_to(one.expected, one.observed.shape),
            "spread": jnp.broadcast_to(one.spread, one.present.shape),
            "where": one.present,
        }
        | ({} if one.edges is None else {"edges": one.edges})
        for name, one in stated(problem.functions.observations, problem.values, problem.data).items()
    }


def fitted(problem: Problem, placed: Mapping[str, Placed], outputs: Mapping[str, Output], p: Values) -> list[Fitted]:
    found, evaluated = [], call(parts, replace(problem, values=p)) if placed else {}
    for name in placed:
        arrays = evaluated[name]
        present = arrays.pop("where")
        kept = {key: array if key == "edges" else array[present] for key, array in arrays.items()}
        if present.any():
            labels = labels_where(outputs.get(name, Output()), present)
            found.append(Fitted(name, labels, placed[name].blank.with_parts(**kept)))
    return found


def labels_where(output: Output, present: np.ndarray) -> list[Row]:
    """The year, season and fleet of each element that is present; without labels, its place."""
    labels = output.labels or {"element": np.arange(present.size).reshape(present.shape)}
    columns = {key: np.broadcast_to(value, present.shape)[present].tolist() for key, value in labels.items()}
    blank = dict.fromkeys(("year", "season", "fleet"))
    return [blank | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def as_observed(place: Placed, data: Any) -> Observation:
    leaves = jax.tree.leaves(data)
    where, edges = (None if at is None else np.asarray(leaves[at]) for at in (place.where, place.edges))
    return place.blank.with_parts(observed=np.asarray(leaves[place.observed]), where=where, edges=edges)


def statistics(
    placed: Mapping[str, Placed], outputs: Mapping[str, Output], data: Any
) -> dict[str, tuple[Array, Output]]:
    """Each number, or each sample's mean and SD, with NaN in gaps."""
    found: dict[str, tuple[Array, Output]] = {}
    for name, place in placed.items():
        one, output = as_observed(place, data), outputs.get(name, Output())
        if not isinstance(one, Multinomial):
            found[name] = np.where(one.present, one.observed, np.nan), output
            continue
        counts = one.counts
        middle = np.arange(counts.shape[-1]) if one.edges is None else (one.edges[1:] + one.edges[:-1]) / 2
        with np.errstate(invalid="ignore"):
            mean, square = (counts @ middle**power / counts.sum(axis=-1) for power in (1, 2))
            sd = np.sqrt(np.maximum(square - mean**2, 0))
        found |= {f"{kind}_{name.removesuffix('s')}": (x, output) for kind, x in (("mean", mean), ("sd", sd))}
    return found


def years_observed(placed: Mapping[str, Placed], outputs: Mapping[str, Output], data: Any) -> np.ndarray | None:
    """None unless every observation is labelled by year."""
    if not placed or any("year" not in outputs.get(name, Output()).labels for name in placed):
        return None
    present = {name: np.asarray(as_observed(place, data).present) for name, place in placed.items()}
    years = [np.broadcast_to(outputs[name].labels["year"], seen.shape)[seen] for name, seen in present.items()]
    return np.unique(np.concatenate(years))


def keeping(placed: Mapping[str, Placed], data: Any, kept: Mapping[str, Array]) -> Any:
    """The data with gaps wherever `kept` is false, in arrays of the same shapes."""
    leaves, replaced = jax.tree.leaves(data), {}
    for name, keep in kept.items():
        place, keep = placed[name], np.asarray(keep)
        if isinstance(place.blank, Multinomial):
            replaced[place.observed] = leaves[place.observed] * keep[..., None]
        elif place.where is not None and np.shape(leaves[place.where]) == np.shape(leaves[place.observed]):
            replaced[place.where] = leaves[place.where] * keep
        else:
            replaced[place.observed] = np.where(keep, leaves[place.observed], np.nan)
    return with_leaves(data, replaced)


def terms_at(problem: Problem, x: Array) -> dict[str, float]:
    """The joint negative log density by component, at the working vector `x`."""
    return {name: -float(term) for name, term in call(_terms, problem, x).items()}


def _terms(problem: Problem, x: Array) -> Values:
    return problem.terms(problem.unpack(x))


def with_leaves(data: Any, replaced: Mapping[Any, Array]) -> Any:
    leaves, structure = jax.tree.flatten(data)
    return jax.tree.unflatten(structure, [replaced.get(place, leaf) for place, leaf in enumerate(leaves)])


@dataclass(frozen=True)
class Simulation:
    """A model's `simulate`, from its observations."""

    statement: Statement

    def __call__(self, key: Array, p: Values, data: Any) -> Any:
        observations = [one for one in self.statement(p, data).values() if not isinstance(one, Deviation)]
        # The first may split its key in two, so the others take theirs from the third on.
        keys = [key, *jax.random.split(key, len(observations) + 1)[2:]]
        pairs = zip(observations, keys, strict=True)
        return with_leaves(data, {place_in(data, one.observed): one.draw(own) for one, own in pairs if one is not None})
