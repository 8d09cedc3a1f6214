"""The report's account of what went in: the data, the settings, and what it takes to repeat the run."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from lime_jax.assessment.diagnostics.result import Diagnostics
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.records import encode
from lime_jax.data.stock import Stock, given_settings
from lime_jax.data.summary import sample_rows
from lime_jax.models.base import StockModel
from lime_jax.report.markup import Table, table_of
from lime_jax.report.results import Result, grouped, named, stock_of
from lime_jax.text import number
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
        })  # fmt: skip
    seasonal = ". Seasons are added up, or for the index averaged" * (stock.settings.data.seasons > 1)
    return table_of(f"The data as read. Lengths, catch and index keep the units of their files{seasonal}", rows)


def life_history_table(result: Result, model: StockModel) -> Table:
    given, body = given_settings(model.stock).get("life_history", {}), []
    for name in model.inputs():
        if getattr(model.stock.settings.life_history, name) is None:
            continue  # a placeholder that no result depends on
        title, unit = LIFE_HISTORY.get(name, (name, ""))
        value, source = float(model.parameters[name].value), "given" if name in given else "default"
        if estimated := named(result, name):
            value, source = estimated[0]["estimate"], "estimated"
        body.append([title, name, number(value) if estimated else f"{value:g}", unit, source])
    return Table("Life history", ["Quantity", "Key", "Value", "Unit", "Source"], body)


def repeat_tables(result: Result, diagnostics: Diagnostics | None, options: Mapping[str, Any]) -> list[Table]:
    run: dict[str, Any] = {"method": result.method, "seed": "not recorded" if result.seed is None else result.seed}
    if not isinstance(result, Fit):
        chains, draws = result._groups["sample_stats"]["diverging"].shape
        run |= {"sampler": result.sampler, "chains": chains, "draws a chain": draws}
    if diagnostics:
        run |= {"seed of the diagnostics": diagnostics.seed, **diagnostics._settings}
    body = [[key, ", ".join(v) if isinstance(v, list) else str(v)] for key, v in (run | dict(options)).items()]
    tables = [Table("The run", ["Option", "Value"], body)]
    if stock := stock_of(result):
        tables += stock_tables(stock)
    return [*tables, software_table(*["numpyro", "blackjax"] * (not isinstance(result, Fit)))]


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
