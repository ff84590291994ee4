"""Charts of a model's loadings and factors, chosen by their dimensions.

Any variable named `…loadings` or `…factors` is drawn. Only its leading components are read.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from ...ops.curves import bases
from ...ops.types import Array
from ..config.words import label, short
from ..methods.common.registry import spec_of
from ..methods.common.spec import Chart
from ..smooth.space import Space, space_of
from . import style
from .charts import BLUE, COLOURS, FAINT, GREY, ORANGE
from .points import Wording, finely
from .style import heading, words

LEADING, MOST_SERIES = 3, 1000


def component_charts(model: xr.Dataset, wording: Wording) -> Iterator[Chart]:
    space, each = space_of(model), "status" in model and model["status"].dims == ("series",)
    names = [str(name) for name in model.data_vars if str(name).endswith("loadings")]
    for prefix in sorted((name.removesuffix("loadings") for name in names), reverse=True):
        for name, charts in ((f"{prefix}loadings", _loading_charts), (f"{prefix}factors", _factor_charts)):
            array = model.get(name)
            dims = (
                [] if array is None else [dim for dim in array.dims if dim not in ("time", "series", "basis")]
            )
            if array is None or len(dims) != 1 or not array.size:
                continue
            if each:  # the components of different series have nothing to do with one another
                array = array.isel(series=_most_fitted(model, str(dims[0])))
            part = array.isel({dims[0]: slice(LEADING)}).transpose(dims[0], ...).load()
            if "basis" in part.dims and part.sizes["basis"] == 1:
                part = part.isel(basis=0)
            if (found := np.isfinite(part.values).reshape(len(part), -1).any(axis=1)).any():
                total = int(found.sum()) if not found.all() else array.sizes[dims[0]]
                yield from charts(name, part[found], total, space, wording)


def _most_fitted(model: xr.Dataset, dim: str) -> int:
    """The first of the series that have the most components, up to those drawn."""
    counts = [name for name, dims in spec_of(model).counts.items() if dim in dims]
    count = next((model[name].values for name in counts if name in model), model["status"].values == "ok")
    return int(np.minimum(np.nan_to_num(count), LEADING).argmax())


def _names(part: xr.DataArray) -> list[str]:
    return [f"{words(part.dims[0])} {index + 1}" for index in range(len(part))]


def _scope(part: xr.DataArray, total: int) -> tuple[str, str]:
    """For a title, the one series that is drawn; for a caption, the components that are not."""
    alone = "series" in part.coords and not part["series"].ndim
    return f": {part['series'].item()}" if alone else "", (f" The first {len(part)} of {total:,}.") if (
        total > len(part)
    ) else ""


def _loading_charts(
    name: str, part: xr.DataArray, total: int, space: Space | None, wording: Wording
) -> Iterator[Chart]:
    if part.sizes.get("series") == 1:
        part = part.isel(series=0)
    curved = "basis" in part.dims and space is not None
    if "series" not in part.dims:
        if space and curved:
            yield _shapes(name, part, total, space, wording)
        return
    for index, component in enumerate(_names(part)):
        one = part[index].transpose("series", ...)
        title, key = (
            f"Loadings on {component}" + (f" of {total:,}" if total > LEADING else ""),
            f"{name}-{index + 1}",
        )
        if space and curved:
            yield _fan(key, title, one, space, wording)
        elif "basis" in one.dims:
            yield _ranked(key, title, np.linalg.norm(one.values, axis=1), one["series"].values, "norm")
        else:
            yield _ranked(key, title, one.values, one["series"].values, "loading")


def _ranked(name: str, title: str, values: Array, series: Array, what: str) -> Chart:
    order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    values, series = values[order], series[order]
    few = len(values) <= style.NAMED_ROWS

    def draw(axes: Axes) -> None:
        if few:
            axes.barh(range(len(values)), values, 0.7, color=np.where(values < 0, ORANGE, BLUE).tolist())
            style.name_rows(axes, series)
            axes.set(xlabel=heading(what), ylim=(len(values) - 0.4, -0.6))
            axes.locator_params("x", nbins=5)
            axes.grid(False)
            axes.grid(True, axis="x")
            return
        if len(values) <= 60:
            axes.bar(
                np.arange(len(values)) + 1, values, 0.8, color=np.where(values < 0, ORANGE, BLUE).tolist()
            )
        else:
            at = np.unique(np.linspace(0, len(values) - 1, style.MOST_COLUMNS).round().astype(int))
            for side, colour in ((np.maximum, BLUE), (np.minimum, ORANGE)):
                axes.fill_between(at + 1, side(values[at], 0), color=colour, linewidth=0, step="mid")
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel="Series, from the highest to the lowest", ylabel=heading(what))
        style.whole_ticks(axes.xaxis, 6)

    ends = f"Highest: {', '.join(map(str, series[:3]))}. Lowest: {', '.join(map(str, series[::-1][:3]))}."
    return Chart(
        name,
        title,
        f"Each series' {what}." if few else ends,
        f"Bars of the {what} of {len(values):,} series, {style.extent(values)}. {ends}",
        draw,
    )


def _fan(name: str, title: str, one: xr.DataArray, space: Space, wording: Wording) -> Chart:
    points, design = finely(space, 80)
    coefficients, series = one.values, one["series"].values
    low, middle, high = style.quantiles(coefficients[style.starts(len(series), MOST_SERIES)] @ design.T)
    heaviest = np.argsort(-np.linalg.norm(coefficients, axis=1), kind="stable")[:2]

    def draw(axes: Axes) -> None:
        entries = []
        if len(series) > len(heaviest):
            fan = style.band(axes, points, low, high, color=BLUE)
            entries = [("median", axes.plot(points, middle, color=BLUE, linewidth=1.8)[0]), ("10–90%", fan)]
        for index, colour in zip(heaviest, COLOURS[1:], strict=False):
            drawn = axes.plot(points, design @ coefficients[index], color=colour, linewidth=1.1)[0]
            entries.append((short(series[index], 14), drawn))
        style.legend(axes, entries)
        axes.set_ylabel("Loading")
        wording.label_points(axes.xaxis, bool(space.positions))

    over = (f"{MOST_SERIES:,} of the " if len(series) > MOST_SERIES else "") + f"{len(series):,} series"
    return Chart(
        name,
        title,
        f"The loading curves of {over}. The two heaviest are named.",
        f"Loading curves of {over}. Their median runs {style.extent(middle)}.",
        draw,
    )


def _shapes(name: str, part: xr.DataArray, total: int, space: Space, wording: Wording) -> Chart:
    points, design = finely(space)
    curves, (whose, rest) = part.values @ design.T, _scope(part, total)

    def draw(axes: Axes) -> None:
        style.legend(axes, dict(zip(_names(part), axes.plot(points, curves.T, linewidth=1.8), strict=True)))
        axes.set_ylabel("Loading")
        wording.label_points(axes.xaxis, bool(space.positions))

    return Chart(
        name,
        heading(name) + whose,
        f"The shape by which each {words(part.dims[0])} moves the curve.{rest}",
        f"Loading curves of {', '.join(_names(part))}, {style.extent(curves)}.",
        draw,
    )


def _factor_charts(
    name: str, part: xr.DataArray, total: int, space: Space | None, wording: Wording
) -> Iterator[Chart]:
    if "time" not in part.dims or "series" in part.dims:
        return
    part = part.transpose(part.dims[0], "time", ...)
    fitted = np.flatnonzero(np.isfinite(part.values[0]).reshape(part.sizes["time"], -1).any(axis=1))
    part = part.isel(time=slice(fitted[0], fitted[-1] + 1))
    time = style.plottable(part["time"].values)
    if "basis" not in part.dims:
        yield _paths(name, part, total, time, part.values, "")
    elif space is None:
        yield _paths(name, part, total, time, np.linalg.norm(part.values, axis=2), "norm")
    else:
        design = space.design(np.linspace(space.observed[0], space.observed[-1], 48))
        nodes, weights = bases.quadrature(space.basis)
        yield _paths(
            name, part, total, time, part.values @ (weights @ bases.design(space.basis, nodes)), "average"
        )
        yield _factor_map(f"{name}-1", part, time, design, space, wording)


def _paths(name: str, part: xr.DataArray, total: int, time: Array, paths: Array, measure: str) -> Chart:
    """One lane for each, so that noisy paths do not hide one another."""
    whose, rest = _scope(part, total)

    def draw(axes: Axes) -> None:
        figure, place = axes.figure, axes.get_subplotspec()
        assert place is not None
        axes.remove()
        lanes = list(place.subgridspec(len(paths), 1).subplots(sharex=True, squeeze=False)[:, 0])
        for lane, path, colour, component in zip(lanes, paths, COLOURS, _names(part), strict=False):
            style.line(lane, time, path, color=colour)
            lane.set_ylabel(component, color=colour)
            lane.locator_params("y", nbins=6 if len(paths) == 1 else 3)
            if lane is not lanes[-1]:
                lane.tick_params(bottom=False)
                lane.spines["bottom"].set_color(FAINT)
        style.time_axis(lanes[-1], time)
        figure.align_ylabels(lanes)

    return Chart(
        name,
        f"{heading(name)} over time{whose}",
        (f"The {measure} of each period's curve." if measure else "One value a period.") + rest,
        f"Lines of {', '.join(_names(part))} up to {label(time[-1])}, {style.extent(paths)}.",
        draw,
    )


def _factor_map(
    name: str, part: xr.DataArray, time: Array, design: Array, space: Space, wording: Wording
) -> Chart:
    time, first = time[-style.MOST_COLUMNS :], _names(part)[0]
    values = design @ part.values[0, -len(time) :].T

    def draw(axes: Axes) -> None:
        box = -0.5, len(time) - 0.5, space.observed[0], space.observed[-1]
        norm = CenteredNorm(halfrange=np.nanquantile(np.abs(values), 0.99) or 1)
        image = style.heat_map(axes, values, box, origin="lower", cmap=style.SIGNED, norm=norm)
        style.colour_bar(axes, image)
        style.time_axis(axes, time, by_position=True)
        wording.label_points(axes.yaxis, bool(space.positions))

    return Chart(
        name,
        f"The curves of {first}",
        "Each column is one period's curve: blue above its mean, orange below."
        + (
            f" The last {len(time)} of {part.sizes['time']:,} periods."
            if len(time) < part.sizes["time"]
            else ""
        ),
        f"Map of {first} by period and point, {style.extent(values)}.",
        draw,
    )
