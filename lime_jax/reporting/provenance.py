"""The report's account of what went in: the data, the settings, what it takes to repeat the run, and what to cite."""

import hashlib
import json
import platform
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from lime_jax.data.stock import Stock, derived_values, given_settings
from lime_jax.data.summary import sample_rows
from lime_jax.reporting.glossary import QUANTITIES, Quantity
from lime_jax.reporting.messages import Message
from lime_jax.reporting.sections import Table, table_of
from lime_jax.text import Row, dotted, grouped, number
from lime_jax.version import __version__

_RUDD = "Rudd and Thorson 2018, Canadian Journal of Fisheries and Aquatic Sciences 75: 1019-1035"
_HORDYK = "Hordyk and others 2016, Canadian Journal of Fisheries and Aquatic Sciences 73: 1787-1799"
_BY_METHOD = {
    "integrated": (f"Changing recruitment and fishing: {_RUDD}.", f"Growth groups: {_HORDYK}."),
    "lime": (f"LIME: {_RUDD}.",),
    "lbspr": (f"LB-SPR: {_HORDYK}.",),
    "gedamke-hoenig": ("Gedamke and Hoenig 2006, Transactions of the American Fisheries Society 135: 476-487.",),
    "beverton-holt": ("Beverton and Holt 1957, On the Dynamics of Exploited Fish Populations.",),
    "catch-at-age": ("The catch-at-age model: Heery 2007, Master's thesis, Virginia Polytechnic Institute.",),
    "production": ("Pella and Tomlinson 1969, Inter-American Tropical Tuna Commission Bulletin 13: 419-496.",),
}
_DERIVED_FROM = {
    "max_observed_age": Quantity("Oldest age on record", "years"),
    "max_observed_length": Quantity("Longest fish on record", "length"),
    "length_at_birth": Quantity("Length at birth", "length"),
    "maturity_l95": QUANTITIES["maturity_l95"],
}
_BY_WORDS = {
    "Hamel and Cope": "Natural mortality: Hamel and Cope 2022, Fisheries Research 256: 106477.",
    "Then and others": "k from M: the data of Then and others 2015, ICES Journal of Marine Science 72: 82-92.",
    "Froese and Binohlan": "Linf or maturity: Froese and Binohlan 2000, Journal of Fish Biology 56: 758-773.",
    "FishLife": "Life history: Thorson and others 2017, Ecological Applications 27: 2262-2276, from FishBase.",
    "swing": "Seasonal growth: Somers 1988, Fishbyte 6(1): 8-11.",
}


def data_table(stock: Stock) -> Table:
    """One row for each year and fleet, with the seasons taken together."""
    rows = []
    for (year, fleet), own in sorted(grouped(sample_rows(stock), "year", "fleet").items(), key=lambda e: e[0][0]):
        values = {name: np.array([row["estimate"] for row in part]) for name, part in grouped(own, "name").items()}
        fish = values.get("n_fish")
        rows.append(
            {
                "year": year,
                "fleet": fleet,
                "fish_measured": None if fish is None else f"{fish.sum():,.0f}",
                "mean_length": None if fish is None else number(fish @ values["mean_length"] / fish.sum()),
                "catch": number(values["catch"].sum()) if "catch" in values else None,
                "index": number(values["index"].mean()) if "index" in values else None,
                "effort": number(values["effort"].sum()) if "effort" in values else None,
            }
        )
    seasonal = ". Seasons are added up, or for the index averaged" * (stock.settings.data.seasons > 1)
    ages = stock.observations.ages
    aged = f". {ages.count.sum():,.0f} fish were aged, the oldest at {ages.age.max():g} years" if ages else ""
    return table_of(f"The data as read, in the units of their files{seasonal}{aged}", rows)


def life_history_table(stock: Stock, values: Mapping[str, float], estimates: Mapping[str, Row], derive: bool) -> Table:
    """The `values` that the model was given, with their sources. With `derive`, it derived any that were missing."""
    life, given, body = stock.settings.life_history, given_settings(stock).get("life_history", {}), []
    derived = derived_values(stock, derive)
    behind = {name: given[name] for name in _DERIVED_FROM if name in given}
    for name, value in (dict(values) | behind).items():
        if getattr(life, name) is None and name not in derived:
            continue  # a placeholder that no result depends on
        title, unit, in_full = (QUANTITIES | _DERIVED_FROM).get(name, Quantity(name))
        source = life.sources.get(name, "given") if name in given else "the default"
        source = f"derived from {derived[name].how}" if name in derived else source
        shown, interval = f"{value:g}", "taken as exact" * (name in values)
        if row := estimates.get(name):
            shown, interval = number(row["estimate"]), f"{number(row['lower'])} to {number(row['upper'])}"
            source += f"; estimated from a start of {number(value)}"
        body.append([in_full or title, Message("setting", key=name), shown, interval, unit, source])
    return Table("Life history", ["Quantity", "Setting", "Value", "95% interval", "Unit", "Where from"], body)


def run_table(options: Mapping[str, Any]) -> Table:
    body = [[key, ", ".join(value) if isinstance(value, list) else str(value)] for key, value in options.items()]
    return Table("The run", ["Option", "Value"], body)


def settings_table(caption: str, settings: Mapping[str, Any]) -> Table:
    body = [[Message("setting", key=key), json.dumps(x, ensure_ascii=False)] for key, x in dotted(settings).items()]
    return Table(caption, ["Setting", "Value"], body)


def stock_tables(stock: Stock, stored: Mapping[str, Any]) -> list[Table]:
    """The settings, and checksums of the files and of the observations, which `stored` has as they are saved."""
    arrays = {key: part for key, part in stored.items() if not isinstance(part, list)}
    sums = [*map(list, stock.observations.checksums)]
    sums.append(["all data, as read", hashlib.sha256(json.dumps(arrays).encode()).hexdigest()])
    return [
        settings_table("The stock's settings, with any overrides", given_settings(stock)),
        Table("Checksums of the inputs", ["Input", "SHA-256"], sums),
    ]


def software_table(*further: str) -> Table:
    versions = [["lime-jax", __version__], ["Python", platform.python_version()]]
    versions += [[name, metadata.version(name)] for name in ("jax", "jaxlib", "numpy", "scipy", *further)]
    versions.append(["system", f"{platform.system()} {platform.machine()}"])
    return Table("The software that wrote this report", ["Part", "Version"], versions)


def to_cite(methods: Iterable[str], texts: Iterable[str]) -> list[str]:
    """The works to cite for these methods. `texts` are the result's notes and the names of its estimates."""
    whole = " ".join(texts)
    found = [line for method in methods for line in _BY_METHOD.get(method, ())]
    return [
        f"The software: lime-jax {__version__}.",
        *found,
        *(line for words, line in _BY_WORDS.items() if words in whole),
    ]
