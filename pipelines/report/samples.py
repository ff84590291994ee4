"""Charts of a few raw curves against their smoothed forms."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes as Plot

from ...ops.curves.blocks import OK
from ...ops.curves.transforms import TRANSFORMS
from ...ops.types import Array
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, TALLIES, TALLY
from ..config.words import counted, label, short
from ..ingest.axes import Axes
from ..methods.common.spec import Chart
from ..smooth.space import Space, space_of
from . import style
from .charts import BLUE, GREY
from .points import Wording, finely

RECENT_PERIODS, SCALAR_PERIODS, SAMPLE_SERIES, MOST_DOTS = 20, 250, 3, 500


def raw_chart(snapshot: Snapshot, axes: Axes, values: Array, wording: Wording) -> Chart:
    """A few series as they were read: a recent curve of each, or for scalars their recent path."""
    row = int(np.flatnonzero(2 * values >= values.max())[-1])
    block = int(np.asarray(snapshot.array(TALLY)[row])[:, TALLIES.index("values")].argmax())
    columns, scalar = slice(block * axes.chunks[1], (block + 1) * axes.chunks[1]), axes.shape[2] == 1
    rows = slice(max(0, row + 1 - SCALAR_PERIODS) if scalar else row, row + 1)
    raw = np.asarray(snapshot.array(OBSERVATIONS)[rows, columns])
    raw = raw[:, :, 0].T if scalar else raw[0, :, : axes.lengths[row]]
    counts = np.isfinite(raw).sum(axis=1)
    chosen = np.argsort(-counts, kind="stable")[: min(SAMPLE_SERIES, np.count_nonzero(counts))]
    names = axes.series[columns][chosen]

    def draw(plot: Plot) -> None:
        x = axes.time[rows] if scalar else _points(axes, row)
        lines = [style.line(plot, x, each) for each in raw[chosen]]
        style.legend(plot, list(zip(map(short, names), lines, strict=True)))
        wording.label_values(plot.yaxis, "none")
        if scalar:
            style.time_axis(plot, x)
        else:
            wording.label_points(plot.xaxis, bool(axes.positions), (axes.time[row], raw.shape[1]))

    when = label(axes.time[row])
    when = f"over the {counted(raw.shape[1], 'period')} to {when}" if scalar else f"in period {when}"
    return Chart(
        "observations",
        "Values as read",
        f"{len(names)} of the {len(axes.series):,} series {when}.",
        f"Lines of {', '.join(map(short, names))} {when}, {style.extent(raw[chosen])}.",
        draw,
    )


def smoothed_charts(
    snapshot: Snapshot, axes: Axes, curves: xr.Dataset, usable: Array, wording: Wording
) -> Iterator[Chart]:
    """Of the recent curves, the one with the median residual and the one with the largest."""
    space = space_of(curves)
    if space is None or space.points == 1 or not usable.any():
        return
    stop = int(np.flatnonzero(usable)[-1]) + 1
    recent = curves.isel(time=slice(max(0, stop - RECENT_PERIODS), stop))
    if TRANSFORMS[space.transform].sample:
        yield _densities(recent.isel(time=-1), space, wording)
        return
    errors = recent["error"].values
    ranked = np.argsort(errors, axis=None)[: np.isfinite(errors).sum()]
    among = f"of the {counted(len(ranked), 'curve')} in the last {counted(len(errors), 'period')}"
    kinds = [
        ("typical", "A typical fit", "median", len(ranked) // 2),
        ("worst", "The worst fit", "largest", -1),
    ]
    for name, title, which, place in kinds[: len(ranked)]:
        row, column = np.unravel_index(ranked[place], errors.shape)
        curve = recent.isel(time=row, series=column)
        rows = np.flatnonzero(axes.time == curve["time"].values)
        columns = np.flatnonzero(axes.series == curve["series"].item())
        if len(rows) and len(columns):  # a later ingest may have removed them
            why = f"The {which} residual {among}"
            yield _fit_chart(
                f"{name}-fit", title, why, snapshot, axes, (rows[0], columns[0]), curve, space, wording
            )


def _densities(period: xr.Dataset, space: Space, wording: Wording) -> Chart:
    """Observations are then a sample, and no points on the curve."""
    chosen = period.isel(series=np.flatnonzero(period["status"].values == OK)[:SAMPLE_SERIES])
    (points, design), names = finely(space), [short(name) for name in chosen["series"].values]
    densities, when = design @ chosen["coefficients"].values.T, label(period["time"].values[()])

    def draw(plot: Plot) -> None:
        style.legend(plot, list(zip(names, plot.plot(points, densities), strict=True)))
        wording.label_values(plot.yaxis, space.transform)
        wording.label_points(plot.xaxis, True)

    return Chart(
        "densities",
        "Densities",
        f"{len(names)} of the {period.sizes['series']:,} series in period {when}.",
        f"The density curves of {', '.join(names)} in period {when}.",
        draw,
    )


def _fit_chart(
    name: str,
    title: str,
    why: str,
    snapshot: Snapshot,
    axes: Axes,
    cell: tuple[int, int],
    curve: xr.Dataset,
    space: Space,
    wording: Wording,
) -> Chart:
    row, column = map(int, cell)
    raw = np.asarray(snapshot.array(OBSERVATIONS)[row, column])[: axes.lengths[row]]
    with np.errstate(all="ignore"):  # values read since the smoothing may lie outside the domain
        raw = TRANSFORMS[space.transform].apply(raw[None])[0]
    seen = np.flatnonzero(np.isfinite(raw))
    dots = seen[style.starts(len(seen), MOST_DOTS)] if len(seen) else seen
    points, design = finely(space)
    smoothed, error = design @ curve["coefficients"].values, style.number(float(curve["error"]))

    def draw(plot: Plot) -> None:
        size = 5 if len(dots) < 30 else 3.2 if len(dots) < 120 else 2
        read = plot.plot(
            _points(axes, row)[dots], raw[dots], "o", color=GREY, ms=size, mew=0, alpha=0.8, zorder=3
        )[0]
        style.legend(plot, {"observed": read, "smoothed": plot.plot(points, smoothed, color=BLUE, lw=1.8)[0]})
        wording.label_values(plot.yaxis, space.transform)
        wording.label_points(plot.xaxis, bool(axes.positions), (axes.time[row], len(raw)))

    which = f"{axes.series[column]}, {label(axes.time[row])}"
    thinned = f" {len(dots)} of its {len(seen):,} points are drawn." if len(dots) < len(seen) else ""
    return Chart(
        name,
        f"{title}: {which}",
        f"{why}: {error}, as a root mean square.{thinned}",
        f"{counted(len(seen), 'point')} of {which} and the smoothed curve, {style.extent(smoothed)}.",
        draw,
    )


def _points(axes: Axes, row: int) -> Array:
    return np.array(axes.positions) if axes.positions else np.linspace(0, 1, axes.lengths[row])
