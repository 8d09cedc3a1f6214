"""The user's reference points for spawning biomass, as numbers that advice can be judged by."""

from lime_jax.assessment.report.estimated import Estimated
from lime_jax.reporting.plots.view import depletion_levels


def depletion_points(result: Estimated) -> tuple[float, float]:
    """The target and the limit. One that follows from SPR's is at least half of that SPR, since at a low steepness
    it would fall to zero, and any stock would then count as safe.
    """
    view = result._view
    target, limit = depletion_levels(view)
    target = view.depletion_target or max(target, view.spr_target / 2)
    return target, view.depletion_limit or min(max(limit, view.spr_limit / 2), target)
