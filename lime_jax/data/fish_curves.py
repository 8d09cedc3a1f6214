"""The curves of weight and maturity that measured fish give. Their errors allow for fish that were caught together.

Stages and sexes may not mean what they seem to: there can be a resting season, unopened fish, or a change of sex.
"""

import calendar
import math

import numpy as np

from lime_jax.data.fish import SURELY_ADULT, FishColumns
from lime_jax.data.observations import ALL, SEXES, FishCurves, MaturityCurve, WeightCurve
from lime_jax.data.reading import amount, listed
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_LENGTH_CLASSES = 10
_RESTING = 0.7  # adults rest in months when under this part of that share is staged as mature
_BEYOND_CHANCE = 4.0  # in SDs; high, as many runs of months are tried
_RIPE_BEYOND_CHANCE = 6.0  # higher still, as the months are sorted by the very gonads that are compared
_RIPE = 2.0  # how many times heavier gonads are at the height of a season than at rest
_FEWEST_ADULTS, _FEWEST_SEXED = 5, 60

BELIEVABLE_B, LOOSEST = (2.0, 4.0), 0.4  # the exponent, and the SD of ln weight at a length
MOST_POINTS, MOST_NAMED = 2000, 40

FEWEST_WEIGHED, FEWEST_STAGED, FEWEST_OF_A_KIND = 20, 40, 8
OUTLYING, LEAST_OUTLYING = 4.5, math.log(1.35)  # in robust SDs of ln weight, and in ln weight
_FEWEST_CLUSTERS = 5


def fish_curves(
    table: Table, found: FishColumns, row: np.ndarray, length: np.ndarray, month: np.ndarray, cluster: np.ndarray
) -> FishCurves | None:
    """Fit the curves to these rows. `month` is from 0, or NaN. Fish of one `cluster` were caught together."""
    female = np.full(len(row), np.nan) if found.female is None else found.female[row]
    weights, weighed = _by_weight(
        table, {j: own[row] for j, own in found.weights.items()}, row, length, female, cluster
    )
    maturity: tuple[MaturityCurve, ...] = ()
    staged = np.zeros((0, 4))
    mature = None if found.mature is None else found.mature[row]
    if found.gonads is not None:
        mature = _in_ripe_months(table, mature, found.gonads[row], length, month, female)
    if mature is not None:
        mature = _in_spawning_months(table, mature, found.fish[row], length, month)
        maturity, staged = _by_maturity(table, mature, found.fish[row], length, female, cluster)
    return FishCurves(weights, maturity, weighed, staged) if weights or maturity else None


def resting_months(month: np.ndarray, length: np.ndarray, mature: np.ndarray, fish: np.ndarray) -> np.ndarray:
    """The months, from 0, in which far fewer fish of adult size are staged as mature than in the others.

    Fish are compared within classes of length, so that a month of recruits is not taken for one of rest.
    """
    size = np.digitize(length, np.quantile(length, np.linspace(0, 1, _LENGTH_CLASSES + 1)[1:-1]))
    staged, adults = np.zeros((2, 12, _LENGTH_CLASSES))
    np.add.at(staged, (month, size), fish)
    np.add.at(adults, (month, size), fish * mature)
    runs = np.array([(np.arange(12) - first) % 12 < months for months in range(1, 12) for first in range(12)])
    resting = np.zeros(12, bool)
    while True:  # there may be two seasons of spawning
        inside, outside = runs & ~resting, ~runs & ~resting
        within, without = inside @ staged, outside @ staged
        elsewhere = outside @ adults / without.clip(1e-9)
        grown = elsewhere > SURELY_ADULT
        pooled = ~resting @ adults / (~resting @ staged).clip(1e-9)
        found, expected = ((grown * part).sum(axis=1) for part in (inside @ adults, within * elsewhere))
        # Mantel and Haenszel's test.
        shortfall = (grown * (within * pooled - inside @ adults)).sum(axis=1)
        variance = (grown * pooled * (1 - pooled) * within * without / (within + without - 1).clip(1)).sum(axis=1)
        score = np.where(found < _RESTING * expected, shortfall / np.sqrt(variance.clip(1e-9)), 0)
        if score.max() < _BEYOND_CHANCE:
            break
        resting |= inside[score.argmax()]
    # One run may have spanned the shorter of two seasons.
    expected = staged @ (pooled * (pooled > SURELY_ADULT))
    spawning = (expected >= _FEWEST_ADULTS) & (adults @ (pooled > SURELY_ADULT) > 0.9 * expected)
    return np.flatnonzero(resting & ~spawning & staged.any(axis=1))


