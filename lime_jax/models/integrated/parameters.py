"""The integrated model's parameters, in one table. To add one, add its row here and use it in `equations.py`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.model.choices import as_chosen
from lime_jax.engine.model.gaussian import Hypothesis, NormalPrior
from lime_jax.engine.model.parameters import Output, Parameter, Transform
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.models.base import choices_in, in_file_of
from lime_jax.models.integrated import equations, gears, grids, priors
from lime_jax.models.integrated.arrays import IntegratedData, Removals
from lime_jax.models.integrated.components import Component
from lime_jax.models.integrated.inputs import SIGMA_CATCH, SIGMA_EFFORT, Prepared
from lime_jax.models.integrated.priors import Case, DefaultPrior, Prior, always, held, life_history, only_if
from lime_jax.models.series import SeriesData
from lime_jax.reporting.messages import Message

CREEP = Prior(0.01, 0.015)
COMPONENT_SD, COMPONENT_SPREAD_SD = 2.5, 1.15  # within a factor of 150 of the start, or of 10 for an SD


class Stage(Enum):
    """The first step of the equations that a parameter moves. `derivatives.py` reruns only the steps from there on."""

    GROWTH = auto()  # the age-length key
    POPULATION = auto()  # the numbers at age, or the fish that a sample meets
    SERIES = auto()  # only what the catch, effort, indices and deviations are expected to be
    SPREAD = auto()  # only the SD or the weight of some data or deviations
    PERIODS = auto()  # fishing and recruitment in each period, whose slopes are worked out exactly
    SAMPLES = auto()  # the samples' misfit and tilts, likewise


@dataclass(frozen=True)
class Unknown:
    """A row of the table.

    Args:
        name, label: In code and files, and in reports.
        scale: That on which it is estimated.
        stage: Where its derivatives begin.
        in_futures: Whether projections need it to grow, mature and kill the fish.
        start: Its starting value for a stock, which sets its shape; None if that stock's model lacks it.
        prior: Its default prior. Elements that get none are held. None makes it a random effect.
        spread: For a random effect, the parameter that is its SD, if one is.
        plausible: The range outside which a user's `fix` or `start` must be a slip. It is no bound.
        of_linf: Whether that range is in multiples of Linf.
        shown: Whether tables of estimates have it.
        by: What its elements are, for their labels: "gear", "index" or "part".
    """

    name: str
    label: str
    _: KW_ONLY
    scale: Transform
    stage: Stage
    in_futures: bool
    start: Callable[[Case], Array | float | None]
    prior: DefaultPrior | None
    spread: str | None = None
    plausible: tuple[float, float] | None = None
    of_linf: bool = False
    shown: bool = True
    by: str | None = None


def _life(name: str) -> Callable[[Case], float | None]:
    return lambda case: case.prepared.life.get(name)


def _zeros_if_dated(count: int) -> Callable[[Case], Array | None]:
    return lambda case: np.zeros(count) if case.prepared.design.dated else None


def _each_gear(value: float) -> Callable[[Case], Array]:
    return lambda case: np.full(len(case.prepared.gears), value)


def _if_unsampled(value: float) -> Callable[[Case], float | None]:
    return lambda case: value if case.prepared.data.sampled_share < 1 else None


def _each_period(value: float) -> Callable[[Case], Array]:
    return lambda case: np.full(len(case.prepared.data.shares), value)


def _spread(
    name: str,
    label: str,
    usual: Prior,
    if_managed: Prior | None = None,
    present: Callable[[Case], object] = lambda case: True,
    estimated: Callable[[Case], object] = lambda case: True,
    plausible: tuple[float, float] = (1e-4, 3.0),
) -> Unknown:
    """The row of an SD, which starts at its prior's median."""
    return Unknown(
        name,
        label,
        scale="log",
        stage=Stage.SPREAD,
        in_futures=False,
        start=lambda case: usual.median if present(case) else None,
        prior=only_if(estimated, always(usual, if_managed=if_managed)),
        plausible=plausible,
    )


