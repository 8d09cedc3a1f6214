"""Fonts for names in scripts that Matplotlib's own font lacks, such as Chinese and Devanagari."""

import logging
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_BOX = "□"
_families: list[str] = []  # those that some name has needed, in the order in which they were found
_tried: set[str] = set()
_has_said = False


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Such a font often has one weight only, which serves well enough for bold."""
    return not ("font weight" in str(record.msg) and any(family in record.getMessage() for family in _tried))


logging.getLogger(font_manager.__name__).addFilter(_is_worth_logging)


def drawable(text: str) -> str:
    """The text, with a box for each character that no font on this computer has. That is said once."""
    global _has_said
    lacking = [] if text.isascii() else [c for c in text if c.isprintable() and not _find_font(c)]
    if lacking and not _has_said:
        _has_said = True
        print(
            f"Note: no font on this computer has all the characters of {text!r}, so plots show boxes for them. The "
            "report's text and the tables are right. Install a font for that script, such as Noto Sans.",
            file=sys.stderr,
        )
    return text.translate(dict.fromkeys(map(ord, lacking), _BOX))


def use_fonts(figure: Figure) -> None:
    """Let every text of the figure fall back on the fonts that were found."""
    for text in figure.findobj(Text) if _families else ():
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *_families])))


@cache
def _find_font(character: str) -> bool:
    def has_it(path: str) -> bool:
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            return font.scalable and font.get_char_index(ord(character)) > 0
        return False

    def in_family(family: str | None) -> bool:
        _tried.update([family] if family else [])
        return has_it(font_manager.findfont(font_manager.FontProperties(family=family and [family])))

    if any(map(in_family, [None, *_families])):
        return True
    family = next((font.name for font in _installed() if has_it(font.fname) and in_family(font.name)), None)
    _families.extend([family] if family else [])
    return family is not None


def _installed() -> Iterator[font_manager.FontEntry]:
    """Plain fonts first. Matplotlib keeps its list for good, so fonts installed since are looked for last."""
    listed = font_manager.fontManager.ttflist
    # A "last resort" font has a box for every character.
    real = [font for font in listed if "lastresort" not in font.name.lower().replace(" ", "")]
    yield from sorted(real, key=lambda font: (font.weight != 400, font.style != "normal", "Sans" not in font.name))
    known = len(listed)
    _add_new_fonts()
    yield from listed[known:]


@cache
def _add_new_fonts() -> None:
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
