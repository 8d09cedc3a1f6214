"""Ways of fishing the future, as users write them."""

import math
import re
from typing import NamedTuple

from lime_jax.errors import InputError

FORMS = "current, f40, fmsy, a share of one of them such as 0.75fmsy, none, f=0.2 or catch=500"
_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)"
_SHARE = re.compile(rf"(?:{_NUMBER}(%?)[*x]?)?(current|f40|[fu]msy)")
_FIXED = re.compile(rf"([fu]|catch)={_NUMBER}")


class Scenario(NamedTuple):
    """`amount` times the `basis`: "current", "f40", "fmsy", or a plain "f" or "catch"."""

    label: str
    basis: str
    amount: float


def parsed(text: object) -> Scenario:
    label = re.sub(r"\s+", "", str(text)).lower()
    scenario = None
    if label == "none":
        scenario = Scenario(label, "f", 0.0)
    elif share := _SHARE.fullmatch(label):
        amount = float(share[1] or 1) / (100 if share[2] else 1)
        scenario = Scenario(label, share[3].replace("umsy", "fmsy"), amount)
    elif fixed := _FIXED.fullmatch(label):
        scenario = Scenario(label, "catch" if fixed[1] == "catch" else "f", float(fixed[2]))
    if scenario is None or not math.isfinite(scenario.amount):
        raise InputError(f"{text!r} is no scenario. Write {FORMS}; a catch is in the unit of the catch data.")
    return scenario
