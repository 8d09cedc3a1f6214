"""The reports of a fit, a posterior and an assessment, in full and in brief."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from lime_jax.data.indicators import HEADINGS, THRESHOLDS
from lime_jax.data.stock import Stock
from lime_jax.reporting import provenance
from lime_jax.reporting.decision import Sizes, first_page
from lime_jax.reporting.estimates import KOBE_CHANCES, Sample, View, length_samples, named
from lime_jax.reporting.findings import (
    CAPTIONS as CHECK_CAPTIONS,
    TITLES,
    WARNING,
    Findings,
    evidence,
    summary_tables,
    tally,
    verdicts_of,
)
from lime_jax.reporting.glossary import label, method_title
from lime_jax.reporting.messages import Message, bearing_on_answer
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import (
    Block,
    Picture,
    Points,
    Section,
    Status,
    Table,
    Text,
    heading,
    housekeeping_section,
    table_of,
    warnings_section,
)
from lime_jax.reporting.status import (
    ADDITIONS,
    Caveats,
    Tables,
    chance_in_words,
    estimate_cells,
    influence_in_words,
    spr_in_words,
    status_in_words,
    with_influence,
)
from lime_jax.text import Row, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANELS_A_PAGE = 24
LONGEST_PRINTED, LONGEST_REPORTED = 12, 30  # rows; longer tables are left to --json and the CSV files
CAPTIONS = {
    "status": "Estimates with 95% intervals, and reference points. A very wide interval runs off the top.",
    "kobe": "Fishing against the state of the stock, year by year. The dashed lines are reference points.",
    "estimates": "Estimates with 95% intervals.",
    "lengths": "Observed and fitted lengths, by year and fleet, with any seasons added up. n is the sample size used.",
    "mean-length": "Observed and fitted mean length.",
    "series": "Observed and fitted catch or index.",
    "selectivity": "Where selectivity lies to the left of maturity, fish are caught before they spawn.",
    "priors": "Where the posterior is like the prior, the data said little and the prior is the answer.",
    "trace": "Each colour is a chain. Chains that have mixed lie on top of each other, without drift.",
    "residuals": CHECK_CAPTIONS["residuals"],
}
TABLE_CAPTIONS = {
    "aic": "Numbers of change points compared",
    "lc_sensitivity": "Sensitivity to the cut-off length lc",
    "life_history": "Life history before and after the data, and its share of the variance in stock status",
    "predictive_summary": "Share of the observations inside the 95% range of simulated data",
}


class Account(NamedTuple):
    """All that a report needs to know of a fit or a posterior. Only a built-in model has the fields from `stock` on."""

    result: Result
    title: str  # of the method
    view: View
    caveats: Caveats
    tables: Tables
    inference: str
    quality: str  # how well the search or the sampler did
    run: Mapping[str, Any]  # the options that it takes to repeat it
    assumptions: Sequence[str]
    headline: Mapping[str, str] | None  # the headings of the quantities to show; None shows them all
    stock: Stock | None = None
    stored_data: Callable[[], Mapping[str, Any]] = dict  # the observations as they are saved, for their checksum
    inputs: Mapping[str, float] = {}  # the life history that the model was given
    derives: bool = False  # whether it derives, unasked, any life history that is missing
    own_levels: Mapping[str, tuple[str, float]] = {}  # the stock's own reference points, by the names of their chances


def status_of(account: Account, findings: Findings | None = None) -> Status:
    """The stock's status. A check that found fault counts as a warning."""
    caveats, doubts = account.caveats, sum(finding.outcome == WARNING for finding in (findings or {}).values())
    status = status_in_words(account.view, caveats._replace(warnings=caveats.warnings + doubts))
    return with_influence(status, account.tables, caveats.uninformed)


def fit_in_brief(account: Account) -> list[Section]:
    """What a terminal shows of a fit or a posterior."""
    numbers = Section("", [*estimate_blocks(account), *_method_tables(account, LONGEST_PRINTED)])
    return [Section("", [status_of(account)]), numbers, *account.result._remarks()]


