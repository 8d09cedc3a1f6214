"""The page and its parts as HTML. Everything passes through a template's escaping, so users' text stays text."""

import json
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from lime_jax.app import fields, pictures
from lime_jax.app.answers import Answer, Found
from lime_jax.app.folders import MAX_UPLOAD_BYTES
from lime_jax.app.reading import Read, worded
from lime_jax.app.scope import Scope, scope_of
from lime_jax.errors import InputError
from lime_jax.reporting.decision import first_page
from lime_jax.reporting.glossary import terms_in
from lime_jax.reporting.messages import bearing_on_answer
from lime_jax.reporting.sections import Section, Text, as_fragment
from lime_jax.reporting.status import chance_in_words, influence_in_words, share_in_words
from lime_jax.text import Row

DETAILS = {
    "fit": "Fit to the data",
    "numbers": "Numbers",
    "biology": "Growth and biology",
    "methods": "Other methods",
    "checks": "Diagnostics",
    "species": "Every species",
}


class Drawn(NamedTuple):
    """A result with its HTML."""

    found: Found
    html: Markup


class Shown(NamedTuple):
    """The status, in the two parts that stand above and below the word on other methods."""

    answer: Answer
    tiles: Markup
    rest: Markup


def page() -> str:
    return _environment().get_template("page.html").render(fields=fields, details=DETAILS, limit=MAX_UPLOAD_BYTES)


def part(name: str, *arguments: Any) -> Markup:
    """One of the macros of parts.html. An error among its arguments is given as its words."""
    arguments = tuple(worded(one) if isinstance(one, InputError) else one for one in arguments)
    return Markup(getattr(_environment().get_template("parts.html").module, name)(*arguments))


def sections(shown: Sequence[Section], inches: float = pictures.NARROW) -> Markup:
    """A result's sections as HTML, with pictures that are this many inches wide."""
    return Markup(as_fragment("", pictures.fitted_to(shown, inches), most_rows=None))


def drawn(found: Found, inches: float) -> Drawn:
    return Drawn(found, sections(found.sections, inches))


def status(answer: Answer, ghost: Answer | None, inches: float, advises: bool = True) -> Shown:
    """`ghost` is the answer before, and `inches` the room for the plot. It `advises` a size if that can be trusted."""
    result = answer.result
    comparable = ghost is not None and ghost.result.converged and ghost.read.subject == answer.read.subject
    changes = _changes(answer.read, ghost.read) if ghost and comparable else []
    ghost = ghost if changes else None
    page = getattr(result, "_sizes", None)
    status, rests_on = result._status(), Text(influence_in_words(result.tables))
    finding = sections([Section("", [status, rests_on])])
    opening = Markup()
    if page is not None:
        # A slider redraws this, so the picture of the sizes is left to step 4.
        facts, brief, to_do = (
            one._replace(anchor=None) for one in first_page(page, result._view, result.tables, status)
        )
        opening = sections([facts._replace(blocks=facts.blocks[:1]), brief, *[to_do] * advises])
        finding = sections([Section("", [Text(" ".join(status.sentences)), rests_on])])
    now, before = (one and _headline(one) for one in (answer, ghost))
    plot, warnings = pictures.spr_plot(answer, ghost, inches), result.warnings
    terms = terms_in(["SPR Linf k M", (opening + finding).striptags(), *warnings])
    grave = bearing_on_answer(warnings)
    head = part("stock_name", result.name) + (opening if result.converged else finding) + part("warnings", grave)
    tiles = part("tiles", now, before, result._view.vague) if result.converged else ""
    minor = [text for text in warnings if text not in grave]
    return Shown(answer, head + tiles, part("status", plot, changes, result.converged and finding, minor, terms))


def _headline(answer: Answer) -> dict[str, Row]:
    """The last year's SPR, and its chances of being under the stock's own limit and target, each with that `level`."""
    assert answer.read.stock is not None
    points, rows = answer.read.stock.settings.reference_points, answer.rows
    found = {"spr": rows["spr"][-1]}
    for name, usual, level in (("limit", 30, points.spr_limit), ("target", 40, points.spr_target)):
        found[name] = (rows.get(f"p_spr_below_{name}") or rows[f"p_spr_below_{usual}"])[-1] | {"level": level}
    return found


def _changes(now: Read, before: Read) -> list[str]:
    """Everything that differed, so that the caption cannot blame one thing for what another did."""

    def was(key: str) -> str:
        value, kind = before.values.get(key), key.removeprefix("data.")
        if kind in now.work.named | before.work.named and not isinstance(value, int | float):
            return (
                f"{'no' if value is None else 'another' if key in now.values else 'a'} file of {kind.replace('_', ' ')}"
            )
        label = fields.FIELDS[key].short if key in fields.FIELDS else fields.label_of(key) or "another setting"
        if value is None:
            return f"“{label}” not {'answered' if label.endswith('?') else 'set'}"
        words = f"{value:.4g}" if isinstance(value, float) else fields.words_for(key, value)
        if label.endswith("?"):
            return f"“{words}” for “{label}”"
        return f"{label} = {words}{' (derived)' * (key in before.derived and is_given(now, key))}"

    def is_given(read: Read, key: str) -> bool:
        return key in read.work.values

    def state(read: Read, key: str) -> object:
        return read.work.contents(key.removeprefix("data.")) or (read.values.get(key), is_given(read, key))

    keys = [key for key in before.values | now.values if key != "name" and scope_of(key) == Scope.STATUS]
    return [was(key) for key in keys if state(before, key) != state(now, key)]


def _in_words(words: Callable[[float], str]) -> Callable[[float | None], str]:
    return lambda value: "unknown" if value is None else words(value)


@cache
def _environment() -> jinja2.Environment:
    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    environment = jinja2.Environment(loader=jinja2.PackageLoader("lime_jax.app"), autoescape=True, **options)
    environment.filters |= {
        "json": json.dumps,
        "bearing_on_answer": bearing_on_answer,
        "share": _in_words(share_in_words),
        "chance": _in_words(chance_in_words),
    }
    return environment
