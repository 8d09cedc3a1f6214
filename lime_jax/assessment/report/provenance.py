"""The report's account of what went in: the data, the settings, and what it takes to repeat the run."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from lime_jax.assessment.storage.records import encode
from lime_jax.data.stock import Stock, derived_values, given_settings
from lime_jax.data.summary import sample_rows
from lime_jax.reporting.sections import Table, table_of
from lime_jax.text import grouped, number
from lime_jax.version import __version__

LIFE_HISTORY = {
    "linf": ("Asymptotic length", "length"),
    "k": ("Growth rate", "per year"),
    "t0": ("Age at length zero", "years"),
    "m": ("Natural mortality", "per year"),
    "maturity_l50": ("Length at 50% maturity", "length"),
    "maturity_l95": ("Length at 95% maturity", "length"),
    "maturity_a50": ("Age at 50% maturity", "years"),
    "maturity_a95": ("Age at 95% maturity", "years"),
    "sex_change_l50": ("Length at 50% male", "length"),
    "sex_change_l95": ("Length at 95% male", "length"),
    "sex_change_a50": ("Age at 50% male", "years"),
    "sex_change_a95": ("Age at 95% male", "years"),
    "weight_a": ("Weight at length 1", "weight"),
    "weight_b": ("Exponent of weight on length", ""),
    "fecundity_b": ("Exponent of eggs on length", ""),
    "cv_length": ("CV of length at age", ""),
    "steepness": ("Steepness of recruitment", ""),
}


def data_table(stock: Stock) -> Table:
    """One row for each year and fleet, with the seasons taken together."""
    rows = []
    for (year, fleet), own in sorted(grouped(sample_rows(stock), "year", "fleet").items(), key=lambda e: e[0][0]):
        values = {name: np.array([row["estimate"] for row in part]) for name, part in grouped(own, "name").items()}
        fish = values.get("n_fish")
        rows.append({
            "year": year,
            "fleet": fleet,
            "fish_measured": None if fish is None else f"{fish.sum():,.0f}",
            "mean_length": None if fish is None else number(fish @ values["mean_length"] / fish.sum()),
            "catch": number(values["catch"].sum()) if "catch" in values else None,
            "index": number(values["index"].mean()) if "index" in values else None,
            "effort": number(values["effort"].sum()) if "effort" in values else None,
        })  # fmt: skip
    seasonal = ". Seasons are added up, or for the index averaged" * (stock.settings.data.seasons > 1)
    ages = stock.observations.ages
    aged = f". {ages.count.sum():,.0f} fish were aged, the oldest at {ages.age.max():g} years" if ages else ""
    return table_of(f"The data as read, in the units of their files{seasonal}{aged}", rows)


def life_history_table(
    stock: Stock, values: Mapping[str, float], estimates: Mapping[str, float | None], derive: bool
) -> Table:
    """`values` are those that the model was given. With `derive`, it derives whatever is missing, unasked."""
    given, body = given_settings(stock).get("life_history", {}), []
    derived = derived_values(stock, derive)
    for name, value in values.items():
        if getattr(stock.settings.life_history, name) is None and name not in derived:
            continue  # a placeholder that no result depends on
        title, unit = LIFE_HISTORY.get(name, (name, ""))
        sources = (("estimated", estimates), ("derived", derived), ("given", given))
        source = next((word for word, names in sources if name in names), "default")
        source = "derived, then estimated" if name in derived and name in estimates else source
        body.append([title, name, number(estimates[name]) if name in estimates else f"{value:g}", unit, source])
    return Table("Life history", ["Quantity", "Key", "Value", "Unit", "Source"], body)


def run_table(options: Mapping[str, Any]) -> Table:
    body = [[key, ", ".join(value) if isinstance(value, list) else str(value)] for key, value in options.items()]
    return Table("The run", ["Option", "Value"], body)


def settings_table(caption: str, settings: Mapping[str, Any]) -> Table:
    body = [[key, json.dumps(value, ensure_ascii=False)] for key, value in _dotted(settings)]
    return Table(caption, ["Key", "Value"], body)


def stock_tables(stock: Stock) -> list[Table]:
    arrays = {key: part for key, part in encode(stock.observations).items() if not isinstance(part, list)}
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


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
