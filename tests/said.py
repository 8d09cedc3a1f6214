"""What a test expects to be said, by its code and fields rather than its sentence."""

import pytest


class Said:
    """Equal to any message with this code and these fields, as in `Said("too_few_fish", years=[2002]) in warnings`.

    A field of text need only contain what is given, and a number need only agree to three figures.
    """

    def __init__(self, code, **fields):
        self.code, self.fields = code, fields

    def __eq__(self, message):
        return getattr(message, "code", None) == self.code and all(
            _agrees(message.fields[name], expected) for name, expected in self.fields.items()
        )

    def __repr__(self):
        return f"Said({self.code!r}, {self.fields})"


def _agrees(found, expected):
    if isinstance(found, str):
        return expected in found
    return found == (pytest.approx(expected, rel=5e-3) if isinstance(expected, float) else expected)
