"""Writing files so that a reader sees the old contents or the new, never half of either; and naming them."""

import os
import re
import signal
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]")  # Windows keeps these names for itself
Move = tuple[Path, Path]


class NotUndone(Exception):
    """Moves failed part of the way, and so did taking them back."""


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{os.urandom(6).hex()}.{target.name}")
    try:
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is not None:  # a full disk names no file, and the temporary name means nothing to the user
            error.filename = os.fspath(target)
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: str | os.PathLike[str], contents: str | bytes) -> Path:
    with replacing(path) as temporary:
        temporary.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return Path(path)


def move_all(moves: Iterable[Move]) -> None:
    """Move each file to a free name. If one cannot be moved, put the others back. Ctrl-C waits for the end."""
    begun: list[Move] = []
    made: list[Path] = []
    with _uninterrupted():
        try:
            for source, target in moves:
                made += [path for path in reversed(target.parents) if not os.path.lexists(path)]
                target.parent.mkdir(parents=True, exist_ok=True)
                begun.append((source, target))
                os.replace(source, target)
        except BaseException:
            try:
                for source, target in reversed(begun):
                    if not os.path.lexists(source):
                        os.rename(target, source)
            except OSError as error:
                raise NotUndone(error) from None
            for path in reversed(made):
                with suppress(OSError):
                    path.rmdir()
            raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def folder_name(label: str) -> str:
    """A stock's name as a folder that every system allows. Many scripts write their vowels as marks, so those stay."""
    kept = (c if unicodedata.category(c)[0] in "LMN" else " " for c in unicodedata.normalize("NFC", label.lower()))
    name = "-".join("".join(kept).split())[:40].strip("-") or "stock"
    return f"{name}-stock" if _DEVICES.fullmatch(name) else name
