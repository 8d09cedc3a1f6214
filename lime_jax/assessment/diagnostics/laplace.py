"""The simulation check of the Laplace approximation, as in TMB's `checkConsistency`.

At the parameters that data were simulated from, the gradient of their exact marginal likelihood has mean zero.
Any other mean is the approximation's, and times the covariance it is the bias that this gives the estimates.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from lime_jax.assessment.diagnostics.subject import PASS, SKIPPED, WARNING, Finding, Subject, plain
from lime_jax.assessment.table import Row, fixed_effect_names
from lime_jax.engine.arrays import Array
from lime_jax.engine.eager import Eager
from lime_jax.engine.fitted import terms_at
from lime_jax.engine.laplace import marginal
from lime_jax.engine.problem import Problem
from lime_jax.engine.recovery import simulated

CHANCE, LARGEST_BIAS = 0.01, 0.25  # the bias in standard errors
MODE_TOLERANCE = 1e-3  # `marginal` corrects for the step that remains
STEP = 1e-5


def laplace_check(subject: Subject, simulations: int) -> Finding:
    problem, solution, n = subject.problem, subject.solution, subject.problem.layout.n_fixed
    if not problem.layout.n_random:
        return Finding(SKIPPED, "This model has no random effects, so its likelihood is exact.")
    if problem.functions.simulate is None or problem.functions.draw_effects is None:
        return Finding(SKIPPED, "This model needs `simulate` and `draw_effects` functions for the check.")
    if subject.stock_model is not None and subject.stock_model.near_collapse:
        reason = "Stocks simulated under the real catches often collapse, so they say little of this fit."
        return Finding(SKIPPED, f"{reason} Use `sample --sampler both` instead.")
    tested = np.flatnonzero((problem.lower < problem.upper) & (solution.bound == 0) & ~solution.flat)
    if not len(tested):
        return Finding(SKIPPED, "No parameter is estimated away from its bounds.")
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
        return Finding(WARNING, f"The approximation could not be computed for {failed} of {simulations} simulations.")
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
        verdict = (
            f"The simulated data do not follow the model's own density ({_p(joint_p_value)}), so the approximation "
            "cannot be judged. Fractional sample sizes can do this, and so can a penalty that is not a term of its own."
        )
        return Finding(WARNING, verdict, tables)
    if p_value < CHANCE and abs(bias[worst]) > LARGEST_BIAS:
        return Finding(WARNING, f"The Laplace approximation biases this fit: prefer `sample`. {figures}", tables)
    opening = "shows no bias" if p_value >= CHANCE else "has a bias too small to matter"
    return Finding(PASS, f"The Laplace approximation {opening}. {figures}", tables)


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
