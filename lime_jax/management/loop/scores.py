"""How a rule is scored in the closed loop, whether it passes, and how the rules are ranked.

A score is a number for each replicate, from a series whose last axis starts with the last year before management.
An evaluation has every score whose series its operating model gives.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lime_jax.text import Row, grouped

BASE = "base"  # the scenario in which the stock is as assumed
YARDSTICKS = {"fmsy": 1.0, "no_fishing": 0.0}  # they know the truth, and fish at this share of FMSY
EARLY_YEARS = 5
YIELD_TIE = 0.05  # yields within this share of the best count as equal

Points = Mapping[str, float]  # the stock's reference points, by their keys in the stock file


class Score(NamedTuple):
    """One measure of performance, with its heading in a table and its label on an axis.

    It is summarised by its mean over the replicates, or else by its median. A stock that is nearly collapsed today
    can regain a hundred times its catch, and a few of those would set a mean of the yields.
    """

    heading: str
    label: str
    series: str
    of: Callable[[np.ndarray, Points], np.ndarray]
    by_median: bool = False


def _managed(series: np.ndarray) -> np.ndarray:
    return series[..., 1:]


def _early(series: np.ndarray) -> np.ndarray:
    return series[..., 1 : 1 + EARLY_YEARS]


def _late(series: np.ndarray) -> np.ndarray:
    """The last third of the managed years."""
    return series[..., -(series.shape[-1] - 1) // 3 :]


def _years_above(level: float | str, years: Callable[[np.ndarray], np.ndarray] = _managed) -> Callable[..., np.ndarray]:
    """The share of those years above a level, which is a number or the name of a reference point."""
    return lambda series, points: (years(series) > (points[level] if isinstance(level, str) else level)).mean(axis=-1)


def _mean_in(years: Callable[[np.ndarray], np.ndarray]) -> Callable[..., np.ndarray]:
    return lambda series, _: years(series).mean(axis=-1)


def _is_steady(catch: np.ndarray, _: Points) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return 1.0 * (abs(np.diff(catch)).mean(axis=-1) / catch.mean(axis=-1) < 0.15)


def _yearly_change(catch: np.ndarray, _: Points) -> np.ndarray:
    return abs(np.diff(catch)).sum(axis=-1) / catch[..., :-1].sum(axis=-1)


SCORES = {
    # Against the stock's own reference points and today's catch.
    "p_above_limit": Score("Above limit", "Years above the limit", "depletion", _years_above("depletion_limit")),
    "p_above_limit_late": Score(
        "Above it late", "Late years above the limit", "depletion", _years_above("depletion_limit", _late)
    ),
    "p_above_target_late": Score(
        "At target late", "Late years above the target", "depletion", _years_above("depletion_target", _late)
    ),
    "p_spr_above_limit": Score("SPR above limit", "Years with SPR above its limit", "spr", _years_above("spr_limit")),
    "mean_yield": Score("Catch", "Median catch over today's", "catch_over_current", _mean_in(_managed), True),
    "early_yield": Score("Early catch", "Early catch over today's", "catch_over_current", _mean_in(_early), True),
    "late_yield": Score("Late catch", "Late catch over today's", "catch_over_current", _mean_in(_late), True),
    "yield_variation": Score("Yearly change", "Yearly change in the catch", "catch_over_current", _yearly_change),
    # Against MSY, as in Sagarese and others (2018).
    "pnof": Score("PNOF", "Years without overfishing", "f_over_fmsy", lambda f, _: (_managed(f) < 1).mean(axis=-1)),
    "b50": Score("B50", "Years above half of SSBMSY", "ssb_over_ssb_msy", _years_above(0.5)),
    "aavy15": Score("AAVY15", "Steady yield", "catch_over_best", _is_steady),
    "b20": Score("B20", "Years above a fifth of SSBMSY", "ssb_over_ssb_msy", _years_above(0.2)),
    "lty": Score("LTY", "Good long-term yield", "catch_over_best", lambda x, _: 1.0 * (x[..., -5:].mean(-1) > 0.5)),
    "sty": Score("STY", "Good short-term yield", "catch_over_best", lambda x, _: 1.0 * (_early(x).mean(-1) > 0.5)),
}


class Standard(NamedTuple):
    """What a rule is judged by.

    Attributes:
        criteria: The least that each of these scores must be for a rule to pass. The first is its safety.
        catch, steadiness: The scores by which the rules that pass are ranked.
        steadier: 1 if a steadier catch has the higher score, and -1 if it has the lower.
        outcome: What happens under a rule, with blanks for its scores.
        meaning: The scores and the criteria, in words.
    """

    criteria: dict[str, float]
    catch: str
    steadiness: str
    steadier: int
    outcome: str
    meaning: str

    @property
    def safety(self) -> str:
        return next(iter(self.criteria))


PUBLISHED = Standard(
    criteria=dict.fromkeys(("pnof", "b50", "aavy15"), 0.5 + 1e-9),  # each must be above a half
    catch="lty",
    steadiness="aavy15",
    steadier=1,
    outcome="there is no overfishing in {pnof} of years, and the long-term yield is good in {lty} of the stocks",
    meaning="PNOF is the share of years with F below FMSY; B50 and B20, with spawning biomass above 50% and 20% of "
    "SSBMSY. AAVY15 is the share of replicates whose yield changes by under 15% a year; LTY and STY, whose yield in "
    "the last and first five years is above half the best that a constant F gives. A rule passes if PNOF, B50 and "
    "AAVY15 are all above 50%.",
)


def standard_of(settings: Mapping[str, Any]) -> Standard:
    """The standard of an evaluation: the stock's own reference points if it has any, or else the published one."""
    if "reference_points" not in settings:
        return PUBLISHED
    points, safe = settings["reference_points"], settings["management"]["safe_chance"]
    source = (
        "as it was set for this stock"
        if "depletion_limit" in settings.get("stock", {}).get("reference_points", {})
        else "which is where fishing at the limit for SPR would hold it, or half of that SPR if more"
    )
    return Standard(
        criteria={"p_above_limit": safe},
        catch="mean_yield",
        steadiness="yield_variation",
        steadier=-1,
        outcome="the stock is above its limit in {p_above_limit} of years, and the median catch is {early_yield} of "
        "today's at first and {late_yield} in the end",
        meaning=f"The limit is {points['depletion_limit']:.0%} of the unfished spawning biomass, {source}. "
        "The target is "
        f"{points['depletion_target']:.0%}. Catches are the median stock's, as shares of today's. Early is the first "
        f"{EARLY_YEARS} years, and late the last third. A rule passes if the stock is above the limit in at least "
        f"{safe:.0%} of the simulated years.",
    )


