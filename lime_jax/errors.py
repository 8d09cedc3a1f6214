"""The error raised for anything the user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message names the file, row or key, and says what to do.

    Attributes:
        key: The dotted setting that settles it, such as "data.columns.count"; None if there is none.
        choices: The likely values of that setting.
        reason: The message without the name of the file.
        message: The message itself. One from the catalogue has its `code` and `fields`.

    Example:
        >>> try:
        ...     lj.read_stock("stock.toml")
        ... except lj.InputError as error:
        ...     print(error, error.key, error.choices)
    """

    def __init__(
        self, *args: object, key: str | None = None, choices: Iterable[str] = (), reason: str | None = None
    ) -> None:
        super().__init__(*args)
        self.key, self.choices = key, tuple(choices)
        self.message = args[0] if args and isinstance(args[0], str) else str(self)
        self.reason = str(self) if reason is None else reason


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence pointing from a mistyped name to the nearest known one, or to all of them."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"The choices are: {', '.join(choices)}."


def is_within(value: object, lowest: float, highest: float) -> bool:
    """Whether it is a number in that range. True and False are not numbers."""
    return isinstance(value, Real) and not isinstance(value, bool) and lowest <= float(value) <= highest


def check_whole(name: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value}.")
