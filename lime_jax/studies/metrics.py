"""From replicates to the bias, precision and coverage of each cell."""

from typing import Any

import numpy as np

from lime_jax.engine.inference.recovery import held, relative_errors
from lime_jax.engine.inference.solution import Status
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.text import Row


def recovery_metrics(cell: Values, quantity: int) -> Row:
    """Errors and coverage among the converged fits. A converged fit with no interval counts as a miss."""
    converged = cell["status"] == Status.CONVERGED
    seen = {key: values[converged, quantity] for key, values in cell.items() if values.ndim == 2}
    truth = seen["truth"]
    error = relative_errors(seen["estimate"], truth)
    row: Row = {"replicates": len(converged), "converged": float(converged.mean()), "scored": len(error)}
    for name, values in (("mre", error), ("mare", np.abs(error))):
        row[name], row[f"{name}_se"] = _median(values)
    row["iqr"] = float(np.subtract(*np.quantile(error, [0.75, 0.25]))) if len(error) else None
    known = np.isfinite(seen["estimate"] + truth)
    for name in ("truth", "estimate"):
        row[f"mean_{name}"] = float(seen[name][known].mean()) if known.any() else None
    for level in (50, 95):
        inside = held(truth, seen[f"lower_{level}"], seen[f"upper_{level}"])
        row[f"coverage_{level}"] = _share(inside) if np.isfinite(seen["se"]).any() else None
    return row | {"with_interval": _share(np.isfinite(seen["se"])), "at_bound": _share(cell["at_bound"][converged])}


def aicc_support(cell: Values, baseline: Values, difference: float) -> Row:
    """How often AICc is clearly below, or above, that of the baseline estimator on the same data."""
    both = (cell["status"] == Status.CONVERGED) & (baseline["status"] == Status.CONVERGED)
    with np.errstate(invalid="ignore"):
        gap = (cell["aicc"] - baseline["aicc"])[both]
    return {"aicc_better": _share(gap < -difference), "aicc_worse": _share(gap > difference)}


def _median(values: Array) -> tuple[Any, Any]:
    """With its Monte Carlo error, from the order statistics one binomial SD either side of it."""
    if len(values) < 4:
        return float(np.median(values)) if len(values) else None, None
    spread = 0.5 / np.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - spread, 0.5, 0.5 + spread])
    return float(middle), float(high - low) / 2


def _share(flags: Array) -> float | None:
    return float(flags.mean()) if len(flags) else None
