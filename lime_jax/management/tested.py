"""The settings with which rules were tested, carried to the advice that applies them."""

from lime_jax.data.settings import RuleOptions
from lime_jax.data.stock import Stock, given_settings
from lime_jax.errors import InputError
from lime_jax.management.loop.evaluation import REFERENCE_YEARS, Evaluation
from lime_jax.management.rules.choice import Chosen, fingerprint
from lime_jax.management.rules.observed import by_its_samples
from lime_jax.reporting.messages import Message

OF_THE_YEAR = ("previous_limit", "catch_cv", "index_cv", "mean_length_cv")  # not part of a rule
OF_MEASURES = ("chance", "release_mortality", "effort", "minimum_length", "maximum_length", "gear_l50", "gear_of")


def as_tested(stock: Stock, tested: Evaluation, notes: list[str], warnings: list[str]) -> Stock:
    """Where the stock file says otherwise, the tested setting is used, with a warning."""
    if not isinstance(tested, Evaluation):
        raise InputError(f"`tested` takes an evaluation from `mse`, not {type(tested).__name__}.")
    options = {key: x for key, x in tested._rule_options.items() if key not in OF_THE_YEAR}
    (first, last), years = options["reference_years"], stock.years.tolist()
    if not years[0] <= first <= last <= years[-1]:
        own = stock.settings.rules.reference_years or (years[-REFERENCE_YEARS:][0], years[-1])
        options["reference_years"] = list(own)
        warnings.append(Message("tested_years_not_covered", first=first, last=last, own_first=own[0], own_last=own[1]))
    changes = {
        f"rules.{key}": value
        for key, value in options.items()
        if value is not None and key in RuleOptions.__struct_fields__
    }
    if plan := tested.settings.get("management"):
        changes |= {f"management.{key}": plan.get(key) for key in OF_MEASURES}
        stock = by_its_samples(stock)
    given = {
        f"{table}.{key}": x
        for table in ("rules", "management")
        for key, x in given_settings(stock).get(table, {}).items()
    }
    if unlike := [
        f"{key} is {given[key]} and was tested as {x}" for key, x in changes.items() if given.get(key, x) != x
    ]:
        warnings.append(Message("tested_settings_used", unlike="; ".join(unlike)))
    then = tested.settings.get("reference_points", {}).get("spr_target")
    now = stock.settings.reference_points.spr_target
    if then not in (None, now):
        warnings.append(Message("target_differs_from_test", now=now, then=then))
    if tested.name != stock.name:
        warnings.append(Message("tested_on_another_stock", tested=tested.name, name=stock.name))
    notes.append(Message("rules_as_tested", interval=tested._plan["interval"]))
    return stock.with_settings(changes)


def tested_rules(tested: Evaluation) -> list[str]:
    """The built-in ones."""
    return [name for name, mark in tested.settings["rules"] if name == mark]


def verdicts(chosen: Chosen, tested: Evaluation) -> list[str]:
    """Warnings for rules that the test does not support."""
    marks = dict(map(tuple, tested.settings["rules"]))
    failed = {row["rule"] for row in tested._rows if not row["passes"]}
    untested = [name for name, rule in chosen.items() if marks.get(name) != fingerprint(rule)]
    unsafe = [name for name in chosen if name in failed and name not in untested]
    found = {"were not tested, or have changed since": untested, "failed the test, in one scenario or more": unsafe}
    return [Message("rules_did_not_pass", words=words, names=names) for words, names in found.items() if names]
