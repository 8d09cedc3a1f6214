"""From simulated futures, on axes (draw, scenario, year), to tables. Year 0 is the last year of data."""

import numpy as np

from lime_jax.assessment.projection.scenarios import Scenario
from lime_jax.assessment.table import Row, rows_of
from lime_jax.engine.arrays import Values
from lime_jax.engine.parameters import Output

ORDER = ("b_over_target", "depletion", "biomass", "f", "catch", "catch_over_current")


def _reached(paths: Values) -> np.ndarray:
    """Whether a draw has been at its target in that projected year or an earlier one."""
    return np.maximum.accumulate(paths["b_over_target"][..., 1:] >= 1, axis=-1)


def yearly_rows(scenarios: list[Scenario], paths: Values, last_year: int) -> list[Row]:
    labels = np.array([scenario.label for scenario in scenarios], dtype=object)[:, None]
    years = last_year + np.arange(paths["f"].shape[-1])
    every_year, rows = Output(labels={"scenario": labels, "year": years}), []
    for name in filter(paths.__contains__, ORDER):
        lower, median, upper = np.quantile(paths[name], [0.025, 0.5, 0.975], axis=0)
        rows += rows_of(name, every_year, dict(estimate=median, se=paths[name].std(axis=0), lower=lower, upper=upper))
    rows += rows_of("p_above_target", every_year, {"estimate": (paths["b_over_target"] >= 1).mean(axis=0)})
    projected = Output(labels={"scenario": labels, "year": years[1:]})
    return rows + rows_of("p_rebuilt", projected, {"estimate": _reached(paths).mean(axis=0)})


def rebuilding_rows(scenarios: list[Scenario], paths: Values, last_year: int) -> list[Row]:
    """Times count from the first projected year, and are None beyond the last."""

    def first(flags: np.ndarray) -> int | None:
        return int(flags.argmax()) if flags.any() else None

    rows, rebuilt = [], _reached(paths).mean(axis=0)
    for number, scenario in enumerate(scenarios):
        above = (paths["b_over_target"][:, number, 1:] >= 1).mean(axis=0)
        even, taken = first(above >= 0.5), None
        if scenario.basis == "catch":
            taken = float((paths["catch"][:, number, 1:] >= 0.999 * scenario.amount).all(axis=1).mean())
        rows.append({
            "scenario": scenario.label,
            "years_to_rebuild": first(rebuilt[number] >= 0.5),
            "lower": first(rebuilt[number] >= 0.025),
            "upper": first(rebuilt[number] >= 0.975),
            "even_odds_year": None if even is None else last_year + 1 + even,
            "p_rebuilt": float(rebuilt[number, -1]),
            "p_above_target": float(above[-1]),
            "p_catch_taken": taken,
        })  # fmt: skip
    return rows
