"""A chart, and turning it into a matplotlib figure or an SVG picture in the house style."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from ..config.words import short
from ..methods.common.spec import Chart

INK, GREY, FAINT = "#1c2430", "#667080", "#e4e7ec"
COLOURS = ("#1f5fa8", "#d1600f", "#1a8a70", "#9a4f9e", "#b59410", "#7d8796")
BLUE, ORANGE = COLOURS[:2]
INCHES = 4.6, 3.0  # small enough that the labels stay legible at the width of a phone
FONT, LAST_RESORT = "DejaVu Sans", "Last Resort High-Efficiency"
BROWSER_FONTS = "Inter,system-ui,-apple-system,'Segoe UI',Roboto,Helvetica,Arial,sans-serif"
STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#b6bdc8",
    "axes.formatter.limits": (-9, 9),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": GREY,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.xmargin": 0.02,
    "date.converter": "concise",
    "font.size": 9.8,
    "grid.color": FAINT,
    "legend.borderaxespad": 0.1,
    "legend.borderpad": 0.1,
    "legend.columnspacing": 1.1,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "svg.fonttype": "none",  # text stays text, so the browser draws any script
    "svg.hashsalt": "curvepanel",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": "#b6bdc8",
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "ytick.major.size": 0,
    "ytick.minor.size": 0,
}
_styling = threading.RLock()  # matplotlib has one set of defaults for the whole process


@contextmanager
def _styled() -> Iterator[None]:
    with _styling, matplotlib.style.context(["default", STYLE]):
        yield


def _drawn(chart: Chart) -> Figure:
    figure = Figure(INCHES, 150, layout="constrained")
    FigureCanvasAgg(figure)
    chart.draw(figure.add_subplot())
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            high = np.abs(axis.get_view_interval()).max()
            if not 1e-3 < high < 1e9:
                axis.set_major_formatter(FuncFormatter(_scientific))
            elif high > 1e4:
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.12g}".replace("-", "−")))
    return figure


def _scientific(value: float, _: Any) -> str:
    return (
        np.format_float_scientific(value, 11, trim="-", exp_digits=1).replace("+", "").replace("-", "−")
        if value
        else "0"
    )


def to_figure(chart: Chart) -> Figure:
    with _styled():
        figure = _drawn(chart)
        figure.suptitle(short(chart.title, 52), x=0.01, ha="left", size=10.5, weight="bold")
        for text in figure.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily(_families(text.get_text()))
    return figure


def to_svg(chart: Chart) -> str:
    with _styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        _drawn(chart).savefig(buffer := io.StringIO(), format="svg", metadata=metadata)
    svg = buffer.getvalue()
    svg = svg[svg.index("<svg") :].replace(
        "</style>", f"text{{font-family:{BROWSER_FONTS}!important}}</style>", 1
    )
    return re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+ ?", r"\1 ", path[0]), svg)


def _families(text: str) -> list[str]:
    """The house font, then installed fonts for the characters that it lacks."""
    return list(dict.fromkeys([FONT, *filter(None, map(_family_with, sorted(set(text))))]))


@lru_cache(maxsize=4096)
def _family_with(character: str) -> str | None:
    regular = [
        font for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400)
    ]
    for font in sorted(regular, key=lambda font: (font.name != FONT, font.name == LAST_RESORT, font.name)):
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):
            continue  # removed since matplotlib listed it
    return None
