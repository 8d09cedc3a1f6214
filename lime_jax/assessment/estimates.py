"""The numbers of a result: named arrays as the rows of its estimates, and the levels that they are judged by."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.data.settings import ReferencePoints
from lime_jax.data.stock import given_settings
from lime_jax.engine.inference.solution import Answer
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.base import StockModel
from lime_jax.reporting.estimates import ReferenceLevels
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
    """One row an element of the arrays in `columns`, with None for what is not finite."""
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
    import pandas as pd  # slow to import, and the command line does without it

    present = dict.fromkeys([*KEYS, *NUMBERS, *(key for row in rows for key in row)])
    numbers = [key for key in (*NUMBERS, "r_hat", "ess_bulk") if key in present]
    columns = [key for key in present if key not in numbers] + numbers
    frame = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(numbers, float))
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
