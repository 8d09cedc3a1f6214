"""The integrated model's parameters: their starting values, their default priors, and the hypotheses among those."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.stock import Stock, given_settings, refusal
from lime_jax.engine.model.choices import as_chosen
from lime_jax.engine.model.gaussian import Hypothesis, NormalPrior
from lime_jax.engine.model.parameters import Parameter
from lime_jax.engine.runtime.arrays import Array, Values, as_values, namespace
from lime_jax.models.base import choices_in, in_file_of
from lime_jax.models.integrated import equations, grids
from lime_jax.models.integrated.components import Component
from lime_jax.models.integrated.equations import IntegratedData, pressure_at
from lime_jax.models.integrated.inputs import STEEPNESS, Prepared
from lime_jax.models.series import SeriesData
from lime_jax.reporting.messages import Message

# Medians, and SDs on the working scale. The manual's page on this model gives the reason for each.
SCALES = {
    "sigma_r": (0.55, 0.35),
    "sigma_regime": (0.25, 0.4),
    "sigma_f": (0.13, 0.3),
    "sigma_f_noise": (0.12, 0.3),
    "sigma_misfit": (0.4, 0.6),
    "sigma_tilt": (1.0, 0.6),
    "effective_fish": (1000.0, 1.2),
    "sigma_fleets": (0.3, 0.7),
    "sigma_index": (0.2, 0.5),
    "sigma_drift": (0.06, 0.4),
}
IF_MANAGED = {"sigma_f": (0.25, 0.2), "sigma_f_noise": (0.2, 0.3), "sigma_r": (0.45, 0.3), "sigma_regime": (0.08, 0.4)}
SPR_LEVELS = {"unknown": (0.35, 1.6), "open": (0.38, 1.3), "managed": (0.29, 1.3)}  # the last, at the peak of the catch
DOME, DECLARED_DOME, CHANCE_OF_DOME = (0.8, 0.6), (1.5, 0.9), 0.35
CHANCE_MANAGED = 0.2
M_SD = {None: 0.31, "longevity": 0.31, "measured": 0.2, "borrowed": 0.37, "growth": 0.85}
GROWTH_SD = {"local": (0.05, 0.15), "borrowed": (0.2, 0.29)}  # of Linf and k
GROWTH_CORRELATION, CV_SD, STEEPNESS_SD = -0.6, 0.2, 0.8
CREEP = (0.01, 0.015)
SIGMA_CATCH, SIGMA_EFFORT = 0.1, 0.2
NEW_GEAR = {"selectivity_l50": 0.25, "selectivity_width": 0.4, "dome": 0.4}  # log SDs of a change that was not declared
LIKE_GEARS = 0.7  # correlation with the first fleet's curve; at 0, splitting a fleet would count its prior twice
FLAT, EXACT = 1e-4, 1e-3  # the dome of a logistic gear, and the SD of what a hypothesis takes as given
SEASONAL = {"season": (1.3, 0.7, 1.3, 0.7), "swing": (0.3, 0.3)}  # SDs, about no season
BY_SEX = {"male_linf": 0.2, "male_k": 0.25}  # log SDs, about any difference that was given
ANY_DOME = (0.1, 1.3)  # from all but logistic to marked, where hypotheses are spent on growth
K_STEP, K_WITHIN = 0.4, 0.22  # in ln k: between hypotheses, and the SD within each
OF_A_COMPONENT = 2.5
BY_GEAR = tuple(NEW_GEAR)


def start(p: Values, data: IntegratedData) -> Values:
    """Selectivity that rises below the commonest lengths, and levels that suit the fishing that the prior expects."""
    xp, samples = namespace(p, data.samples.counts), data.samples
    shares = samples.counts / samples.counts.sum(axis=1, keepdims=True).clip(1e-300)
    by_gear = (samples.gear == np.arange(data.shares.shape[1])[:, None]) @ shares
    place = (xp.cumsum(by_gear, axis=1) < 0.25 * by_gear.sum(axis=1, keepdims=True)).sum(axis=1)
    l50 = xp.minimum(xp.asarray(midpoints(samples.edges))[place], 0.85 * p["linf"])
    data = replace(data, extra=(), extensions=())
    found = {"selectivity_l50": l50, "selectivity_width": 0.25 * l50, "pressure": equations.expected_pressure(p, data)}
    if data.catch is None and data.effort is None and data.indices is None:
        return found
    stock = equations.totals(equations.project(p | found, data), data)

    def level(series: SeriesData, predicted: Array) -> Array:
        gaps = series.observed * xp.log(series.values / predicted)
        return xp.exp(gaps.sum(axis=0) / series.observed.sum(axis=0).clip(1))

    if data.catch is not None:
        found["unfished_stock"] = level(data.catch, stock.f * stock.selected[:, 0])
    if data.effort is not None:
        found["effort_q"] = 1 / level(data.effort, stock.f)
    if data.indices is not None:
        found["q"] = level(data.indices.series, stock.selected[:, 1:])
    return found


def declare(stock: Stock, prepared: Prepared, components: Sequence[Component]) -> dict[str, Parameter]:
    """With the user's `fix` and `start`. Whatever has a default prior is free."""
    data, life, first = prepared.data, prepared.life, hypotheses_of(stock, prepared, {}, {})[0]
    periods, gears, indices = len(data.shares), len(prepared.gears), len(prepared.indices)
    values = life | {name: median for name, (median, _) in SCALES.items()}
    values |= {"sigma_catch": SIGMA_CATCH, "sigma_effort": SIGMA_EFFORT, "unfished_stock": 1.0, "effort_q": 1.0}
    values |= dict.fromkeys(BY_SEX if prepared.design.sexed else (), 1.0)
    values |= {"creep": CREEP[0], "managed": 1.0 * _histories(stock, prepared)[0]}
    values |= {prior.name: prior.centre for prior in first.priors if prior.name in ("spr_level", *SCALES)}
    p = as_values(values) | {"dome": np.full(gears, FLAT), "q": np.ones(indices), "recruits": np.full(periods, 0.8)}
    for prior in first.priors:
        if prior.name == "dome":
            p["dome"][prior.element] = prior.centre
    p |= {name: np.zeros(len(spreads)) for name, spreads in SEASONAL.items() if data.samples.dates is not None}
    p |= {"growth_error": np.zeros(2)} if data.samples.dates is not None else {}
    p |= start(p, data)
    p |= {"steepness": np.minimum(p["steepness"], 1 - 1e-9), "drift": np.zeros((indices, grids.DRIFTS))}
    p |= {"misfit": np.zeros((len(prepared.fleets), grids.CURVES))}
    p |= {"tilt": np.zeros((len(data.samples.counts), len(data.samples.tilts)))}
    if data.indices is None:
        p = {name: value for name, value in p.items() if name not in ("q", "drift", "sigma_index", "sigma_drift")}

    random = {
        "pressure": None,
        "recruits": None,
        "drift": "sigma_drift",
        "misfit": "sigma_misfit",
        "tilt": "sigma_tilt",
        "growth_error": "sigma_misfit",
    }
    transforms = dict.fromkeys(
        ("t0", "creep", "managed", "drift", "misfit", "tilt", "growth_error", *SEASONAL), "identity"
    )
    transforms |= {"steepness": "logit", "spr_level": "logit"}
    declared = {}
    for name in sorted(p, key=lambda name: name in random):
        free = [prior.element for prior in first.priors if prior.name == name]
        fixed = name not in random and ~np.isin(np.arange(p[name].size), free).reshape(p[name].shape)
        kind = {"transform": transforms.get(name, "log"), "random": name in random, "spread": random.get(name)}
        declared[name] = Parameter(p[name], fixed=fixed, **kind)  # type: ignore[arg-type]
    for component in components:
        if taken := sorted((component.parameters.keys() | {component.name}) & declared.keys()):
            raise refusal(stock, f"the component {component.name} uses the name {taken[0]}, which the model has.")
        declared |= component.parameters
    return _as_chosen(stock, prepared, declared)


