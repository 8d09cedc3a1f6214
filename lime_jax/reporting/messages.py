"""Warnings, notes and refusals as data: a code and its fields, worded from the one catalogue.

A message is worded for whoever is reading when it is made, as gettext words one for the active language. By default
that is the user of a stock file. The app sets `setting_names`, and the same message then names the fields of its page.
"""

import json
import re
import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from enum import StrEnum
from typing import Any, Self

from lime_jax.reporting import catalogue
from lime_jax.text import grouped, number, spans

# Turns a setting as a stock file has it, such as `data.decimal = ","`, into words for a reader who has no stock file.
setting_names: ContextVar[Callable[[str], str] | None] = ContextVar("setting_names", default=None)

_SETTING = re.compile(r"<([a-z{][^<>]*)>")
_ALTERNATIVES = re.compile(r"\[\[(.*?)\|(.*?)\]\](?!\])")


class Weight(StrEnum):
    """Whether a reader who ignores a message may be misled by the numbers."""

    BEARS_ON_ANSWER = "bears_on_answer"
    HOUSEKEEPING = "housekeeping"


class Message(str):
    """A warning, note or refusal. It is a string to its readers, and also holds what it was worded from.

    Attributes:
        code: Its entry in the catalogue; None for a sentence from a user's own model or an older file.
        fields: The values in its blanks.
        settings: Those that it names, in its order.
        weight: Whether it bears on the answer or is housekeeping.
        subjects: The files, stocks or methods that it is about. They are written before it.

    Example:
        >>> [warning.code for warning in lj.assess(stock).warnings if warning.weight == "bears_on_answer"]
    """

    code: str | None
    fields: dict[str, Any]
    settings: list[str]
    weight: Weight
    subjects: list[str]

    def __new__(cls, code: str, /, **fields: Any) -> Self:
        fields = {name: _plain(value) for name, value in fields.items()}
        text, settings = _worded(catalogue.ENTRIES[code], fields)
        weight = Weight.BEARS_ON_ANSWER if code in catalogue.BEARS_ON_ANSWER else Weight.HOUSEKEEPING
        return cls.restored(text, {"code": code, "fields": fields, "settings": settings, "weight": weight})

    @classmethod
    def restored(cls, text: str, record: Mapping[str, Any]) -> Self:
        """The message that was worded as `text`. One with no record is taken to bear on the answer."""
        message = str.__new__(cls, text)
        message.code, message.fields = record.get("code"), record.get("fields", {})
        message.settings, message.subjects = record.get("settings", []), record.get("subjects", [])
        message.weight = Weight(record.get("weight", Weight.BEARS_ON_ANSWER))
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message.restored, (str(self), self.record())

    def record(self) -> dict[str, Any]:
        """All but its text, as plain values."""
        fields = json.loads(json.dumps(self.fields), parse_constant=lambda _: None)  # None for what is not finite
        return vars(self) | {"fields": fields, "weight": self.weight.value}

    @property
    def setting(self) -> str | None:
        """The setting that settles it, if one does."""
        return next(iter(self.settings), None)


def as_message(text: str) -> Message:
    """Any warning as a `Message`. One that is a plain string has no code."""
    return text if isinstance(text, Message) else Message.restored(text, {})


def about(subjects: str | Iterable[str], text: str) -> Message:
    """The same message, said of a file, a stock or a method, or of several."""
    message, names = as_message(text), [subjects] if isinstance(subjects, str) else list(subjects)
    return Message.restored(f"{', '.join(names)}: {text}", message.record() | {"subjects": names})


def together(messages: Sequence[Message], between: str = " ") -> Message:
    """Several sentences as one message. It has the code and the fields of the first, which is the one that matters."""
    return Message.restored(between.join(messages), messages[0].record())


def named_settings(settings: Iterable[str]) -> list[str]:
    """Settings as the reader knows them, for a field that lists several."""
    return [Message("setting", key=setting) for setting in settings]


def bearing_on_answer(texts: Iterable[str]) -> list[Message]:
    """Those of the messages that are not housekeeping."""
    return [message for message in map(as_message, texts) if message.weight == Weight.BEARS_ON_ANSWER]


def housekeeping(texts: Iterable[str]) -> list[Message]:
    """Those of the messages that do not bear on the answer."""
    return [message for message in map(as_message, texts) if message.weight == Weight.HOUSEKEEPING]


def in_order(texts: Iterable[str]) -> list[str]:
    """Each message once, with those that bear on the answer before the housekeeping."""
    return sorted(map(as_message, dict.fromkeys(texts)), key=lambda text: not bearing_on_answer([text]))


def merged(by_subject: Mapping[str, Iterable[str]]) -> list[str]:
    """One message for each thing that is said of several stocks, methods or scenarios, however many it is said of.

    Where the figures differ, the first subject's are given, and the other subjects are named after them.
    """
    rows = []
    for subject, texts in by_subject.items():
        codes: list[str] = []
        for message in map(as_message, texts):
            # A subject's second message of one kind is about something else, and must not be lost in its first.
            codes.append(code := message.code or str(message))
            rows.append({"subject": subject, "message": message, "code": code, "repeat": codes.count(code)})
    found = []
    for alike in grouped(rows, "code", "repeat").values():
        first = alike[0]["message"]
        message = about([row["subject"] for row in alike if row["message"] == first], first)
        if others := [row["subject"] for row in alike if row["message"] != first]:
            record = message.record() | {"subjects": [*message.subjects, *others]}
            message = Message.restored(f"{message} {Message('likewise', subjects=others)}", record)
        found.append(message)
    return in_order(found)


class _Blanks(string.Formatter):
    """Python's own formats, with lists in words and the three that the catalogue adds."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "spans":
            return spans(value)
        if format_spec == "sentences":
            return "".join(f" {sentence}" for sentence in value)
        if format_spec == "number":
            return number(value)
        return ", ".join(map(str, value)) if isinstance(value, list) else format(value, format_spec)


def _worded(entry: str, fields: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The text, and the settings that it names. Marks are read before blanks are filled, so users' text stays text."""
    name_of = setting_names.get()
    entry = _ALTERNATIVES.sub(r"\2" if name_of else r"\1", entry)
    runs = [_Blanks().vformat(run, (), fields) for run in _SETTING.split(entry)]  # words and settings by turns
    settings = runs[1::2]
    if name_of:
        runs[1::2] = map(name_of, settings)
    parts = [part for value in fields.values() for part in (value if isinstance(value, list) else [value])]
    inner = [key for part in parts if isinstance(part, Message) for key in part.settings]
    return "".join(runs), [*map(key_of, settings), *inner]


def key_of(setting: str) -> str:
    """The dotted key in a setting such as `linf`, `data.decimal = ","` or `where = { Site = "North" }`."""
    key, _, value = setting.partition(" = ")
    key = catalogue.SHORT_KEYS.get(key, key)
    inner = re.match(r'\{ (?:"([^"]*)"|(\w+)) = ', value)
    return f"{key}.{inner[1] or inner[2]}" if inner else key


def _plain(value: Any) -> Any:
    """A number, a string, or a list or table of them."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, Iterable) else str(value)
