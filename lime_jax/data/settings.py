"""The stock file's tables and keys, and the checks on their values."""

import copy
import math
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

import msgspec
from msgspec import Meta, Struct, field

from lime_jax.data.limits import LATEST_YEAR, MAX_AGE_CLASSES
from lime_jax.errors import InputError, suggestion
from lime_jax.reporting.messages import Message, about, together

Positive = Annotated[float, Meta(gt=0)]
Year = Annotated[int, Meta(ge=0, le=LATEST_YEAR)]
Variation = Annotated[float, Meta(ge=0, le=3)]
Level = Annotated[float, Meta(ge=0.01, le=0.99)]
Share = Annotated[float, Meta(ge=0, le=1)]
Shape = Literal["logistic", "dome", "supplied"]
Curve = Annotated[list[tuple[Annotated[float, Meta(ge=0)], Share]], Meta(min_length=2)]

DATA_KINDS = (
    "lengths",
    "catch",
    "index",
    "mean_lengths",
    "sample_sizes",
    "effort",
    "ages",
    "trips",
    "traits",
    "fishlife",
)
COLUMN_ROLES = (
    "year",
    "date",
    "month",
    "quarter",
    "season",
    "fleet",
    "gear",
    "species",
    "length",
    "count",
    "sample_size",
    "catch",
    "index",
    "mean_length",
    "sd",
    "cv",
    "effort",
    "age",
    "raising_factor",
    "weight",
    "gonad_weight",
    "maturity",
    "sex",
    "trip",
    "fish",
    "stratum",
    "unused",
)


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a TOML file, with a field for each key."""


T = TypeVar("T", bound=Table)


class Male(Table, frozen=True):
    """Whatever is left out is as in females."""

    linf: Positive | None = None
    k: Positive | None = None
    t0: float | None = None
    m: Positive | None = None


class LifeHistory(Table, frozen=True):
    linf: Positive | None = None
    k: Positive | None = None
    t0: float = -0.01
    m: Positive | None = None
    maturity_l50: Positive | None = None
    maturity_l95: Positive | None = None
    weight_a: Positive | None = None
    weight_b: Annotated[float, Meta(gt=0, le=5)] = 3.0
    cv_length: Annotated[float, Meta(gt=0, le=1)] = 0.1
    steepness: Annotated[float, Meta(gt=0.2, le=1)] = 1.0
    max_age: Annotated[int, Meta(ge=1, lt=MAX_AGE_CLASSES)] | None = None
    length_at_age: Annotated[list[Positive], Meta(min_length=2)] | None = None
    maturity_a50: Positive | None = None
    maturity_a95: Positive | None = None
    sex_change_l50: Positive | None = None
    sex_change_l95: Positive | None = None
    sex_change_a50: Positive | None = None
    sex_change_a95: Positive | None = None
    male: Male | None = None
    fecundity_b: Annotated[float, Meta(gt=0, le=15)] | None = None
    max_observed_age: Annotated[float, Meta(gt=0, le=500)] | None = None
    max_observed_length: Positive | None = None
    m_source: Literal["longevity", "measured", "borrowed", "growth"] | None = None
    growth_source: Literal["local", "borrowed"] | None = None
    species: str | None = None
    length_at_birth: Positive | None = None
    length_kind: Literal["total", "fork", "standard"] | None = None
    sources: dict[str, str] = field(default_factory=dict)  # in the user's words, by the key of each value


# The keys of [life_history] that say something about its values.
ABOUT_LIFE_HISTORY = ("m_source", "growth_source", "species", "length_kind", "sources")


class Data(Table, frozen=True):
    lengths: str | None = None
    mean_lengths: str | None = None
    catch: str | None = None
    catch_unit: Literal["weight", "numbers"] | None = None
    index: str | None = None
    bin_width: Positive | None = None
    bin_labels: Literal["lower", "mid", "upper"] | None = None
    first_year: Year | None = None
    last_year: Year | None = None
    seasons: Annotated[int, Meta(ge=1, le=52)] = 1
    sample_sizes: Annotated[float, Meta(gt=0, le=1e15)] | str | None = None
    fleets: Literal["separate", "pooled", "catch_weighted"] | None = None
    max_length: Positive | None = None
    sheet: str | int | dict[str, str | int] | None = None
    columns: dict[str, str | list[str]] = field(default_factory=dict)
    where: dict[str, str | float | bool | list[str | float]] = field(default_factory=dict)
    negative_codes: Literal["drop", "keep"] | None = None
    date_order: Literal["dmy", "mdy", "ymd", "ydm"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    effort: str | None = None
    ages: str | None = None
    length_unit: Literal["mm", "cm", "m", "in"] | None = None
    date_origin: Literal["excel", "excel_1904", "r"] | None = None
    missing_codes: dict[str, str | float | list[float]] = field(default_factory=dict)
    time_zone: str | None = None
    trips: str | None = None
    traits: str | None = None
    fishlife: str | None = None
    mature_stages: str | float | list[str | float] | None = None
    sex_codes: str | list[str | float] | None = None
    numbered_columns: Literal["months", "years"] | None = None


class LimeOptions(Table, frozen=True):
    composition: Literal["dirichlet-multinomial", "multinomial"] = "dirichlet-multinomial"
    sigma_f: Positive = 0.2
    sigma_catch: Positive = 0.2
    sigma_index: Positive = 0.2
    f_process: Literal["penalty", "random_walk"] = "penalty"
    steps_per_year: Annotated[int, Meta(ge=1, le=52)] | None = None
    selectivity_on: Literal["age", "length"] = "age"
    selectivity: Shape | dict[str, Shape] = "logistic"
    selectivity_at_length: Curve | dict[str, Curve] | None = None
    fleet_shares: dict[str, Positive] | None = None
    recruitment_shares: list[Annotated[float, Meta(ge=0)]] | None = None
    fix: dict[str, float | dict[str, float]] = field(default_factory=dict)
    start: dict[str, float | dict[str, float]] = field(default_factory=dict)
    free: list[str] = field(default_factory=list)
    tie: list[str] = field(default_factory=list)


class IntegratedOptions(Table, frozen=True):
    life_history: Literal["uncertain", "known"] = "uncertain"
    selectivity_changes: list[int] = field(default_factory=list)
    fleet_shares: dict[str, Positive] | None = None
    fix: dict[str, float | dict[str, float]] = field(default_factory=dict)
    start: dict[str, float | dict[str, float]] = field(default_factory=dict)
    selectivity: Literal["logistic", "dome"] | dict[str, Literal["logistic", "dome"]] | None = None
    find_changes: bool = True
    surveys: list[str] = field(default_factory=list)
    index_unit: Literal["weight", "numbers"] | dict[str, Literal["weight", "numbers"]] = "weight"
    index_fleet: str | dict[str, str] | None = None
    spawners: Literal["both", "females", "males"] = "both"
    m_at_length: Literal["constant", "falling"] = "constant"
    months: bool = True
    ages_sampled: Literal["by_length", "at_random"] = "by_length"
    trust: Annotated[float, Meta(ge=0.1, le=1)] | None = None


class EffortSpell(Table, frozen=True):
    """`doubt` is the SD of the change in the logarithm of fishing mortality."""

    trend: Literal["rose", "held", "fell"]
    since: Year
    until: Year | None = None
    doubt: Positive | None = None


class DepletionRange(Table, frozen=True):
    year: Year
    lower: Annotated[float, Meta(gt=0, le=1)]
    upper: Annotated[float, Meta(gt=0, le=1.5)]


class History(Table, frozen=True):
    managed: bool | None = None
    sampled_share: Annotated[float, Meta(gt=0, le=1)] | None = None
    fishing_began: Year | None = None
    fishing_began_doubt: Annotated[int, Meta(ge=1, le=100)] = 5
    effort: list[EffortSpell] = field(default_factory=list)
    depletion: list[DepletionRange] = field(default_factory=list)


class MeanLengthOptions(Table, frozen=True):
    lc: Positive | None = None
    change_points: Annotated[int, Meta(ge=0)] | None = None
    change_years: list[float] | None = None
    by_year: bool = False


class CatchAtAgeOptions(Table, frozen=True):
    composition: Literal["dirichlet-multinomial", "multinomial"] = "dirichlet-multinomial"
    sigma_catch: Positive = 0.05
    sigma_index: Positive = 0.2
    index_unit: Literal["weight", "numbers"] = "weight"
    index_selectivity: Literal["all", "fishery"] | tuple[Positive, Positive] = "all"
    msst_fraction: Annotated[float, Meta(gt=0, le=1)] | None = None
    fix: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    free: list[str] = field(default_factory=list)


class ProductionOptions(Table, frozen=True):
    shape: Annotated[float, Meta(ge=1, le=10)] = 1.188
    process_error: bool = True
    fix: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    free: list[str] = field(default_factory=list)


class RuleOptions(Table, frozen=True):
    reference_years: tuple[int, int] | None = None
    status_quo_share: Annotated[float, Meta(gt=0, le=2)] = 1.0
    slope: Literal["raw", "log"] = "raw"
    base: Literal["catch", "previous_limit"] = "previous_limit"
    previous_limit: Positive | None = None
    indicators: Annotated[list[Literal["catch", "index", "mean_length"]], Meta(min_length=1)] | None = None
    index: str | None = None
    catch_cv: Variation | None = None
    index_cv: Variation | None = None
    mean_length_cv: Variation | None = None
    spr_target: Annotated[float, Meta(gt=0, lt=1)] = 0.4
    spr_gain: Annotated[float, Meta(gt=0, le=5)] = 0.5
    largest_change: Annotated[float, Meta(gt=0, lt=1)] = 0.2
    index_trigger: Positive | None = None
    harvest_rate: Positive | None = None
    lc: Positive | None = None
    target_length: Positive | None = None


class ReferencePoints(Table, frozen=True):
    """Depletion's are shares of the unfished spawning biomass. Left out, they follow from SPR's."""

    spr_target: Level = 0.4
    spr_limit: Level = 0.3
    depletion_target: Level | None = None
    depletion_limit: Level | None = None


class ManagementOptions(Table, frozen=True):
    """For `measures`, the ramp of `advise`, and the closed loop on an assessment. The last five are a proposal."""

    replicates: Annotated[int, Meta(ge=2, le=100_000)] = 100
    years: Annotated[int, Meta(ge=5, le=100)] = 30
    interval: Annotated[int, Meta(ge=1, le=20)] = 5
    compliance: Share = 0.9
    release_mortality: Share = 0.1
    implementation_cv: Share = 0.1
    chance: Annotated[float, Meta(ge=0.5, le=0.99)] = 0.75
    safe_chance: Annotated[float, Meta(ge=0.5, le=1)] = 0.8
    refit: bool = True
    more_sampling: Annotated[float, Meta(ge=1, le=100)] = 4.0
    ramp_top: Level = 0.4
    ramp_bottom: Annotated[float, Meta(ge=0, le=0.99)] = 0.1
    effort: Annotated[float, Meta(ge=0, le=10)] | None = None
    minimum_length: Positive | None = None
    maximum_length: Positive | None = None
    gear_l50: Positive | None = None
    gear_of: str | None = None


class Lognormal(Table, frozen=True):
    """Without `median`, the parameter's value in the stock file. Two of these may be correlated in logs."""

    sd_log: Positive
    median: Positive | None = None
    correlated_with: str | None = None
    correlation: Annotated[float, Meta(gt=-1, lt=1)] | None = None