def ripe_months(month: np.ndarray, length: np.ndarray, gonads: np.ndarray) -> np.ndarray:
    """The months, from 0, in which large fish have gonads nearer their heaviest than their lightest.

    There are none if no season stands out. Only the longest third count, as a month of young fish is not one of rest.
    """
    large = length >= np.quantile(length, 2 / 3)
    months = np.flatnonzero(np.bincount(month[large], minlength=12) >= _FEWEST_ADULTS)
    logs = [np.log(gonads[large & (month == each)]) for each in months]
    if len(months) < 3:
        return months[:0]
    levels, fish = np.array([np.median(own) for own in logs]), np.array([len(own) for own in logs])
    scatter = 1.4826 * np.median(np.abs(np.concatenate(logs) - np.repeat(levels, fish)))
    ripe = levels > (levels.min() + levels.max()) / 2
    if np.ptp(levels) < np.log(_RIPE):
        return months[:0]
    gap = np.average(levels[ripe], weights=fish[ripe]) - np.average(levels[~ripe], weights=fish[~ripe])
    error = 1.25 * scatter * np.sqrt(1 / fish[ripe].sum() + 1 / fish[~ripe].sum())  # that of medians
    return months[ripe & (gap > _RIPE_BEYOND_CHANCE * error)]


def first_sex(female: np.ndarray, length: np.ndarray, fish: np.ndarray) -> str | None:
    """The sex of nearly all the small fish, if nearly all the large ones are of the other."""
    sexed = np.isfinite(female) & np.isfinite(length) & (fish > 0)
    if fish[sexed].sum() < _FEWEST_SEXED:
        return None
    female, length, fish = female[sexed], length[sexed], fish[sexed]
    short, long = np.quantile(length, [0.25, 0.93])
    small, large = (np.average(female[end], weights=fish[end]) for end in (length <= short, length >= long))
    return "female" if small > 0.9 and large < 0.3 else "male" if small < 0.1 and large > 0.7 else None


