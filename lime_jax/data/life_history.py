"""Life history that the stock file lacks: from published relations between traits, or from the species' name."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from lime_jax.data.observations import SPECIES_TRAITS, Doubt, Lengths, MaturityCurve, Observations
from lime_jax.data.settings import LifeHistory, Settings
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

DERIVABLE = ("m", "linf", "k", "maturity_l50", "maturity_l95")
CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54}
AGED_FISH = "aged_fish"
M_OVER_K = 1.55
# A median and log SD. The median suits fishes whose growth shows from month to month. The span, 0.07 to 3 a year, holds
# 95% of FishLife's species, whose k has a median of 0.30 and a log SD of 0.89.
ANY_K = 0.45, 0.97
ONE_FISH = 1.02  # the most by which any one fish may raise the length that Linf is derived from
L95_OVER_L50 = 1.15
# Log SDs that no number of fish removes: of judging stages by eye, and of the season and the gear in the weights.
STAGING_ERROR, WEIGHING_ERROR = 0.05, 0.02
_OF_TOTAL_LENGTH: dict[str | None, float] = {"fork length": 0.93, "standard length": 0.83}  # in a usual fish
_LARGEST_AT_BIRTH = 0.7  # of Linf; more is a mistake
_BIRTH_CV = 0.3  # of t0, for the errors in Linf and in the length at birth
_MISSES_BIRTH = 0.1  # of Linf: by how much the curve that suits aged fish may
_LATEST_MATURITY = 0.9  # of Linf
_GIVEN_SD = 1e-4  # all but exact, which leaves the slopes on a given value to be read from the covariance
_LONGEST_IN_CM = 250  # few assessed species grow longer, so a larger number is likelier to be in mm
_SHOWS_UNIT = 1.5  # SDs: fish this near to the size of their species are in the unit that was assumed
_SURELY_MM = 500  # and none grows to five metres
_HAMEL_COPE = "Hamel and Cope 2022"
_FROESE_BINOHLAN = "Froese and Binohlan 2000"
_FISHLIFE = "FishLife"

LENGTH_KEYS = (
    "linf",
    "maturity_l50",
    "maturity_l95",
    "max_observed_length",
    "sex_change_l50",
    "sex_change_l95",
    "length_at_birth",
    "length_at_age",
)


class Derived(NamedTuple):
    """A value that was not given.

    Attributes:
        key: Its key in [life_history].
        value: The median, in the unit of the lengths or a year.
        log_sd: The formula's spread in natural logarithms, with what it is derived from held fixed. For t0, which
            has no logarithm, this and `slope` are in years.
        origin: What it is derived from: a key of [life_history], "longest_fish", "aged_fish", or "fish" for
            their own weights and stages.
        how: The same for a reader, with the formula's source.
        slope: How far its logarithm moves with that of its origin.
    """

    key: str
    value: float
    log_sd: float
    origin: str
    how: str
    slope: float = 1.0

    @property
    def sentence(self) -> str:
        """All of it, for a reader."""
        if self.key == "t0":
            return Message("t0_derived", value=self.value, sd=self.log_sd, how=self.how)
        return Message("derived", key=self.key, value=float(f"{self.value:.3g}"), log_sd=self.log_sd, how=self.how)


def asks_for_derivation(life: LifeHistory) -> bool:
    """Whether methods that take life history as exact may use derived values."""
    return life.max_observed_age is not None or life.max_observed_length is not None


def derived_life_history(
    stock_settings: Settings, observations: Observations, learnt: bool = False
) -> dict[str, Derived]:
    """Derive those of m, linf, k, maturity_l50 and maturity_l95 that are missing.

    Args:
        stock_settings: A stock's `settings`.
        observations: Its `observations`, for the longest fish and the unit.
        learnt: Whether the data will inform k, so that it may start from that of fishes at large.

    Returns:
        The values by key, each after any that it is derived from. What cannot be derived is absent: m and k, when
        none of m, k, max_observed_age, the species and aged fish is given.

    Example:
        >>> derived_life_history(stock.settings, stock.observations)["m"].value  # max_observed_age = 18
        0.3
    """
    life = stock_settings.life_history
    known = {key: value for key in DERIVABLE if (value := getattr(life, key)) is not None}
    found: dict[str, Derived] = {}
    guesses = stock_settings.guesses

    def derive(key: str, value: float, log_sd: float, origin: str, how: str, slope: float = 1.0) -> None:
        if key not in known:
            if key in guesses:
                value, how = guesses[key], f"a guess, which is taken to be as unsure as the {value:.3g} from {how}"
            known[key], log_sd = value, guesses.get(f"{key}_log_sd", log_sd)
            found[key] = Derived(key, value, log_sd, origin, how, slope)

    own = _from_the_stock(stock_settings, observations)
    if observations.species:
        joint = _with_species(stock_settings, observations, own)
        for one in joint.values():
            moved = known[one.origin] / joint[one.origin].value if one.origin in joint else 1.0  # by a guess
            derive(*one._replace(value=one.value * moved**one.slope))
    if "m" in own:
        derive(*own["m"])
    if learnt and "m" not in known:
        derive("k", *ANY_K, "any_fish", "fishes at large, as a start for the dated lengths")
    if (
        observations.ages is not None
        and known.keys().isdisjoint(("m", "k"))
        and (age := float(observations.ages.age.max())) >= 1
    ):
        derive(
            "m", 5.4 / age, 0.31, AGED_FISH, f"the oldest aged fish, of {age:g} years, as 5.40 / age ({_HAMEL_COPE})"
        )
    if k := known.get("k"):
        # The published spread includes the errors in k, which are carried on their own when k is learnt.
        derive("m", M_OVER_K * k, 0.6 if "k" in found else 0.85, "k", f"k = {k:g}, as {M_OVER_K} k ({_HAMEL_COPE})")
    if m := known.get("m"):
        # M from longevity follows k more closely than M that was estimated in other ways.
        by_age = life.m is None or life.m_source == "longevity"
        scale, power, sd = (math.exp(-0.8), 0.646, 0.65) if by_age else (0.39, 0.51, 0.72)
        how = f"m = {m:.3g}, as {scale:.2f} m^{power} (a regression over the stocks of Then and others 2015)"
        derive("k", scale * m**power, sd, "m", how, power)
    for one in own.values():
        derive(*one)
    cm, unit = _unit(stock_settings, observations)
    ratio, steepness = _steepness_of_maturity(observations)
    if size := known.get("linf"):
        half = 10 ** (0.8979 * math.log10(size * cm) - 0.0782) / cm
        how = Message("from_linf", size=size, unit=unit, froese_binohlan=_FROESE_BINOHLAN)
        derive("maturity_l50", half, 0.127 * math.log(10), "linf", how, 0.8979)
    if l50 := known.get("maturity_l50"):
        derive(
            "maturity_l95",
            ratio * l50,
            0.05,
            "maturity_l50",
            Message("from_maturity_l50", l50=l50, steepness=steepness),
        )
    return found


def whole_log_sd(derived: Mapping[str, Derived], key: str) -> float:
    """The log SD of a derived value, with the doubt about any other derived value that it follows."""
    one = derived[key]
    return math.hypot(one.log_sd, one.slope * whole_log_sd(derived, one.origin) if one.origin in derived else 0)


def _from_the_stock(settings: Settings, observations: Observations) -> dict[str, Derived]:
    """What the stock's own oldest age, longest fish and stages say, each on its own."""
    life, found = settings.life_history, []
    if age := life.max_observed_age:
        how = Message("from_oldest_age", age=age, hamel_cope=_HAMEL_COPE)
        found.append(Derived("m", 5.4 / age, 0.31, "max_observed_age", how))
    if longest := life.max_observed_length or longest_but_for_strays(observations):
        cm, unit = _unit(settings, observations)
        origin = "max_observed_length" if life.max_observed_length else "longest_fish"
        source = (
            Message("from_longest_on_record") if life.max_observed_length else "the longest fish in the data, about"
        )
        linf = 10 ** (0.044 + 0.9841 * math.log10(longest * cm)) / cm
        found.append(
            Derived("linf", linf, 0.074 * math.log(10), origin, f"{source} {longest:.4g} {unit} ({_FROESE_BINOHLAN})")
        )
    if most := life.maturity_l95:
        ratio, steepness = _steepness_of_maturity(observations)
        how = Message("from_maturity_l95", most=most, steepness=steepness)
        found.append(Derived("maturity_l50", most / ratio, 0.05, "maturity_l95", how))
    elif observations.curves and (curve := observations.curves.spawners):
        sd = math.hypot(curve.l50_log_sd, STAGING_ERROR)
        found.append(Derived("maturity_l50", curve.l50, sd, "fish", _staged(curve)))
    return {one.key: one for one in found if getattr(life, one.key) is None}


