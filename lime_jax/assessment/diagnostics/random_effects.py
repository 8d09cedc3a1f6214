"""Checks on how the random effects are integrated out: the Laplace approximation, and the epsilon bias correction."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from lime_jax.assessment.diagnostics.subject import Subject, title_of
from lime_jax.assessment.estimates import fixed_effect_names, ordered_outputs, rows_of
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.recovery import simulated
from lime_jax.engine.laplace.mode import marginal
from lime_jax.engine.model.fitted import terms_at
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.backend import Eager
from lime_jax.reporting.findings import PASS, SKIPPED, WARNING, Finding
from lime_jax.reporting.messages import Message
from lime_jax.text import Row, plain

CHANCE, LARGEST_BIAS = 0.01, 0.25  # the bias in standard errors
MODE_TOLERANCE = 1e-3  # `marginal` corrects for the step that remains
STEP = 1e-5


def laplace_check(subject: Subject, simulations: int) -> Finding:
    """By simulation, as in TMB's `checkConsistency`.

    At the parameters that data were simulated from, the gradient of their exact marginal likelihood has mean zero.
    Any other mean is the approximation's, and times the covariance it is the bias that this gives the estimates.
    """
    if isinstance(subject.solution, Mixture):
        return Finding(SKIPPED, Message("laplace_check_of_posterior"))
    problem, solution, n = subject.problem, subject.solution, subject.problem.layout.n_fixed
    if not problem.layout.n_random:
        return Finding(SKIPPED, Message("likelihood_is_exact"))
    if problem.functions.simulate is None or problem.functions.draw_effects is None:
        return Finding(SKIPPED, Message("laplace_check_needs_simulation"))
    if subject.stock_model is not None and subject.stock_model.near_collapse:
        reason = "Stocks simulated under the real catches often collapse, so they say little of this fit."
        return Finding(SKIPPED, Message("laplace_check_too_slow", reason=reason))
    tested = np.flatnonzero((problem.lower < problem.upper) & (solution.bound == 0) & ~solution.flat)
    if not len(tested):
        return Finding(SKIPPED, Message("all_at_bounds"))
    simulations = max(simulations, 3 * len(tested))
    gradients = []
    terms: list[dict[str, float]] = []
    for number in range(simulations):
        data, x = simulated(problem, solution.x, subject.stream("laplace"), number, redraw=True)
        drawn = replace(problem, data=data)
        backend = Eager(drawn)
        at = marginal(backend, x[:n], x[n:], MODE_TOLERANCE)
        if np.isfinite(at.value):
            gradients.append([at.gradient[tested], backend.curvature(x)[1][tested]])
            terms += [terms_at(drawn, x)] if len(terms) < 3 else []
        subject.tick()
    if len(gradients) < max(0.9 * simulations, len(tested) + 2):
        failed = simulations - len(gradients)
        return Finding(WARNING, Message("laplace_check_failed", failed=failed, simulations=simulations))
    # A term that no simulation changes is a penalty or prior, whose gradient does not average out.
    penalties = [name for name in terms[0] if len({each[name] for each in terms}) == 1]
    scores, joint_scores = (np.array(gradients) - _slopes(problem, solution.x, penalties, tested)).swapaxes(0, 1)
    covariance = solution.covariance[np.ix_(tested, tested)]
    shifts = -scores @ covariance / np.sqrt(np.diag(covariance))
    bias, noise = shifts.mean(axis=0), shifts.std(axis=0, ddof=1) / np.sqrt(len(shifts))
    names = fixed_effect_names(subject.model)
    rows: list[Row] = [
        {"parameter": names[position], "bias_in_se": plain(bias[i]), "simulation_error": plain(noise[i])}
        for i, position in enumerate(tested)
    ]
    p_value, joint_p_value = _chance_of_mean(scores), _chance_of_mean(joint_scores)
    test = {"simulations": len(scores), "p_value": p_value, "joint_p_value": joint_p_value}
    tables = {"laplace": rows, "laplace_test": [test]}
    worst = int(np.argmax(abs(bias)))
    figures = (
        f"In {len(scores)} simulations the largest bias was {bias[worst]:+.2f} ± {noise[worst]:.2f} standard errors, "
        f"in {names[tested[worst]]} (test of no bias: {_p(p_value)})."
    )
    if joint_p_value < CHANCE / 10:
        return Finding(WARNING, Message("simulations_unlike_density", p=_p(joint_p_value)), tables)
    if p_value < CHANCE and abs(bias[worst]) > LARGEST_BIAS:
        return Finding(WARNING, Message("laplace_biases_fit", figures=figures), tables)
    opening = "shows no bias" if p_value >= CHANCE else "has a bias too small to matter"
    return Finding(PASS, Message("laplace_approximation_holds", opening=opening, figures=figures), tables)


def _slopes(problem: Problem, x: Array, names: list[str], positions: Array) -> Array:
    def total(x: Array) -> float:
        return sum(term for name, term in terms_at(problem, x).items() if name in names)

    return np.array([(total(x + step) - total(x - step)) / (2 * STEP) for step in STEP * np.eye(len(x))[positions]])


def _chance_of_mean(scores: Array) -> float:
    """Hotelling's test that the mean is zero, in the directions in which the scores vary."""
    count, spread = len(scores), scores.std(axis=0, ddof=1)
    scaled = scores[:, spread > 1e-9] / spread[spread > 1e-9]
    if not scaled.size:
        return 1.0
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T)))
    kept = variances > 1e-8
    distance, rank = ((scaled.mean(axis=0) @ axes[:, kept]) ** 2 / variances[kept]).sum(), kept.sum()
    return float(fdtrc(rank, count - rank, count * distance * (count - rank) / (rank * (count - 1))))


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