def _as_chosen(stock: Stock, prepared: Prepared, declared: dict[str, Parameter]) -> dict[str, Parameter]:
    choices, linf = choices_in(stock, "integrated"), prepared.life["linf"]
    for name in choices.fix.keys() & prepared.life.keys():
        raise refusal(stock, Message("set_as_life_history", name=name))
    for name in {*choices.fix, *choices.start} & {"managed"}:
        raise refusal(stock, Message("set_as_history", name=name))
    # These ranges only catch slips. As bounds they would bend the priors.
    ranges = {name: (1e-4, 3.0) for name in declared if name.startswith("sigma_")} | {"sigma_tilt": (1e-4, 10.0)}
    ranges |= {"selectivity_l50": (0.01 * linf, 1.3 * linf), "selectivity_width": (1e-3 * linf, 1.3 * linf)}
    ranges |= {"dome": (1e-9, 50.0), "creep": (-0.2, 0.2), "effective_fish": (2.0, 1e9), "spr_level": (1e-3, 0.999)}
    ranges |= {"m": (0.005, 15.0), "k": (0.005, 15.0), "linf": (0.3 * linf, 3 * linf), "cv_length": (0.005, 1.0)}
    checked = {name: replace(declared[name], lower=low, upper=high) for name, (low, high) in ranges.items()}
    labels = {name: [gear.label for gear in prepared.gears] for name in BY_GEAR} | {"q": list(prepared.indices)}
    with in_file_of(stock):
        chosen = as_chosen(declared | checked, choices, labels=labels)
    return {name: replace(one, lower=declared[name].lower, upper=declared[name].upper) for name, one in chosen.items()}