def fit_report(account: Account, findings: Findings, options: Mapping[str, Any]) -> list[Section]:
    """The report of a fit or a posterior, with the `findings` of any diagnostics and the `options` that they had."""
    warnings = account.result.warnings
    calm = Section("Warnings", [Text("Reading the data and fitting the model gave no warning.")])
    return [
        Section("Stock status", [status_of(account, findings)], "status"),
        warnings_section(warnings) if warnings else calm,
        *[_verdicts(findings)] * (account.inference != "NUTS"),
        _estimates(account),
        *_inputs(account),
        _fits(account, _method_tables(account, LONGEST_REPORTED)),
        *_diagnostics(account, findings),
        *_closing(account, options),
    ]


def assessment_in_brief(account: Account, sizes: Sizes | None) -> list[Section]:
    """What a terminal shows of an assessment. It has the cross-checks only if they have been fitted."""
    opening, details = _opening(account, sizes, {})
    return [
        *opening,
        Section("The status in detail", [*details, Text(influence_in_words(account.tables))]),
        Section("", [*estimate_blocks(account), cross_check_table(account.tables.get("cross_checks", []))]),
        account.result._remarks()[0],
        housekeeping_section(account.result.warnings),
    ]


def assessment_report(
    account: Account, sizes: Sizes | None, growth: list[Section], findings: Findings, options: Mapping[str, Any]
) -> list[Section]:
    """As a fit's report, with a first page, what the answer rests on, the cross-checks and any dated `growth`."""
    tables, (opening, details) = account.tables, _opening(account, sizes, findings)
    others = tables.get("cross_checks", [])
    cross_checks = [*cross_check_blocks(others), *indicator_blocks(tables.get("length_indicators", []))]
    return [
        *opening,
        Section("The status in detail", details, "detail"),
        Section("What the answer rests on", [Text(influence_in_words(tables)), *influence_tables(tables)]),
        _verdicts(findings),
        housekeeping_section(account.result.warnings),
        _estimates(account),
        Section("Cross-checks", cross_checks, "cross-checks"),
        *growth,
        *_inputs(account),
        _fits(account, []),
        *_diagnostics(account, findings),
        *_closing(account, options, [row["method"] for row in others if not row["reason"]]),
    ]


def diagnostics_in_brief(account: Account, findings: Findings) -> list[Section]:
    return [
        Section("", [status_of(account, findings)]),
        Section("", [table for finding in findings.values() for table in summary_tables(finding)]),
        Section("Warnings", [Points("Warning from the fit", account.result.warnings)]),
        Section("Checks", [verdicts_of(findings), Text(tally(findings))]),
    ]


def repeating(title: str, account: Account, options: Mapping[str, Any]) -> Section:
    """What it takes to repeat this result, and anything that was made from it with these `options`."""
    samplers = ("numpyro", "blackjax") if account.inference == "NUTS" else ()
    stock = provenance.stock_tables(account.stock, account.stored_data()) if account.stock else []
    run = provenance.run_table({**account.run, **options})
    return Section(title, [run, *stock, provenance.software_table(*samplers)], "repeat")


def estimate_blocks(account: Account) -> list[Block]:
    """The tables of estimates, and how well the search or the sampler did."""
    return [*estimate_tables(account), Text(account.quality)]


def estimate_tables(account: Account) -> list[Table]:
    """The yearly quantities, the others, and any against MSY."""
    view, headline = account.view, dict(account.headline) if account.headline is not None else None
    if headline and account.own_levels:
        headline = {name: title for name, title in headline.items() if not name.startswith("p_spr_below")}
        headline |= {label: f"P({heading(name)}<{level:g})" for label, (name, level) in account.own_levels.items()}
    if headline and "f40" in headline and view.points.spr_target != 0.4:
        del headline["f40"]
        headline["f_at_target"] = f"F{100 * view.points.spr_target:g}"
    by_year, others = estimate_cells(view.rows, headline, view.vague)
    numbers = "Estimates" if account.inference == "maximum likelihood" else "Posterior medians"
    caption = f"{numbers} with 95% intervals" if view.converged else "NOT CONVERGED: do not use these numbers"
    yearly_caption = "95% intervals, which are mostly the priors'" if view.vague else caption
    return [
        Table(yearly_caption, by_year[0] if by_year else [], by_year[1:]),
        Table(caption, ["Quantity", "Value"], others),
        *msy_tables(view),
    ]


