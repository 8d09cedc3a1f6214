"""The default priors that depend on the stock, and the hypotheses that they are stated under.

Each function takes a parameter's name and a `Case`, and gives a prior for each element that is to be estimated. The
table in `parameters.py` says which parameter has which. The manual's page on this model gives the reasons.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from lime_jax.data.stock import Stock, given_settings
from lime_jax.engine.model.gaussian import NormalPrior
from lime_jax.engine.runtime.arrays import Array
from lime_jax.models.integrated import level
from lime_jax.models.integrated.inputs import STEEPNESS, Prepared


class Prior(NamedTuple):
    """A median on the natural scale, and an SD on the scale on which the parameter is estimated."""

    median: float
    sd: float


EXACT = 1e-3  # the SD of what a hypothesis takes as given

M_SD = {None: 0.31, "longevity": 0.31, "measured": 0.2, "borrowed": 0.4, "growth": 0.85}
GROWTH_SD = {
    "local": {"linf": 0.05, "k": 0.15},
    "borrowed": {"linf": 0.29, "k": 0.42},  # FishLife's errors against 73 assessments
    None: {"linf": 0.24, "k": 0.35},  # the spread of either, if two in three are borrowed
}
GROWTH_CORRELATION, CV_SD, STEEPNESS_SD = -0.6, 0.2, 0.8
GIVEN_T0_SD, ANY_T0_SD = 0.1, 0.3  # of k t0, which is about minus the share of Linf at age zero
K_STEP, K_WITHIN = 0.4, 0.22  # in ln k: between hypotheses, and the SD within each
K_BLURRED = 0.1  # such slow growth shows no cohorts, and so stands for any fish whose samples hide theirs

LOGISTIC, DOMED, DECLARED_DOME = Prior(1e-4, EXACT), Prior(0.8, 0.6), Prior(1.5, 0.9)
ANY_DOME = Prior(0.1, 1.3)  # from all but logistic to marked, where hypotheses are spent on growth
CHANCE_OF_DOME = 0.35
LIKE_GEARS = 0.7  # correlation with the first fleet's curve; at 0, splitting a fleet would count its prior twice
UNSAMPLED_L50, UNSAMPLED_DOME = Prior(0.45, 0.7), Prior(0.3, 1.2)  # the first is a share of Linf

UNKNOWN_UNIT_SD = 5.0


class Case(NamedTuple):
    """A stock under one hypothesis: all that a default prior may depend on.

    own: the user's priors, by name. starts: the starting values. managed: whether rules have set the catch, and
    `history_in_doubt` whether the other reading is carried too. dome: the prior for a gear of undeclared shape.
    k_shift: where in the prior of ln k this hypothesis lies; None if that prior is not cut into narrow ones.
    """

    stock: Stock
    prepared: Prepared
    own: Mapping[str, Prior] = {}
    starts: Mapping[str, Array] = {}
    managed: bool = False
    history_in_doubt: bool = False
    dome: Prior = LOGISTIC
    k_shift: float | None = None


DefaultPrior = Callable[[str, Case], list[NormalPrior]]


class Reading(NamedTuple):
    """A hypothesis before its priors are worked out."""

    label: str
    weight: float
    case: Case
    blank: bool


def readings(case: Case, dome_is_settled: bool = False) -> list[Reading]:
    """Every combination of what the user has not declared. Each differs from the one before in one thing."""
    told = case.stock.settings.history.managed
    in_doubt = case.prepared.design.doubted or (told is None and case.prepared.data.catch is not None)
    histories, chance_managed = (
        [False, True] if in_doubt else [bool(told)],
        level.chance_managed(signs(case), bool(told)),
    )
    shifts = _shifts_of_k(case)
    domes = [LOGISTIC]
    if "unknown" in case.prepared.shapes and not dome_is_settled:
        domes = [LOGISTIC, DOMED] if len(shifts) == 1 else [ANY_DOME]
    found = []
    for turn, managed in enumerate(histories):
        for dome in domes[:: -1 if turn else 1]:
            for shift, weight in shifts.items():
                one = case._replace(managed=managed, history_in_doubt=len(histories) > 1, dome=dome, k_shift=shift)
                words = ["a managed fishery" if managed else "an open fishery"] * (len(histories) > 1)
                words += ["a domed gear" if dome == DOMED else "a logistic gear"] * (len(domes) > 1)
                k = math.inf if shift is None else growth_rate("k", one)[0].centre
                words += [f"k near {k:.2g}"] * (shift is not None)
                weight *= CHANCE_OF_DOME if dome == DOMED else 1 - CHANCE_OF_DOME
                weight *= chance_managed if managed else 1 - chance_managed
                blank = k < K_BLURRED and shift == min(filter(None, shifts))
                found.append(Reading(" with ".join(words), weight, one, blank))
    return found


def _shifts_of_k(case: Case) -> dict[float | None, float]:
    """Dated lengths may fit k and 2k alike. So a wide prior is cut into narrow ones, from its middle outwards."""
    whole = growth_rate("k", case) if case.prepared.design.dated and "k" not in case.own else []
    if not whole or whole[0].sd < 2 * K_WITHIN:
        return {None: 1.0}
    between = math.sqrt(whole[0].sd ** 2 - K_WITHIN**2)
    reach = round(2.3 * between / K_STEP)
    shifts = sorted((K_STEP * step for step in range(-reach, reach + 1)), key=abs)
    return {shift: math.exp(-0.5 * (shift / between) ** 2) for shift in shifts}


def held(name: str, case: Case) -> list[NormalPrior]:
    """No prior, so the parameter keeps its value unless the user gives it one."""
    return []


def always(*priors: Prior, if_managed: Prior | None = None) -> DefaultPrior:
    """The same for every stock, with one prior for each element."""

    def default(name: str, case: Case) -> list[NormalPrior]:
        chosen = [if_managed] if if_managed and case.managed else priors
        return [NormalPrior(name, *prior, element) for element, prior in enumerate(chosen)]

    return default


def only_if(applies: Callable[[Case], object], default: DefaultPrior) -> DefaultPrior:
    """For a parameter that some stocks' data cannot inform, and that is then held."""
    return lambda name, case: default(name, case) if applies(case) else []


