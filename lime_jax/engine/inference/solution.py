"""The result of a fit, as arrays, and its status in words."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from lime_jax.engine.inference.intervals import LEVELS, Z_50, Z_95, interval, probability_below, share_below
from lime_jax.engine.model.parameters import to_working
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.programs import storable

GRADIENT_LIMIT, ALL_BUT_ONE = 1e-3, 0.9999


class Status(IntEnum):
    CONVERGED = 0
    LARGE_GRADIENT = 1
    UNIDENTIFIED = 2
    INNER_FAILURE = 3
    NOT_FINITE = 4
    UNSETTLED = 5


@storable
class Solution(NamedTuple):
    """A fit as a pytree of arrays, so that it survives `jit` and `vmap`.

    `estimates`, `se` and `at_edge` are by name, for free parameters and derived quantities. `x` is the
    working vector (fixed effects, then random effects) and `covariance` its covariance. `gradient`
    (projected), `bound` (-1 lower, 1 upper), `flat` and `weakest` have one entry a fixed effect.

    An approximate posterior has medians and SDs, and in `posterior`: `quantiles` by name at `LEVELS`; each
    component's `weights`, its `nodes` along the focus and the covariance `scatter` about them; and an even sample of
    the mixture, each at a `node` and a share `beyond` it.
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
    posterior: dict[str, Any] | None = None

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED.value

    def interval(self, name: str, scale: str, share: float = 0.95) -> tuple[Array, Array]:
        """The central interval that holds this share, 0.5 or 0.95: of the posterior, or else normal on that scale."""
        if self.posterior is not None and name in self.posterior["quantiles"]:
            place = round((1 - share) / 2 / LEVELS[0]) - 1
            lower, upper = self.posterior["quantiles"][name][place], self.posterior["quantiles"][name][-1 - place]
            # A logit never reaches the end of its range, which may be the truth.
            return lower, namespace(upper).where(upper > ALL_BUT_ONE, 1.0, upper) if scale == "logit" else upper
        return interval(scale, self.estimates[name], self.se[name], self.at_edge[name], Z_95 if share > 0.5 else Z_50)

    def chance_below(self, name: str, scale: str, threshold: float) -> Array:
        if self.posterior is None:
            return probability_below(scale, self.estimates[name], self.se[name], self.at_edge[name], threshold)
        return share_below(
            to_working(scale, self.posterior["quantiles"][name]), to_working(scale, np.float64(threshold))
        )


def explain(solution: Solution, names: list[str]) -> str:
    """Why a fit ended as it did, and what to try. `names` has one entry a fixed effect."""
    status = Status(int(solution.status))
    if status is Status.CONVERGED:
        return "The fit converged."
    if status is Status.NOT_FINITE:
        return (
            "The log density or one of its derivatives is not finite at the starting values. "
            "Check the data, and start the parameters at plausible values. In a batch, each data set must also link "
            "the random effects as the model's own data do."
        )
    if status is Status.INNER_FAILURE:
        return (
            "The random effects have no strict mode (their Hessian is not positive definite), so the "
            "Laplace approximation does not exist. Check that every random effect has a proper density."
        )
    if status is Status.UNSETTLED:
        return (
            "The search did not settle over part of the posterior. Check the life history and the units against the "
            "lengths, or draw from the posterior with `sample`."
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