def pictures(account: Account, *kinds: str) -> list[Picture]:
    return [account.result._picture(kind, CAPTIONS[kind]) for kind in kinds]


def length_pictures(view: View) -> list[Picture]:
    """A figure for each fleet, split evenly where it would not fit on a page."""

    def draw(samples: list[Sample]) -> "Figure":
        from lime_jax.reporting.plots import fits

        return fits.lengths(view, samples)

    pages = []
    for _, own in groupby(length_samples(view), key=lambda sample: sample.fleet):
        samples = list(own)
        size = math.ceil(len(samples) / math.ceil(len(samples) / PANELS_A_PAGE))
        pages += [samples[first : first + size] for first in range(0, len(samples), size)]
    return [Picture(partial(draw, samples), CAPTIONS["lengths"]) for samples in pages]


def _opening(account: Account, sizes: Sizes | None, findings: Findings) -> tuple[list[Section], list[Block]]:
    """The first page, and what it leaves for further down. A result that cannot be believed opens by saying so."""
    status, grave = status_of(account, findings), warnings_section(bearing_on_answer(account.result.warnings))
    if sizes is None:
        return [Section("Stock status", [status], "status"), grave], []
    return [*first_page(sizes, account.view, account.tables, status), grave], [Text(" ".join(status.sentences))]


def _verdicts(findings: Findings) -> Section:
    not_run = [Text(Message("checks_not_run"))] if len(findings) < len(TITLES) else []
    return Section("Checks", [verdicts_of(findings), *not_run])


def _estimates(account: Account) -> Section:
    kinds = ("estimates",) if account.view.method == "custom" else ("status", "kobe")
    return Section("", [*pictures(account, *kinds), *estimate_tables(account)])


def _inputs(account: Account) -> list[Section]:
    stock, own = account.stock, Text("The assumptions are those of the model's own code.")
    data: Block = Text("This result holds no stock, so its data cannot be listed.")
    assumed: list[Block] = [Points("Assumption", account.assumptions) if account.assumptions else own]
    if stock:
        data = provenance.data_table(stock)
        estimates = {row["name"]: row for row in reversed(account.view.rows)}
        assumed.append(provenance.life_history_table(stock, account.inputs, estimates, account.derives))
    return [
        Section("Data", [data], "data"),
        Section("Assumptions", assumed, "assumptions"),
        Section("Defaults, priors and notes", [Points("Note", account.result.notes)]),
    ]


def _fits(account: Account, tables: list[Table]) -> Section:
    shown = [*length_pictures(account.view), *pictures(account, "mean-length", "series", "selectivity", "priors")]
    quality = Text(f"{account.caveats.message} {account.quality}")
    return Section("Fits to the data", [quality, *shown, *tables], "fits")


def _diagnostics(account: Account, findings: Findings) -> list[Section]:
    if account.inference == "NUTS":
        others = Text("The other checks run on a maximum-likelihood fit, with `lime-jax diagnose`.")
        return [Section("Diagnostics", [*pictures(account, "trace", "residuals"), others], "diagnostics")]
    opening = Message("checks_run", run=len(findings), total=len(TITLES))
    checks = evidence(account.view, findings)
    return [Section("Diagnostics", [Text(f"This report has {opening}")], "diagnostics"), *checks]


def _closing(account: Account, options: Mapping[str, Any], other_methods: Sequence[str] = ()) -> list[Section]:
    mentioned = [*account.result.notes, *(row["name"] for row in account.view.rows)]
    cited = provenance.to_cite([account.view.method, *other_methods], mentioned)
    return [repeating("Repeating this assessment", account, options), Section("What to cite", [Points("Cite", cited)])]