def _by_weight(
    table: Table,
    columns: dict[int, np.ndarray],
    row: np.ndarray,
    length: np.ndarray,
    female: np.ndarray,
    cluster: np.ndarray,
) -> tuple[tuple[WeightCurve, ...], np.ndarray]:
    """The curves of weight and the points to plot, from the first column that holds the weights of single fish."""
    for column, weight in columns.items():
        known = np.flatnonzero(np.isfinite(weight) & (length > 0))
        if len(known) < FEWEST_WEIGHED:
            continue
        computed = on_one_curve(length[known], weight[known])
        if computed.any() and (~computed).sum() >= FEWEST_WEIGHED:
            table.warn(Message("weights_computed", fish=amount(computed.sum(), "fish"), column=table.title(column)))
            known = known[~computed]
        far = outliers(length[known], weight[known])
        kept = known[~far]
        whole = weight_curve(ALL, length[kept], weight[kept], cluster[kept])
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
        by_sex = [weight_curve(sex, length[own], weight[own], cluster[own]) for sex, own in groups.items()]
        shown = np.append(kept[:: -(-len(kept) // MOST_POINTS)], known[far][:MOST_POINTS])
        points = np.column_stack([length[shown], weight[shown], table.rows[row[shown]], np.isin(shown, known[far])])
        return (whole, *filter(None, by_sex)), points
    return (), np.zeros((0, 4))


def _in_ripe_months(
    table: Table,
    mature: np.ndarray | None,
    gonads: np.ndarray,
    length: np.ndarray,
    month: np.ndarray,
    female: np.ndarray,
) -> np.ndarray | None:
    """Name the season that the gonads show, and keep only its stages if they are enough. Testes change less."""
    known = np.isfinite(gonads + month + length) & (female != SEXES["male"])
    if not known.any() or not len(ripe := ripe_months(month[known].astype(int), length[known], gonads[known])):
        return mature
    own = np.where(np.isin(month, ripe), np.nan if mature is None else mature, np.nan)
    enough = np.isfinite(own).sum() >= FEWEST_STAGED and min((own == 0).sum(), (own == 1).sum()) >= FEWEST_OF_A_KIND
    months = [calendar.month_abbr[each + 1] for each in ripe]
    table.note(Message("spawning_months", months=months, stages=Message("stages_of_those_months") * bool(enough)))
    return own if enough else mature


def _in_spawning_months(
    table: Table, mature: np.ndarray, fish: np.ndarray, length: np.ndarray, month: np.ndarray
) -> np.ndarray:
    """The stages, without those of months in which resting adults pass for immature fish."""
    known = np.isfinite(mature + month + length) & (fish > 0)
    if not known.any():
        return mature
    resting = resting_months(month[known].astype(int), length[known], mature[known], fish[known])
    if len(resting):
        table.warn(Message("adults_rest", months=[calendar.month_abbr[each + 1] for each in resting]))
    return np.where(np.isin(month, resting), np.nan, mature)


def _by_maturity(
    table: Table, mature: np.ndarray, fish: np.ndarray, length: np.ndarray, female: np.ndarray, cluster: np.ndarray
) -> tuple[tuple[MaturityCurve, ...], np.ndarray]:
    """The curves of maturity, and the tallies to plot.

    Young fish often cannot be sexed. Leaving them out would make each sex mature too early, so each takes half.
    """
    fish, young = fish * np.isfinite(mature), 0.5 * (np.isnan(female) & (mature == 0))
    groups = {ALL: fish} | {sex: fish * ((female == code) + young) for sex, code in SEXES.items()}
    found: list[MaturityCurve] = []
    tallies: list[np.ndarray] = [np.zeros((0, 4))]
    for sex, number in groups.items():
        own = number > 0
        if curve := maturity_curve(sex, length[own], mature[own] == 1, number[own], cluster[own]):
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
                fewest_staged=FEWEST_STAGED,
                fewest_of_a_kind=FEWEST_OF_A_KIND,
            ),
        )
    return tuple(found), np.vstack(tallies)


def on_one_curve(length: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weights that were computed from the lengths: far more lie on one power curve than lie just beside it."""
    x, y, random = np.log(length), np.log(weight), np.random.default_rng(0)
    # A weight is known only to the scale's step, which for small fish is too rough to tell.
    near = np.maximum(0.003, np.diff(np.unique(weight)).min(initial=weight.max()) / weight)
    if len(fine := np.flatnonzero(near < 0.012)) < 2 * FEWEST_WEIGHED:
        return np.zeros(len(x), bool)
    tried = random.permutation(fine)[:500]
    first, second = random.choice(tried, (2, 300))
    slope = (y[first] - y[second]) / np.where(x[first] == x[second], np.inf, x[first] - x[second])
    gaps = np.abs(y[tried] - y[first, None] - slope[:, None] * (x[tried] - x[first, None])) / near[tried]
    on, beside = (gaps < 1).sum(axis=1), ((gaps >= 1) & (gaps < 4)).sum(axis=1) / 3
    best = np.argmax(on - beside)
    found = np.abs(y - y[first[best]] - slope[best] * (x - x[first[best]])) < near
    is_clear = on[best] > max(15, 0.1 * len(tried), 5 * beside[best]) and len(np.unique(length[found])) >= 8
    return found & is_clear


def outliers(length: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weights far from the curve. It starts from a median slope, which a batch in another unit cannot pull."""
    x, y = np.log(length), np.log(weight)
    order, half = np.argsort(x, kind="stable"), len(x) // 2
    run, rise = (values[order[-half:]] - values[order[:half]] for values in (x, y))
    residual = y - x * (np.median(rise[run > 0] / run[run > 0]) if (run > 0).any() else 3.0)
    for _ in range(4):
        residual = np.abs(residual - np.median(residual))
        far = residual > max(OUTLYING * 1.4826 * np.median(residual), LEAST_OUTLYING)
        design = np.column_stack([np.ones(len(x)), x])
        residual = y - design @ np.linalg.lstsq(design[~far], y[~far], rcond=None)[0]
    return far


def weight_curve(sex: str, length: np.ndarray, weight: np.ndarray, cluster: np.ndarray) -> WeightCurve | None:
    """Least squares of ln weight on ln length. None if the fish are too few, or all of a size."""
    if len(length) < FEWEST_WEIGHED or len(np.unique(length)) < 3:
        return None
    design, y = np.column_stack([np.ones(len(length)), np.log(length)]), np.log(weight)
    inverse = np.linalg.inv(design.T @ design)
    fitted = inverse @ design.T @ y
    residual = y - design @ fitted
    variance = residual @ residual / (len(y) - 2)
    se = _errors(np.eye(2), variance * inverse, design * residual[:, None] @ inverse, cluster)
    return WeightCurve(sex, len(y), math.exp(fitted[0]), *map(float, (fitted[1], *se, math.sqrt(variance))))


def maturity_curve(
    sex: str, length: np.ndarray, mature: np.ndarray, fish: np.ndarray, cluster: np.ndarray
) -> MaturityCurve | None:
    """A logistic regression with Firth's penalty, which stays finite where the stages do not overlap in length.

    None if the fish are too few, if maturity does not clearly rise, or if it passes a half outside their lengths.
    """
    if fish.sum() < FEWEST_STAGED or min(fish @ mature, fish @ ~mature) < FEWEST_OF_A_KIND or np.ptp(length) == 0:
        return None
    centre, scale = length.mean(), length.std()
    design, beta = np.column_stack([np.ones(len(length)), (length - centre) / scale]), np.zeros(2)
    for _ in range(200):
        share = 0.5 + 0.5 * np.tanh(design @ beta / 2)
        information = fish * (share * (1 - share)).clip(1e-12)
        inverse = np.linalg.inv(design.T * information @ design)
        leverage = information * (design @ inverse * design).sum(axis=1)
        step = inverse @ design.T @ (fish * (mature - share) + leverage * (0.5 - share))
        beta += step / max(1, np.abs(step).max() / 5)
        if np.abs(step).max() < 1e-8:
            break
    if beta[1] < 2 * math.sqrt(inverse[1, 1]):
        return None
    standard = (np.array([0, math.log(19)]) - beta[0]) / beta[1]
    points = centre + scale * standard
    if not length.min() < points[0] < length.max():
        return None
    slopes = -scale / beta[1] * np.column_stack([np.ones(2), standard]) / points[:, None]
    log_sd = _errors(slopes, inverse, design * (fish * (mature - share))[:, None] @ inverse, cluster)
    return MaturityCurve(sex, *map(float, (fish.sum(), *points, *log_sd)))


def _errors(slopes: np.ndarray, covariance: np.ndarray, influence: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Standard errors of `slopes` times the coefficients: the model's own, or the sandwich over clusters if larger."""
    variance = (slopes @ covariance * slopes).sum(axis=1)
    labels, member = np.unique(cluster, return_inverse=True)
    if (count := len(labels)) >= _FEWEST_CLUSTERS:
        sums = np.array([np.bincount(member, each) for each in slopes @ influence.T])
        variance = np.maximum(variance, (sums**2).sum(axis=1) * count / (count - 2))
    return np.sqrt(variance)