class TruncatedNormal(Table, frozen=True):
    sd: Positive
    mean: float | None = None
    lower: float | None = None
    upper: float | None = None


class Uniform(Table, frozen=True):
    lower: float
    upper: float


class Beta(Table, frozen=True):
    """Stretched over `lower` to `upper`."""

    alpha: Positive
    beta: Positive
    lower: float = 0.0
    upper: float = 1.0


Prior = Lognormal | TruncatedNormal | Uniform | Beta
_FAMILIES: dict[str, type[Prior]] = {
    "lognormal": Lognormal,
    "truncated_normal": TruncatedNormal,
    "normal": TruncatedNormal,
    "uniform": Uniform,
    "beta": Beta,
}


class Settings(Table, frozen=True):
    name: str = "stock"
    life_history: LifeHistory = field(default_factory=LifeHistory)
    data: Data = field(default_factory=Data)
    integrated: IntegratedOptions = field(default_factory=IntegratedOptions)
    history: History = field(default_factory=History)
    lime: LimeOptions = field(default_factory=LimeOptions)
    mean_length: MeanLengthOptions = field(default_factory=MeanLengthOptions)
    catch_at_age: CatchAtAgeOptions = field(default_factory=CatchAtAgeOptions)
    production: ProductionOptions = field(default_factory=ProductionOptions)
    rules: RuleOptions = field(default_factory=RuleOptions)
    guesses: dict[str, Positive] = field(default_factory=dict)  # medians of derived values, and spreads
    priors: dict[str, dict[str, Any]] = field(default_factory=dict)  # each becomes a `Prior`
    reference_points: ReferencePoints = field(default_factory=ReferencePoints)
    management: ManagementOptions = field(default_factory=ManagementOptions)


