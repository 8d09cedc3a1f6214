"""What a test expects to be said, by its code and fields rather than its sentence."""

import re
from contextlib import contextmanager

import pytest

import lime_jax as lj


class Said:
    """Equal to any message with this code and these fields, as in `Said("too_few_fish", years=[2002]) in warnings`.

    A field of text need only contain what is given, and a number need only agree to three figures.
    `said_of` is part of what it is said of, such as a row or a column.
    """

    def __init__(self, code, said_of=None, **fields):
        self.code, self.said_of, self.fields = code, said_of, fields

    def __eq__(self, message):
        return (
            getattr(message, "code", None) == self.code
            and (self.said_of is None or any(self.said_of in subject for subject in message.subjects))
            and all(_agrees(message.fields[name], expected) for name, expected in self.fields.items())
        )

    def __repr__(self):
        return f"Said({self.code!r}, {self.fields})"


@contextmanager
def refused(expected):
    """As `pytest.raises` for bad input. A pattern of words will do only for a refusal that is not in the catalogue."""
    with pytest.raises(lj.InputError) as caught:
        yield caught
    message = caught.value.message
    if isinstance(expected, Said):
        assert expected == message, f"{expected} is not {message}"
    else:
        assert getattr(message, "code", None) is None and re.search(expected, message), message


def _agrees(found, expected):
    if isinstance(found, str):
        return expected in found
    return found == (pytest.approx(expected, rel=5e-3) if isinstance(expected, float) else expected)
