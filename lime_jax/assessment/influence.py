"""What an assessment rests on, in numbers: the influence of the priors, the hypotheses and each source of data."""

import calendar
import math
from dataclasses import replace

import numpy as np

from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.parameters import to_working
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.engine.runtime.arrays import Array
from lime_jax.models.base import lengths_alone
from lime_jax.models.integrated import evidence
from lime_jax.models.integrated.model import Integrated
from lime_jax.models.integrated.parameters import BY_NAME
from lime_jax.reporting.estimates import LEVELS
from lime_jax.reporting.messages import Message
from lime_jax.reporting.status import MATTERS, spr_in_words
from lime_jax.text import Row

SHOWN_PRIORS = ("m", "linf", "k", "cv_length", "t0", "maturity_l50", "steepness", "sigma_r", "sigma_f", "sigma_misfit")
CLEAR = 2.0  # in SDs
FEWEST_DRAWS = 20
DOUBT_SHOWN = 0.1
GROWTH_SHOWN, PULSE = 0.5, 1.4  # the share of k's precision that the data give; a month's births over an even share


def examine(model: Integrated, solution: Mixture) -> tuple[dict[str, list[Row]], list[str]]:
    """The tables of a converged fit, and warnings where the data disagree among themselves or with the history."""
    problem, local = problem_of(model), evidence.Evidence(problem_of(model), solution)
    prior, quantiles = evidence.prior_draws(model.before_lengths()), solution.quantiles
    before = {"spr": evidence.spr_at(problem, solution, np.quantile(prior["lifetime_f"], [0.5, 0.975, 0.025]))}
    before |= {name: np.quantile(prior[name], [*LEVELS.values()]) for name in SHOWN_PRIORS if name in prior}
    after = {
        name: quantiles[name].reshape(len(quantiles[name]), -1)[[len(quantiles[name]) // 2, 0, -1], -1]
        for name in before
    }
    # The central 80%, since the prior's far tails rest on the one gear for which it is worked out.
    central = evidence.spr_at(problem, solution, np.quantile(prior["lifetime_f"], [0.5, 0.9, 0.1]))
    centre, low, high = to_working("logit", central)
    ends = solution.estimates["spr"], *solution.interval("spr", "identity", 0.8)
    middle, lower, upper = (to_working("logit", min(end[-1], 1 - 1e-9)) for end in ends)
    learnt, shift = np.clip(1 - ((upper - lower) / (high - low)) ** 2, 0, 1), 2.563 * (middle - centre) / (high - low)
    tables: dict[str, list[Row]] = {
        "evidence": [{"from_data": float(learnt), "shift_in_prior_sds": float(shift)}],
        "additions": [
            {"addition": name, "narrower_by": share}
            for name, share in sorted(local.additions(model.signs).items(), key=lambda pair: -pair[1])
        ],
        "hypotheses": _hypotheses(model, solution),
        "priors": [
            {"parameter": name, "label": BY_NAME[name].label if name in BY_NAME else "SPR"}
            | {f"prior_{key}": float(value) for key, value in zip(LEVELS, before[name], strict=True)}
            | {key: float(value) for key, value in zip(LEVELS, after[name], strict=True)}
            for name in before
        ],
    }
    if "births" in solution.estimates:
        tables["growth"] = [_growth(solution, before.get("k"), after.get("k"))]
    warnings = _against_history(model, shift / math.sqrt(max(learnt, 0.25)))
    if "k" in model.prepared.derived and any(row["from_data"] < GROWTH_SHOWN for row in tables.get("growth", ())):
        warnings.append(Message("months_show_little_growth"))
    if max(map(abs, local.pulls().values()), default=0) > CLEAR:
        tables["sources"] = by_source(model)
        warnings += _disagreement(tables["sources"])
    return tables, warnings


def _growth(solution: Mixture, before: Array | None, after: Array | None) -> Row:
    """How much of k came from the data, the months in which births peak, and Somers's C."""
    births, widths = solution.estimates["births"], [np.log(k[2] / k[1]) for k in (before, after) if k is not None]
    lower, upper = solution.interval("births", "log", 0.8)
    peaks = (births > np.roll(births, 1)) & (births > np.roll(births, -1)) & (12 * births > PULSE) & (12 * lower > 1)

    def with_doubt(peak: int) -> str:
        """From the first to the last of the months around a peak that may have as many births."""
        as_many = np.roll(upper, -peak) >= births[peak]
        after, before = (int(np.cumprod(side[:5]).sum()) for side in (as_many[1:], as_many[::-1]))
        first, last = (calendar.month_name[month % 12 + 1] for month in (peak - before, peak + after))
        return first if first == last else f"{first} to {last}"

    return {
        "from_data": float(np.clip(1 - (widths[1] / widths[0]) ** 2, 0, 1)) if widths else 0.0,
        "pulses": int(peaks.sum()),
        "peak_months": " and ".join(map(with_doubt, np.flatnonzero(peaks).tolist())),
        "swing": float(np.hypot(*solution.estimates["swing"])),
    }


def _hypotheses(model: Integrated, solution: Mixture) -> list[Row]:
    """Each reading of the history and of the gear, over the other's readings."""
    drawn = solution.component // problem_of(model).functions.nested.starts
    labels, rows = [one.label.split(" with ") for one in model.hypotheses if one.label], []
    for reading in dict.fromkeys(part for parts in zip(*labels, strict=True) for part in parts):
        spr = solution.watched[np.array([reading in label for label in labels])[drawn]]
        ends = {key: float(np.quantile(spr, at)) if len(spr) >= FEWEST_DRAWS else None for key, at in LEVELS.items()}
        rows.append({"hypothesis": reading, "weight": len(spr) / len(drawn)} | ends)
    return rows


def _against_history(model: Integrated, surprise: float) -> list[str]:
    managed = model.stock.settings.history.managed
    if model.prepared.design.doubted and (chance := sum(one.weight for one in model.hypotheses if not one.group)) > 0:
        chance /= sum(one.weight for one in model.hypotheses)
        return [Message("tail_against_managed", chance=chance)] * (chance > DOUBT_SHOWN)
    if managed is None or model.prepared.eased > -0.1 or surprise * (-1 if managed else 1) < 2:
        return []
    seen = "fishing is still heavy, as it would be if the fish had run out" if managed else "fishing has eased"
    return [Message("data_against_managed", managed=str(managed).lower(), seen=seen)]


def by_source(model: Integrated) -> list[Row]:
    """The last year's SPR from each source with the priors. An index also gets any catch, to give it a meaning."""
    problem, rows = problem_of(model), []
    sources = evidence.sources_of(problem.data)
    for source in sources if len(sources) > 1 else ():
        kept = [name for name in sources if name == source or (source, name) == ("index", "catch")]
        if source == "lengths":  # the catch also shapes the prior, so the model is built again
            own = problem_of(model.rebuilt(lengths_alone(model.stock), components=()))
        else:
            own = replace(model.before_lengths(), data=evidence.without(problem.data, *(set(sources) - set(kept))))
        fit = solve_eagerly(own)
        ends = zip(LEVELS, (fit.estimates["spr"], *fit.interval("spr", "logit")), strict=True)
        rows.append(
            {"source": " and ".join(kept[::-1])} | {key: float(x[-1]) if fit.converged else None for key, x in ends}
        )
    return rows


def _disagreement(rows: list[Row]) -> list[str]:
    answers = [row for row in rows if row["estimate"] is not None]
    if len(answers) < 2 or np.ptp([row["estimate"] for row in answers]) < 2 * MATTERS:
        return []
    each = "; ".join(f"{spr_in_words(row)} from the {row['source']}" for row in answers)
    return [Message("sources_disagree", each=each)]