def in_unknown_units(name: str, case: Case) -> list[NormalPrior]:
    """Very wide, about the starting value that the data suggest."""
    starts = np.ravel(case.starts[name])
    return [NormalPrior(name, start, UNKNOWN_UNIT_SD, element) for element, start in enumerate(starts)]


def life_history(sd_if_given: Callable[[Case], float | None] = lambda case: None) -> DefaultPrior:
    """About the user's value; or about a derived one, with the spread of its derivation and a link to its origin."""

    def default(name: str, case: Case) -> list[NormalPrior]:
        life, derived = case.prepared.life, case.prepared.derived.get(name)
        if derived is not None:
            link = ((derived.origin, 0), derived.slope, life[derived.origin]) if derived.origin in life else ()
            return [NormalPrior(name, derived.value, derived.log_sd, 0, *link)]
        sd = sd_if_given(case) if case.stock.settings.integrated.life_history == "uncertain" else None
        return [] if sd is None else [NormalPrior(name, life[name], sd)]

    return default


def growth_sd(name: str, case: Case) -> float:
    return GROWTH_SD[case.stock.settings.life_history.growth_source][name]


def natural_mortality(name: str, case: Case) -> list[NormalPrior]:
    return life_history(lambda case: M_SD[case.stock.settings.life_history.m_source])(name, case)


def asymptotic_length(name: str, case: Case) -> list[NormalPrior]:
    return life_history(lambda case: growth_sd("linf", case))(name, case)


def growth_rate(name: str, case: Case) -> list[NormalPrior]:
    """A growth study that puts Linf too high puts k too low, so a given k follows a given Linf."""
    found = life_history(lambda case: growth_sd("k", case))(name, case)
    if found and not case.prepared.derived.keys() & {"linf", "k"}:
        linf = case.own.get("linf", Prior(case.prepared.life["linf"], growth_sd("linf", case)))
        left, slope = found[0].sd * math.sqrt(1 - GROWTH_CORRELATION**2), GROWTH_CORRELATION * found[0].sd / linf.sd
        found = [found[0]._replace(sd=left, follows=("linf", 0), slope=slope, reference=linf.median)]
    if case.k_shift is None:
        return found
    return [found[0]._replace(centre=found[0].centre * math.exp(case.k_shift), sd=K_WITHIN)]