def converted(given: Mapping[str, Any], kind: type[T], source: str, prefix: str = "") -> T:
    """A table as its type, or an error that names the key. `prefix` is the table's own place, as in "lime."."""
    if faults := list(_faulty_keys(given, kind, prefix, kind is Settings)):
        raise InputError(together([about(source, fault) for fault in faults], "\n"))
    try:
        return msgspec.convert(given, kind)
    except msgspec.ValidationError as error:
        raise InputError(about(source, _reworded(str(error), given, kind, prefix))) from None


def check_keys(given: Iterable[str], known: Collection[str], source: str, prefix: str = "") -> None:
    """Refuse the first key that is not known, and name the nearest one that is."""
    for key in given:
        if key not in known:
            raise InputError(about(source, Message("unknown_key", key=prefix + key, advice=suggestion(key, known))))


def refuse_first(faults: Mapping[str, object], source: str) -> None:
    """Refuse a file for the first of these faults that it has. Each is a sentence, with whether it holds."""
    for fault, holds in faults.items():
        if holds:
            raise InputError(f"{source}: {fault}")


def validate(given: Mapping[str, Any], source: str) -> Settings:
    """Check the tables of a stock file. `source` names it in messages."""
    settings = converted(given, Settings, source)
    parse_priors(settings.priors, source)
    life = settings.life_history
    for small, large in (
        *((f"{curve}50", f"{curve}95") for curve in ("maturity_l", "maturity_a", "sex_change_l", "sex_change_a")),
        ("maturity_l50", "max_observed_length"),
        ("maturity_a50", "max_observed_age"),
        ("length_at_birth", "linf"),
        ("length_at_birth", "max_observed_length"),
    ):
        if (low := getattr(life, small)) and (high := getattr(life, large)) and high <= low:
            raise InputError(Message("must_be_above", source=source, large=large, high=high, small=small, low=low))
    check_keys(life.sources, LifeHistory.__struct_fields__, source, "life_history.sources.")
    for name in settings.guesses:
        if name.removesuffix("_log_sd") not in ("m", "linf", "k"):
            raise InputError(Message("unknown_guess", source=source, name=name))
        if getattr(settings.life_history, name, None) is not None:
            raise InputError(Message("guess_for_given_value", source=source, name=name))
    for state in settings.history.depletion:
        if state.lower >= state.upper:
            raise InputError(Message("depletion_range_reversed", source=source, year=state.year))
    for spell in settings.history.effort:
        if spell.until is not None and spell.until <= spell.since:
            raise InputError(Message("effort_spell_reversed", source=source, since=spell.since))
    _check_data(settings.data, source)
    for table, small, large in (
        ("reference_points", "spr_limit", "spr_target"),
        ("reference_points", "depletion_limit", "depletion_target"),
        ("management", "minimum_length", "maximum_length"),
    ):
        low, high = (getattr(getattr(settings, table), key) for key in (small, large))
        if low and high and low > high:
            message = Message(
                "cannot_be_above", source=source, table=table, small=small, low=low, large=large, high=high
            )
            raise InputError(message, key=f"{table}.{small}")
    if "spr_target" in given.get("rules", {}):
        return settings
    rules = msgspec.structs.replace(settings.rules, spr_target=settings.reference_points.spr_target)
    return msgspec.structs.replace(settings, rules=rules)


