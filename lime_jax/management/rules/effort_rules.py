"""The rules that set effort or a size limit, and the step that some of them take."""

import numpy as np

from lime_jax.data.settings import RuleOptions
from lime_jax.management.rules.catch_rules import RECENT
from lime_jax.management.rules.history import History, mean

FIXED = ("no_change", "no_fishing", "effort_cut", "size_limit", "proposal")
STEPPED = ("effort_by_mean_length", "effort_by_lbspr", "effort_by_assess")
LENGTH_GAIN = 5  # times that for SPR, since halving SPR takes about a tenth off the mean length


def stepped(rule: str, history: History, options: RuleOptions) -> np.ndarray:
    """The effort in force, moved towards the target by a limited step."""
    if rule == "effort_by_mean_length":
        gap = LENGTH_GAIN * (mean(history.mean_length[..., -RECENT:]) / options.target_length - 1)
    else:
        gap = history.spr / options.spr_target - 1
    change = np.clip(options.spr_gain * gap, -options.largest_change, options.largest_change)
    return np.nan_to_num(history.previous_effort, nan=1.0) * (1 + change)
