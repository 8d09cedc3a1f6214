"""What the data taught about each parameter given a prior, and what its uncertainty does to status."""

import numpy as np

from lime_jax.assessment.table import Row
from lime_jax.engine.arrays import Array, Values


def learning_rows(names: list[str], prior: Values, posterior: Values, focus: Array | None) -> list[Row]:
    """Prior against posterior for these single parameters. `focus` holds draws of the quantity of interest."""
    rows = []
    for name in names:
        after = np.ravel(posterior[name])
        before = np.ravel(prior[name]) if name in prior else None
        rows.append({
            "parameter": name,
            "prior_median": None if before is None else float(np.median(before)),
            "prior_sd": None if before is None else float(before.std()),
            "posterior_median": float(np.median(after)),
            "posterior_sd": float(after.std()),
            "sd_ratio": None if before is None else float(after.std() / before.std()),
            "variance_explained": variance_explained(focus, [after]),
        })  # fmt: skip
    if len(rows) > 1:
        together = variance_explained(focus, [np.ravel(posterior[name]) for name in names])
        rows.append(dict.fromkeys(rows[0]) | {"parameter": "together", "variance_explained": together})
    return rows


def variance_explained(outcome: Array | None, inputs: list[Array]) -> float | None:
    """Var E[outcome | inputs] / Var outcome, as the adjusted R² of a regression on cubics and products."""
    if outcome is None or not np.isfinite(outcome).all() or np.ptp(outcome) == 0 or any(x.std() == 0 for x in inputs):
        return None
    outcome, scaled = np.ravel(outcome), [(x - x.mean()) / x.std() for x in inputs]
    products = [a * b for i, a in enumerate(scaled) for b in scaled[:i]]
    design = np.column_stack([np.ones(len(outcome)), *(x**power for x in scaled for power in (1, 2, 3)), *products])
    residual = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    unexplained = residual @ residual / max(len(outcome) - design.shape[1], 1) / outcome.var(ddof=1)
    return float(max(0.0, 1 - unexplained))