TABLE = (
    # Life history
    Unknown(
        "m",
        "Natural mortality (M)",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=True,
        start=_life("m"),
        prior=priors.natural_mortality,
        plausible=(0.005, 15.0),
    ),
    Unknown(
        "linf",
        "Asymptotic length (Linf)",
        scale="log",
        stage=Stage.GROWTH,
        in_futures=True,
        start=_life("linf"),
        prior=priors.asymptotic_length,
        plausible=(0.3, 3.0),
        of_linf=True,
    ),
    Unknown(
        "k",
        "Growth rate (k)",
        scale="log",
        stage=Stage.GROWTH,
        in_futures=True,
        start=_life("k"),
        prior=priors.growth_rate,
        plausible=(0.005, 15.0),
    ),
    Unknown(
        "maturity_l50",
        "Length at maturity",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=True,
        start=_life("maturity_l50"),
        prior=life_history(),
    ),
    Unknown(
        "t0",
        "Age at length zero (t0)",
        scale="identity",
        stage=Stage.GROWTH,
        in_futures=True,
        start=_life("t0"),
        prior=life_history(priors.t0_sd),
    ),
    Unknown(
        "weight_b",
        "Exponent of weight on length",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=True,
        start=_life("weight_b"),
        prior=life_history(),
    ),
    Unknown(
        "cv_length",
        "CV of length at age",
        scale="log",
        stage=Stage.GROWTH,
        in_futures=True,
        start=_life("cv_length"),
        prior=life_history(lambda case: priors.CV_SD),
        plausible=(0.005, 1.0),
    ),
    Unknown(
        "fecundity_b",
        "Exponent of eggs on length",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=True,
        start=_life("fecundity_b"),
        prior=held,
    ),
    Unknown(
        "steepness",
        "Steepness",
        scale="logit",
        stage=Stage.SERIES,
        in_futures=True,
        start=lambda case: min(case.prepared.life["steepness"], 1 - 1e-9),
        prior=priors.steepness,
    ),
    Unknown(
        "male_linf",
        "Males' Linf over females'",
        scale="log",
        stage=Stage.GROWTH,
        in_futures=True,
        start=lambda case: 1.0 if case.prepared.design.sexed else None,
        prior=always(Prior(1.0, 0.2)),
    ),
    Unknown(
        "male_k",
        "Males' k over females'",
        scale="log",
        stage=Stage.GROWTH,
        in_futures=True,
        start=lambda case: 1.0 if case.prepared.design.sexed else None,
        prior=always(Prior(1.0, 0.25)),
    ),
    Unknown(
        "swing",
        "Seasonal swing of growth",
        scale="identity",
        stage=Stage.POPULATION,
        in_futures=False,
        start=_zeros_if_dated(2),
        prior=always(Prior(0.0, 0.3), Prior(0.0, 0.3)),
        by="part",
    ),
    # How far the stock and the data stray from the model
    _spread("sigma_r", "SD of recruitment", Prior(0.55, 0.35), if_managed=Prior(0.45, 0.3)),
    _spread("sigma_regime", "SD of lasting changes in recruitment", Prior(0.25, 0.4), if_managed=Prior(0.08, 0.4)),
    _spread("sigma_f", "SD of the yearly change in F", Prior(0.13, 0.3), if_managed=Prior(0.25, 0.2)),
    _spread("sigma_f_noise", "SD of the noise in F", Prior(0.12, 0.3), if_managed=Prior(0.2, 0.3)),
    _spread("sigma_misfit", "SD of the lengths' misfit", Prior(0.4, 0.6)),
    _spread("sigma_tilt", "SD of the samples' tilts", Prior(1.0, 0.6), plausible=(1e-4, 10.0)),
    _spread("effective_fish", "Independent fish in a sample, at most", Prior(1000.0, 1.2), plausible=(2.0, 1e9)),
    _spread("sigma_fleets", "SD between fleets", Prior(0.3, 0.7), estimated=lambda case: case.prepared.fleets[1:]),
    _spread(
        "sigma_season",
        "SD of the season of births",
        Prior(1.0, 1.0),
        present=lambda case: case.prepared.design.dated,
        plausible=(1e-4, 10.0),
    ),
    _spread("sigma_index", "SD of the index", Prior(0.2, 0.5), present=lambda case: case.prepared.indices),
    _spread("sigma_drift", "SD of the drift in q", Prior(0.06, 0.4), present=lambda case: case.prepared.indices),
    _spread("sigma_catch", "SD of the catch", Prior(SIGMA_CATCH, 0.0), estimated=lambda case: False),
    _spread("sigma_effort", "SD of the effort", Prior(SIGMA_EFFORT, 0.0), estimated=lambda case: False),
    # The fishery
    Unknown(
        "spr_level",
        "Today's level of fishing, as an SPR",
        scale="logit",
        stage=Stage.POPULATION,
        in_futures=False,
        start=lambda case: priors.spr_level("spr_level", case)[0].centre,
        prior=priors.spr_level,
        plausible=(1e-3, 0.999),
        shown=False,
    ),
    Unknown(
        "managed",
        "Whether rules have set the catch",
        scale="identity",
        stage=Stage.SERIES,
        in_futures=False,
        start=lambda case: 1.0 * case.managed,
        prior=priors.managed,
        shown=False,
    ),
    Unknown(
        "selectivity_l50",
        "Length at which half the fish are caught",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=False,
        start=_each_gear(1.0),
        prior=priors.rising_side(Prior(0.5, 0.6), change_sd=0.25),
        plausible=(0.01, 1.3),
        of_linf=True,
        by="gear",
    ),
    Unknown(
        "selectivity_width",
        "From there to 95%",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=False,
        start=_each_gear(1.0),
        prior=priors.rising_side(Prior(0.12, 0.7), change_sd=0.4),
        plausible=(1e-3, 1.3),
        of_linf=True,
        by="gear",
    ),
    Unknown(
        "dome",
        "Minus the log of selectivity at Linf",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=False,
        start=_each_gear(priors.LOGISTIC.median),
        prior=priors.falling_side(change_sd=0.4),
        plausible=(1e-9, 50.0),
        shown=False,
        by="gear",
    ),
    Unknown(
        "unsampled_l50",
        "Length at capture in the gears that were not sampled, over Linf",
        scale="logit",
        stage=Stage.POPULATION,
        in_futures=False,
        start=_if_unsampled(priors.UNSAMPLED_L50.median),
        prior=priors.unsampled_l50,
        plausible=(0.01, 0.99),
        shown=False,
    ),
    Unknown(
        "unsampled_dome",
        "Minus the log of their selectivity at Linf",
        scale="log",
        stage=Stage.POPULATION,
        in_futures=False,
        start=_if_unsampled(priors.UNSAMPLED_DOME.median),
        prior=always(priors.UNSAMPLED_DOME),
        plausible=(1e-9, 50.0),
        shown=False,
    ),
    Unknown(
        "unfished_stock",
        "Unfished stock that the gears select",
        scale="log",
        stage=Stage.SERIES,
        in_futures=False,
        start=lambda case: 1.0,
        prior=only_if(lambda case: case.prepared.data.catch, priors.in_unknown_units),
    ),
    Unknown(
        "effort_q",
        "F for each unit of effort",
        scale="log",
        stage=Stage.SERIES,
        in_futures=False,
        start=lambda case: 1.0,
        prior=only_if(lambda case: case.prepared.data.effort, priors.in_unknown_units),
    ),
    Unknown(
        "creep",
        "Yearly gain in catchability",
        scale="identity",
        stage=Stage.SERIES,
        in_futures=False,
        start=lambda case: CREEP.median,
        prior=only_if(lambda case: case.prepared.data.effort, always(CREEP)),
        plausible=(-0.2, 0.2),
    ),
    Unknown(
        "q",
        "Catchability of the index",
        scale="log",
        stage=Stage.SERIES,
        in_futures=False,
        start=lambda case: np.ones(len(case.prepared.indices)) if case.prepared.indices else None,
        prior=priors.in_unknown_units,
        by="index",
    ),
    # Random effects
    Unknown(
        "relative_f",
        "Each period's fishing, as a multiple of its level",
        scale="log",
        stage=Stage.PERIODS,
        in_futures=False,
        start=_each_period(1.0),
        prior=None,
        shown=False,
    ),
    Unknown(
        "recruits",
        "Each period's recruits, as a share of the unfished stock's",
        scale="log",
        stage=Stage.PERIODS,
        in_futures=False,
        start=_each_period(0.8),
        prior=None,
        shown=False,
    ),
    Unknown(
        "growth_error",
        "How the growth that dated samples show strays from the truth",
        scale="identity",
        stage=Stage.GROWTH,
        in_futures=False,
        start=_zeros_if_dated(2),
        prior=None,
        spread="sigma_misfit",
        shown=False,
    ),
    Unknown(
        "season",
        "Harmonics of the season of births",
        scale="identity",
        stage=Stage.POPULATION,
        in_futures=False,
        start=_zeros_if_dated(4),
        prior=None,
        spread="sigma_season",
        shown=False,
    ),
    Unknown(
        "drift",
        "Drift in each index's catchability",
        scale="identity",
        stage=Stage.SERIES,
        in_futures=False,
        start=lambda case: np.zeros((len(case.prepared.indices), grids.DRIFTS)) if case.prepared.indices else None,
        prior=None,
        spread="sigma_drift",
        shown=False,
    ),
    Unknown(
        "misfit",
        "Each fleet's lasting misfit",
        scale="identity",
        stage=Stage.SAMPLES,
        in_futures=False,
        start=lambda case: np.zeros((len(case.prepared.fleets), grids.CURVES)),
        prior=None,
        spread="sigma_misfit",
        shown=False,
    ),
    Unknown(
        "tilt",
        "Each sample's tilt and bends",
        scale="identity",
        stage=Stage.SAMPLES,
        in_futures=False,
        start=lambda case: np.zeros((len(case.prepared.data.samples.counts), len(case.prepared.data.samples.tilts))),
        prior=None,
        spread="sigma_tilt",
        shown=False,
    ),
)
BY_NAME = {row.name: row for row in TABLE}


