"""The look of the report's pictures, and their way into the page."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, INK = "#1f64a8", "#c8501e", "#98a2ad", "#1d2733"
MANY_POINTS = 400

_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 8,
}
_PAGE_INCHES = 11.4


@dataclass(frozen=True)
class Picture:
    """`source` is a data URI, or empty if drawing failed for the reason `fault`."""

    title: str
    columns: int  # of the page's twelve
    source: str = ""
    fault: str = ""


def draw(
    title: str, paint: Callable[[Axes], object], *, columns: int = 4, height: float = 2.7
) -> Picture:
    """A picture `height` inches high. If `paint` fails, the page says so in its place."""
    try:
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # Such as a missing glyph in a user's name, which the page gives in full.
            warnings.simplefilter("ignore")
            figure = Figure(figsize=(_PAGE_INCHES * columns / 12, height), layout="constrained")
            paint(figure.add_subplot())
            buffer = io.BytesIO()
            figure.savefig(buffer, format="png", dpi=170)
    except Exception as error:
        return Picture(title, columns, fault=f"{type(error).__name__}: {error}")
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return Picture(title, columns, f"data:image/png;base64,{encoded}")


def shortened(name: str, length: int = 28) -> str:
    """A user's name, cut in the middle to fit beside an axis."""
    return name if len(name) <= length else f"{name[: length // 2]}…{name[1 - length // 2 :]}"