MOST_CORRECTED = 1000
LARGEST_SHIFT = 0.5  # in standard errors
EFFECT_STEP = 1e-3  # in standard deviations of the random effects


def corrections(problem: Problem, x: Array) -> Values:
    """What to add to each quantity at the optimum `x` for its mean over the random effects, as TMB's `sdreport` does.

    Adding ε φ to the log density and differentiating the Laplace marginal at ε = 0 gives, with W = H_uu⁻¹,

        E φ ≈ φ + ½ tr(W φ_uu) − φ_u W ∇_u(½ ln det H_uu).
    """
    backend, n = Eager(problem), problem.layout.n_fixed
    covariance = np.linalg.inv(backend.curvature(x)[2][n:, n:])
    estimates, jacobian = backend.quantities(x)
    shift = -jacobian[:, n:] @ covariance @ backend.log_det_gradient(x, covariance)[0][n:]
    for axis in np.pad(np.linalg.cholesky(covariance).T, [(0, 0), (n, 0)]):
        ahead, behind = (backend.quantities(x + step * axis)[1] @ axis for step in (EFFECT_STEP, -EFFECT_STEP))
        shift += (ahead - behind) / (4 * EFFECT_STEP)
    names = sorted(estimates)
    parts = np.split(shift, np.cumsum([estimates[name].size for name in names])[:-1])
    return {name: part.reshape(estimates[name].shape) for name, part in zip(names, parts, strict=True)}


def bias_correction(subject: Subject) -> Finding:
    if not subject.problem.layout.n_random:
        return Finding(SKIPPED, Message("nothing_to_correct"))
    if isinstance(subject.solution, Mixture):
        return Finding(SKIPPED, Message("posterior_needs_no_correction"))
    if subject.problem.layout.n_random > MOST_CORRECTED:
        return Finding(SKIPPED, Message("correction_too_slow", most_corrected=MOST_CORRECTED))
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
        return Finding(PASS, Message("correction_changes_nothing"), tables)
    worst = max(sized, key=lambda row: abs(row["shift_in_se"]))
    where = title_of(subject.model, worst["name"]) + (f" in {worst['year']}" if worst["year"] is not None else "")
    percent = f" ({worst['corrected'] / worst['estimate'] - 1:+.0%})" if worst["estimate"] else ""
    figures = f"The largest change is {worst['shift_in_se']:+.2f} standard errors{percent}, to {where}."
    if not any(row["name"] == subject.status.name for row in rows):
        figures += f" {subject.status.title} is unchanged."
    if abs(worst["shift_in_se"]) > LARGEST_SHIFT:
        return Finding(WARNING, Message("correction_is_large", figures=figures), tables)
    return Finding(PASS, Message("correction_is_small", figures=figures), tables)