def replicate_scores(series: Mapping[str, np.ndarray], points: Points) -> dict[str, np.ndarray]:
    """Every score that these series allow, with their leading axes."""
    return {name: score.of(series[score.series], points) for name, score in SCORES.items() if score.series in series}


def summarised(scores: Mapping[str, np.ndarray]) -> Row:
    """Each score over the replicates, and its Monte Carlo error as `NAME_se`; that is None for one replicate."""
    centres: Row = {}
    errors: Row = {}
    for name, values in scores.items():
        if SCORES[name].by_median:
            low, middle, high = np.quantile(values, 0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(len(values)))
            centres[name], errors[f"{name}_se"] = float(middle), float(high - low) / 2
        else:
            centres[name] = float(values.mean())
            errors[f"{name}_se"] = float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return centres | errors


def verdict(row: Row, standard: Standard) -> Row:
    """Whether a rule `passes`, and whether that is `marginal`: more replicates could reverse it."""
    # A few replicates that happen to agree have an SD of zero, so an error is at least one replicate's worth.
    margin = min(
        (row[name] - least) / max(row[f"{name}_se"] or 0, 1 / row["replicates"])
        for name, least in standard.criteria.items()
    )
    return {"passes": margin >= 0, "marginal": abs(margin) < 2}


def ranked(rows: list[Row], standard: Standard) -> list[Row]:
    """The rows, each with its rule's `rank` and the number of `scenarios_passed`.

    Rules that pass in the base scenario come first: those that pass in more scenarios, then those with more catch.
    Among the leaders whose catch is near the best, the steadier comes first. The rules that fail follow, the safest
    first, and the yardsticks are last.
    """
    passed = {rule: sum(row["passes"] for row in own) for rule, own in grouped(rows, "rule").items()}
    base = [row for row in rows if row["scenario"] == BASE]
    contenders = [row for row in base if row["passes"] and row["rule"] not in YARDSTICKS]
    most, best = max(((passed[row["rule"]], row[standard.catch]) for row in contenders), default=(0, 0.0))

    def order(row: Row) -> tuple[float, ...]:
        scenarios, catch = passed[row["rule"]], row[standard.catch]
        if row["rule"] in YARDSTICKS:
            return (3,)
        if not row["passes"]:
            return 2, -row[standard.safety], -catch
        if scenarios == most and catch >= (1 - YIELD_TIE) * best:
            return 0, -standard.steadier * row[standard.steadiness]
        return 1, -scenarios, -catch

    places = {row["rule"]: place for place, row in enumerate(sorted(base, key=order), start=1)}
    return [row | {"scenarios_passed": passed[row["rule"]], "rank": places[row["rule"]]} for row in rows]
