"""Life history as parameters: fixed, but differentiable, so that a prior can free any of them."""

import math
from collections.abc import Mapping

from lime_jax.data.limits import MAX_AGE_CLASSES
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.parameters import Parameter


def life_history_parameters(values: Mapping[str, float]) -> dict[str, Parameter]:
    def declare(name: str, value: float) -> Parameter:
        if name == "t0":
            return Parameter(value, fixed=True)
        if name == "steepness":
            return Parameter(value, transform="log", lower=0.201, upper=1.0, fixed=True, harmless="upper")
        return Parameter(value, transform="log", fixed=True)

    return {name: declare(name, value) for name, value in values.items()}


def oldest_age(stock: Stock, steps: int = 1) -> int:
    """`max_age`, or else the age that 1% of an unfished cohort reaches."""
    life = stock.settings.life_history
    if life.max_age or life.length_at_age:
        oldest = life.max_age or len(life.length_at_age or ()) - 1
    else:
        oldest = math.ceil(min(-math.log(0.01) / (life.m or math.nan), 1e9))
    if (oldest + 1) * steps > MAX_AGE_CLASSES:
        raise refusal(
            stock,
            f"ages 0 to {oldest} at {steps} step(s) a year are more than the limit of {MAX_AGE_CLASSES} age "
            "classes. Check life_history.m, or set a lower life_history.max_age.",
        )
    return oldest
