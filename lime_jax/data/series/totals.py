"""Catches and indices over whole years and fleets. Errors are taken as independent."""

import numpy as np

from lime_jax.data.observations import Series


def summed(series: Series, axis: int) -> Series:
    """Added over seasons (axis 1) or fleets (2). A gap in one is a gap in the sum."""
    if series.values.shape[axis] == 1:
        return series
    total = series.values.sum(axis=axis, keepdims=True)
    with np.errstate(invalid="ignore"):
        sd = np.sqrt(((series.values * series.sd) ** 2).sum(axis=axis, keepdims=True)) / total
    return Series(total, sd, (None,) if axis == 2 else series.fleets)


def averaged(series: Series) -> Series:
    """The mean of the seasons that have a value."""
    if series.values.shape[1] == 1:
        return series
    present = np.isfinite(series.values)
    total = summed(Series(np.where(present, series.values, 0), np.where(present, series.sd, 0), series.fleets), axis=1)
    with np.errstate(invalid="ignore"):
        return Series(total.values / present.sum(axis=1, keepdims=True), total.sd, series.fleets)
