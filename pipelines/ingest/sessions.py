"""The sessions that a store was laid out on. Calendars and zones are revised, and stored rows are not."""

import json

import numpy as np
import polars as pl

from ...ops.types import Array
from ...storage.store.ledger import TABLES, has_table, read_index, read_table
from ...storage.store.pieces import FIRST, LAST
from ...storage.store.repository import Snapshot
from ..calendar.periods import periods_between, sessions_between
from ..config.grid import DAY, PLAIN, Grid, duration
from .axes import read_axes
from .place import OUTSIDE

MARGIN = 14 * DAY  # rows that were set aside may lie beyond all that were kept
WEEKEND = 5 * DAY


def _can_change(grid: Grid) -> bool:
    return grid.is_exchange or (grid.period is not None and grid.zone() != "UTC")


def _table(grid: Grid, first: int, last: int) -> pl.DataFrame:
    return pl.DataFrame(sessions_between(grid, first, last)._asdict(), TABLES["sessions"])


def sessions_to_keep(grid: Grid, periods: Array, old: Snapshot | None) -> pl.DataFrame:
    """Those round the sorted `periods`, and all that the `old` ledger has."""
    if not _can_change(grid):
        return TABLES["sessions"].to_frame()
    held = read_table(old, "sessions")["period"].to_list() if old else []
    return _table(grid, min([int(periods[0]) - MARGIN, *held]), max([int(periods[-1]) + MARGIN, *held]))


def revisions(view: Snapshot, grid: Grid, files: pl.DataFrame) -> tuple[Array, list[str]]:
    """The periods that the calendar now has otherwise than the store, and the files that they concern."""
    if not _can_change(grid):
        return np.zeros(0, np.int64), []
    changed = _changed(view, grid) if has_table(view, "sessions") else _changed_in_format_1(view, grid)
    if changed.is_empty():
        return np.zeros(0, np.int64), []
    periods, starts = changed["period"].unique().sort(), changed["start"].to_numpy()
    ends = changed["end"].to_numpy() + (duration(grid.closing)[0] if grid.closing else 0)
    held = pl.col("periods").list.eval(pl.element().is_in(periods.implode())).list.any()
    spans = read_index(view).group_by("slot").agg(first=FIRST.min(), last=LAST.max(), held=held.any())
    names = []
    for file in files.join(spans, "slot", "left", maintain_order="left").iter_rows(named=True):
        tally = json.loads(file["tally"])
        span = tally.get("span")
        if span is None and OUTSIDE in tally["set_aside"]:  # format 1 does not say when those rows were
            span = (
                [-(2**63), 2**63 - 1]
                if file["first"] is None
                else [file["first"] - WEEKEND, file["last"] + WEEKEND]
            )
        if file["held"] or (span and ((starts <= span[1]) & (ends >= span[0])).any()):
            names.append(file["name"])
    return periods.to_numpy(), names


def _changed(view: Snapshot, grid: Grid) -> pl.DataFrame:
    then = read_table(view, "sessions")
    if then.is_empty():
        return then
    both = pl.concat([then, _table(grid, then["period"][0], then["period"][-1])])
    return both.filter(both.is_unique())


def _changed_in_format_1(view: Snapshot, grid: Grid) -> pl.DataFrame:
    """It recorded no sessions, but it has its periods and the number of points in each."""
    axes = read_axes(view)
    periods, lengths = periods_between(grid, int(axes.periods[0]), int(axes.periods[-1]))
    both = pl.DataFrame(
        {"period": np.append(axes.periods, periods), "length": np.append(axes.lengths, lengths)}
    )
    both = both.drop("length") if axes.positions else both
    longest = PLAIN.get(str(grid.period), PLAIN["day"])[1] * DAY
    return both.filter(both.is_unique()).select("period", start="period", end=pl.col("period") + longest)
