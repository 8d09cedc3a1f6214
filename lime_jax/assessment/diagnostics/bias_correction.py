"""The epsilon bias correction of TMB's `sdreport`: each quantity's mean over the random effects.

Adding ε φ to the log density and differentiating the Laplace marginal at ε = 0 gives, with W = H_uu⁻¹,

    E φ ≈ φ + ½ tr(W φ_uu) − φ_u W ∇_u(½ ln det H_uu).
"""

import numpy as np

from lime_jax.assessment.diagnostics.subject import PASS, SKIPPED, WARNING, Finding, Subject, title_of
from lime_jax.assessment.table import Row, ordered_outputs, rows_of
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.eager import Eager
from lime_jax.engine.problem import Problem

LARGEST_SHIFT = 0.5  # in standard errors
STEP = 1e-3  # in standard deviations of the random effects


def corrections(problem: Problem, x: Array) -> Values:
    """What to add to each quantity at the optimum `x`."""
    backend, n = Eager(problem), problem.layout.n_fixed
    covariance = np.linalg.inv(backend.curvature(x)[2][n:, n:])
    estimates, jacobian = backend.quantities(x)
    shift = -jacobian[:, n:] @ covariance @ backend.log_det_gradient(x, covariance)[0][n:]
    for axis in np.pad(np.linalg.cholesky(covariance).T, [(0, 0), (n, 0)]):
        ahead, behind = (backend.quantities(x + step * axis)[1] @ axis for step in (STEP, -STEP))
        shift += (ahead - behind) / (4 * STEP)
    names = sorted(estimates)
    parts = np.split(shift, np.cumsum([estimates[name].size for name in names])[:-1])
    return {name: part.reshape(estimates[name].shape) for name, part in zip(names, parts, strict=True)}


def bias_correction(subject: Subject) -> Finding:
    if not subject.problem.layout.n_random:
        return Finding(SKIPPED, "This model has no random effects, so there is nothing to correct.")
    solution, shifts = subject.solution, corrections(subject.problem, subject.solution.x)
    rows: list[Row] = []
    for name, output in ordered_outputs(subject.model, shifts):
        estimate, shift = solution.estimates[name], shifts[name]
        if (abs(shift) > 1e-9 * (abs(estimate) + np.nan_to_num(solution.se[name]))).any():
            columns = {"estimate": estimate, "se": solution.se[name], "corrected": estimate + shift}
            found = rows_of(name, output, columns | {"shift_in_se": shift / solution.se[name]})
            rows += [{key: cell for key, cell in row.items() if key not in ("lower", "upper")} for row in found]
    tables = {"bias_correction": rows}
    followed = list(dict.fromkeys(target.name for target in subject.targets))
    sized = [row for row in rows if row["name"] in followed and row["shift_in_se"] is not None]
    if not sized:
        return Finding(PASS, "The correction changes none of the main quantities that have a standard error.", tables)
    worst = max(sized, key=lambda row: abs(row["shift_in_se"]))
    where = title_of(subject.model, worst["name"]) + (f" in {worst['year']}" if worst["year"] is not None else "")
    percent = f" ({worst['corrected'] / worst['estimate'] - 1:+.0%})" if worst["estimate"] else ""
    figures = f"The largest change is {worst['shift_in_se']:+.2f} standard errors{percent}, to {where}."
    if not any(row["name"] == subject.status.name for row in rows):
        figures += f" {subject.status.title} is unchanged."
    if abs(worst["shift_in_se"]) > LARGEST_SHIFT:
        opening = (
            "Averaging over the random effects moves some estimates; where a mean is wanted, use the corrected ones."
        )
        return Finding(WARNING, f"{opening} {figures}", tables)
    return Finding(PASS, f"Averaging over the random effects moves the estimates little. {figures}", tables)
