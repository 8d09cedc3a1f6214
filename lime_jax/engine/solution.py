"""The result of a fit, as arrays, and its status in words."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.programs import storable

GRADIENT_LIMIT = 1e-3


class Status(IntEnum):
    CONVERGED = 0
    LARGE_GRADIENT = 1
    UNIDENTIFIED = 2
    INNER_FAILURE = 3
    NOT_FINITE = 4


@storable
class Solution(NamedTuple):
    """A fit as a pytree of arrays, so that it survives `jit` and `vmap`.

    `estimates`, `se` and `at_edge` are by name, for free parameters and derived quantities. `x` is the
    working vector (fixed effects, then random effects) and `covariance` its covariance. `gradient`
    (projected), `bound` (-1 lower, 1 upper), `flat` and `weakest` have one entry a fixed effect.
    """

    status: Array
    nll: Array
    aic: Array
    max_gradient: Array
    estimates: Values
    se: Values
    at_edge: Values
    x: Array
    covariance: Array
    gradient: Array
    bound: Array
    flat: Array
    weakest: Array
    evaluations: Array
    attempts: Array

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED.value


def explain(solution: Solution, names: list[str]) -> str:
    """Why a fit ended as it did, and what to try. `names` has one entry a fixed effect."""
    status = Status(int(solution.status))
    if status is Status.CONVERGED:
        return "The fit converged."
    if status is Status.NOT_FINITE:
        return (
            "The log density or one of its derivatives is not finite at the starting values. "
            "Check the data, and start the parameters at plausible values."
        )
    if status is Status.INNER_FAILURE:
        return (
            "The random effects have no strict mode (their Hessian is not positive definite), so the "
            "Laplace approximation does not exist. Check that every random effect has a proper density."
        )
    if status is Status.LARGE_GRADIENT:
        steepest = names[int(np.argmax(np.abs(solution.gradient)))]
        return (
            f"The optimiser stopped with a gradient of {float(solution.max_gradient):.2g} in {steepest}, "
            f"above the limit of {GRADIENT_LIMIT}. Try other starting values, or fix that parameter."
        )
    weights = abs(np.asarray(solution.weakest))
    involved = [names[i] for i in np.argsort(-weights, kind="stable") if weights[i] > 0.3 * weights.max()]
    listed = ", ".join(involved[:6]) + (f" and {len(involved) - 6} more" if len(involved) > 6 else "")
    subject = f"{listed} is" if len(involved) == 1 else f"A combination of {listed} is"
    return (
        f"{subject} unidentified: the likelihood is flat or not at a maximum in that direction. "
        "Fix one such parameter, give it a prior or a bound, or add data that inform it."
    )
