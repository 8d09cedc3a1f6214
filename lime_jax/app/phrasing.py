"""The library's messages name the keys of a stock file and commands. On the page they name its fields."""

import re
from collections.abc import Iterator, Sequence

from lime_jax.app import fields
from lime_jax.app.work import PROPOSAL, STOCK_FILE, Work
from lime_jax.data.settings import Settings
from lime_jax.reporting.sections import Block, Points, Section, Status, Text, Verdicts

_TABLES = "|".join(name for name in Settings.__struct_fields__ if name != "name")
# Keys that messages give without their table. Those that are also words of English are left alone.
_BARE = {key.split(".")[1]: key for key in fields.FIELDS if re.search(r"\.(\w+_\w+|m|k|linf|t0)$", key)}
_VALUE = r'(?:\{[^{}]*\}|"[^"]*"|true|false|-?\d+(?:\.\d+)?)'
_KEY = re.compile(
    rf"(?<![\w.\[/])(?:(?P<dotted>(?:{_TABLES}|columns|measures)(?:\.[a-z_]\w*)+)"
    rf"|(?P<bare>{'|'.join(_BARE)})(?![\w\]]|\.\w)|(?P<table>columns|where|fleets)(?= = ))(?: = (?P<value>{_VALUE}))?"
)
_PHRASES = {
    rf"^{re.escape(STOCK_FILE)}: ": "",
    r": set them under \[management\]": "",
    rf"(?i),? under \[(?:{_TABLES})\]:(?= (?:columns|where) = )": " with",
    rf"Under \[(?:{_TABLES})\], set": "Set",
    rf" under \[(?:{_TABLES})\]": "",
    r"(?<=[a-z]): (?=data\.sheet = )": " with ",
    r" A list (?:of names pools|adds|makes|in data\.columns\.\w+ gives)[^.]*\.": "",
    r'Add \w+ = "\w+\.csv"(?: and \w+ = "\w+\.csv")*\.': "Add the data in step 1.",
    r"; a list adds several": "",
    r"`lime-jax assess`": "the main assessment",
    r"`(?:lime-jax )?sample[^`]*`": "the command line’s sampler",
    r'(?<=[ a-z] )""': "“None”",
    r"what \[history\] says": "what you entered",
    r"the stock file sets a target": "you set a target",
    r" and index_fleet\)": ")",
    r"Leave history\.managed out": "Choose “Don’t know”",
    r"Run with --robustness": "Test where it is wrong",
    r"To apply a rule as it was tested.*": "The first step of each rule is in the table of rules.",
    r" An operating-model file defaults.*": "",
    r"Remove that key": "Clear it",
    r"\b([Rr])emove(?= data\.)": r"\1eset",
    r"it must be a number >=": "it must be at least",
    r"it must be a number <=": "it must be at most",
    r"it must be a number >": "it must be above",
    r"it must be a number <": "it must be below",
}
_QUOTED = r"(?<!\w)'[^']*'(?!\w)|“[^”]*”"


def reworded(message: str, work: Work, key: str | None = None) -> str:
    """`key` is the field that the message is about. File names and quoted cells are the user's, and stay."""
    if key and key.startswith(PROPOSAL):
        message = re.sub(rf"^(?={key.removeprefix(PROPOSAL)}\b)", PROPOSAL, message)
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    own, named = _users_text(message, work), list(keys_in(message, work))
    message = _KEY.sub(lambda match: match[0] if match.start() in own else _named(match), message)
    for one in named:
        for value, words in fields.options_of(one).items():
            message = message.replace(f'"{value}"', f"“{words}”")
    message = re.sub(r"\bset (“[^”]*\?”) = ", r"answer \1 with ", message)
    message = re.sub(r"\bset (“[^”]*\?”)\.", r"answer \1 in step 2.", message)
    message = re.sub(r"\b([Ss]et “[^”]*”) = ", r"\1 to ", message)
    message = re.sub(r"(?<=[.?] )the (?=main assessment|command line)", "The ", message)
    # Not a file's name, a method's or a symbol.
    return message if 0 in own or re.match(r"[\w-]+[:,]|k |t0 ", message) else message[:1].upper() + message[1:]


def keys_in(message: str, work: Work) -> Iterator[str]:
    """The dotted keys that a message names, in its order."""
    own = _users_text(message, work)
    return (_key(match) for match in _KEY.finditer(message) if match.start() not in own)


def sections_reworded(sections: Sequence[Section], work: Work) -> list[Section]:
    def block(one: Block) -> Block:
        match one:
            case Status():
                return one._replace(sentences=[reworded(text, work) for text in one.sentences])
            case Text(text):
                return Text(reworded(text, work))
            case Points(label, items):
                return Points(label, [reworded(text, work) for text in items])
            case Verdicts(rows):
                return Verdicts([row._replace(text=reworded(row.text, work)) for row in rows])
        return one

    return [section._replace(blocks=[block(one) for one in section.blocks]) for section in sections]


def _users_text(message: str, work: Work) -> set[int]:
    pattern = "|".join([*map(re.escape, sorted(work.named.values(), key=len, reverse=True)), _QUOTED])
    return {place for match in re.finditer(pattern, message) for place in range(*match.span())}


def _key(match: re.Match[str]) -> str:
    key = match["dotted"] or _BARE.get(match["bare"]) or match["table"]
    key = key if key.startswith((*_TABLES.split("|"), PROPOSAL)) else f"data.{key}"
    inner = re.match(r'\{ (?:"([^"]*)"|(\w+)) = ', match["value"] or "")
    return f"{key}.{inner[1] or inner[2]}" if inner else key


def _named(match: re.Match[str]) -> str:
    key, value = _key(match), match["value"] or ""
    table, _, name = key.partition(".")
    if table == "data" and key not in fields.FIELDS and name in (*fields.FILES, "lengths", "mean_lengths"):
        return f"the file of {name.replace('_', ' ')}"
    if key == "data.where":
        return "the choice of rows"
    if key == "data.sheet":
        return "the menu of sheets"
    if (label := fields.label_of(key)) is None:
        return f"the stock file’s setting for {key.split('.')[-1].replace('_', ' ')}" + (f" ({value})" * bool(value))
    short = fields.FIELDS[key].short if key in fields.FIELDS else label
    named = f"“{label}”" if short == label else short
    if not value or value.startswith("{"):
        return named
    if value in ("true", "false") and (words := fields.options_of(key).get(value == "true")):
        value = f"“{words}”"
    return f"{named} = {value}"