def at_stage(*stages: Stage) -> tuple[str, ...]:
    """The names of the parameters that first move one of these."""
    return tuple(row.name for row in TABLE if row.stage in stages)


def declare(stock: Stock, prepared: Prepared, components: Sequence[Component]) -> dict[str, Parameter]:
    """The stock's parameters, with the user's `fix` and `start`. Whatever has a default prior is free."""
    first = priors.readings(Case(stock, prepared))[0].case
    values: dict[str, Any] = {
        row.name: np.array(value, float) for row in TABLE if (value := row.start(first)) is not None
    }
    free = {name: np.full(value.shape, BY_NAME[name].prior is None) for name, value in values.items()}
    for prior in _default_priors(first._replace(starts=values)):
        free[prior.name].flat[prior.element] = True
        if BY_NAME[prior.name].stage is Stage.SPREAD or prior.name == "dome":
            values[prior.name].flat[prior.element] = prior.centre
    declared = {}
    for name, value in (values | start(values, prepared.data)).items():
        row = BY_NAME[name]
        declared[name] = Parameter(value, row.scale, fixed=~free[name], random=row.prior is None, spread=row.spread)
    for component in components:
        if taken := sorted((component.parameters.keys() | {component.name}) & BY_NAME.keys()):
            raise refusal(stock, f"the component {component.name} uses the name {taken[0]}, which the model has.")
        if taken := sorted(component.parameters.keys() & declared.keys()):
            raise refusal(stock, f"two components use the name {taken[0]}.")
        declared |= component.parameters
    return _as_chosen(stock, prepared, declared)


