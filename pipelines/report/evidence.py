"""Charts of why a model chose its counts, drawn from the variables that its `evidence` names."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from ...ops.types import Array
from ..config.words import short
from ..methods.common.registry import spec_of
from ..methods.common.spec import Chart, Evidence
from . import style
from .charts import BLUE, GREY, ORANGE
from .style import heading, words

SHOWN = 20  # of a long sequence, unless the choice lies further on
BOUND = "critical_value"


def evidence_charts(model: xr.Dataset) -> Iterator[Chart]:
    groups = json.loads(model.attrs.get("evidence", "[]"))
    counts = [name for name in spec_of(model).counts if name in model and model[name].dims == ("series",)]
    for name in dict.fromkeys([*counts, *(name for group in groups for name in group), "eigenvalues"]):
        if name not in model or name == BOUND or model[name].dtype.kind not in "biuf":
            continue
        array = model[name]
        dims = [dim for dim in array.dims if dim != "series"]
        if len(dims) > 2 or not array.ndim or not np.isfinite(array.values).any():
            continue
        if all(array[dim].dtype.kind not in "OUT" for dim in dims):  # names are no sequence
            yield (_histogram, _sequence, _surface)[len(dims)](model, name)


def _evidence(model: xr.Dataset, name: str) -> Evidence:
    return spec_of(model).evidence.get(name) or Evidence(heading(name))


def _chosen(model: xr.Dataset, dim: str) -> tuple[str, int] | None:
    """The count that was chosen along a dimension."""
    names = [name for name, dims in spec_of(model).counts.items() if dim in dims] + [
        dim.removesuffix("_tried")
    ]
    return next(((name, int(model[name])) for name in names if name in model and not model[name].ndim), None)


def _labels(array: xr.DataArray, dim: str) -> Array:
    return style.plottable(array[dim].values)


def _histogram(model: xr.Dataset, name: str) -> Chart:
    values = model[name].values.astype(float)
    values = values[np.isfinite(values)]
    shares = name.endswith("p_value")
    whole = not shares and bool((values == values.round()).all() and np.ptp(values) <= 40)

    def draw(axes: Axes) -> None:
        if whole:
            found, counts = np.unique(values, return_counts=True)
            bars = axes.bar(found, counts, 0.7)
            axes.bar_label(bars, [f"{count:,}" if len(found) <= 12 else "" for count in counts], padding=2)
            left = min(found[0], max(0, found[-1] - 4))
            axes.set(xlim=(left - 0.7, max(left + 4, found[-1]) + 0.7), ymargin=0.12)
            style.whole_ticks(axes.xaxis)
        else:
            margin = 1e-6 * np.abs(values).max()  # so that values that are all but equal fit in bins
            span = (0, 1) if shares else (values.min() - margin, values.max() + margin)
            axes.hist(values, 20, range=span, rwidth=0.9)
        axes.set(xlabel=heading(name), ylabel="Series")
        style.whole_ticks(axes.yaxis, 6)

    return Chart(
        name,
        f"{heading(name)}, series by series",
        f"Over {len(values):,} series. The median is {style.number(np.median(values))}.",
        f"Bars counting the series by their {words(name)}, which runs {style.extent(values)}.",
        draw,
    )


def _quantiles(array: xr.DataArray) -> Array:
    """The 10%, 50% and 90% points over series; a variable without series is all three."""
    if "series" not in array.dims:
        return np.stack([array.values.astype(float)] * 3)
    return style.quantiles(array.transpose("series", ...).values)


def _sequence(model: xr.Dataset, name: str) -> Chart:
    array = model[name]
    dim, pooled = next(str(dim) for dim in array.dims if dim != "series"), array.sizes.get("series", 1) > 1
    x, (low, y, high), chosen = _labels(array, dim), _quantiles(array), _chosen(model, dim)
    total = int(np.flatnonzero(np.isfinite(y))[-1]) + 1
    stop = min(total, max(SHOWN, int(np.searchsorted(x, chosen[1])) * 9 // 8 + 6 if chosen else total))
    x, low, y, high = x[:stop], low[:stop], y[:stop], high[:stop]
    title, keyword = _evidence(model, name)
    limit = json.loads(model.attrs.get("keywords", "{}")).get(keyword)
    bound = None if limit is None else (f"{keyword} = {limit:g}", np.full(stop, limit))
    if name == "statistic" and BOUND in model:
        bound = words(BOUND), _quantiles(model[BOUND])[1, :stop]

    def draw(axes: Axes) -> None:
        dots = {"marker": "o"} if stop <= 40 else {}
        entries = {"median" if pooled else words(name): style.line(axes, x, y, color=BLUE, **dots)}
        if pooled:
            entries["10–90%"] = style.band(axes, x, low, high, color=BLUE)
        if bound:
            span = (x, bound[1]) if stop > 1 else (x + np.array([-0.5, 0.5]), bound[1].repeat(2))
            entries[bound[0]] = style.line(axes, *span, color=GREY, linestyle="--")
        if chosen and (at := x == chosen[1]).any():
            entries["{} = {}".format(*chosen)] = axes.plot(x[at], y[at], "o", color=ORANGE, markersize=7.5)[0]
        logarithmic = not keyword and style.log_scale(axes)
        if not logarithmic and (stop == 1 or keyword):
            axes.update_datalim([(x[0], 0)])
            axes.autoscale_view()
        style.legend(axes, entries)
        style.whole_ticks(axes.xaxis)
        axes.set_xlabel("Count under the null hypothesis" if dim == "null" else heading(dim))

    caption = [
        f"The first {stop} of {total:,}." if stop < total else "",
        f"Over the {array.sizes.get('series', 0):,} series." if pooled else "",
        "The model has {} = {}.".format(*chosen) if chosen else "",
    ]
    return Chart(
        name,
        title,
        " ".join(filter(None, caption)),
        f"Line of {words(name)} by {words(dim)}, {style.extent(y)}. {caption[-1]}".strip(),
        draw,
    )


def _surface(model: xr.Dataset, name: str) -> Chart:
    array = model[name]
    down, across = (str(dim) for dim in array.dims if dim != "series")
    values, chosen = _quantiles(array)[1], [_chosen(model, dim) for dim in (down, across)]
    labels = [array[dim].values for dim in (down, across)]
    cell = [np.flatnonzero(each == pick[1]) for each, pick in zip(labels, chosen, strict=True) if pick]
    marked = len(cell) == 2 and all(map(len, cell))

    def draw(axes: Axes) -> None:
        box = -0.5, values.shape[1] - 0.5, -0.5, values.shape[0] - 0.5
        pooled = style.binned(style.binned(values, style.MOST_ROWS).T, style.MOST_COLUMNS).T
        image = style.heat_map(axes, pooled, box, origin="lower", cmap="Blues_r", norm=PowerNorm(0.6))
        style.colour_bar(axes, image, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]))
        for axis, dim, each in zip((axes.yaxis, axes.xaxis), (down, across), labels, strict=True):
            ticks = np.arange(0, len(each), -(-len(each) // 10))
            axis.set_ticks(ticks, [short(text, 8) for text in each[ticks]])
            axis.set_label_text(heading(dim))
        if marked:
            axes.plot(cell[1], cell[0], "o", color=ORANGE, markersize=9, markeredgecolor="white")

    choice = " and ".join("{} = {}".format(*pick) for pick in chosen if pick)
    caption = "Darker is less." + (" The median over series." if "series" in array.dims else "")
    return Chart(
        name,
        _evidence(model, name).title,
        caption + (f" The dot marks the model: {choice}." if marked else ""),
        f"Map of {words(name)} by {words(down)} and {words(across)}, {style.extent(values)}.",
        draw,
    )
