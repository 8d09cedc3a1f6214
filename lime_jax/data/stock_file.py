"""A stock file's text to its tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lime_jax.data import limits
from lime_jax.data.settings import DATA_KINDS
from lime_jax.data.tables.delimited import text_stream
from lime_jax.data.tables.sources import read_bytes
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".ods", ".rds", ".rdata", ".rda")
_PATH = re.compile(rf'\b((?:{"|".join(DATA_KINDS)})\s*=\s*")([^"\n]*)')
_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, not a comma."),
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"=\s*-?\.\d", "Write a zero before the decimal point."),
    (r"=\s*(#|$)", "Give the key a value, or delete the line."),
    (r"=\s*(?!true|false)[^\W\d]", "Put text in quotes."),
    (r"^(columns|where)\b", "Give this key once, with all its entries in one pair of braces."),
)


def read_tables(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in DATA_SUFFIXES:
        raise InputError(Message("data_file_is_no_stock_file", path=path))
    return tables_in(read_bytes(path, str(path), limits.MAX_STOCK_FILE_BYTES), str(path))


def tables_in(contents: bytes, name: str) -> dict[str, Any]:
    text = ""
    try:
        text = text_stream(contents).read()
        text = text.replace("\xa0", " ").rstrip("\x1a")
        return tomllib.loads(_PATH.sub(_with_literal_backslashes, text))
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        found = f" The line is: {line[:100]}" if line else ""
        raise InputError(Message("not_toml", name=name, error=error, hint=hint, found=found)) from None


def _with_literal_backslashes(match: re.Match[str]) -> str:
    """In TOML the path "data\\new.csv" would hold a line break, and "\\\\server\\share" would lose its start."""
    path = re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", lambda _: "\\\\", match[2])
    is_share = re.match(r"\\\\[^\\]+(\\[^\\]|/)", match[2])
    return match[1] + "\\\\" * bool(is_share) + path