def start(p: Values, data: IntegratedData) -> Values:
    """Starting values from the data: selectivity that rises below the commonest lengths, and the series' levels."""
    xp, data = namespace(p, data.samples.counts), replace(data, extra=(), extensions=())
    found = gears.rough_curves(p["linf"], data)
    found["relative_f"] = equations.expected_relative_f(p, data)
    if data.catch is None and data.effort is None and data.indices is None:
        return found
    stock = equations.totals(equations.project(p | found, data), data)

    def level(series: Removals | SeriesData, predicted: Array) -> Array:
        gaps = series.observed * xp.log(series.values / predicted)
        return xp.exp(gaps.sum(axis=0) / series.observed.sum(axis=0).clip(1))

    if data.catch is not None:
        found["unfished_stock"] = level(data.catch, stock.f * stock.selected[:, 0])
    if data.effort is not None:
        found["effort_q"] = 1 / level(data.effort, stock.f)
    if data.indices is not None:
        found["q"] = level(data.indices.series, stock.selected[:, 1:])
    return found


def _elements(prepared: Prepared) -> dict[str | None, list[str | None]]:
    """The labels of the elements, for each value of a row's `by`."""
    return {"gear": [gear.label for gear in prepared.gears], "index": list(prepared.indices), "part": ["cos", "sin"]}


