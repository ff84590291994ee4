"""Lines, maps and axes whose cost does not grow with the panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ...ops.types import Array
from ..config.words import short
from .charts import BLUE, ORANGE

MOST_COLUMNS, MOST_ROWS = 300, 120  # of a map; a line keeps two points for each column
NAMED_ROWS = 14
SIGNED = LinearSegmentedColormap.from_list("signed", [ORANGE, "white", BLUE], 65)
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def words(name: object) -> str:
    return str(name).replace("p_value", "p-value").replace("_", " ")


def heading(name: object) -> str:
    text = words(name)
    return text if text.startswith("p-") else text[:1].upper() + text[1:]


def number(value: float) -> str:
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}").replace("-", "−")


def extent(values: Array) -> str:
    finite = values[np.isfinite(values)]
    return f"from {number(finite.min())} to {number(finite.max())}" if finite.size else "with no value"


def starts(count: int, most: int) -> Array:
    """Where each of at most `most` runs of nearly equal length begins."""
    return np.arange(min(count, most)) * count // min(count, most)


def binned(values: Array, most: int) -> Array:
    """The means of runs along the first axis, without the NaNs."""
    first, seen = starts(len(values), most), np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(np.where(seen, values, 0), first) / np.add.reduceat(seen, first, dtype=int)


def quantiles(values: Array) -> Array:
    """The 10%, 50% and 90% points along the first axis, of the finite values; NaN where there are none."""
    values = np.where(np.isfinite(values), values, np.nan)
    empty = np.isnan(values).all(axis=0)
    return np.where(empty, np.nan, np.nanquantile(np.where(empty, 0, values), [0.1, 0.5, 0.9], axis=0))


def line(axes: Axes, x: Array, y: Array, **style: Any) -> Artist:
    """A long line is drawn through the least and the greatest of each run, so that no spike is lost."""
    if len(y) > 2 * MOST_COLUMNS:
        first = starts(len(y), MOST_COLUMNS)
        keep = [
            start + pick(np.where(np.isnan(run), hole, run))
            for start, run in zip(first, np.split(y, first[1:]), strict=True)
            for pick, hole in ((np.argmin, np.inf), (np.argmax, -np.inf))
        ]
        keep = np.unique([0, *keep, len(y) - 1])
        x, y = x[keep], y[keep]
    seen = np.pad(np.isfinite(y), 1)
    if "marker" not in style and (alone := seen[1:-1] & ~seen[:-2] & ~seen[2:]).any():
        style |= {"marker": ".", "markevery": alone}
    style.setdefault("linewidth", 1.4 if len(y) < 150 else 0.9)
    return axes.plot(x, y, **style)[0]


def band(axes: Axes, x: Array, low: Array, high: Array, **style: Any) -> Artist:
    keep = np.unique(np.append(starts(len(x), MOST_COLUMNS), len(x) - 1))
    low, high = np.fmin.reduceat(low, keep), np.fmax.reduceat(high, keep)
    return axes.fill_between(x[keep], low, high, **{"alpha": 0.18, "linewidth": 0} | style)


def legend(axes: Axes, entries: dict[str, Artist] | Sequence[tuple[str, Artist]]) -> None:
    """Under the plot. The labels are set afterwards, since matplotlib may hide one such as `_name`."""
    labels, handles = zip(*(entries.items() if isinstance(entries, dict) else entries), strict=True)
    columns = len(labels) if sum(len(each) + 5 for each in labels) <= 58 else -(-len(labels) // 2)
    box = axes.figure.legend(handles, ["-"] * len(labels), loc="outside lower center", ncols=columns)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def whole_ticks(axis: Any, most: int = 8) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def log_scale(axes: Axes) -> bool:
    """Make y logarithmic if all that is drawn is positive, and spans a wide range. Says whether it did."""
    if not 0 < 30 * axes.dataLim.ymin < axes.dataLim.ymax:
        return False
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(numticks=7))
    axes.yaxis.set_minor_locator(NullLocator())
    low, high = axes.get_ylim()
    axes.yaxis.set_major_formatter(FuncFormatter(_plain if low > 1e-4 and high < 1e9 else _power))
    return True


def _plain(value: float, _: Any) -> str:
    return number(value)


def _power(value: float, _: Any) -> str:
    return "10" + str(round(np.log10(value))).translate(SUPERSCRIPTS)


def plottable(time: Array) -> Array:
    """Dates and numbers as they are; any other labels as their positions."""
    return time if time.dtype.kind in "Miuf" else np.arange(len(time))


def time_axis(axes: Axes, time: Array, *, by_position: bool = False) -> None:
    """Label x, which holds the times or else, for a map, the periods' positions."""
    if time.dtype.kind == "M":
        locator = dates.AutoDateLocator("UTC", minticks=2, maxticks=6)
        locator.intervald[dates.DAILY] = [1, 2, 4, 7, 14]
        places, formatter = np.asarray(dates.date2num(time)), dates.ConciseDateFormatter(locator, "UTC")
        ticks = locator.tick_values(*dates.num2date(places[[0, -1]], "UTC")) if len(time) > 4 else places
    else:
        places, formatter = time, StrMethodFormatter("{x:.12g}")
        ticks = MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]).tick_values(time[0], time[-1])
    ticks = np.unique([tick for tick in ticks if places[0] <= tick <= places[-1]])
    ticks = ticks if len(ticks) > 1 else np.unique(places[[0, -1]])
    axes.set_xticks(
        np.searchsorted(places, ticks) if by_position else ticks, formatter.format_ticks(list(ticks))
    )
    axes.set_xlabel(formatter.get_offset() if time.dtype.kind == "M" else "Period")


def name_rows(axes: Axes, names: Array) -> None:
    """Label y, which holds the series' positions, with as many of their names as fit."""
    rows = np.unique(np.linspace(0, len(names) - 1, len(names) if len(names) <= NAMED_ROWS else 7).round())
    axes.set_yticks(rows, [short(names[int(row)], 16) for row in rows])


def heat_map(axes: Axes, values: Array, box: tuple[float, float, float, float], **style: Any) -> AxesImage:
    """(row, column) values as an image of their own size over `box`: left, right, bottom, top."""
    image = axes.imshow(values, extent=box, aspect="auto", interpolation="none", **style)
    axes.grid(False)
    axes.spines[:].set_visible(True)
    return image


def colour_bar(axes: Axes, image: AxesImage, **style: Any) -> None:
    bar = axes.figure.colorbar(image, ax=axes, aspect=24, pad=0.03, **style)
    bar.ax.spines[:].set_visible(False)