def _staged(curve: MaturityCurve) -> str:
    return f"the stages of {curve.fish:,.0f} {'females' if curve.sex == 'female' else 'fish'}"


def _steepness_of_maturity(observations: Observations) -> tuple[float, str]:
    """L95 over L50, and where that is from."""
    if observations.curves and (curve := observations.curves.spawners):
        return curve.l95 / curve.l50, f"the ratio between the two in {_staged(curve)}"
    return L95_OVER_L50, f"a ratio of {L95_OVER_L50} between the two (a convention of this package, as is its spread)"


def _with_species(settings: Settings, observations: Observations, own: Mapping[str, Derived]) -> dict[str, Derived]:
    """The missing ones of `SPECIES_TRAITS`, given all that is known of this stock. Each follows at most one other."""
    species, life, place = observations.species, settings.life_history, SPECIES_TRAITS.index
    assert species is not None
    mean, covariance = _species_mean(settings, observations), species.covariance
    table = Message("from_species", level=species.level, taxon=species.taxon)
    given = {key: value for key in SPECIES_TRAITS if (value := getattr(life, key))}
    found = {key: one for key, one in own.items() if key == "maturity_l50"}  # stages say far more than the table
    for key, value in (given | {key: one.value for key, one in found.items()}).items():
        mean, covariance = _told(mean, covariance, place(key), math.log(value), _GIVEN_SD)
    for key in (key for key in ("linf", "m") if key in own):
        at = place(key)
        centre, sd = _pooled(mean[at], math.sqrt(covariance[at, at]), math.log(own[key].value), own[key].log_sd)
        found[key] = own[key]._replace(value=math.exp(centre), log_sd=sd, how=f"{own[key].how}, together with {table}")
        mean, covariance = _told(mean, covariance, at, centre, sd)
    # A leader is known before its follower, so the links make no circle.
    leaders = {"linf": "", "k": "m" if "m" in given | found else "linf", "m": "k", "maturity_l50": "linf"}
    for key, leader in leaders.items():
        if key in given | found:
            continue
        at, slope, lead = place(key), 0.0, given.get(leader) or (found[leader].value if leader else 1.0)
        median, variance = math.exp(mean[at]), covariance[at, at]
        if leader:
            slope = float(covariance[at, place(leader)] / covariance[place(leader), place(leader)])
            median *= (lead / math.exp(mean[place(leader)])) ** slope
            variance -= slope * covariance[at, place(leader)]
        median = min(median, _LATEST_MATURITY * lead) if key == "maturity_l50" else median
        how = table + Message("given_the_rest") * bool(given or own)
        found[key] = Derived(key, median, math.sqrt(variance), leader or "species", how, slope)
    return dict(sorted(found.items(), key=lambda pair: (pair[0] not in own, place(pair[0]))))


