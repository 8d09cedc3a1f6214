"""The rest of a fish's row (its sex, maturity, weight and trip), and the curves of weight and maturity that it gives.

A column that is unclear is asked about, and unused until then. Stages and sexes may not mean what they seem to: there
can be a resting season, unopened fish, or a change of sex. The curves' errors allow for fish that were caught together.
"""

import calendar
import math
import re
from collections.abc import Iterable
from itertools import permutations
from typing import NamedTuple

import numpy as np

from lime_jax.data.observations import ALL, SEXES, FishCurves, MaturityCurve, WeightCurve
from lime_jax.data.reading import amount, listed, quoted
from lime_jax.data.tables.grid import cell_text
from lime_jax.data.tables.names import folded, is_missing, is_not_whole_weight, is_yes, strength, words
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_FEMALE = "f female females fem h hembra hembras femelle femelles femea femeas femmina w weiblich betina ♀"
_MALE = "m male males macho machos maschio mannlich jantan ♂"
_UNKNOWN = "u unk unknown undetermined indeterminate indet ind indeterminado indetermine unsexed unstaged desconocido"
_IMMATURE = "immature imm juvenile juv juvenil virgin inmaduro inmadura imaturo imatura"
_MATURE = "mature mat adult adulto adulte maduro madura ripe running spawning spent gravid desovado desovada"
_ANSWERS = [pair.split() for pair in ("0 1", "no yes", "n y", "false true", "i m", "no si", "non oui", "nao sim")]
_ROMAN = {numeral: str(i) for i, numeral in enumerate(("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix"), 1)}
_GONAD_INDICES = {"gsi", "igs", "ikg", "index", "indice", "gonadosomatic"}
_MOST_STAGES = 24
STAGES, SEX_CODES = "data.mature_stages", "data.sex_codes"
_LENGTH_CLASSES = 10
_SURELY_ADULT = 0.7  # the share mature, in the other months, of a class of length whose fish count as adults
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


class FishColumns(NamedTuple):
    """By row of the table, with NaN for what is blank; None without a usable column.

    fish: the number as written, before any raising. weights: each column that may hold them, by its place.
    gonads: their weight for the fish's size, in any unit.
    """

    fish: np.ndarray
    female: np.ndarray | None
    mature: np.ndarray | None
    weights: dict[int, np.ndarray]
    trip: np.ndarray | None
    gonads: np.ndarray | None


def fish_columns(table: Table, form: str, fish: np.ndarray, length: np.ndarray) -> FishColumns:
    """Read each row's sex, maturity, weight and trip.

    Beside a count, a weight may be that of one fish or of all, so it is read only where the user names it.
    """
    weighed = table.likely("weight") if form == "fish" or (form == "long" and table.chosen("weight")) else []
    weighed = sorted(filter(table.is_numeric, weighed), key=lambda j: is_not_whole_weight(table.headers[j]))
    processed = _not_weighed_whole(table) if weighed else False
    weights = {j: np.where(processed, np.nan, _weights(table, j)) for j in weighed}
    mature = _mature(table, length) if form != "wide" else None
    return FishColumns(
        fish, _female(table), mature, weights, _trip(table), _gonads(table, length) if form == "fish" else None
    )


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


def _listed(setting: str | float | list[str | float]) -> list[str]:
    items = setting if isinstance(setting, list) else re.split("[,;]", cell_text(setting))
    return [text for item in items if (text := folded(cell_text(item)))]


def _by_row(table: Table, column: int, meaning: dict[str, float]) -> np.ndarray:
    cells = table.columns[column]
    return np.array([meaning.get(folded(text), np.nan) for text in cells.values])[cells.codes]


