"""The page and its parts as HTML. Everything passes through a template's escaping, so users' text stays text."""

import base64
import json
from collections.abc import Callable, Sequence
from functools import cache
from itertools import takewhile
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

import lime_jax as lj
from lime_jax.app import fields
from lime_jax.app.answers import Answer, Read
from lime_jax.app.histograms import histograms
from lime_jax.app.work import MAX_UPLOAD_BYTES
from lime_jax.data.observations import Doubt
from lime_jax.plots.drawing import GREY, legend
from lime_jax.plots.view import column
from lime_jax.results.render import as_fragment, png
from lime_jax.results.sections import Section, Status

_PIXELS_AN_INCH, _HEIGHT = 105, 3.1


class Detail(NamedTuple):
    """A tab under the status. One that has words for its `wait` takes further fits, and runs only when asked for."""

    title: str
    sections: Callable[[Answer], Sequence[Section]]
    wait: str = ""


def _fits(answer: Answer) -> list[Section]:
    return [Section("", [*answer.result._length_pictures(), *answer.result._pictures("series", "selectivity")])]


def _methods(answer: Answer) -> list[Section]:
    assert answer.read.stock is not None
    return lj.compare(answer.read.stock).sections(full=False)


def _checks(answer: Answer) -> list[Section]:
    return lj.diagnose(answer.result, progress=False).sections(full=False)[:0:-1]


DETAILS = {
    "fit": Detail("Fit to the data", _fits),
    "numbers": Detail("Numbers", lambda answer: answer.result.sections(full=False)[1:-1]),
    "methods": Detail("Other methods", _methods, "Fitting every method that these data allow"),
    "checks": Detail("Diagnostics", _checks, "Running the checks, which refit the model many times"),
}


def page() -> str:
    return _environment().get_template("page.html").render(fields=fields, details=DETAILS, limit=MAX_UPLOAD_BYTES)


def part(name: str, *arguments: Any) -> Markup:
    """One of the macros of parts.html."""
    return Markup(getattr(_environment().get_template("parts.html").module, name)(*arguments))


def sections(shown: Sequence[Section]) -> Markup:
    return Markup(as_fragment("", shown, most_rows=None))


def questions(read: Read, asked: dict[str, tuple[str, ...]]) -> Markup:
    """What stops the reading or is in doubt, each with its menu; then the earlier choices, which can be changed."""
    values, error = read.work.values, read.data_error
    doubts = read.stock.doubts if read.stock else []
    if error and error.key:
        doubts = [Doubt(str(error), error.key, error.choices)]
    asked |= {doubt.key: doubt.choices for doubt in doubts if doubt.choices}
    menus = {key: fields.menu(key, choices, values.get(key)) for key, choices in asked.items()}
    open_keys = {doubt.key: doubt.message for doubt in doubts if doubt.choices}
    settled = [
        menus.get(key) or fields.menu(key, (), value)
        for key, value in values.items()
        if key.startswith("data.")
        and key not in open_keys
        and key.removeprefix("data.") not in read.work.named
        and (key in asked or key not in fields.FIELDS)
    ]
    return part("questions", error, [(message, menus[key]) for key, message in open_keys.items()], settled)


def lengths(read: Read) -> Markup:
    if read.stock is None:
        return part("no_lengths", bool(read.work.named))
    doubted = {doubt.message for doubt in read.stock.doubts if doubt.choices}
    warnings = [text for text in read.stock.warnings if text not in doubted]
    return part("lengths", read.stock, histograms(read.stock, read.life_history), warnings, read.derived)


class Shown(NamedTuple):
    answer: Answer
    html: Markup


def status(answer: Answer, ghost: Answer | None, width: float) -> Shown:
    """`ghost` is the answer before, and `width` the room for the plot in pixels."""
    result = answer.result
    if ghost and not (ghost.result.converged and ghost.read.subject == answer.read.subject):
        ghost = None
    figure = result.plot("spr")
    inches = float(np.clip(width / _PIXELS_AN_INCH, 3.8, 8))
    figure.set_size_inches(inches, _HEIGHT)
    if ghost:
        year, middle, *ends = (column(ghost.rows("spr"), key) for key in ("year", "estimate", "lower", "upper"))
        figure.axes[0].plot(year, middle, "-" if len(year) > 1 else "_", color=GREY, lw=1.6, alpha=0.7, label="Before")
        for end in ends:
            figure.axes[0].plot(year, end, "--" if len(year) > 1 else "_", color=GREY, lw=0.8, alpha=0.6)
    figure.legends.clear()
    legend(figure, 5 if inches > 6.5 else 3)
    if result.converged:
        # Fixed margins, in inches: finding them takes as long as drawing.
        figure.suptitle("").set_visible(False)
        figure.set_layout_engine(None)
        below = 0.55 + figure.legends[0].get_window_extent().height / figure.dpi
        figure.axes[0].set_position((0.6 / inches, below / _HEIGHT, 1 - 1.35 / inches, 1 - (below + 0.1) / _HEIGHT))
    plot = base64.b64encode(png(figure, 180)).decode()
    blocks = [block for section in result.sections(full=False) for block in section.blocks]
    finding = sections([Section("", [block for block in blocks if isinstance(block, Status)])])
    now, before = (one and _last_year(one) for one in (answer, ghost))
    changes = _changes(answer.read, ghost.read) if ghost else []
    return Shown(answer, part("status", result, now, before, changes, plot, finding))


def _last_year(answer: Answer) -> dict[str, Any]:
    return {name: answer.rows(name)[-1] for name in ("spr", "p_spr_below_30", "p_spr_below_40")}


def _changes(now: Read, before: Read) -> list[str]:
    old, new = before.life_history, now.life_history
    changed = [key for key in old if key in fields.FIELDS and old[key] != new.get(key)]
    return [f"{fields.FIELDS[key].label.split(', ')[-1]} = {old[key]:.4g}" for key in changed]


def measures(answer: Answer, proposal: dict[str, Any]) -> tuple[lj.Measures, Markup]:
    """The report's sections up to the status, which the page has already; any proposal comes first."""
    found = lj.measures(answer.result, **{key: value for key, value in proposal.items() if value is not None})
    own = takewhile(lambda section: section.anchor != "status", found.sections())
    warnings = [text for text in found.warnings if text not in answer.result.warnings]
    return found, sections(sorted(own, key=lambda section: section.anchor != "proposal")) + part("warnings", warnings)


@cache
def _environment() -> jinja2.Environment:
    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    environment = jinja2.Environment(loader=jinja2.PackageLoader("lime_jax.app"), autoescape=True, **options)
    environment.filters |= {"json": json.dumps, "percent": lambda share: "?" if share is None else f"{share:.0%}"}
    return environment
