"""What plots share: colours that the colour-blind can tell apart, axis titles, intervals, references and the frame."""

import math
import os
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from lime_jax.progress import stop_if_unwanted
from lime_jax.reporting.estimates import View, column, f_at, msy_limits, named
from lime_jax.reporting.glossary import QUANTITIES
from lime_jax.reporting.sections import png
from lime_jax.text import Row

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#666666"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY)
DASHES = ("-", "-.", (0, (5, 1)), (0, (1, 1)))
MARKERS = "os^DvPX*h<>"
WIDTH = 7.2  # inches, which fills a printed page
LENGTH = "Length (unit of the data)"
# With MSY: for a quantity, the estimates that are its target and its limit.
MSY_LEVELS = {"f": ("fmsy",), "spawning_biomass": ("ssb_msy", "msst"), "biomass": ("bmsy",), "harvest_rate": ("umsy",)}
TARGET, LIMIT = {"color": "black", "ls": "--", "lw": 1.0}, {"color": VERMILION, "ls": ":", "lw": 1.6}
_fallback_fonts: dict[str, None] = {}  # those that some name has needed, in order


class ShownFigure(Figure):
    """A figure that displays in Jupyter although pyplot does not know of it, in any fonts that its names need."""

    def _repr_png_(self) -> bytes:
        return png(self)

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text) if _fallback_fonts else ():
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *_fallback_fonts])))
        super().draw(renderer)


class Panel(Axes):
    """Axes that give up between the slow steps of a figure that is no longer wanted, so that the next can be drawn."""

    def clear(self) -> None:
        stop_if_unwanted()
        super().clear()
        self._margins: dict[object, np.ndarray] = {}
        self.spines[["top", "right"]].set_visible(False)
        self.tick_params(labelsize=9)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        """The layout measures every panel twice. Its margins stay the same unless its ticks have changed."""
        stop_if_unwanted()
        if not options.get("for_layout_only"):
            return super().get_tightbbox(*arguments, **options)
        ticks = (*self.get_xticks(), None, *self.get_yticks())
        if ticks not in self._margins:
            self._margins[ticks] = np.array(super().get_tightbbox(*arguments, **options)) - self.bbox.get_points()
        return Bbox(self.bbox.get_points() + self._margins[ticks])

    def draw(self, renderer: Any) -> None:
        stop_if_unwanted()
        self._margins.clear()
        super().draw(renderer)


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 3.6), **shared: Any
) -> tuple[Figure, Any]:
    """A figure of this size in inches, and its axes as a 2-D array."""
    figure = ShownFigure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, subplot_kw={"axes_class": Panel}, **shared)


def one_panel(height: float) -> tuple[Figure, Any]:
    """A figure of this height in inches, and its only axes."""
    figure, axes = panels(size=(WIDTH, height))
    return figure, axes[0, 0]


def grid(count: int, most_columns: int, height: float) -> tuple[Figure, list[Any]]:
    """Just `count` panels, each this many inches high."""
    rows = math.ceil(count / most_columns)
    figure = ShownFigure(figsize=(WIDTH, rows * height + 0.9), layout="constrained")
    places = figure.add_gridspec(rows, math.ceil(count / rows))
    return figure, [figure.add_subplot(places[number], axes_class=Panel) for number in range(count)]


def literal(text: object) -> str:
    """Users' text for a label: never read as mathematics, nor hidden from a legend by a leading underscore."""
    escaped = str(text).replace("$", r"\$")
    _fallback_fonts.update(dict.fromkeys(filter(None, (_font_with(c) for c in escaped if not c.isascii()))))
    return f" {escaped}" if escaped.startswith("_") else escaped


@cache
def _font_with(character: str) -> str | None:
    """The name of a font in Matplotlib's list that has a character which its own font lacks, such as a Chinese one."""
    if font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_char_index(ord(character)):
        return None
    # A "last resort" font has a box for every character.
    real = [font for font in font_manager.fontManager.ttflist if "lastresort" not in font.name.lower().replace(" ", "")]
    plain_first = sorted(real, key=lambda font: (font.weight != 400, font.style != "normal", "Sans" not in font.name))
    fonts = (font for font in plain_first if os.path.exists(font.fname))  # the list outlives a font that is removed
    return next((font.name for font in fonts if font_manager.get_font(font.fname).get_char_index(ord(character))), None)