def _female(table: Table) -> np.ndarray | None:
    setting = table.reading.options.sex_codes
    if not (found := table.likely("sex")) or setting == "":
        return None
    column, values = found[0], [folded(text) for text in table.distinct(found[0])]
    meaning = dict.fromkeys(_FEMALE.split(), 1.0) | dict.fromkeys(_MALE.split(), 0.0)
    if setting is not None:
        if len(codes := _listed(setting)) != 2 or codes[0] == codes[1]:
            raise table.error(Message("two_sex_codes_needed", sex_codes=SEX_CODES), key=SEX_CODES)
        meaning = {codes[0]: 1.0, codes[1]: 0.0}
    elif "h" in values and not {"f", "female"}.isdisjoint(values):  # beside F, it is a hermaphrodite
        del meaning["h"]
    unread = [text for text in values if text not in meaning and text not in f"{_UNKNOWN} {_IMMATURE} i j".split()]
    if len(unread) > 1 and meaning.keys().isdisjoint(values):
        table.ask(
            Message(
                "sex_codes_unknown",
                column=table.title(column),
                codes=quoted(unread),
                key=SEX_CODES,
                first=unread[0],
                second=unread[1],
            ),
            *map(", ".join, permutations(sorted(unread[:3]), 2)),
            "",
        )
    if meaning.keys().isdisjoint(values):
        return None
    if unread:
        table.note(Message("taken_as_unsexed", codes=quoted(unread), column=table.title(column), key=SEX_CODES))
    table.used[column] = "sex"
    return _by_row(table, column, meaning)


def _stage(text: str) -> str:
    """III, "stage 3" and 3 are one stage."""
    bare = re.sub(r"^(stage|estadio|stade) ?", "", text)
    return _ROMAN.get(bare, bare)


def _rank(text: str) -> str:
    """A stage's place in its scale. In ICES's codes 61 to 66 that is the last digit."""
    stage = _stage(text)
    return (stage[1] if re.fullmatch("6[1-6]", stage) else stage).zfill(3)


def _is_no_stage(text: str, stages: Iterable[str]) -> bool:
    """A 9 or a 99 that does not continue the scale stands for a fish that was not staged."""
    return text in ("9", "99", "999", "-9") and str(int(text) - 1) not in map(_stage, stages)


def _mature(table: Table, length: np.ndarray) -> np.ndarray | None:
    setting = table.reading.options.mature_stages
    found = [j for j in table.likely("maturity") if len(table.columns[j].values) <= 3 * _MOST_STAGES]
    if not found and setting:
        table.warn(Message("stages_unused", key=STAGES))
    if not found or setting == "":
        return None
    column, blank = found[0], [*_UNKNOWN.split(), *(f"{code:g}" for code in table.declared_codes("maturity") or ())]
    written = {folded(text): text for text in table.distinct(column) if folded(text) not in blank}
    written = {
        text: shown
        for text, shown in written.items()
        if not _is_no_stage(text, written) or (setting and text in _listed(setting))
    }
    sizes = {text: _mean(length[table.columns[column].matching([text])]) for text in written}
    numbered = all(_stage(text)[:1].isdecimal() for text in written)
    stages = sorted(written, key=lambda text: _rank(text) if numbered else f"{sizes[text]:020.6f}")
    mature = _plainly_mature(stages) if setting is None else {_stage(text) for text in _listed(setting)}
    cuts = [i for i in range(1, len(stages)) if not numbered or _rank(stages[i]) != _rank(stages[i - 1])]
    # A stage whose fish are shorter than those of the first stages is never offered as mature.
    tails = [[text for text in stages[i:] if sizes[text] > min(sizes[young] for young in stages[:i])] for i in cuts]
    choices = [", ".join(written[text] for text in tail) for tail in tails if tail]
    if mature is None:
        if choices and len(stages) <= _MOST_STAGES:
            table.ask(
                Message(
                    "stages_unclear",
                    column=table.title(column),
                    stages=quoted((written[text] for text in stages), 12),
                    key=STAGES,
                    choices=choices[len(choices) > 2],
                ),
                *choices,
                "",
            )
        return None
    meaning = {text: float(_stage(text) in mature) for text in stages}
    # Within a numbered scale, a stage of every size is rather one that holds both virgins and recovering adults.
    for text in stages[:1] + stages[1:][-1:] if numbered else stages:
        own, others = table.columns[column].matching([text]), _by_row(table, column, meaning | {text: np.nan})
        if not meaning[text] and is_of_every_size(own, others == 1, others == 0, length):
            meaning[text] = np.nan
            table.warn(Message("stage_of_every_size", stage=quoted([written[text]]), key=STAGES))
    kinds = [[text for text in stages if meaning[text] == kind] for kind in (0, 1)]
    young, adult = (quoted((written[text] for text in kind), 12) or "none" for kind in kinds)
    table.say(not kinds[1], Message("stages_taken_as", adult=adult, young=young, key=STAGES), STAGES, [*choices, ""])
    table.used[column], by_row = "maturity", _by_row(table, column, meaning)
    odd = [written[text] for text in kinds[0] if sizes[text] > 0.97 * _mean(length[by_row == 1]) > 0]
    if odd and setting:
        table.warn(Message("immature_stage_is_long", odd=quoted(odd), key=STAGES))
    return by_row


