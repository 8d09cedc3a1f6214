"""Which keys of a stock file each method, command and rule reads, so that its output can name those that it did not.

One stock file serves every command, so a key that is meant for another is no mistake. But it must never be dropped
in silence. The keys that say how to read the data files are left out here: they act, or are named, as those are read.
"""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple, TypeVar

from lime_jax.data.stock import Stock, given_settings
from lime_jax.reporting.messages import Message, named_settings

T = TypeVar("T")
OWN_RULE = "a rule of the user's own"
_KINDS_OF_DATA = ("lengths", "mean_lengths", "catch", "index", "effort", "ages")


def _keys(table: str, names: str) -> tuple[str, ...]:
    return tuple(f"{table}.{name}" for name in names.split())


_BIOLOGY = (*_keys("life_history", "linf k m maturity_l* max_observed_* species length_kind sources"), "guesses.*")
_ANY_METHOD = ("priors.*", "reference_points.*")
_BY_LENGTH = (*_ANY_METHOD, *_BIOLOGY, "data.lengths")
_BY_AGE = (*_BY_LENGTH, *_keys("life_history", "t0 weight_b cv_length steepness"), *_keys("data", "catch index"))
_BY_MEAN_LENGTH = (*_BY_LENGTH, "life_history.weight_b", "data.mean_lengths", "mean_length.lc")
_ANY_CATCH_RULE = (
    *_BIOLOGY,
    *_keys("data", "lengths mean_lengths catch index"),
    *_keys("rules", "reference_years status_quo_share index"),
)
_ADJUSTING = _keys("rules", "base previous_limit")
_STEPPING = _keys("rules", "spr_target spr_gain largest_change")
_PROPOSAL = _keys("management", "effort minimum_length maximum_length gear_l50 gear_of")

# The keys that each reader uses. A star stands for any text, in a reader's name as in a key.
READS = {
    "integrated": (
        *_BY_AGE,
        *_keys("life_history", "maturity_a* sex_change_* male fecundity_b length_at_birth m_source growth_source"),
        *_keys("data", "effort ages"),
        "integrated.*",
        "history.*",
    ),
    "lime": (*_BY_AGE, *_keys("life_history", "weight_a max_age length_at_age"), "lime.*"),
    "catch-at-age": (*_BY_AGE, *_keys("life_history", "weight_a max_age maturity_a* sex_change_*"), "catch_at_age.*"),
    "lbspr": (*_BY_LENGTH, "life_history.cv_length"),
    "beverton-holt": (*_BY_MEAN_LENGTH, "mean_length.by_year"),
    "gedamke-hoenig": (*_BY_MEAN_LENGTH, "mean_length.change_*"),
    "production": (*_ANY_METHOD, *_keys("data", "catch index"), "production.*"),
    "biology": (
        *_BIOLOGY,
        *_keys("life_history", "weight_b length_at_birth m_source growth_source"),
        *_keys("data", "lengths ages"),
    ),
    "measures": (*_PROPOSAL, *_keys("management", "release_mortality chance")),
    "advise": ("rules.*_cv",),
    "ramp": ("management.ramp_*",),
    "mse": _keys(
        "management",
        "replicates years interval compliance release_mortality implementation_cv safe_chance refit more_sampling",
    ),
    "effort_cut": ("management.chance",),
    "size_limit": _keys("management", "chance release_mortality"),
    "proposal": _PROPOSAL,
    "effort_by_*": _STEPPING,
    "effort_by_mean_length": ("rules.target_length",),
    "status_quo": _ANY_CATCH_RULE,
    "*_target*": _ANY_CATCH_RULE,
    "cpue_slope_*": (*_ANY_CATCH_RULE, *_ADJUSTING, "rules.slope"),
    "length_step": (*_ANY_CATCH_RULE, *_ADJUSTING),
    "multi_indicator": (*_ANY_CATCH_RULE, "rules.indicators"),
    "lime_spr": (*_ANY_CATCH_RULE, *_BY_AGE, *_ADJUSTING, *_STEPPING, "lime.*"),
    "ices_*": (*_ANY_CATCH_RULE, *_keys("rules", "previous_limit index_trigger lc"), "mean_length.lc"),
    "ices_chr": ("rules.harvest_rate",),
    OWN_RULE: (*_ANY_CATCH_RULE, "rules.previous_limit"),
}