def _as_chosen(stock: Stock, prepared: Prepared, declared: dict[str, Parameter]) -> dict[str, Parameter]:
    """With `fix` and `start` applied, and held to each row's plausible range."""
    choices, checked, elements = choices_in(stock, "integrated"), dict(declared), _elements(prepared)
    for name in {*choices.fix, *choices.start} & {"managed"}:
        raise refusal(stock, Message("set_as_history", name=name))
    for row in TABLE:
        if row.plausible and row.name in declared:
            low, high = np.multiply(row.plausible, prepared.life["linf"] if row.of_linf else 1.0)
            checked[row.name] = replace(declared[row.name], lower=low, upper=high)
    with in_file_of(stock):
        chosen = as_chosen(checked, choices, labels={row.name: elements[row.by] for row in TABLE if row.by})
    return {name: replace(one, lower=declared[name].lower, upper=declared[name].upper) for name, one in chosen.items()}


def outputs(prepared: Prepared) -> dict[str, Output]:
    """How each parameter appears in tables."""
    elements, found = _elements(prepared), {}
    for row in TABLE:
        labels = {"part" if row.by == "part" else "fleet": np.array(elements[row.by], object)} if row.by else {}
        found[row.name] = Output(row.scale, labels, row.shown)
    return found


def hypotheses_of(
    stock: Stock,
    prepared: Prepared,
    parameters: Mapping[str, Parameter],
    components: Sequence[Component],
    own: Mapping[str, Prior],
) -> list[Hypothesis]:
    """The default priors under each hypothesis, for all but the parameters that have the user's `own`."""
    starts: Values = {name: one.value for name, one in parameters.items() if name in BY_NAME}
    dome_is_settled = "dome" in own or bool(np.all(parameters["dome"].fixed))
    return [
        Hypothesis(label, weight, [*_default_priors(case), *_of_components(components, own)], int(case.managed), blank)
        for label, weight, case, blank in priors.readings(Case(stock, prepared, own, starts), dome_is_settled)
    ]


def _default_priors(case: Case) -> list[NormalPrior]:
    rows = [BY_NAME[name] for name in case.starts if name not in case.own]
    return [prior for row in rows if row.prior is not None for prior in row.prior(row.name, case)]


def _of_components(components: Sequence[Component], own: Mapping[str, Prior]) -> list[NormalPrior]:
    """Wide about each starting value."""
    found = []
    for component in components:
        spreads = {one.spread for one in component.parameters.values()}
        for name, one in component.parameters.items():
            for element, value in enumerate(np.ravel(one.value) if not one.random and name not in own else ()):
                sd = COMPONENT_SPREAD_SD if name in spreads else COMPONENT_SD
                found.append(NormalPrior(name, value, sd * max(1, abs(value) * (one.transform == "identity")), element))
    return found
