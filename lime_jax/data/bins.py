"""The length bins that the models use."""

import numpy as np

from lime_jax.data.limits import MAX_BINS
from lime_jax.data.observations import Lengths
from lime_jax.errors import InputError


def padded(lengths: Lengths, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The data's edges and counts, with empty bins added down to zero and up to `reach`.

    Without the lower ones, age-0 fish would get the selectivity of the first bin that has data.
    """
    edges = lengths.edges
    first, last = edges[1] - edges[0], edges[-1] - edges[-2]
    below = max(0, int(np.floor(edges[0] / first + 1e-9)))
    above = int(np.clip(np.ceil((reach - edges[-1]) / last - 1e-9), 0, MAX_BINS + 1))
    if below + above + len(edges) - 1 > MAX_BINS:
        raise InputError(
            f"Bins of width {last:g} up to {max(reach, edges[-1]):g} would be more than the limit of {MAX_BINS}. "
            "Check that life_history.linf and the lengths are in the same unit, or raise data.bin_width."
        )
    lower, upper = edges[0] - first * np.arange(below, 0, -1), edges[-1] + last * np.arange(1, above + 1)
    counts = np.pad(lengths.counts, [(0, 0)] * 3 + [(below, above)])
    return np.concatenate([np.maximum(lower, 0), edges, upper]), counts
