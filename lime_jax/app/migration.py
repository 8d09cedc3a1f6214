"""Work in format 1, which kept the entries of step 4 apart from the stock's own settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lime_jax.app.reading import entered
from lime_jax.app.work import Work

STEP_4, _TARGET = "measures.", "reference_points.spr_target"


def from_format_1(work: Work, proposal: Mapping[str, float], drafts: Mapping[str, Any]) -> Work:
    """The proposal moves to `[management]`, with step 4's `drafts`. Its target serves a stock that has none."""
    work = work.without([key for key in drafts if key.startswith(STEP_4)])
    entries = {**proposal, **{key.removeprefix(STEP_4): x for key, x in drafts.items() if key.startswith(STEP_4)}}
    target = entries.pop("target", None)
    if target is not None and _TARGET not in work.values:
        work = entered(work, _TARGET, target)
    elif target not in (None, work.values.get(_TARGET)):
        note = f"Step 4 had a target of its own, {target}. Every step now has the one that is entered here."
        work = replace(work, notes={_TARGET: note})
    if "gear_l50" in entries:
        work = work.with_value("management.gear_of", None)
    for name, entry in entries.items():
        work = entered(work, f"management.{name}", None if (name, entry) == ("minimum_length", 0) else entry)
    return work