# A key that acts only beside one of some others.
NEEDS = {
    "life_history.m_source": ("life_history.m",),
    "life_history.growth_source": _keys("life_history", "linf k"),
    "life_history.maturity_a95": ("life_history.maturity_a50",),
    "life_history.sex_change_a95": ("life_history.sex_change_a50",),
    "life_history.sex_change_l95": ("life_history.sex_change_l50",),
    "integrated.index_*": ("data.index",),
    "integrated.ages_sampled": ("data.ages",),
    "history.managed": _keys("data", "catch effort"),
    "history.fishing_began_doubt": ("history.fishing_began",),
    "*.sigma_catch": ("data.catch",),
    "*.sigma_index": ("data.index",),
}

# Where a reader is given two ways of saying one thing: the key that it leaves, and the one that it follows.
GIVES_WAY = {
    "ices_*": {"mean_length.lc": "data.lengths"},
    "integrated": {
        "life_history.maturity_a*": "life_history.maturity_l*",
        "life_history.length_at_birth": "life_history.t0",
    },
    "lime": {"life_history.k": "life_history.length_at_age", "life_history.t0": "life_history.length_at_age"},
    "catch-at-age": {
        "life_history.maturity_l*": "life_history.maturity_a*",
        "life_history.sex_change_l*": "life_history.sex_change_a*",
    },
}

# What the user knows of the stock, and would expect to move any estimate of its status.
KNOWLEDGE = (
    *_keys("life_history", "male fecundity_b sex_change_*50 length_at_age"),
    *_keys("integrated", "selectivity_changes surveys m_at_length"),
    *_keys("data", "effort ages"),
    *_keys("history", "managed sampled_share fishing_began effort depletion"),
)


class Unused(NamedTuple):
    """The dotted keys that were given and did not act: those that bear on an estimate of status, and the others."""

    knowledge: list[str]
    others: list[str]


def unused_keys(stock: Stock, readers: Collection[str]) -> Unused:
    """The keys of this stock that none of the `readers` uses. Each is the name of a method, a command or a rule."""
    given = _given_keys(stock)

    def is_given(*patterns: str) -> bool:
        return any(_matches(key, patterns) for key in given)

    def is_read_by(reader: str, key: str) -> bool:
        rivals = [rival for table in _entries(GIVES_WAY, reader) for rival in _entries(table, key)]
        return any(_matches(key, keys) for keys in _entries(READS, reader)) and not is_given(*rivals)

    def acts(key: str) -> bool:
        has_its_needs = all(is_given(*others) for others in _entries(NEEDS, key))
        return has_its_needs and any(is_read_by(reader, key) for reader in readers)

    unused = [key for key in given if not acts(key)]
    knowledge = [key for key in unused if _matches(key, KNOWLEDGE)]
    return Unused(knowledge, [key for key in unused if key not in knowledge])


def unused_warnings(stock: Stock, method: str, title: str) -> list[str]:
    """What a method must say of the knowledge that it leaves out."""
    if method not in READS or not (keys := unused_keys(stock, [method]).knowledge):
        return []
    way_out = Message("assess_uses_them") if set(keys).isdisjoint(unused_keys(stock, ["integrated"]).knowledge) else ""
    return [Message("knowledge_unused", title=title, keys=named_settings(keys), way_out=way_out)]


def unused_notes(stock: Stock, method: str | None, *readers: str) -> list[str]:
    """What a command must say of all the other keys that did not act. `method` is the one that it ran, if any."""
    if method and method not in READS:  # nothing is known of what a user's own model reads
        return []
    unused = unused_keys(stock, [*readers, method] if method else readers)
    keys = unused.others if method else unused.knowledge + unused.others
    return [Message("settings_unused", keys=named_settings(keys))] if keys else []


def _given_keys(stock: Stock) -> list[str]:
    tables = {name: table for name, table in given_settings(stock).items() if name not in ("name", "data")}
    keys = [f"{name}.{key}" for name, table in tables.items() for key, value in table.items() if value not in ([], {})]
    return keys + [f"data.{kind}" for kind in _KINDS_OF_DATA if getattr(stock.observations, kind) is not None]


def _entries(table: Mapping[str, T], name: str) -> list[T]:
    return [entry for pattern, entry in table.items() if fnmatchcase(name, pattern)]


def _matches(key: str, patterns: Collection[str]) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns)
