"""Charts of what each factor is: the series at its ends, and its path."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ....ops.types import Array
from ...config.words import short
from ...smooth.space import space_of
from ..common.spec import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMED = 6  # at each end
MOST_DRAWN = 1500  # series in the map, and periods in a path
DIRECTIONS = 12  # round the map, in each of which the farthest series is named


def ends(loadings: Array, count: int) -> tuple[Array, Array]:
    """The positions of the highest loadings and of the lowest, each from the end inwards."""
    order, count = np.argsort(-loadings, kind="stable"), min(count, -(-len(loadings) // 2))
    return order[:count], order[count:][::-1][:count]


def factor_charts(model: xr.Dataset) -> Iterator[Chart]:
    names, loadings = model["series"].values, model["loadings"].values
    paths, what = _paths(model)
    time = model["time"].values if model["time"].dtype.kind in "Miuf" else np.arange(len(paths))
    for index, share in enumerate(model["share"].values):
        yield _factor_chart(index + 1, share, names, loadings[:, index], time, paths[:, index], what)
    if loadings.shape[1] > 2:
        yield _map(names, loadings[:, 1:3])


def _paths(model: xr.Dataset) -> tuple[Array, str]:
    """(time, factor). Returns add up to an index, here for a series of the usual size and loading."""
    space, factors = space_of(model), model["factors"].values
    values = factors @ space.design().T if space else factors
    if space and space.transform == "cumulative-return":
        unit = 100 * np.median(model["scale"].values) / np.sqrt(model.sizes["series"])
        return unit * values[..., -1].cumsum(axis=0), "Summed returns less their mean, %"
    return values.mean(axis=2), "Mean of the curve"


def _factor_chart(
    number: int, share: float, names: Array, loadings: Array, time: Array, path: Array, what: str
) -> Chart:
    high, low = ends(loadings, NAMED)
    shown, step = np.append(high, low[::-1]), -(-len(path) // MOST_DRAWN)

    def draw(axes: "Axes") -> None:
        place = axes.get_subplotspec()
        assert place is not None
        axes.remove()
        bars, line = place.subgridspec(1, 2, width_ratios=(2, 5)).subplots(squeeze=False)[0]
        bars.barh(range(len(shown)), loadings[shown], 0.7, color=np.where(loadings[shown] < 0, "C1", "C0"))
        bars.set_yticks(range(len(shown)), [short(name, 12) for name in names[shown]], size=8.5)
        bars.set(xlabel="Loading", ylim=(len(shown) - 0.4, -0.6))
        bars.set_xticks([0, top := loadings[high[0]]], ["0", f"{top:.2g}"], size=8.5)
        bars.grid(False)
        line.plot(time[::step], path[::step], linewidth=1.2)
        line.set_title(what, size=8.5, loc="left")
        line.tick_params(labelsize=8.5)

    sides = f"Highest: {', '.join(map(str, names[high]))}. Lowest: {', '.join(map(str, names[low]))}."
    title = f"Factor {number}: {share:.1%} of the variation"
    return Chart(f"factor-{number}", title, "The series at its two ends, and its path.", sides, draw)


def _map(names: Array, loadings: Array) -> Chart:
    reach = np.linalg.norm(loadings, axis=1)
    far = np.argsort(-reach, kind="stable")
    sector = np.floor(np.arctan2(*loadings[far].T) * DIRECTIONS / (2 * np.pi))
    named = far[np.unique(sector, return_index=True)[1]]
    named = named[reach[named] >= 0.4 * reach.max()]

    def draw(axes: "Axes") -> None:
        axes.scatter(*loadings[far[:MOST_DRAWN]].T, s=7, alpha=0.45, linewidths=0)
        axes.scatter(*loadings[named].T, s=12, color="C1", linewidths=0)
        for name, point in zip(names[named], loadings[named], strict=True):
            axes.annotate(short(name, 12), point, (0, 3), textcoords="offset points", ha="center", size=8)
        axes.set(xlabel="Loading on factor 2", ylabel="Loading on factor 3", xmargin=0.1, ymargin=0.1)

    caption = "Series that lie together move together, beyond the first factor."
    alt = f"The loadings of {len(names):,} series. Farthest out: {', '.join(map(str, names[named]))}."
    return Chart("map", "Which series move alike", caption, alt, draw)