def _histories(stock: Stock, prepared: Prepared) -> list[bool]:
    managed = stock.settings.history.managed
    return [False, True] if managed is None and prepared.data.catch is not None else [bool(managed)]


def hypotheses_of(
    stock: Stock, prepared: Prepared, parameters: Mapping[str, Parameter], given: Mapping[str, tuple[float, float]]
) -> list[Hypothesis]:
    """The default priors under each hypothesis. `given` has the median and SD of each of the user's own priors."""
    settled = "dome" in given or ("dome" in parameters and np.all(parameters["dome"].fixed))
    histories, common = _histories(stock, prepared), _common(stock, prepared, parameters, given)
    rates = _growth_rates(common.get("k") if prepared.design.dated and "k" not in given else None)
    either = "unknown" in prepared.shapes and not settled
    gears = [(FLAT, EXACT), DOME] if either and len(rates) == 1 else [ANY_DOME if either else (FLAT, EXACT)]
    found = []
    for turn, managed in enumerate(histories):
        # In this order, each hypothesis differs from the one before in one thing.
        for dome, (rate, share) in product(gears[:: -1 if turn else 1], rates):
            words = ["a managed fishery" if managed else "an open fishery"] * (len(histories) > 1)
            words += ["a domed gear" if dome == DOME else "a logistic gear"] * (len(gears) > 1)
            words += [f"k near {rate['k'].centre:.2g}"] if rate else []
            priors = common | rate | {prior.name: prior for prior in _of_history(prepared, managed, len(histories) > 1)}
            every = [prior for prior in (*priors.values(), *_of_gears(prepared, dome)) if prior.name not in given]
            share *= CHANCE_OF_DOME if dome == DOME else 1 - CHANCE_OF_DOME
            share *= CHANCE_MANAGED if managed else 1 - CHANCE_MANAGED
            found.append(Hypothesis(" with ".join(words), share, every, int(managed)))
    return found


def _growth_rates(k: NormalPrior | None) -> list[tuple[dict[str, NormalPrior], float]]:
    """Dated lengths may fit k and 2k alike. So a wide prior is cut into narrow ones, from its middle outwards."""
    if k is None or k.sd < 2 * K_WITHIN:
        return [({}, 1.0)]
    between = math.sqrt(k.sd**2 - K_WITHIN**2)
    reach = round(2.3 * between / K_STEP)
    shifts = sorted(K_STEP * np.arange(-reach, reach + 1), key=abs)
    narrow = [k._replace(centre=k.centre * math.exp(shift), sd=K_WITHIN) for shift in shifts]
    return [({"k": one}, math.exp(-0.5 * (shift / between) ** 2)) for one, shift in zip(narrow, shifts, strict=True)]


