"""The rules that a user asks for, built in or their own, and how each is applied."""

import hashlib
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from lime_jax.data.settings import RuleOptions
from lime_jax.data.usage import OWN_RULE
from lime_jax.errors import InputError, suggestion
from lime_jax.management.rules.built_in import RULES, stepped
from lime_jax.management.rules.history import History, Regulation

OwnRule: TypeAlias = Callable[[History], Any]
Rules: TypeAlias = str | OwnRule | Sequence[str | OwnRule] | Mapping[str, str | OwnRule]
Chosen: TypeAlias = dict[str, str | OwnRule]


def chosen_rules(rules: Rules, known: Collection[str]) -> Chosen:
    """The rules by the names to show them under. Each is a built-in rule's name, or a function."""
    if not isinstance(rules, Mapping):
        listed = [rules] if isinstance(rules, str) or callable(rules) else list(dict.fromkeys(rules))
        rules = {rule if isinstance(rule, str) else getattr(rule, "__name__", "own"): rule for rule in listed}
        if len(rules) < len(listed):
            raise InputError('Two rules have the same name. Name them in a dict: {"first": rule, "second": other}.')
    for name, rule in rules.items():
        if not callable(rule) and not (isinstance(rule, str) and rule in known):
            raise InputError(f"There is no rule {rule!r}. {suggestion(str(rule), known)}")
        if name in known and rule != name:
            raise InputError(f"{name} is a built-in rule's name. Give yours another.")
    if not rules:
        raise InputError("No rule was chosen.")
    return {str(name): rule for name, rule in rules.items()}


def readers_of(rules: Chosen) -> list[str]:
    """The rules by the names under which `data.usage` knows the keys that they read."""
    return [rule if isinstance(rule, str) else OWN_RULE for rule in rules.values()]


def rule_in_file(text: str) -> str | OwnRule:
    """`FILE.py:FUNCTION` as that function; any other text as it is."""
    path, _, name = text.rpartition(":")
    if text.endswith(".py"):
        raise InputError(f"Name the function too, as in {text}:my_rule.")
    if not path.endswith(".py"):
        return text
    # Left out of sys.modules, so that Dask sends the function itself to its workers.
    module = ModuleType("rules")
    module.__file__ = path
    try:
        exec(compile(Path(path).read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path} could not be run: {type(error).__name__}: {error}") from error
    functions = [key for key, value in vars(module).items() if inspect.isfunction(value)]
    if not callable(getattr(module, name, None)):
        raise InputError(f"{path} has no function {name!r}. {suggestion(name, functions)}")
    return getattr(module, name)


def regulated(name: str, rule: str | OwnRule, history: History, options: RuleOptions) -> np.ndarray:
    """For each row of the history's arrays, the fields of a `Regulation`; NaN where there is no advice."""
    orders = np.full((len(history.catch), len(Regulation._fields)), np.nan)
    with np.errstate(all="ignore"):
        if not isinstance(rule, str):
            orders[:] = [_own_advice(name, rule, _row(history, row)) for row in range(len(orders))]
        elif rule in RULES:
            advice = RULES[rule].advice(history, options)
            orders[:, 0] = np.where(np.isfinite(advice), advice, np.nan)
        else:
            orders[:, 1] = stepped(rule, history, options)
    return np.where(orders >= 0, orders, np.nan)


def _row(history: History, row: int) -> History:
    """One row of a history, in copies, so that a rule cannot change what other rules see."""
    own = {}
    for field in fields(history):
        value = getattr(history, field.name)
        own[field.name] = value if field.name in ("years", "reference") or not np.ndim(value) else value[row]
        own[field.name] = np.array(own[field.name]) if np.ndim(own[field.name]) else float(own[field.name])
    return replace(history, **own)


def _own_advice(name: str, rule: OwnRule, history: History) -> Regulation:
    try:
        advice = rule(history)
    except Exception as error:
        raise InputError(
            f"The rule {name} failed on data to {history.years[-1]}: {type(error).__name__}: {error}"
        ) from error
    given = {
        key: x for key, x in (advice if isinstance(advice, Mapping) else {"catch": advice}).items() if x is not None
    }
    for key, value in given.items():
        if key not in Regulation._fields:
            raise InputError(f"The rule {name} returned the key {key!r}. {suggestion(str(key), Regulation._fields)}")
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
            raise InputError(
                f"The rule {name} must return one number, a dict of measures, or None for no advice; it returned "
                f"{advice!r:.60}."
            )
    order = Regulation(**{key: float(value) for key, value in given.items()})
    if order.maximum_length <= order.minimum_length:
        raise InputError(f"The rule {name} returned a maximum_length that is not above its minimum_length.")
    # In a dict, an infinite catch lifts the limit. Alone, it is a slip in the rule's arithmetic.
    return order if isinstance(advice, Mapping) or np.isfinite(order.catch) else Regulation()


def fingerprint(rule: str | OwnRule) -> str:
    """A digest of a function's code and the plain values it uses, so that a resumed run cannot mix two rules."""
    return rule if isinstance(rule, str) else hashlib.sha256(repr(_contents(rule, set())).encode()).hexdigest()


def _contents(value: Any, seen: set[int]) -> Any:
    if isinstance(value, str | bytes | int | float | None):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tobytes()
    if id(value) in seen:
        return None
    seen = seen | {id(value)}
    parts: Any = [type(value).__name__]
    if isinstance(value, set | frozenset):
        parts = sorted(map(repr, value))
    elif isinstance(value, dict | list | tuple):
        parts = list(value.items()) if isinstance(value, dict) else value
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_consts, value.co_names]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif inspect.isfunction(value):
        used = inspect.getclosurevars(value)
        own = {
            key: x for key, x in used.globals.items() if getattr(x, "__module__", value.__module__) == value.__module__
        }
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, dict(used.nonlocals), own]
    elif inspect.ismethod(value):
        parts = [value.__func__, getattr(value.__self__, "__dict__", None)]
    elif inspect.isfunction(call := inspect.getattr_static(value, "__call__", None)):
        parts = [call, getattr(value, "__dict__", None)]
    return [_contents(part, seen) for part in parts]
