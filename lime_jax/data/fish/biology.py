"""From the fish that are kept to their curves: of all together, and of each sex that has enough."""

import numpy as np

from lime_jax.data.fish import curves
from lime_jax.data.fish.columns import FishColumns
from lime_jax.data.observations import ALL, SEXES, FishCurves, MaturityCurve, WeightCurve
from lime_jax.data.reading import amount, listed
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

BELIEVABLE_B, LOOSEST = (2.0, 4.0), 0.4  # the exponent, and the SD of ln weight at a length
MOST_POINTS, MOST_NAMED = 2000, 40


def fish_curves(
    table: Table, found: FishColumns, row: np.ndarray, length: np.ndarray, cluster: np.ndarray
) -> FishCurves | None:
    """For these rows of the table. Fish of one `cluster` were caught together."""
    female = np.full(len(row), np.nan) if found.female is None else found.female[row]
    weights, weighed = _by_weight(
        table, {j: own[row] for j, own in found.weights.items()}, row, length, female, cluster
    )
    maturity: tuple[MaturityCurve, ...] = ()
    staged = np.zeros((0, 4))
    if found.mature is not None:
        maturity, staged = _by_maturity(table, found.mature[row], found.fish[row], length, female, cluster)
    return FishCurves(weights, maturity, weighed, staged) if weights or maturity else None


def _by_weight(
    table: Table,
    columns: dict[int, np.ndarray],
    row: np.ndarray,
    length: np.ndarray,
    female: np.ndarray,
    cluster: np.ndarray,
) -> tuple[tuple[WeightCurve, ...], np.ndarray]:
    """From the first column that holds the weights of single fish."""
    for column, weight in columns.items():
        known = np.flatnonzero(np.isfinite(weight) & (length > 0))
        if len(known) < curves.FEWEST_WEIGHED:
            continue
        far = curves.outliers(length[known], weight[known])
        kept = known[~far]
        whole = curves.weight_curve(ALL, length[kept], weight[kept], cluster[kept])
        if whole is None or not BELIEVABLE_B[0] < whole.b < BELIEVABLE_B[1] or whole.scatter > LOOSEST:
            text = Message("weights_do_not_rise", column=table.title(column))
            table.say(table.chosen("weight") is not None, text)
            continue
        table.used[column] = "weight"
        if far.any():
            table.warn(
                Message(
                    "odd_weights_left_out",
                    fish=amount(far.sum(), "fish"),
                    plural="s" * int(far.sum() > 1),
                    rows=listed(table.rows[row[known[far]]].tolist(), MOST_NAMED),
                )
            )
        groups = {sex: kept[female[kept] == code] for sex, code in SEXES.items()}
        by_sex = [curves.weight_curve(sex, length[own], weight[own], cluster[own]) for sex, own in groups.items()]
        shown = np.append(kept[:: -(-len(kept) // MOST_POINTS)], known[far][:MOST_POINTS])
        points = np.column_stack([length[shown], weight[shown], table.rows[row[shown]], np.isin(shown, known[far])])
        return (whole, *filter(None, by_sex)), points
    return (), np.zeros((0, 4))


def _by_maturity(
    table: Table, mature: np.ndarray, fish: np.ndarray, length: np.ndarray, female: np.ndarray, cluster: np.ndarray
) -> tuple[tuple[MaturityCurve, ...], np.ndarray]:
    """Young fish often cannot be sexed. Leaving them out would make each sex mature too early, so each takes half."""
    fish, young = fish * np.isfinite(mature), 0.5 * (np.isnan(female) & (mature == 0))
    groups = {ALL: fish} | {sex: fish * ((female == code) + young) for sex, code in SEXES.items()}
    found: list[MaturityCurve] = []
    tallies: list[np.ndarray] = [np.zeros((0, 4))]
    for sex, number in groups.items():
        own = number > 0
        if curve := curves.maturity_curve(sex, length[own], mature[own] == 1, number[own], cluster[own]):
            group = np.digitize(length[own], np.linspace(length[own].min(), length[own].max(), 21)[1:-1])
            size, total, adults = (np.bincount(group, number[own] * x) for x in (length[own], 1, mature[own]))
            rows = np.column_stack([np.full(len(total), len(found)), size / total.clip(1e-300), total, adults])
            found.append(curve)
            tallies.append(rows[total > 0])
    if not found:
        table.say(
            bool(table.reading.options.mature_stages),
            Message(
                "no_maturity_curve",
                immature=amount(fish @ (mature == 0)),
                mature=amount(fish @ (mature == 1)),
                fewest_staged=curves.FEWEST_STAGED,
                fewest_of_a_kind=curves.FEWEST_OF_A_KIND,
            ),
        )
    return tuple(found), np.vstack(tallies)