def _check_data(data: Data, source: str) -> None:
    for table, known in (("columns", COLUMN_ROLES), ("sheet", DATA_KINDS), ("missing_codes", COLUMN_ROLES)):
        if isinstance(keys := getattr(data, table), dict):
            check_keys(keys, known, source, f"data.{table}.")
    for role, codes in data.missing_codes.items():
        if isinstance(codes, str) and not re.fullmatch(r"(-?\d+(\.\d+)?)?", codes):
            raise InputError(Message("bad_missing_code", source=source, role=role, codes=codes))
    if data.first_year is not None and data.last_year is not None and data.first_year > data.last_year:
        raise InputError(
            Message("first_year_after_last", source=source, first_year=data.first_year, last_year=data.last_year)
        )
    try:
        b"0".decode(data.encoding or "ascii", "replace")
    except (LookupError, ValueError):
        raise InputError(Message("unknown_encoding", source=source, encoding=data.encoding)) from None


def parse_priors(table: dict[str, dict[str, Any]], source: str) -> dict[str, Prior]:
    """The entries of [priors] as their types. Each may be correlated with one other at most."""
    priors = {name: _prior(entry, source, f"priors.{name}") for name, entry in table.items()}
    paired: set[str] = set()
    for name, prior in priors.items():
        if not isinstance(prior, Lognormal) or (prior.correlated_with is None and prior.correlation is None):
            continue
        other = prior.correlated_with
        if other is None or prior.correlation is None:
            raise InputError(Message("correlation_incomplete", source=source, name=name))
        if other == name or not isinstance(priors.get(other), Lognormal):
            raise InputError(Message("correlation_needs_prior", source=source, name=name, other=other))
        if paired & {name, other}:
            raise InputError(Message("correlation_twice", source=source, name=name))
        paired |= {name, other}
    return priors


