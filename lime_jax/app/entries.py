"""What is typed in a field becomes a setting if it can, and otherwise stays a draft with the reason beside it."""

import math
from dataclasses import replace
from typing import Any

from lime_jax.app.fields import FIELDS
from lime_jax.app.work import STOCK_FILE, Work
from lime_jax.data.settings import validate
from lime_jax.data.tables.numbers import is_ambiguous, to_number
from lime_jax.errors import InputError


def number_in(text: str) -> float:
    """With either decimal mark. If the text could be two numbers, the error has both as its `choices`."""
    bare = text.strip().replace("−", "-").replace("\xa0", " ").replace("\u202f", " ")
    if is_ambiguous(bare):
        small, large = sorted((to_number(bare, mark) for mark in ".,"), key=abs)
        # A fourth decimal keeps the small one from being in doubt again.
        choices = [f"{small:.4f}" if small % 1 else f"{small:.0f}", f"{large:.0f}"]
        raise InputError(f"“{text.strip()}” can be read in two ways. Which do you mean?", choices=choices)
    if math.isnan(value := to_number(bare, ".")):
        raise InputError(f"“{text.strip()}” is not a number. Write it like 0.25 or 0,25.")
    if value and not 1e-12 < abs(value) < 1e12:
        raise InputError(f"“{text.strip()}” is far too {'large' if abs(value) > 1 else 'small'}.")
    return int(value) if value.is_integer() else value


def takes_a_number(key: str) -> bool:
    return key in FIELDS and not (FIELDS[key].is_text or FIELDS[key].options)


def entered(work: Work, key: str, entry: Any) -> Work:
    """`entry` is the text of a field or the value of a menu. It may also put an earlier draft right."""
    work = work.with_value(key, None)
    if isinstance(entry, str) and key in FIELDS:
        entry = entry.strip() or None
    if entry is not None:
        work = replace(work, drafts=work.drafts | {key: entry})
    for draft in [*reversed(work.drafts), *work.drafts]:
        if draft in work.drafts and isinstance(tried := _tried(work, draft), Work):
            work = tried
    return work


def problems(work: Work) -> dict[str, InputError]:
    """Why each draft is one."""
    return {key: tried for key in work.drafts if isinstance(tried := _tried(work, key), InputError)}


def _tried(work: Work, key: str) -> Work | InputError:
    entry = work.drafts[key]
    try:
        work = work.with_value(key, number_in(entry) if takes_a_number(key) and isinstance(entry, str) else entry)
        validate(work.tables, STOCK_FILE)
    except InputError as error:
        return error
    return work