def _method_tables(account: Account, longest: int) -> list[Table]:
    short = {name: rows for name, rows in account.tables.items() if len(rows) <= longest}
    return [table_of(TABLE_CAPTIONS.get(name, heading(name)), rows) for name, rows in short.items()]


def influence_tables(tables: Tables) -> list[Table]:
    """What would narrow the answer, and how it turns on each reading, each source of data and each prior."""
    additions = [[ADDITIONS[row["addition"]], f"{row['narrower_by']:.0%}"] for row in tables.get("additions", ())]
    hypotheses = [
        [row["hypothesis"], f"{row['weight']:.0%}", spr_in_words(row)] for row in tables.get("hypotheses", ())
    ]
    sources = [[row["source"], spr_in_words(row)] for row in tables.get("sources", ())]
    priors = [
        [row.get("label") or label(row["parameter"]), with_interval(row, "prior_"), with_interval(row)]
        for row in tables.get("priors", ())
    ]
    return [
        Table("What would narrow the interval of SPR, each alone", ["Addition", "Narrower by"], additions),
        Table("SPR under each reading of what was not declared", ["Reading", "Weight", "SPR"], hypotheses),
        Table("SPR from each source of data alone, with the priors", ["Source", "SPR"], sources),
        Table(
            "Each prior beside its posterior: medians with 95% intervals", ["Quantity", "Prior", "Posterior"], priors
        ),
    ]


def msy_tables(view: View) -> list[Table]:
    """An assessment against MSY, where it has a catch."""
    if not named(view, "p_kobe_red"):
        return []
    titles = {name: label(name) for name in ("b_over_bmsy", "f_over_fmsy", "biomass")} | {"msy": "MSY", "fmsy": "FMSY"}
    (header, *by_year), others = estimate_cells(view.rows, titles, view.vague)
    for (is_low, is_heavy), name in KOBE_CHANCES.items():
        quarter = f"B {'below' if is_low else 'above'} BMSY and F {'above' if is_heavy else 'below'} FMSY"
        others += [
            [f"Chance of {quarter} in {row['year']}", chance_in_words(row["estimate"])] for row in named(view, name)
        ]
    caption = "Against MSY, with 95% intervals. B is spawning biomass; Biomass is all fish, in the unit of the catch"
    return [
        Table(caption, header, by_year),
        Table("MSY, which rests on a steepness that the data hardly inform", ["Quantity", "Value"], others),
    ]


def cross_check_table(rows: list[Row]) -> Table:
    body = [
        [method_title(row["method"]), str(row["year"]), with_interval(row) if row["converged"] else "not converged"]
        for row in rows
        if not row["reason"]
    ]
    return Table("SPR by other methods, from the lengths alone", ["Method", "Year", "SPR"], body)


def cross_check_blocks(rows: list[Row]) -> list[Block]:
    """SPR by the methods that are run beside an assessment, and why any of them could not be."""
    caution = (
        "These methods take their model and the life history as exact, so their intervals are too narrow on real "
        "stocks. An estimate outside the interval above is a reason to look again at the inputs."
    )
    not_run = [f"{method_title(row['method'])}: {row['reason']}" for row in rows if row["reason"]]
    return [Text(caution), cross_check_table(rows), Points("Not run", not_run)]


def indicator_blocks(rows: list[Row]) -> list[Block]:
    """ICES's length indicators by year, with what they mean."""

    def cell(row: Row, key: str) -> str:
        return "" if row[key] is None else f"{row[key]:.2f}" + " (low)" * (row[key] < THRESHOLDS[key])

    header = ["Year", *(f"{title} ≥ {THRESHOLDS[key]:g}" for key, title in HEADINGS.items())]
    body = [[str(row["year"]), *(cell(row, key) for key in HEADINGS)] for row in rows]
    meaning = (
        "The first two show whether fish mature before they are caught, the next two whether large fish remain, "
        "and the last two whether yield and fishing are near their best. They take the life history as exact."
    )
    return [Table("ICES's length indicators, against their usual thresholds", header, body), Text(meaning)]