def t0_sd(case: Case) -> float | None:
    """Only aged fish tell it. Unless it is given, they are free to: a shark is born at a third of its Linf."""
    given = "t0" in given_settings(case.stock).get("life_history", {})
    return (GIVEN_T0_SD if given else ANY_T0_SD) / case.prepared.life["k"] if case.prepared.data.aged else None


def steepness(name: str, case: Case) -> list[NormalPrior]:
    """Only where the user gives no value."""
    given = name in given_settings(case.stock).get("life_history", {})
    return [] if given else [NormalPrior(name, STEEPNESS, STEEPNESS_SD)]


def managed(name: str, case: Case) -> list[NormalPrior]:
    """The hypothesis, as a parameter that the equations can read."""
    return [NormalPrior(name, 1.0 * case.managed, EXACT)] * case.history_in_doubt


def signs(case: Case) -> level.Signs:
    """With the tail read against the user's own priors on the life history, where there are any."""
    prepared, whole = case.prepared, case._replace(k_shift=None)
    defaults = {"linf": asymptotic_length, "k": growth_rate, "m": natural_mortality}
    moved, sds = dict.fromkeys(defaults, 0.0), []
    for name, default in defaults.items():
        if name in case.own:
            moved[name] = math.log(case.own[name].median / prepared.life[name])
        spreads = [case.own[name].sd] if name in case.own else [one.sd for one in default(name, whole)]
        sds.append(0.0 if name in case.stock.settings.integrated.fix else max(spreads, default=0.0))
    longer = moved["linf"] + level.TAIL_BY_M_OVER_K * (moved["m"] - moved["k"])
    tail = prepared.tail._replace(open=prepared.tail.open - longer, managed=prepared.tail.managed - longer)
    # An Linf that came from the longest fish would only find them there again.
    circular = (
        "linf" not in case.own and "linf" in prepared.derived and prepared.derived["linf"].origin == "longest_fish"
    )
    return level.Signs(tail, 0.0 if circular else level.clarity(tail, *sds), prepared.of_peak, prepared.eased)


def spr_level(name: str, case: Case) -> list[NormalPrior]:
    return [NormalPrior(name, *level.prior(signs(case), case.managed))]


def rising_side(share_of_linf: Prior, change_sd: float) -> DefaultPrior:
    """For each gear. Later fleets are like the first, and a change that was only found stays near the curve before."""

    def default(name: str, case: Case) -> list[NormalPrior]:
        gears, centre, sd = case.prepared.gears, share_of_linf.median * case.prepared.life["linf"], share_of_linf.sd
        found = []
        for number, gear in enumerate(gears):
            prior = NormalPrior(name, centre, sd, number, reference=centre)
            if gear.found:
                prior = prior._replace(sd=change_sd, follows=(name, number - 1), slope=1.0)
            elif gear.fleet != gears[0].fleet:
                prior = prior._replace(sd=sd * math.sqrt(1 - LIKE_GEARS**2), follows=(name, 0), slope=LIKE_GEARS)
            found.append(prior)
        return found

    return default


def falling_side(change_sd: float) -> DefaultPrior:
    """For each gear that was not declared logistic. After a change, the dome stays near what it was."""

    def default(name: str, case: Case) -> list[NormalPrior]:
        found = []
        for number, gear in enumerate(case.prepared.gears):
            if (shape := case.prepared.shapes[gear.fleet]) != "logistic":
                centre, sd = case.dome if shape == "unknown" else DECLARED_DOME
                prior = NormalPrior(name, centre, sd, number, reference=centre)
                if math.isfinite(gear.first_year):
                    prior = prior._replace(sd=min(sd, change_sd), follows=(name, number - 1), slope=1.0)
                found.append(prior)
        return found

    return default


def unsampled_l50(name: str, case: Case) -> list[NormalPrior]:
    """Gears that were not sampled are somewhat like the first that was."""
    usual = 0.5 * case.prepared.life["linf"]
    return [NormalPrior(name, *UNSAMPLED_L50, 0, ("selectivity_l50", 0), 1.0, usual)]
