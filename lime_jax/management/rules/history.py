"""What a catch rule knows."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class History:
    """What a rule knows. `catch`, `index` and `mean_length` have one entry a year, ending last year, with NaN in gaps.

    reference: true in the reference period. previous_limit: the limit in force, or NaN.
    spr: LIME's latest estimate, for the rule that uses it.
    For ICES's rules alone: length_ratio, each year's mean length above Lc over LF=M; k; and the index_trigger and
    harvest_rate that were set at the start.
    """

    years: np.ndarray
    reference: np.ndarray
    catch: np.ndarray
    index: np.ndarray
    mean_length: np.ndarray
    previous_limit: Any
    maturity_l50: Any
    maturity_l95: Any
    spr: Any = np.nan
    length_ratio: Any = np.nan
    k: Any = np.nan
    index_trigger: Any = np.nan
    harvest_rate: Any = np.nan


def mean(values: np.ndarray) -> np.ndarray:
    """Over the last axis, without the gaps."""
    return np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1)
