"""Which of the page's results each setting bears on. A change, or a bad value, reaches those and no others."""

from enum import IntEnum

PROPOSAL = ("minimum_length", "maximum_length", "gear_l50", "gear_of", "effort")


class Scope(IntEnum):
    """Each result depends on the settings of its own scope, and of all those before it."""

    STATUS = 1
    ADVICE = 2  # the recommended size, which the first page and the reports have
    MEASURES = 3
    RULES = 4


def scope_of(key: str) -> Scope:
    """The first result that a dotted key bears on."""
    table, _, name = key.partition(".")
    if table == "management" and name in ("release_mortality", "chance"):
        return Scope.ADVICE
    if table == "management" and name in PROPOSAL:
        return Scope.MEASURES
    return Scope.RULES if table in ("management", "rules") else Scope.STATUS
