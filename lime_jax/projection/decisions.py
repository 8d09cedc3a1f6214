"""A decision table: each option's outcome if the stock is now in a low, a middle or a high state."""

from collections.abc import Sequence

import numpy as np

from lime_jax.engine.runtime.arrays import Values
from lime_jax.reporting.sections import Table
from lime_jax.text import Row, grouped, number

STATES = {"low": (0.0, 0.25), "middle": (0.25, 0.75), "high": (0.75, 1.0)}  # quantiles of the last year's depletion


def decision_rows(scenarios: Sequence[str], paths: Values, limit: float | None) -> list[Row]:
    """`paths` are on axes (draw, scenario, year), where year 0 is the last year of data."""
    order, rows = np.argsort(paths["depletion"][:, 0, 0], kind="stable"), []
    catch = "catch" if "catch" in paths else "catch_over_current"
    for place, scenario in enumerate(scenarios):
        for state, (first, last) in STATES.items():
            chosen = order[round(first * len(order)) : round(last * len(order))]
            own = {name: np.asarray(values[chosen, place]) for name, values in paths.items()}
            rows.append({
                "scenario": scenario,
                "state": state,
                "probability": last - first,
                "depletion_now": float(np.median(own["depletion"][:, 0])),
                "depletion": float(np.median(own["depletion"][:, -1])),
                "p_above_target": float((own["b_over_target"][:, -1] >= 1).mean()),
                "p_above_limit": None if limit is None else float((own["depletion"][:, -1] >= limit).mean()),
                catch: float(np.median(own[catch][:, 1:].mean(axis=1))),
            })  # fmt: skip
    return rows


def decision_table(rows: list[Row], year: int) -> Table:
    def cell(row: Row) -> str:
        catch = number(row["catch"]) if "catch" in row else f"{row['catch_over_current']:.0%} of today's"
        return f"{row['depletion']:.0%} ({row['p_above_target']:.0%}), catch {catch}"

    by_scenario = grouped(rows, "scenario")
    states = [
        f"{row['state'].capitalize()}: {row['depletion_now']:.0%} now (chance {row['probability']:.0%})"
        for row in next(iter(by_scenario.values()))
    ]
    caption = (
        f"Decision table, by the stock's true state now: its share of the unfished biomass in {year} (the chance of "
        "being at the target), and the mean yearly catch"
    )
    return Table(caption, ["Scenario", *states], [[name, *map(cell, own)] for name, own in by_scenario.items()])