def _told(mean: np.ndarray, covariance: np.ndarray, at: int, centre: float, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Update a normal distribution so that one element has this centre and SD, and the others follow as before."""
    slope = covariance[at] / covariance[at, at]
    return mean + slope * (centre - mean[at]), covariance + np.outer(slope, slope) * (sd**2 - covariance[at, at])


def _pooled(one: float, one_sd: float, other: float, other_sd: float) -> tuple[float, float]:
    """Two estimates, weighted by their precision.

    They may rest on the same records, so the SD is never below the better one's. It grows where they disagree.
    """
    both = math.hypot(one_sd, other_sd)
    sd = one_sd * other_sd / both * abs(one - other) / both
    return one + (other - one) * (one_sd / both) ** 2, max(sd, min(one_sd, other_sd))


def _species_mean(settings: Settings, observations: Observations) -> np.ndarray:
    """The logarithms of `SPECIES_TRAITS`, in the unit and the kind of length that the fish were measured in."""
    assert observations.species is not None
    values, lengths = np.exp(observations.species.mean), observations.lengths
    fitted = lengths and lengths.conversion_from("total length")
    for at in map(SPECIES_TRAITS.index, ("linf", "maturity_l50")):
        total = values[at] / _unit(settings, observations)[0]
        values[at] = (
            fitted.of(total) if fitted else total * _OF_TOTAL_LENGTH.get(lengths.kind if lengths else None, 1.0)
        )
    return np.log(values)


def species_misfits(settings: Settings, observations: Observations, sds: float) -> list[str]:
    """Values further than this from those of the species' other stocks. The name or a unit may be wrong."""
    if (species := observations.species) is None:
        return []
    own, found = _from_the_stock(settings, observations), list[str]()
    for key, mean, variance in zip(
        SPECIES_TRAITS, _species_mean(settings, observations), species.covariance.diagonal(), strict=True
    ):
        value, sd = (own[key].value, own[key].log_sd) if key in own else (getattr(settings.life_history, key), 0.0)
        if value and abs(math.log(value) - mean) > sds * math.sqrt(variance + sd**2):
            found.append(Message("unlike_the_species", key=key, value=value, taxon=species.taxon, usual=math.exp(mean)))
    return found


def fitted_exponents(given: Mapping[str, Any], observations: Observations) -> dict[str, Derived]:
    """The exponent of weight from the fish's own weights, unless the user's [life_history] has `given` one."""
    if "weight_b" in given or not observations.curves or not observations.curves.weight:
        return {}
    curve = observations.curves.weight[0]
    sd = math.hypot(curve.b_se / curve.b, WEIGHING_ERROR)
    return {"weight_b": Derived("weight_b", curve.b, sd, "fish", f"the weights of {curve.fish:,.0f} fish")}


def age_at_length_zero(settings: Settings, observations: Observations, learnt: bool) -> dict[str, Derived]:
    """The t0 that puts the growth curve through the length at birth. It is a multiple of 1 / k, and so follows k."""
    life = settings.life_history
    if life.length_at_birth is None:
        return {}
    derived = derived_life_history(settings, observations, learnt)
    linf, k = (derived[key].value if key in derived else getattr(life, key) for key in ("linf", "k"))
    if not (linf and k) or life.length_at_birth > _LARGEST_AT_BIRTH * linf:
        return {}
    t0 = math.log1p(-life.length_at_birth / linf) / k
    sd = max(-_BIRTH_CV * t0, _MISSES_BIRTH / k * (observations.ages is not None))
    return {"t0": Derived("t0", t0, sd, "k", Message("from_length_at_birth", length=life.length_at_birth), -t0)}


def in_length_measured(values: Mapping[str, Any], kind: str | None, lengths: Lengths | None) -> dict[str, Any]:
    """Values of [life_history] that are in this `kind` of length, in the kind that is assessed."""
    if lengths is None or (conversion := lengths.conversion_from(kind)) is None:
        if lengths and kind and lengths.kind not in (None, kind):
            raise InputError(Message("life_history_in_another_length", own=lengths.kind, theirs=kind))
        return dict(values)
    changed = {key: np.round(conversion.of(np.array(values[key])), 4).tolist() for key in LENGTH_KEYS if key in values}
    if "male" in values:
        changed["male"] = in_length_measured(values["male"], kind, lengths)
    if "weight_a" in values:  # so that a fish of the mean length keeps its weight
        own = np.average(lengths.measured[:, 1], weights=lengths.measured[:, 2])
        ratio = float((own - conversion.intercept) / conversion.slope / own)
        changed["weight_a"] = values["weight_a"] * ratio ** values.get("weight_b", LifeHistory().weight_b)
    return {key: value for key, value in values.items() if key != "length_kind"} | changed


def disagreements(given: Mapping[str, Any], observations: Observations) -> list[str]:
    """Given values that the fish's own weights or stages clearly contradict."""
    fitted: dict[str, tuple[float, float, str]] = {}
    if observations.curves and (curve := observations.curves.spawners):
        fitted["maturity_l50"] = curve.l50, math.hypot(curve.l50_log_sd, STAGING_ERROR), "stages"
        fitted["maturity_l95"] = curve.l95, math.hypot(curve.l95_log_sd, 1.5 * STAGING_ERROR), "stages"
    if weight := fitted_exponents({}, observations).get("weight_b"):
        fitted["weight_b"] = weight.value, weight.log_sd, "weights"
    return [
        Message("fish_disagree_with_given", key=key, given=given[key], source=source, value=value)
        for key, (value, sd, source) in fitted.items()
        if key in given and abs(math.log(given[key] / value)) > 2.5 * sd
    ]


def longest_fish(observations: Observations) -> float | None:
    return max((float(length.max()) for length, _ in _measured(observations)), default=None)


def longest_but_for_strays(observations: Observations) -> float | None:
    """The longest fish, held to within 2% of the next, 4% of the third, and so on. One may be mistyped."""
    found = []
    for length, fish in _measured(observations):
        order = np.argsort(-length)
        longer = np.cumsum(fish[order]) - fish[order]
        top = longer < 50  # further down, the limit is far above any fish
        found.append(float((length[order][top] * ONE_FISH ** longer[top]).min()))
    return max(found, default=None)


def _measured(observations: Observations) -> list[tuple[np.ndarray, np.ndarray]]:
    """Lengths and the fish at each, of those that are fitted and of the aged. A fish in a bin is at its midpoint."""
    lengths, aged = observations.lengths, observations.ages
    found = [] if lengths is None else [(lengths.measured[:, 1], lengths.measured[:, 2])]
    found += [] if aged is None else [(aged.length, aged.count)]
    return [(length[fish > 0], fish[fish > 0]) for length, fish in found if fish.any()]


def unit_doubts(settings: Settings, observations: Observations) -> list[Doubt]:
    """Ask for the unit of the lengths if nothing gives it, and a formula in centimetres will be used."""
    life = settings.life_history
    size = _size(life, observations)
    # `assess` derives unasked. A stock with Linf and maturity by age is meant for catch-at-age, which does not.
    can_assess = (
        observations.lengths is not None
        and (life.m or life.k or observations.ages)
        and not (life.linf and life.maturity_a50)
    )
    will_derive = asks_for_derivation(life) or can_assess or observations.species
    if _stated_unit(settings, observations) or not will_derive or not size or size > _SURELY_MM:
        return []
    if observations.species and not species_misfits(settings, observations, _SHOWS_UNIT):
        return []
    derived = derived_life_history(settings, observations)
    if not (keys := [key for key, found in derived.items() if _FROESE_BINOHLAN in found.how or _FISHLIFE in found.how]):
        return []
    taken = _likeliest_unit(size, observations)
    other = "mm" if taken == "cm" else "cm"
    if_other = derived_life_history(replace(settings, data=replace(settings.data, length_unit=other)), observations)
    changes = " and ".join(
        Message("would_be", key=key, other=if_other[key].value, value=derived[key].value) for key in keys
    )
    message = Message(
        "length_unit_unclear",
        taken=taken,
        other=other,
        size=size,
        detail=" for assess" * (not asks_for_derivation(life)),
        changes=changes,
    )
    return [Doubt(message, "data.length_unit", (taken, other, "in"))]


def _stated_unit(settings: Settings, observations: Observations) -> str | None:
    return settings.data.length_unit or (observations.lengths.unit if observations.lengths else None)


def _size(life: LifeHistory, observations: Observations) -> float | None:
    return life.linf or life.max_observed_length or longest_but_for_strays(observations)


def _likeliest_unit(size: float, observations: Observations) -> str:
    if species := observations.species:  # whichever puts the fish nearer to its Linf
        return "mm" if size > math.sqrt(10) * math.exp(species.mean[SPECIES_TRAITS.index("linf")]) else "cm"
    return "mm" if size > _LONGEST_IN_CM else "cm"


def _unit(settings: Settings, observations: Observations) -> tuple[float, str]:
    """Centimetres in the unit of the lengths, and its name for a reader."""
    if unit := _stated_unit(settings, observations):
        return CENTIMETRES[unit], unit
    unit = _likeliest_unit(_size(settings.life_history, observations) or 0, observations)
    return CENTIMETRES[unit], Message("unit_assumed", unit=unit)
