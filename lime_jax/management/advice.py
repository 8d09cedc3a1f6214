"""`advise`, and the `Advice` that it returns."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace as with_fields

from lime_jax.assessment.report import provenance
from lime_jax.data.life_history import DERIVABLE
from lime_jax.data.settings import RuleOptions
from lime_jax.data.stock import Stock, exact_use_warnings, refusal, with_medians
from lime_jax.errors import InputError, check_whole
from lime_jax.management.rules import ices, ices_inputs
from lime_jax.management.rules.catch_rules import ADJUSTING, EMPIRICAL, ICES, INDICATORS, RULES
from lime_jax.management.rules.choice import Chosen, Rules, applied, chosen_rules
from lime_jax.management.rules.history import History
from lime_jax.management.rules.observed import Observed, lacks, observed, usable_indicators
from lime_jax.results.result import Plots, Result
from lime_jax.results.sections import Points, Section, Status, table_from
from lime_jax.text import Row, grouped, number, spans

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Result):
    """Next year's catch by each rule. `plot` shows the distribution of each against status quo.

    Attributes:
        stock: The stock that was advised on.
        draws: By rule, its advice under each draw of the errors in the data.
        skipped: What each other rule lacks.

    Example:
        >>> lj.advise(stock).estimates[["name", "estimate", "lower", "upper"]]
    """

    stock: Stock
    seed: int
    draws: dict[str, np.ndarray]
    skipped: dict[str, str]
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]

    def __post_init__(self) -> None:
        vars(self).update(name=self.stock.name)

    @property
    def _catches(self) -> list[Row]:
        """The rows of the rules. The parts of ICES's rules follow them."""
        return self._rows[: len(self.draws)]

    @property
    def subtitle(self) -> str:
        years = " or ".join(map(str, sorted({row["year"] for row in self._catches})))
        return f"Catch advice for {years}, by {len(self.draws)} data-limited rule(s)"

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a rule. `estimate` is its answer to the data as they are; the rest describe the draws.

        With ICES's rules, the rows `ices_r`, `ices_f` and `ices_b` follow. They are ratios, not catches.
        """
        import pandas as pd

        frame = pd.DataFrame(self._rows).drop(columns=["season", "fleet"])
        return frame.astype(dict.fromkeys(frame.columns[2:], float))

    def sections(self, full: bool = True) -> list[Section]:
        status, table = self._status(), table_from("In the unit of the catch data", advice_cells(self))
        ratios = _part_cells(self._rows[len(self.draws) :])
        parts = [table_from("The parts of ICES's rules", ratios)] if ratios else []
        lacking = Section("Rules that the data do not allow", [Points("Not possible", lacking_sentences(self))])
        if not full:
            return [Section("", [status, table, *parts]), lacking, *self._remarks()]
        picture = self._picture("advice", "The draws allow for errors in the data, and nothing else.")
        run = provenance.run_table({key: self._record()[key] for key in ("seed", "draws")})
        return [
            Section("", [status]),
            self._warnings_section(),
            Section("Advice", [table, *parts, picture], "advice"),
            lacking,
            Section("Data and assumptions", [Points("Note", self.notes), provenance.data_table(self.stock)], "data"),
            Section(
                "Repeating this advice",
                [run, *provenance.stock_tables(self.stock), provenance.software_table()],
                "repeat",
            ),
        ]

    def _status(self) -> Status:
        sentences = []
        for year, rows in sorted(
            grouped([row for row in self._catches if row["estimate"] is not None], "year").items()
        ):
            given = sorted((row["estimate"], row["name"]) for row in rows)
            ends = dict.fromkeys(f"{number(catch)} ({name})" for catch, name in (given[0], given[-1]))
            sentences.append(f"The catch advised for {year} is {'from ' * (len(ends) > 1)}{' to '.join(ends)}.")
        caution = "Choose the rule for how it performs in simulation, and before seeing which one gives the most."
        return Status("unclear", " ".join(sentences) or "No rule gave advice.", [caution])

    def _record(self) -> dict[str, Any]:
        draws = len(next(iter(self.draws.values())))
        return {"method": "advise", "seed": self.seed, "draws": draws, "skipped": dict(self.skipped)}

    def _plots(self) -> Plots:
        from lime_jax.plots.management import distributions

        return {"advice": lambda: distributions(self.name, self._catches, self.draws)}

    def _images(self) -> Plots:
        return self._plots()

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        rows = np.array(list(self.draws.values())).T.tolist()
        draws = ({rule: x if np.isfinite(x) else None for rule, x in zip(self.draws, row, strict=True)} for row in rows)
        return {"advice": self._rows, "draws": draws}

    def _inputs(self) -> Collection[str]:
        return dict(self.stock.observations.checksums).values()

    def __repr__(self) -> str:
        return f"<Advice for {self.name!r}: {len(self.draws)} rule(s), {len(self.skipped)} not possible>"


def advice_cells(advice: Advice) -> list[dict[str, str]]:
    def percent(share: float | None) -> str:
        return "?" if share is None else f"{share:.0%}"

    return [
        {
            "Rule": row["name"],
            "For": str(row["year"]),
            "Advice": "none" if row["estimate"] is None else number(row["estimate"]),
            "Of status quo": percent(row["share_of_status_quo"]),
            "Draws: median [95%]": _spread(row),
            "As shares": "{} [{}, {}]".format(*(percent(row[f"share_{key}"]) for key in ("median", "lower", "upper"))),
        }
        for row in advice._catches
    ]


def _part_cells(parts: Iterable[Row]) -> list[dict[str, str]]:
    meanings = {"ices_r": "trend in the index", "ices_f": "mean length over LF=M", "ices_b": "biomass safeguard"}
    return [
        {
            "Part": row["name"],
            "Meaning": meanings[row["name"]],
            "Value": number(row["estimate"]),
            "Draws: median [95%]": _spread(row),
        }
        for row in parts
    ]


def _spread(row: Row) -> str:
    return f"{number(row['median'])} [{number(row['lower'])}, {number(row['upper'])}]"


def lacking_sentences(advice: Advice) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in advice.skipped.items():
        by_reason.setdefault(reason, []).append(name)
    return [f"{', '.join(names)}: {reason}." for reason, names in by_reason.items()]


MAX_VALUES = 20_000_000  # draws x years


def advise(stock: Stock, rules: Rules | None = None, *, draws: int = 10_000, seed: int = 0) -> Advice:
    """Next year's catch by every empirical rule that the stock's data allow, or by just `rules`.

    Args:
        stock: A stock with a catch series.
        rules: Built-in names, such as "cpue_slope_5" or "lime_spr", and functions of your own, as `mse` takes them.
            ICES's rules are among the defaults if the stock has `rules.previous_limit`.
        draws: Of the errors in the data.
        seed: For those draws.

    Returns:
        Each rule's catch, with its spread under those errors.

    Example:
        >>> print(lj.advise(stock, ["status_quo", "cpue_slope_5"]))
    """
    if not isinstance(stock, Stock):
        raise InputError(f"`advise` takes a stock, such as read_stock('stock.toml'), not {type(stock).__name__}.")
    check_whole("draws", draws, 100, MAX_VALUES // len(stock.years))
    check_whole("seed", seed, 0, 2**32 - 1)
    defaults = EMPIRICAL if stock.settings.rules.previous_limit is None else (*EMPIRICAL, *ICES)
    chosen, filled = chosen_rules(defaults if rules is None else rules, RULES), with_medians(stock, *DERIVABLE)
    warnings, gaps = list(stock.warnings), list[str]()
    data = observed(filled, warnings)
    lacking = {name: lacks(rule, filled, data, gaps) for name, rule in chosen.items() if isinstance(rule, str)}
    skipped = {name: f"needs {'; '.join(missing)}" for name, missing in lacking.items() if missing}
    if skipped and (rules is not None or len(skipped) == len(chosen)):
        reasons = "".join(f"\n  {name} {reason}" for name, reason in skipped.items())
        raise refusal(stock, f"{'no rule can' if rules is None else 'not every rule can'} give advice.{reasons}")
    chosen = {name: rule for name, rule in chosen.items() if name not in skipped}
    options = stock.settings.rules
    options = with_fields(options, indicators=options.indicators or usable_indicators(data.history))
    if gaps:
        warnings.append(f"Means and slopes leave out the years without data: {'; '.join(dict.fromkeys(gaps))}.")

    random = np.random.default_rng(seed)
    history = _with_errors(data, draws, random)
    if "lime_spr" in chosen.values():
        from lime_jax.management.rules.lime_rule import spr_draws  # only this rule needs JAX

        history = replace(history, spr=spr_draws(stock, draws, random, warnings))
    advice = {name: applied(name, rule, history, options) for name, rule in chosen.items()}
    status_quo = applied("status_quo", "status_quo", history, options)[0]
    ices_year = ices_inputs.advice_year(data.history)
    years = {name: ices_year if rule in ICES else int(stock.years[-1]) + 1 for name, rule in chosen.items()}
    rows = [_row(name, values, status_quo, years[name]) for name, values in advice.items()]
    warnings += _doubts(rows, advice)
    notes = [*stock.observations.notes, *_notes(stock, data, chosen, options)]
    parts, life = [], ["maturity_l50", "maturity_l95"] * ("maturity_target" in chosen.values())
    if used := [name for name in ICES if name in chosen.values()]:
        ices_inputs.describe(used, filled, data.history, notes, warnings)
        life += ["linf"] * ices_inputs.reads_lengths(used, stock) + ["k"] * ("ices_rfb" in used)
        with np.errstate(all="ignore"):
            parts = [_row(name, part(history), np.nan, ices_year) for name, part in ices.PARTS.items()]
    elif rules is None and defaults == EMPIRICAL and stock.observations.index is not None:
        notes.append(f"Set rules.previous_limit, the last advice, to get ICES's rules too: {', '.join(ICES)}.")
    warnings += exact_use_warnings(stock, *life) if life else []
    rows += [part for part in parts if part["estimate"] is not None]
    return Advice(stock, int(seed), {name: x[1:] for name, x in advice.items()}, skipped, warnings, notes, rows)


def _with_errors(data: Observed, draws: int, random: np.random.Generator) -> History:
    """Row 0 is the data as they are. In each other row, every value has a fresh error with a mean of 1."""
    series = {}
    for name in INDICATORS:
        values = getattr(data.history, name)
        sd = data.sd.get(name, 0.0)
        errors = np.exp(sd * random.standard_normal((draws, len(values))) - 0.5 * sd**2)
        series[name] = np.vstack([values, values * errors])
    ratio = data.history.length_ratio * np.nan_to_num(series["mean_length"] / data.history.mean_length, nan=1.0)
    return replace(data.history, length_ratio=ratio, **series)


def _row(name: str, advice: np.ndarray, status_quo: float, year: int) -> Row:
    drawn = advice[1:][np.isfinite(advice[1:])]
    lower, median, upper = np.quantile(drawn, [0.025, 0.5, 0.975]) if len(drawn) else [np.nan] * 3
    numbers = dict(
        estimate=advice[0], se=drawn.std() if len(drawn) else np.nan, lower=lower, upper=upper, median=median
    )
    with np.errstate(all="ignore"):
        shares = {f"share_{key}": numbers[key] / status_quo for key in ("estimate", "median", "lower", "upper")}
    shares["share_of_status_quo"] = shares.pop("share_estimate")
    finite = {key: float(x) if np.isfinite(x) else None for key, x in (numbers | shares).items()}
    return {"name": name, "year": year, "season": None, "fleet": None} | finite


def _doubts(rows: list[Row], advice: dict[str, np.ndarray]) -> list[str]:
    doubts = [
        f"{name} gave no advice in {np.isnan(x[1:]).mean():.1%} of the draws, which are left out."
        for name, x in advice.items()
        if np.isnan(x[1:]).any()
    ]
    if bold := [row["name"] for row in rows if (row["share_of_status_quo"] or 0) > 1.5]:
        doubts.append(f"Over 1.5 times status quo is advised by {', '.join(bold)}. These rules have no ceiling.")
    return doubts


def _notes(stock: Stock, data: Observed, chosen: Chosen, options: RuleOptions) -> list[str]:
    history, used = data.history, set(chosen.values())
    errors = "; ".join(f"{name.replace('_', ' ')}, {source}" for name, source in data.sources.items())
    notes = [
        f"The reference period is {spans(history.years[history.reference])}. Advice is in the unit of the catch data.",
        f"The draws give each year's data fresh errors: {errors}. They say how well the data fix a rule's answer, not "
        "whether that catch is safe. `lime-jax mse` tests the rules themselves.",
    ]
    if options.status_quo_share != 1:
        notes.append(f"Status quo is {options.status_quo_share:g} of the reference period's mean catch.")
    if options.base == "previous_limit" and used & set(ADJUSTING):
        start = (
            "last year's catch" if options.previous_limit is None else f"the limit of {number(options.previous_limit)}"
        )
        notes.append(f"These rules adjust {start}: {', '.join(name for name in ADJUSTING if name in used)}.")
    if "multi_indicator" in used and set(options.indicators or ()) != set(INDICATORS):
        notes.append(f"multi_indicator uses only {' and '.join(options.indicators or ())}.")
    if "cpue_target_underexploited" in used:
        notes.append(
            "cpue_target_underexploited has its threshold at 80% of its target, as the published one is on it."
        )
    lengths = stock.observations.lengths
    if stock.observations.mean_lengths is None and lengths is not None and len(lengths.fleets) > 1:
        notes.append("Mean length is over all fleets, so a change in which were sampled looks like one in the stock.")
    return notes
