"""The rest of a fish's row: its sex, maturity, weight and trip.

A column that is unclear is asked about, and unused until then.
"""

import re
from collections.abc import Iterable
from itertools import permutations
from typing import NamedTuple

import numpy as np

from lime_jax.data.reading import amount, quoted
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
SURELY_ADULT = 0.7  # the share mature, in the other months, of a class of length whose fish count as adults
STAGES, SEX_CODES = "data.mature_stages", "data.sex_codes"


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
        and usual[end].sum() > SURELY_ADULT * (~own)[end].sum()
        for end, usual in ends
    )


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
