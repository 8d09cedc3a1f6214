"""`sensitivity`: the assessment again under each of the user's scenarios, in one table and one picture."""

import json
import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from lime_jax.assessment.estimates import SeveralFits
from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.data.settings import plain
from lime_jax.data.stock import Stock, given_settings, read_stock
from lime_jax.errors import InputError, is_within, suggestion
from lime_jax.models.integrated import evidence
from lime_jax.models.integrated.arrays import Removals
from lime_jax.models.integrated.model import Integrated
from lime_jax.progress import Progress
from lime_jax.reporting.estimates import named, spr_chances
from lime_jax.reporting.messages import Message, merged
from lime_jax.reporting.reports.comparisons import ENDS, OF_SCENARIOS, sensitivity_report
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import Section
from lime_jax.text import Row

BASE, MOST_SCENARIOS = "base", 500
NEGLIGIBLE, HEAVIEST = 1e-6, 100
Changes = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(SeveralFits):
    """Stock status under each scenario. `estimates` has one row a scenario, for its last year, and `plot` shows them.

    Attributes:
        scenarios: By name, the keys that each changes.
        fits: By name, each scenario's whole fit.

    Example:
        >>> lj.sensitivity(stock, vary={"life_history.m": [0.15, 0.3]}).estimates[["scenario", "spr"]]
    """

    name: str
    scenarios: dict[str, Changes]
    fits: dict[str, Fit]
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]

    _writes_plots = True

    @property
    def subtitle(self) -> str:
        return f"Sensitivity of the assessment to {len(self.scenarios) - 1} scenario(s)"

    def sections(self, full: bool = True) -> list[Section]:
        return sensitivity_report(self, self._rows, self.scenarios, self.fits[BASE]._account, full)

    def _record(self) -> dict[str, Any]:
        return {"method": "sensitivity", "converged": self.converged, "scenarios": self.scenarios}

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.management import scenarios_side_by_side

        return {"sensitivity": lambda: scenarios_side_by_side(self.fits[BASE]._view, self._rows)}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {"sensitivity": self._rows}