def axis_title(view: View, key: str) -> str:
    """The title of a quantity's axis. `key` may name an element, as in `f[2015]`. A custom model has no units."""
    name, bracket, element = key.partition("[")
    if view.method == "custom" or name not in QUANTITIES:
        return literal(key)
    if name == "recruitment" and named(view, "r0"):
        return "Recruitment (fish per year)"
    title = QUANTITIES[name].with_unit
    return f"{title}\n{short(bracket + element, 28)}" if bracket else title


def short(text: object, most: int = 48) -> str:
    """A user's name, on one line and of a length that fits."""
    line = " ".join(str(text).split())
    return literal(line if len(line) <= most else line[: most - 1] + "…")


def year_axis(panel: Any, years: np.ndarray) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.set_xlabel("Year")
    if np.ptp(years) < 2:
        panel.set_xlim(years.min() - 0.9, years.max() + 0.9)


def with_intervals(panel: Any, x: np.ndarray, rows: list[Row], joined: bool = True, label: str = "Estimate") -> None:
    """A line in a band, or points with bars. A ring marks an estimate that has no interval."""
    estimate, lower, upper = (column(rows, key) for key in ("estimate", "lower", "upper"))
    bare = np.isnan(lower) & np.isnan(upper) & np.isfinite(estimate)
    # An interval may be too wide for a float, or for the renderer.
    upper = np.where(np.isnan(lower), np.nan, np.fmin(upper, 1e3 * np.nanmax(abs(estimate), initial=1.0)))
    if joined and len(x) > 1:
        panel.plot(x, estimate, color=BLUE, lw=1.8, label=label)
        if not bare.all():
            panel.fill_between(x, lower, upper, color=BLUE, alpha=0.18, lw=0, label="95% interval")
        known = np.pad(~np.isnan(lower), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        panel.vlines(x[alone], lower[alone], upper[alone], color=BLUE, alpha=0.18, lw=5)
    else:
        panel.plot(x[~bare], estimate[~bare], "o", color=BLUE, ms=4.5, label=label)
        panel.vlines(x, lower, upper, color=BLUE, alpha=0.45, lw=2, label=None if bare.all() else "95% interval")
    if bare.any():
        panel.plot(x[bare], estimate[bare], "o", mfc="white", mec=BLUE, ms=4.5, label="No interval")


def forest(panel: Any, view: View, name: str, rows: list[Row], labels: list[str]) -> None:
    """One quantity's estimate and interval in each of several stocks or scenarios, one under another."""
    place = np.arange(len(rows))
    estimate, lower, upper = (column(rows, key) for key in ("estimate", "lower", "upper"))
    bare = np.isnan(lower) & np.isfinite(estimate)
    left, right = value_limits(name, estimate, upper, draw_references(panel, view, name, vertical=True))
    upper = np.where(np.isnan(lower), np.nan, np.fmin(upper, right))
    panel.hlines(place, lower, upper, color=BLUE, alpha=0.45, lw=3, label="95% interval")
    panel.plot(estimate[~bare], place[~bare], "o", color=BLUE, ms=5, label="Last year's estimate")
    if bare.any():
        panel.plot(estimate[bare], place[bare], "o", mfc="white", mec=BLUE, ms=5, label="No interval")
    panel.set_yticks(place, labels)
    panel.set(xlim=(left, right), ylim=(len(rows) - 0.4, -0.6), xlabel=axis_title(view, name))


def against_base(panel: Any, view: View, name: str, rows: list[Row], label: str) -> None:
    """A forest of scenarios, whose rows have `name`, `name_lower` and `name_upper`. The first is the base case."""
    keys = {"estimate": name, "lower": f"{name}_lower", "upper": f"{name}_upper"}
    ends = [{end: row[key] for end, key in keys.items() if row["converged"]} for row in rows]
    forest(panel, view, name, ends, [short(row[label]) + " (not converged)" * (not row["converged"]) for row in rows])
    panel.axvline(column(ends, "estimate")[0], color=GREY, lw=0.8)


def reference_levels(view: View, name: str) -> list[tuple[float, str, dict[str, Any]]]:
    """The value, label and line style of each reference point of a quantity."""
    levels: list[tuple[float | None, str, dict[str, Any]]] = []
    points = view.points
    if view.method == "custom":
        return []
    if name == "spr":
        styles = (points.spr_target, TARGET), (points.spr_limit, LIMIT)
        levels = [(level, f"SPR {100 * level:g}%", style) for level, style in styles]
    elif "_over_" in name and name in QUANTITIES:  # a ratio, such as F/F40, whose reference is its denominator
        levels = [(1.0, "F = M" if name == "f_over_m" else QUANTITIES[name].label.partition("/")[2], TARGET)]
    elif msy_limits(view):
        styled = zip(MSY_LEVELS.get(name, ()), (TARGET, LIMIT), strict=False)
        levels = [(named(view, key)[0]["estimate"], key.upper().replace("_", ""), style) for key, style in styled]
    elif name == "f":
        rates = (f_at(view, "target"), points.spr_target, TARGET), (f_at(view, "limit"), points.spr_limit, LIMIT)
        levels = [(row["estimate"], f"F{100 * spr:g}", style) for row, spr, style in rates if row]
    elif name == "depletion" and named(view, "f40"):
        levels = [(points.depletion_target, "target", TARGET), (points.depletion_limit, "limit", LIMIT)]
    return [(level, label, style) for level, label, style in levels if level is not None and level > 0]


def draw_references(panel: Any, view: View, name: str, vertical: bool = False) -> list[float]:
    """Draw a quantity's reference points, and return their values. The labels are in the margin, clear of the data."""
    levels = reference_levels(view, name)
    for (level, label, style), side in zip(levels, (1, -1), strict=False):
        text = {"fontsize": 8, "color": style["color"], "textcoords": "offset points"}
        # The two labels lean apart, as their lines can be close.
        upper = level >= max(other for other, *_ in levels)
        if vertical:
            panel.axvline(level, **style)
            where = {"xycoords": ("data", "axes fraction"), "ha": "left" if side > 0 else "right"}
            panel.annotate(label, (level, 1), (0, 3), **where, **text)
        else:
            panel.axhline(level, **style)
            where = {"xycoords": ("axes fraction", "data"), "va": "bottom" if upper else "top"}
            panel.annotate(label, (1, level), (3, -2 if upper else 2), **where, **text)
    return [level for level, *_ in levels]


def value_limits(name: str, estimates: np.ndarray, uppers: np.ndarray, levels: list[float]) -> tuple[float, float]:
    """The ends of an axis: from zero, with room for the intervals unless they would flatten the estimates."""
    if name == "spr":
        return 0.0, 1.02
    finite = np.concatenate([estimates[np.isfinite(estimates)], levels, [0.0]])
    top = finite.max() or 1.0
    return 1.5 * finite.min(), 1.06 * np.clip(np.nanmax(uppers, initial=top), top, 3 * top)


def legend(figure: Figure, columns: int = 4) -> None:
    """Put one legend for the whole figure below it, in place of any that it had."""
    figure.legends.clear()
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def titled(figure: Figure, name: str, title: str, columns: int = 4) -> Figure:
    """Head the figure with the name of its stock or study and what it shows, and add a legend of so many columns."""
    legend(figure, columns)
    for panel in figure.axes:
        for text in (panel.xaxis.label, panel.yaxis.label, panel.title):
            text.set_fontsize(min(float(text.get_fontsize()), 9.5))
    figure.suptitle(f"{short(name, 40)}: {title}", fontsize=11)
    return figure


def finished(figure: Figure, view: View, title: str, columns: int = 4) -> Figure:
    """Title the figure of a fit. It may be pasted elsewhere, so it carries its own warning."""
    titled(figure, view.name, title, columns)
    if not view.converged:
        figure.suptitle(
            f"NOT CONVERGED: do not use\n{figure.get_suptitle()}", fontsize=11, color=VERMILION, weight="bold"
        )
        stamp = {"ha": "center", "va": "center", "rotation": 15, "fontsize": 40, "color": GREY, "alpha": 0.25}
        figure.text(0.5, 0.5, "NOT CONVERGED", in_layout=False, **stamp)  # type: ignore[arg-type]
    return figure
