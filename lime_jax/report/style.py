"""What every plot shares: colours that the colour-blind can tell apart, and figures that leave pyplot alone."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from lime_jax.files import write_atomically

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#666666"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY)
DASHES = ("-", "-.", (0, (5, 1)), (0, (1, 1)))
MARKERS = ("o", "s", "^", "D", "v", "P", "X")


class ShownFigure(Figure):
    """Displays in Jupyter although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return png(self)


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 3.6), **shared: Any
) -> tuple[Figure, Any]:
    """A figure of this size in inches, and its axes as a 2-D array."""
    figure = ShownFigure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    return figure, axes


def literal(text: object) -> str:
    """Users' text for a label: never read as mathematics, nor hidden from a legend by a leading underscore."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> Path:
    return write_atomically(path, png(figure))