def _prior(entry: dict[str, Any], source: str, key: str) -> Prior:
    spelled, where = str(entry.get("dist", "")), f"{source}: {key}"
    family = _FAMILIES.get(spelled.lower().replace("-", "_").replace(" ", "_"))
    if family is None:
        advice = suggestion(spelled, _FAMILIES)
        raise InputError(Message("unknown_distribution", where=where, spelled=spelled, advice=advice))
    prior = converted(overridden(entry, {"dist": None}), family, source, f"{key}.")
    lower, upper = getattr(prior, "lower", None), getattr(prior, "upper", None)
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(Message("prior_bounds_reversed", where=where, lower=lower, upper=upper))
    return prior


def plain(value: Any) -> Any:
    """Settings given in Python, with NumPy values, tuples and non-text keys as TOML would give them."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def overridden(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key, such as "life_history.m", set; or removed if its value is None."""
    changed = copy.deepcopy(dict(given))
    for dotted, value in overrides.items():
        *tables, key = dotted.split(".")
        table = changed
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"Cannot set {dotted}: {name} is a value, not a table.")
        if value is None:
            table.pop(key, None)
        else:
            table[key] = plain(value)
    return changed


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`table.key=value` texts as overrides. A value is TOML, or else a bare string."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--set {assignment}: write it as table.key=value, like life_history.m=0.3.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def _tables(kind: type[Struct]) -> dict[str, type[Struct]]:
    hints = kind.__annotations__.items()
    return {name: hint for name, hint in hints if isinstance(hint, type) and issubclass(hint, Struct)}


def _faulty_keys(given: Mapping[str, Any], kind: type[Struct], prefix: str, in_stock_file: bool) -> Iterator[Message]:
    for key, value in given.items():
        if key not in kind.__struct_fields__:
            homes = [name for name, table in _tables(Settings).items() if key in table.__struct_fields__]
            listed = " or ".join(f"[{home}]" for home in homes if in_stock_file)
            advice = f"It belongs under {listed}." if listed else suggestion(key, kind.__struct_fields__)
            yield Message("unknown_key", key=prefix + key, advice=advice)
        elif key in _tables(kind) and isinstance(value, Mapping):
            yield from _faulty_keys(value, _tables(kind)[key], f"{prefix}{key}.", in_stock_file)
        elif not _finite(value):
            yield Message("not_finite", prefix=prefix, key=key, value=value)


def _finite(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list):
        return all(map(_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def _reworded(message: str, given: Mapping[str, Any], kind: type[Table], prefix: str) -> str:
    problem, _, where = message.partition(" - at `$.")
    dotted = re.split(r"[\[`]", where)[0]
    if problem.startswith("Object missing required field"):
        return Message("key_is_needed", key=f"{prefix}{dotted}{'.' * bool(dotted)}{problem.split('`')[1]}")
    found: Any = given
    hint: Any = kind
    for key in dotted.split("."):
        found = found.get(key) if isinstance(found, Mapping) else found
        hint = get_type_hints(hint).get(key) if isinstance(hint, type) else None
    if problem.startswith("Invalid enum value"):
        choices = dict.fromkeys(re.findall(r"'([^']+)'", str(hint)))
        return Message("not_a_choice", prefix=prefix, dotted=dotted, found=found, choices=choices)
    words = {
        "`": "",
        " | null": "",
        " | ": " or ",
        "float": "a number",
        "int": "a whole number",
        "str": "text",
        "object": "a table",
        "array": "a list",
        "bool": "true or false",
        "Expected": "it must be",
        ">=": "of at least",
        "<=": "of at most",
        ">": "above",
        "<": "below",
    }
    problem = problem.split(", got")[0].removesuffix(".0")
    problem = re.sub("|".join(map(re.escape, words)), lambda match: words[match.group()], problem)
    return Message("bad_value", prefix=prefix, dotted=dotted, found=found, problem=problem)