def sensitivity(
    stock: Stock | str | os.PathLike[str],
    scenarios: Mapping[str, Mapping[str, Any]] | Sequence[Mapping[str, Any]] = (),
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    grid: bool = False,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Sensitivity:
    """Assess a stock again under each of your scenarios.

    A key is any dotted key of the stock file, or the weight of a source of data: `weights.lengths`, `weights.ages`,
    `weights.catch`, `weights.effort` or `weights.index`, where 1 is the usual weight and 0 is none.

    Args:
        stock: A stock, or its file. Keys under `[data]` need the file.
        scenarios: Each is a dict of keys and values. Give a list, or a dict that names them.
        vary: For each key, the values to try, one key at a time.
        grid: Try every combination of the values in `vary` instead.
        overrides: Values by dotted key, for the base case and every scenario.
        progress: Whether to show progress on standard error if it takes long.

    Returns:
        The base case and each scenario, side by side.

    Example:
        >>> print(lj.sensitivity(stock, vary={"life_history.steepness": [0.6, 0.9], "weights.lengths": [0.25]}))
    """
    if not isinstance(stock, Stock | str | os.PathLike):
        raise InputError(f"`sensitivity` takes a stock or its file, not {type(stock).__name__}.")
    listed, common = _listed(scenarios, vary or {}, grid), dict(overrides or {})
    read = stock if isinstance(stock, Stock) else read_stock(stock, common)
    models = {BASE: Integrated(read.with_settings(common) if read is stock else read)}
    for name, changes in listed.items():  # so that a slip in the last is found before any is fitted
        settings = {key: value for key, value in changes.items() if not key.startswith("weights.")}
        try:
            if isinstance(stock, Stock) or all(key.split(".")[0] != "data" for key in settings):
                models[name] = Integrated(models[BASE].stock.with_settings(settings))
            else:
                models[name] = Integrated(read_stock(stock, common | settings))
            _weights(models[name], changes)
        except InputError as error:
            raise InputError(f"The scenario {name}: {error}", key=error.key) from None
    fits: dict[str, Fit] = {}
    with Progress(progress, delay=2.0) as shown:
        shown.stage("Assessing the scenarios", len(models))
        for name, model in models.items():
            weights = _weights(model, listed.get(name, {}))
            fits[name] = fit_model(_reweighted(model, weights) if weights else model, progress=False)
            shown.advance()
    usual = fits[BASE].warnings
    warnings = usual + merged(
        {name: [text for text in fit.warnings if text not in usual] for name, fit in fits.items()}
    )
    rows = [_row(name, fit, listed.get(name, {})) for name, fit in fits.items()]
    notes = _notes(models[BASE].stock, {key for changes in listed.values() for key in changes})
    return Sensitivity(models[BASE].stock.name, {BASE: {}} | listed, fits, warnings, notes, rows)


def _listed(scenarios: Any, vary: Mapping[str, Sequence[Any]], grid: bool) -> dict[str, Changes]:
    values = {key: own if isinstance(own := plain(given), list) else [own] for key, given in vary.items()}
    if empty := [key for key, own in values.items() if not own]:
        raise InputError(f"{empty[0]} has no values to try.")
    if len(scenarios) + (math.prod if grid else sum)(map(len, values.values())) > MOST_SCENARIOS:
        raise InputError(f"That is more than the limit of {MOST_SCENARIOS} scenarios. Vary fewer keys at a time.")
    pairs: list[Any] = list(scenarios.items()) if isinstance(scenarios, Mapping) else [(None, x) for x in scenarios]
    if grid and values:
        pairs += [(None, dict(zip(values, each, strict=True))) for each in product(*values.values())]
    else:
        pairs += [(None, {key: value}) for key, own in values.items() for value in own]
    found: dict[str, Changes] = {}
    for name, given in pairs:
        if not isinstance(given, Mapping) or not given:
            raise InputError(f'A scenario is a table of keys, such as {{"life_history.m": 0.3}}; not {given!r}.')
        changes: Changes = {}
        for key, value in given.items():
            whole = "." not in key and isinstance(value, Mapping)  # a table, as TOML gives a dotted key
            changes |= {f"{key}.{own}": plain(x) for own, x in value.items()} if whole else {key: plain(value)}
        label = (
            ", ".join(f"{key.removeprefix('life_history.')} = {x}" for key, x in changes.items())
            if name is None
            else str(name)
        )
        if label in found or label == BASE:
            raise InputError(f"Two scenarios are named {label}.")
        found[label] = changes
    if not found:
        raise InputError("There is no scenario. Give values to try, as in --vary life_history.m=0.15,0.3.")
    return found


def _weights(model: Integrated, changes: Changes) -> dict[str, float]:
    sources = [*evidence.sources_of(model.data), *["ages"] * (model.data.aged is not None)]
    weights = {key.removeprefix("weights."): value for key, value in changes.items() if key.startswith("weights.")}
    for source, weight in weights.items():
        if source not in sources:
            raise InputError(f"weights.{source}: the stock has no such data. {suggestion(source, sources)}")
        if not is_within(weight, 0, HEAVIEST):
            raise InputError(f"weights.{source} must be a number from 0 to {HEAVIEST}, not {weight!r}.")
    return {source: weight for source, weight in weights.items() if weight != 1}


def _reweighted(model: Integrated, weights: Mapping[str, float]) -> Integrated:
    """The model with its data weighted. A weight multiplies the size of samples, and divides a series' variance."""
    if weights.get("index"):
        # Left free, the index's estimated error would undo its weight.
        usual = fit_model(model, progress=False).solution.estimates.get(
            "sigma_index", model.parameters["sigma_index"].value
        )
        sd = float(np.clip(usual / math.sqrt(weights["index"]), 1e-3, 2.99))
        model = model.rebuilt(model.stock.with_settings({"integrated.fix.sigma_index": sd}))
    data = model.data
    for source, weight in weights.items():
        if source in ("lengths", "ages"):
            part = "samples" if source == "lengths" else "aged"
            own = getattr(data, part)
            lighter = own.weights._replace(fading=max(weight, NEGLIGIBLE) * own.weights.fading)
            data = replace(data, **{part: own._replace(weights=lighter)})
        elif weight == 0:
            data = evidence.without(data, source)
        elif source == "index":
            series = data.indices.series
            data = replace(
                data, indices=data.indices._replace(series=series._replace(sd=series.sd / math.sqrt(weight)))
            )
        else:
            given: Removals = getattr(data, source)
            spread = np.where(given.sd > 0, given.sd, model.parameters[f"sigma_{source}"].value)
            weighted = given._replace(sd=spread / math.sqrt(weight), doubt=given.doubt / math.sqrt(weight))
            data = replace(data, **{source: weighted})
    model.data, model._problem = data, replace(model._problem, data=data)
    return model


def _row(name: str, fit: Fit, changes: Changes) -> Row:
    last = {quantity: named(fit._view, quantity)[-1] for quantity in OF_SCENARIOS}
    figures = {quantity + end: last[quantity][key] for quantity in OF_SCENARIOS for end, key in ENDS.items()}
    for kind, rows in zip(("limit", "target"), spr_chances(fit._view), strict=True):
        figures[f"p_spr_below_{kind}"] = rows[-1]["estimate"]
    about = {"scenario": name, "year": last["spr"]["year"], "converged": fit.converged}
    return (
        about
        | (figures if fit.converged else dict.fromkeys(figures))
        | {"changes": json.dumps(changes, ensure_ascii=False)}
    )


def _notes(stock: Stock, keys: Collection[str]) -> list[str]:
    notes: list[str] = []
    centred = [key for key in keys if key.removeprefix("life_history.") in ("m", "linf", "k", "cv_length")]
    if centred and stock.settings.integrated.life_history == "uncertain":
        notes.append(Message("varied_values_are_centres", keys=sorted(centred)))
    for key in sorted(keys):
        if key.startswith("life_history.") and key.partition(".")[2] in given_settings(stock).get("priors", {}):
            notes.append(Message("varied_key_has_prior", key=key))
    if not {"weights.catch", "weights.effort"}.isdisjoint(keys):
        notes.append(Message("series_shapes_prior"))
    return notes
