"""The stock file's tables and keys, and the checks on their values."""

import copy
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from lime_jax.data.priors import parse_priors
from lime_jax.errors import InputError, suggestion

Positive = Annotated[float, Meta(gt=0)]
Shape = Literal["logistic", "dome", "supplied"]
Curve = Annotated[list[tuple[Annotated[float, Meta(ge=0)], Annotated[float, Meta(ge=0, le=1)]]], Meta(min_length=2)]


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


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
    max_age: Annotated[int, Meta(ge=1)] | None = None
    length_at_age: Annotated[list[Positive], Meta(min_length=2)] | None = None


class Data(Table, frozen=True):
    lengths: str | None = None
    mean_lengths: str | None = None
    catch: str | None = None
    catch_unit: Literal["weight", "numbers"] | None = None
    index: str | None = None
    bin_width: Positive | None = None
    bin_labels: Literal["lower", "mid", "upper"] | None = None
    first_year: int | None = None
    last_year: int | None = None
    seasons: Annotated[int, Meta(ge=1, le=52)] = 1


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


class MeanLengthOptions(Table, frozen=True):
    lc: Positive | None = None
    change_points: Annotated[int, Meta(ge=0)] | None = None
    change_years: list[float] | None = None
    by_year: bool = False


class Settings(Table, frozen=True):
    name: str = "stock"
    life_history: LifeHistory = field(default_factory=LifeHistory)
    data: Data = field(default_factory=Data)
    lime: LimeOptions = field(default_factory=LimeOptions)
    mean_length: MeanLengthOptions = field(default_factory=MeanLengthOptions)
    priors: dict[str, dict[str, Any]] = field(default_factory=dict)  # see priors.py


def validate(given: Mapping[str, Any], source: str) -> Settings:
    """Check the tables of a stock file. `source` names it in messages."""
    _check_keys(given, Settings, source, "")
    try:
        settings = msgspec.convert(given, Settings)
    except msgspec.ValidationError as error:
        raise InputError(_reworded(str(error), given, source)) from None
    parse_priors(settings.priors, source)
    life = settings.life_history
    if life.maturity_l50 and life.maturity_l95 and life.maturity_l95 <= life.maturity_l50:
        raise InputError(
            f"{source}: life_history.maturity_l95 ({life.maturity_l95:g}) must be above "
            f"maturity_l50 ({life.maturity_l50:g})."
        )
    return settings


def plain(value: Any) -> Any:
    """Settings given in Python, with NumPy values, tuples and non-text keys as TOML would give them."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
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


def _check_keys(given: Mapping[str, Any], kind: type[Struct], source: str, prefix: str) -> None:
    for key, value in given.items():
        if key not in kind.__struct_fields__:
            homes = [name for name, table in _tables(Settings).items() if key in table.__struct_fields__]
            advice = f"It belongs under [{homes[0]}]." if homes else suggestion(key, kind.__struct_fields__)
            raise InputError(f"{source}: unknown key {prefix}{key}. {advice}")
        if key in _tables(kind) and isinstance(value, Mapping):
            _check_keys(value, _tables(kind)[key], source, f"{prefix}{key}.")
        elif not _finite(value):
            raise InputError(f"{source}: {prefix}{key} must be a finite number, not {value}.")


def _finite(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list):
        return all(map(_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def _reworded(message: str, given: Mapping[str, Any], source: str) -> str:
    problem, _, where = message.partition(" - at `$.")
    dotted = re.split(r"[\[`]", where)[0]
    found: Any = given
    hint: Any = Settings
    for key in dotted.split("."):
        found = found.get(key) if isinstance(found, Mapping) else found
        hint = getattr(hint, "__annotations__", {}).get(key)
    if problem.startswith("Invalid enum value"):
        choices = dict.fromkeys(re.findall(r"'([^']+)'", str(hint)))
        return f"{source}: {dotted} cannot be {found!r}. The choices are: {', '.join(choices)}."
    words = {
        "`": "", " | null": "", " | ": " or ", "float": "a number", "int": "a whole number", "str": "text",
        "object": "a table", "array": "a list", "bool": "true or false", "Expected": "it must be",
    }  # fmt: skip
    problem = problem.split(", got")[0]
    problem = re.sub("|".join(map(re.escape, words)), lambda match: words[match.group()], problem)
    return f"{source}: {dotted} is {found!r}; {problem}."
