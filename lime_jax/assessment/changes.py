"""What changed between two assessments of a stock, and why: a fit for each step from the old one to the new."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.storage.records import encode
from lime_jax.data.observations import Observations
from lime_jax.data.settings import overridden
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.errors import InputError
from lime_jax.models import model_class
from lime_jax.models.base import truncated
from lime_jax.reporting.estimates import last_state, msy_limits, spr_chances
from lime_jax.reporting.glossary import label
from lime_jax.reporting.messages import Message, merged
from lime_jax.reporting.reports.comparisons import SLIGHT, changes_report
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Section
from lime_jax.text import Row, spans

NOT_FITTED = ("name", "data", "management", "rules")  # [data] acts through the data, and the rest on no fit
_FIGURES = ("year", "estimate", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Result):
    """The steps from an old assessment to a new one.

    `estimates` has a row a `step`, with the last year's status once that step is taken, and its `change`. The changes
    add up to the whole. A step that could not be fitted has a `reason`, and its change is part of the next.

    Attributes:
        old, new: The two fits.

    Example:
        >>> lj.what_changed(lj.assess(stock), lj.assess(stock.with_settings({"life_history.m": 0.3}))).estimates
    """

    old: Fit
    new: Fit
    name: str
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]

    @property
    def subtitle(self) -> str:
        return "What changed, and why"

    def sections(self, full: bool = True) -> list[Section]:
        return changes_report(self, self._rows, self.old._status(), self.new._status())

    def _inputs(self) -> Collection[str]:
        return {*self.old._inputs(), *self.new._inputs()}

    def __repr__(self) -> str:
        return f"<Changes to {self.name!r}: {len(self._rows) - 1} step(s)>"


def what_changed(old: Fit, new: Fit) -> Changes:
    """Step from an old assessment to a new one, through revised data, new data and each changed setting.

    Args:
        old: The earlier fit, as from `load`.
        new: The later one, by the same method.

    Returns:
        The status after each step.

    Example:
        >>> revised = lj.fit(lj.Lime(stock.with_settings({"life_history.m": 0.25})))
        >>> print(lj.what_changed(lj.load("results/fit.json"), revised))
    """
    before, after = (one._stock if isinstance(one, Fit) else None for one in (old, new))
    if before is None or after is None:
        raise InputError("To see what changed, give two fits of a stock, such as old/fit.json and new/fit.json.")
    if old.method != new.method:
        raise InputError(f"The old fit is by {old.method} and the new by {new.method}. Fit both by one method.")
    if not (old.converged and new.converged):
        raise InputError(f"The {'new' if old.converged else 'old'} fit did not converge, so it has no answer.")
    if after.years[-1] < before.years[-1]:
        raise InputError(f"The second fit ends in {after.years[-1]}, before the first. Give the older one first.")

    rows = [_row("The old answer", old, None)]
    for step, settings, observations in _steps(before, after):
        rows.append(_refitted(step, old.method, settings, observations, _latest(rows)))
        if step.startswith("The same") and abs(rows[-1]["change"] or 0) < SLIGHT / 10:
            rows.pop()
    # What is left is whatever no stock file holds, such as priors that were given in Python.
    last = _row("The new answer, with anything else", new, _latest(rows))
    rows.append(last if abs(last["change"]) >= SLIGHT / 10 else last | {"step": "The new answer"})
    warnings = merged({"old": old.warnings, "new": new.warnings})
    return Changes(old, new, new.name, warnings, [Message("steps_depend_on_order")], rows)


def _steps(before: Stock, after: Stock) -> Iterator[tuple[str, dict[str, Any], Observations]]:
    """Each step's name, with the settings and the data once it is taken."""
    settings, wanted = given_settings(before), given_settings(after)
    yield "The same stock file, fitted again by this release", settings, before.observations

    then, now = dict(_dotted(settings)), dict(_dotted(wanted))
    changed = [key for key in then | now if then.get(key) != now.get(key)]
    of_reading = ", ".join(key for key in changed if key.startswith("data."))
    settings, last_year = settings | {"data": wanted.get("data", {})}, int(before.years[-1])
    if after.years[0] <= last_year:
        revised = _until(after, last_year)
        if _numbers(revised) != _numbers(before.observations):
            yield f"Revised data up to {last_year}" + f" ({of_reading})" * bool(of_reading), settings, revised
    if later := after.years[after.years > last_year].tolist():
        yield f"New data for {spans(later)}", settings, after.observations
    for key in changed:
        if key.split(".")[0] not in NOT_FITTED:
            settings = overridden(settings, {key: now.get(key)})
            yield f"{key}: from {_shown(then.get(key))} to {_shown(now.get(key))}", settings, after.observations


def _until(stock: Stock, last_year: int) -> Observations:
    """Without the later years, or their dated fish."""
    seen = truncated(stock, last_year).observations
    if (lengths := seen.lengths) is None:
        return seen
    timed = {name: getattr(lengths, name) for name in ("dated", "trips", "dated_by_sex")}
    earlier = {name: rows[rows[:, 0] < last_year + 1] for name, rows in timed.items() if rows is not None}
    return replace(seen, lengths=replace(lengths, **earlier))


def _numbers(seen: Observations) -> Any:
    """All that a fit takes from the data, in a form that can be compared."""
    lengths = seen.lengths and replace(seen.lengths, as_read=None)
    return encode(replace(seen, lengths=lengths, warnings=(), notes=(), doubts=(), checksums=()))


def _dotted(settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for table, keys in settings.items():
        if isinstance(keys, Mapping):
            yield from ((f"{table}.{key}", value) for key, value in keys.items())


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _latest(rows: list[Row]) -> float:
    return next(row["estimate"] for row in reversed(rows) if row["estimate"] is not None)


def _refitted(step: str, method: str, settings: dict[str, Any], seen: Observations, previous: float) -> Row:
    try:
        fit = fit_model(model_class(method)(assemble(settings, seen)), progress=False)
        if fit.converged:
            return _row(step, fit, previous)
        reason = "it did not converge"
    except InputError as error:
        reason = error.reason
    return {"step": step, **dict.fromkeys(("name", *_FIGURES, "change", "p_below_target")), "reason": reason}


def _row(step: str, fit: Fit, previous: float | None) -> Row:
    view, last = fit._view, last_state(fit._view)
    assert last is not None
    if last["estimate"] is None:
        raise InputError(f"A fit has no estimate of {label(last['name'])}, so there is nothing to compare.")
    below = [] if msy_limits(view) else spr_chances(view)[1]
    return {
        "step": step,
        **{key: last[key] for key in ("name", *_FIGURES)},
        "change": None if previous is None else last["estimate"] - previous,
        "p_below_target": below[-1]["estimate"] if below else None,
        "reason": None,
    }