def _mean(values: np.ndarray) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else 0.0


def _plainly_mature(stages: list[str]) -> set[str] | None:
    """The mature stages; None if one, such as "maturing" or "III", is mature on some scales and not on others."""
    for no, yes in _ANSWERS:
        if set(stages) == {no, yes}:
            return {yes}
    mature = {text for text in stages if text in _MATURE.split()}
    return mature if stages and all(text in mature or text in _IMMATURE.split() for text in stages) else None


def _weights(table: Table, column: int) -> np.ndarray:
    """A column's weights. The lengths do without them, so a fault in them is only a warning."""
    faults, before = table.reading.faults, len(table.reading.faults)
    try:
        values = table.signed(column)
    except InputError as error:
        table.warn(Message("weights_unused", column=table.title(column), reason=error.reason), error.key, error.choices)
        return np.full(len(table), np.nan)
    if len(faults) > before:
        del faults[before:]
        unread = np.isnan(values) & ~table.columns[column].where(is_missing)
        table.warn(Message("weights_missing", column=table.title(column), rows=table.rows_at(unread)))
    return np.where((values > 0) & ~np.isin(values, table.declared_codes("weight") or []), values, np.nan)


def _gonads(table: Table, length: np.ndarray) -> np.ndarray | None:
    for j in filter(table.is_numeric, table.likely("gonad_weight")):
        if len(table.columns[j].values) > _MOST_STAGES:  # fewer are stages
            table.used[j] = "gonad_weight"
            is_index = not _GONAD_INDICES.isdisjoint(words(table.headers[j]))
            return _weights(table, j) / (1 if is_index else length**3)
    return None


def _not_weighed_whole(table: Table) -> np.ndarray | bool:
    """The rows that a column marks as gutted, or as having a computed weight, unless it marks them all."""
    for j in table.unused():
        cells, header = table.columns[j], table.headers[j]
        if 1 < len(cells.values) <= _MOST_STAGES and not strength(header, "length"):
            marked = cells.where(is_yes if is_not_whole_weight(header) else is_not_whole_weight)
            if 0 < marked.mean() < 1:
                table.used[j] = "how it was weighed"
                table.warn(Message("weights_not_whole", fish=amount(marked.sum(), "fish"), column=table.title(j)))
                return marked
    return False


def _trip(table: Table) -> np.ndarray | None:
    found = table.chosen("trip")
    if found is None:
        # A "sample number" that changes with each row numbers the fish.
        named = [j for j in table.candidates("trip") if 2 * len(table.columns[j].values) <= len(table)]
        found = [j for j in named if strength(table.headers[j], "trip") > 1 or "id" in words(table.headers[j])][:1]
    table.used |= {j: "trip" for j in found if j not in table.used}
    return table.groups(found) if found else None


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
        grown = elsewhere > _SURELY_ADULT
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
    expected = staged @ (pooled * (pooled > _SURELY_ADULT))
    spawning = (expected >= _FEWEST_ADULTS) & (adults @ (pooled > _SURELY_ADULT) > 0.9 * expected)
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


def is_of_every_size(own: np.ndarray, mature: np.ndarray, immature: np.ndarray, length: np.ndarray) -> bool:
    """Whether the rows `own` are as common among the smallest and the largest fish as a code for "not opened" is.

    The other rows are `mature` or `immature`, and must show that the largest are adults and the smallest are not.
    """
    staged = (own | mature | immature) & np.isfinite(length)
    if not staged.any():
        return False
    short, long = np.quantile(length[staged], [0.25, 0.75])
    ends = (staged & (length <= short), immature), (staged & (length >= long), mature)
    return all(
        own[end].sum() >= max(5, 0.5 * own[staged].mean() * end.sum())
        and usual[end].sum() > _SURELY_ADULT * (~own)[end].sum()
        for end, usual in ends
    )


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
