"""Columns that say what a row is: which quantity it holds, and whether it may be used."""

from lime_jax.data.reading import amount, listed, quoted, row_list
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.names import (
    SUMMARIES,
    folded,
    is_bound,
    is_flag,
    is_gear,
    is_money,
    is_verdict,
    is_weight,
    names_a_quantity_column,
    strength,
)
from lime_jax.data.tables.table import OWN_ROLE, Table
from lime_jax.reporting.messages import Message

_MOST_KINDS = 30
_QUANTITIES = ("index", "catch", "effort", "mean_length", "length", "age", "cv", "sd", "sample_size", "count")


def one_quantity(table: Table) -> None:
    """Where one column of values holds several quantities, keep the rows of the one that is being read."""
    role = OWN_ROLE.get(table.kind)
    if role is None:
        return
    if role == "index":
        _middle_of_interval(table)
    columns = table.unused()
    if any(table.is_numeric(j) for j in table.candidates(role)):  # its header may still cover several quantities
        columns = [j for j in columns if names_a_quantity_column(table.headers[j]) and role not in ("length", "age")]
    for j in columns:
        if table.is_numeric(j) or len(table.columns[j].values) > _MOST_KINDS or len(names := table.distinct(j)) < 2:
            continue
        meanings = {name: _quantity(name, role) for name in names}
        own, unknown = ([name for name in names if meanings[name] == kind] for kind in (role, None))
        others = set(meanings.values()) - {role, None}
        is_named = names_a_quantity_column(table.headers[j])
        if not (others and (own or is_named or (role == "index" and others <= {"bound", "sd", "cv"}))):
            continue
        key, what = f"data.where.{table.headers[j]}", role.replace("_", " ")
        if len(own + unknown) == 1:
            kept = table.columns[j].matching(own + unknown)
            table.say(
                not own,
                Message(
                    "other_quantities_left_out",
                    column=table.title(j),
                    what=what,
                    rows=amount(kept.sum(), "row"),
                    own=quoted(own + unknown),
                    names=quoted(n for n in names if n not in own + unknown),
                ),
            )
            table.keep(kept)
        elif not table.is_chosen(j):
            raise table.error(
                Message(
                    "rows_hold_different_quantities",
                    names=quoted(names, 12),
                    what=what,
                    header=table.headers[j],
                    own=(own + unknown + names)[0],
                ),
                None,
                j,
                key,
                names,
            )


def _middle_of_interval(table: Table) -> None:
    """An index in rows of "lower", "fit" and "upper", or of the quantiles 0.025, 0.5 and 0.975."""
    for j in table.unused():
        if not 2 < len(table.columns[j].values) <= _MOST_KINDS or table.is_chosen(j):
            continue
        names, header = table.distinct(j), table.headers[j]
        if not table.is_numeric(j):
            middle = [name for name in names if not is_bound(name)]
        elif is_bound(header) or folded(header) in ("q", "p", "prob", "probability", "level"):
            middle = [name for name in names if folded(name) in ("0.5", "0,5", "0.50", "50")]
        else:
            continue
        if len(middle) == 1 and len(names) > 2 and (kept := table.columns[j].matching(middle)).mean() < 0.4:
            table.used[j] = "ignored"
            table.warn(
                Message("interval_rows_left_out", middle=quoted(middle), column=table.title(j)),
                f"data.where.{header}",
                names,
            )
            table.keep(kept)


def _quantity(name: str, own: str) -> str | None:
    if is_bound(name):
        return "bound"
    if is_money(name):
        return "money"
    if is_gear(name) or (folded(name) in SUMMARIES and own != "mean_length"):
        return None
    best = max(_QUANTITIES, key=lambda role: (strength(name, role), role == own))
    if strength(name, best):
        return {"length": "mean_length"}.get(best, best) if own == "mean_length" else best
    return ("catch" if own in ("catch", "effort", "index") else "weight") if is_weight(name) else None


def warn_of_flags(table: Table) -> None:
    """Which value means "bad" is the user's to say: a 1 under 'flag' and under 'valid' mean opposite things."""
    for j in table.unused():
        cells, header = table.columns[j], table.headers[j]
        if header and 1 < len(cells.values) <= _MOST_KINDS and not table.is_chosen(j) and is_flag(header, cells.values):
            names = table.distinct(j) + [""] * ("" in cells.values)
            rows = {name: cells.matching([name]).sum() for name in names}
            names = sorted(rows, key=lambda name: -rows[name])
            if len(names) > 1:
                table.used[j] = "ignored"
                table.warn(
                    Message(
                        "rows_marked_unusable",
                        column=table.title(j),
                        names=listed(f"{rows[name]:,} with {quoted([name])}" for name in names),
                        header=header,
                        first=names[0],
                    ),
                    f"data.where.{header}",
                    names,
                )
        is_prose = _MOST_KINDS < len(cells.values) <= 10 * TOP and not table.is_numeric(j)
        if is_prose and (remarks := list(filter(is_verdict, cells.values))):
            table.warn(
                Message(
                    "rows_with_remarks",
                    column=table.title(j),
                    remarks=quoted(remarks, 3),
                    rows=row_list(table.rows[cells.matching(remarks)]),
                )
            )