def _common(
    stock: Stock, prepared: Prepared, parameters: Mapping[str, Parameter], given: Mapping[str, tuple[float, float]]
) -> dict[str, NormalPrior]:
    data, life, told = prepared.data, prepared.life, stock.settings.life_history
    absent = ["sigma_index", "sigma_drift"] * (data.indices is None) + ["sigma_fleets"] * (len(prepared.fleets) == 1)
    found = [NormalPrior(name, *pair) for name, pair in SCALES.items() if name not in absent]
    for name, series in (("unfished_stock", data.catch), ("effort_q", data.effort), ("q", data.indices)):
        centres = np.ravel(
            parameters[name].value if name in parameters else np.ones(len(prepared.indices) if name == "q" else 1)
        )
        found += [NormalPrior(name, centre, 5.0, i) for i, centre in enumerate(centres) if series is not None]
    if data.samples.dates is not None:
        found += [NormalPrior(name, 0.0, sd, i) for name, spreads in SEASONAL.items() for i, sd in enumerate(spreads)]
    found += [NormalPrior(name, 1.0, sd) for name, sd in BY_SEX.items() if prepared.design.sexed]
    found += [NormalPrior("creep", *CREEP)] * (data.effort is not None)
    if "steepness" not in given_settings(stock).get("life_history", {}):
        found.append(NormalPrior("steepness", STEEPNESS, STEEPNESS_SD))

    linf_sd, k_sd = GROWTH_SD[told.growth_source]
    if stock.settings.integrated.life_history == "uncertain":
        spreads = {"m": M_SD[told.m_source], "linf": linf_sd, "k": k_sd, "cv_length": CV_SD}
        found += [NormalPrior(name, life[name], sd) for name, sd in spreads.items()]
        if not prepared.derived.keys() & {"linf", "k"}:
            (linf, linf_sd), rho = given.get("linf", (life["linf"], linf_sd)), GROWTH_CORRELATION
            found.append(
                NormalPrior("k", life["k"], k_sd * math.sqrt(1 - rho**2), 0, ("linf", 0), rho * k_sd / linf_sd, linf)
            )
        found += [NormalPrior("t0", life["t0"], 0.1 / life["k"])] * (data.aged is not None)
    for name, one in prepared.derived.items():
        if name in life:
            link = ((one.origin, 0), one.slope, life[one.origin]) if one.origin in life else ()
            found.append(NormalPrior(name, one.value, one.log_sd, 0, *link))
    return {f"{prior.name} {prior.element}" if prior.element else prior.name: prior for prior in found}


def _of_history(prepared: Prepared, managed: bool, in_doubt: bool) -> list[NormalPrior]:
    found = [NormalPrior("managed", 1.0 * managed, EXACT)] * in_doubt
    kind = "unknown" if prepared.data.catch is None else "managed" if managed else "open"
    level, sd = SPR_LEVELS[kind]
    if kind == "managed":
        level = (1 + float(pressure_at(np.asarray(level))) * math.exp(prepared.eased) / 2) ** -2
    scales = [NormalPrior(name, *pair) for name, pair in IF_MANAGED.items() if managed]
    return [*found, NormalPrior("spr_level", level, sd), *scales]


def _of_gears(prepared: Prepared, undeclared: tuple[float, float]) -> list[NormalPrior]:
    linf, found = prepared.life["linf"], []
    for number, gear in enumerate(prepared.gears):
        shape = prepared.shapes[gear.fleet]
        pairs = {"selectivity_l50": (0.5 * linf, 0.6), "selectivity_width": (0.12 * linf, 0.7)}
        if shape != "logistic":
            pairs["dome"] = DECLARED_DOME if shape != "unknown" else undeclared
        for name, (centre, sd) in pairs.items():
            if gear.found or (name == "dome" and math.isfinite(gear.first_year)):
                found.append(
                    NormalPrior(name, centre, min(sd, NEW_GEAR[name]), number, (name, number - 1), 1.0, centre)
                )
            elif gear.fleet != prepared.gears[0].fleet and name != "dome":
                apart = sd * math.sqrt(1 - LIKE_GEARS**2)
                found.append(NormalPrior(name, centre, apart, number, (name, 0), LIKE_GEARS, centre))
            else:
                found.append(NormalPrior(name, centre, sd, number))
    return found


def of_components(components: Sequence[Component], given: Mapping[str, object]) -> list[NormalPrior]:
    """Wide about each starting value: within a factor of 150, or of 10 for the SD of a random effect."""
    found = []
    for component in components:
        spreads = {one.spread for one in component.parameters.values()}
        for name, one in component.parameters.items():
            for element, value in enumerate(np.ravel(one.value) if not one.random and name not in given else ()):
                sd = 1.15 if name in spreads else OF_A_COMPONENT
                found.append(NormalPrior(name, value, sd * max(1, abs(value) * (one.transform == "identity")), element))
    return found
