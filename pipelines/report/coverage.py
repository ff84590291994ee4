"""Charts of what is present and what is missing. They read tallies and statuses, never the values."""

import numpy as np
from matplotlib.axes import Axes as Plot
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import PercentFormatter

from ...ops.curves.blocks import OK
from ...ops.types import Array
from ...storage.store.repository import Snapshot
from ...storage.store.schema import STATUS, TALLIES, TALLY
from ..config.words import label
from ..ingest.axes import Axes
from ..methods.common.spec import Chart
from . import style
from .charts import ORANGE

SLAB_CELLS = 2**21
MISSING = LinearSegmentedColormap.from_list("missing", [(0, "#dbe7f5"), (0.04, "#f6d3b3"), (1, ORANGE)])


def values_per_period(snapshot: Snapshot) -> Array:
    tally = snapshot.array(TALLY)
    return np.asarray(tally[:, :, TALLIES.index("values")]).sum(axis=1)


def observed_chart(axes: Axes, values: Array) -> Chart:
    share = values / (axes.lengths * len(axes.series))

    def draw(plot: Plot) -> None:
        style.line(plot, axes.time, share)
        style.time_axis(plot, axes.time)
        plot.set_ylim(0, 1.04)
        plot.yaxis.set_major_formatter(PercentFormatter(1))

    return Chart(
        "observed",
        "Points observed",
        "The share of each period's points, over all series, that hold a value.",
        f"Line of the share of points observed in each period. The median is {np.median(share):.0%}; "
        f"the least is {share.min():.0%}, in period {label(axes.time[share.argmin()])}.",
        draw,
    )


def count_usable(snapshot: Snapshot, series: Array) -> tuple[Array, Array]:
    """The share missing in each cell of a map of series by name, and each period's usable curves."""
    status, order = snapshot.array(STATUS), np.argsort(series)
    periods, height = status.shape[0], status.chunks[0]
    rows, columns = style.starts(len(series), style.MOST_ROWS), style.starts(periods, style.MOST_COLUMNS)
    column_of = np.searchsorted(columns, np.arange(periods), "right") - 1
    missing, usable = np.zeros((len(columns), len(rows))), np.zeros(periods, int)
    step = height * max(1, SLAB_CELLS // (height * len(series)))
    for top in range(0, periods, step):
        holes = (np.asarray(status[top : top + step]) != OK)[:, order]
        usable[top : top + step] = len(series) - holes.sum(axis=1)
        np.add.at(missing, column_of[top : top + step], np.add.reduceat(holes, rows, axis=1, dtype=np.int32))
    sizes = np.outer(np.diff(columns, append=periods), np.diff(rows, append=len(series)))
    return (missing / sizes).T, usable


def coverage_chart(time: Array, series: Array, missing: Array, usable: Array) -> Chart:
    pooled = missing.shape != (len(series), len(time))
    lacking = len(time) * len(series) - int(usable.sum())

    def draw(plot: Plot) -> None:
        box = -0.5, len(time) - 0.5, len(series) - 0.5, -0.5
        image = style.heat_map(plot, missing, box, cmap=MISSING, vmin=0, vmax=1)
        style.time_axis(plot, time, by_position=True)
        style.name_rows(plot, np.sort(series))
        plot.tick_params(labelleft=len(series) > 1)
        if pooled and lacking:
            style.colour_bar(plot, image, format=PercentFormatter(1), label="Missing")

    caption = "Blue is usable, orange is missing." if lacking else "No curve is missing."
    return Chart(
        "coverage",
        "Coverage",
        f"Series by name, against time. {caption}"
        + (" Each cell pools its neighbours." if pooled and lacking > 0 else ""),
        f"Map of series against periods: {lacking:,} of {len(time) * len(series):,} curves are missing.",
        draw,
    )
