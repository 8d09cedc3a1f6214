"""LIME's parameters, with the stock file's fixing, freeing, tying and starting values."""

from dataclasses import replace
from typing import Any

import numpy as np

from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.parameters import Parameter, natural_bounds
from lime_jax.errors import suggestion
from lime_jax.models.life_history import life_history_parameters
from lime_jax.models.lime.density import SIGMA_R_MEDIAN
from lime_jax.models.lime.prepare import Prepared, by_label
from lime_jax.models.lime.start import start

F_FLOOR, F_CEILING = 0.001, 10.0
SELECTIVITY = ("selectivity_l50", "selectivity_width", "dome_sd")


def declare(stock: Stock, prepared: Prepared) -> dict[str, Parameter]:
    parameters = _defaults(stock, prepared)
    values = {name: np.asarray(parameter.value) for name, parameter in parameters.items()}
    for name, value in start(values, prepared.data).items():
        if name in parameters:
            parameters[name] = replace(parameters[name], value=np.where(parameters[name].fixed, values[name], value))

    options = stock.settings.lime
    for key, table in (("start", options.start), ("fix", options.fix)):
        # The width follows from l95 once l50 is known.
        for name in sorted(table, key=lambda name: name == "selectivity_l95"):
            _set(stock, prepared, parameters, key, name, table[name])
    for name in options.free:
        _known(stock, "free", name, parameters)
        if name in options.fix:
            raise refusal(stock, f"{name} is in both lime.fix and lime.free.")
        if np.all(parameters[name].fixed):
            parameters[name] = replace(parameters[name], fixed=False)
    for name in options.tie:
        per_fleet = [known for known in (*SELECTIVITY, "theta", "q") if known in parameters]
        for tied in [n for n in SELECTIVITY if n in parameters] if name == "selectivity" else [name]:
            _known(stock, "tie", tied, ["selectivity", *per_fleet])
            parameters[tied] = replace(parameters[tied], tie=tied)
    _check_unsampled_fleets(stock, prepared, parameters)
    return parameters


def _defaults(stock: Stock, prepared: Prepared) -> dict[str, Parameter]:
    data, options = prepared.data, stock.settings.lime
    form, linf = data.structure, prepared.life["linf"]
    shapes, each_fleet = np.array(form.shapes), np.ones(len(form.shapes))
    life = life_history_parameters(prepared.life)
    supplied = shapes == "supplied"
    # Narrower than this, the curve is a step between two bin midpoints and the data cannot place it.
    sharpest = 0.2 * np.diff(data.edges).min()
    parameters = {
        "f": _fishing_mortality(prepared),
        "r0": Parameter(1.0, transform="log", fixed=data.catch is None),
        "sigma_r": Parameter(SIGMA_R_MEDIAN, transform="log", upper=2.0),
        "selectivity_l50": Parameter(
            each_fleet * linf / 2, transform="log", lower=0.01 * linf, upper=linf, fixed=supplied, nuisance=True
        ),
        "selectivity_width": Parameter(
            each_fleet * linf / 10, transform="log", lower=sharpest, upper=2 * linf, fixed=supplied,
            harmless="lower", nuisance=True,
        ),
    }  # fmt: skip
    if "dome" in form.shapes:
        parameters["dome_sd"] = Parameter(
            each_fleet * linf / 2, transform="log", lower=0.01 * linf, upper=10 * linf, fixed=shapes != "dome",
            harmless="upper", nuisance=True,
        )  # fmt: skip
    if not form.multinomial:
        unsampled = ~data.counts.any(axis=(0, 2))
        parameters["theta"] = Parameter(each_fleet, transform="log", upper=1000.0, fixed=unsampled, harmless="upper")
    if data.index is not None:
        parameters["q"] = Parameter(np.ones(len(prepared.surveys)), transform="log")
    parameters["recruitment_deviate"] = Parameter(np.zeros(form.years), random=True, spread="sigma_r")
    for name in ["sigma_f"] + [f"sigma_{kind}" for kind in ("catch", "index") if getattr(data, kind) is not None]:
        parameters[name] = Parameter(getattr(options, name), transform="log", lower=1e-3, fixed=True)
    return parameters | life


def _fishing_mortality(prepared: Prepared) -> Parameter:
    """Axes (year, fleet), with a single column where all fleets always share one F."""
    shared, idle = prepared.shared_f, prepared.idle
    if shared.all():
        shared, idle = np.zeros((len(shared), 1), bool), idle[:, :1]
    if prepared.data.structure.random_walk:
        return Parameter(np.ones(shared.shape), transform="log", random=True)
    ties = np.where(shared, np.array([[f"f {year}"] for year in range(len(shared))], dtype=object), None)  # type: ignore[call-overload]
    return Parameter(
        np.full(shared.shape, F_FLOOR), transform="log", lower=F_FLOOR, upper=F_CEILING, fixed=idle, tie=ties
    )


def _known(stock: Stock, key: str, name: str, known: Any) -> None:
    if name not in known:
        raise refusal(
            stock, f"lime.{key} names {name!r}, which it cannot take in this model. {suggestion(name, known)}"
        )


def _set(stock: Stock, prepared: Prepared, parameters: dict[str, Parameter], key: str, name: str, setting: Any) -> None:
    if name in prepared.life or name in ("sigma_f", "sigma_catch", "sigma_index"):
        table = "life_history" if name in prepared.life else "lime"
        raise refusal(stock, f"set {name} as {table}.{name}, not in lime.{key}.")
    _known(stock, key, name, [*parameters, "selectivity_l95"])
    target = "selectivity_width" if name == "selectivity_l95" else name
    parameter, where = parameters[target], f"lime.{key}.{name}"
    shape = np.shape(parameter.value)
    labels: tuple[Any, ...] = prepared.surveys if name == "q" else prepared.fleets
    if name in ("f", "recruitment_deviate"):
        labels = tuple(stock.years.tolist())
    given = np.array(by_label(stock, where, setting, labels if shape else (None,), np.nan))
    given = np.broadcast_to(given[:, None], shape) if name == "f" else given.reshape(shape)
    chosen = ~np.isnan(given)
    if name == "selectivity_l95":
        l50 = parameters["selectivity_l50"]
        if key == "fix" and (chosen & ~np.asarray(l50.fixed)).any():
            raise refusal(stock, f"{where} needs selectivity_l50 fixed too. Or fix selectivity_width, l95 - l50.")
        given = given - l50.value
    if parameter.transform == "log" and (given <= 0).any():
        raise refusal(stock, f"{where} must be above {'selectivity_l50' if name != target else 'zero'}.")
    lower, upper = natural_bounds(name, parameter)
    if key == "start" and ((given < lower) | (given > upper)).any():
        raise refusal(stock, f"{where} is outside the bounds of {target}, {lower.min():g} to {upper.max():g}.")
    fixed = np.asarray(parameter.fixed) | (chosen & (key == "fix"))
    parameters[target] = replace(parameter, value=np.where(chosen, given, parameter.value), fixed=fixed)


def _check_unsampled_fleets(stock: Stock, prepared: Prepared, parameters: dict[str, Parameter]) -> None:
    unsampled = ~prepared.data.counts.any(axis=(0, 2))
    for name in SELECTIVITY:
        if name in parameters and parameters[name].tie is None:
            for g in np.flatnonzero(unsampled & ~np.asarray(parameters[name].fixed)):
                raise refusal(
                    stock,
                    f"fleet {prepared.fleets[g]} has no lengths, so its {name} cannot be estimated. Fix it in "
                    'lime.fix, supply its selectivity, or share one curve with lime.tie = ["selectivity"].',
                )
