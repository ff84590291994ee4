"""Placing rows on the grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import InputError
from ...ops.curves.cells import settle
from ...ops.types import Array
from ...storage.readers.read import Wanted
from ...storage.readers.rows import Rows, Tally
from ...storage.readers.source import Source
from ...storage.readers.stamps import localize
from ...storage.store.packing import spread
from ...storage.store.placed import Placed
from ..calendar.periods import CLOSED, Located, calendar_bounds, date_times, locate
from ..config.fields import Measure
from ..config.grid import DAY, MOST_POINTS, Grid
from .axes import ERA_GAP, era_of
from .clues import Clues

OUTSIDE = "outside market hours"


class Combining(NamedTuple):
    """How a field's rows come to one value a cell."""

    reduce: str
    rows: str | None = None  # what a volume's rows are

    @property
    def winner(self) -> bool:
        """Whether one row stands for its cell."""
        return self.reduce in ("first", "last") or self.rows == "totals"

    @property
    def bars(self) -> bool:
        """Whether one row stands for its stamp."""
        return self.rows == "bars"

    def wanted(self, measure: Measure, source: Source) -> Wanted:
        source = source.stepped() if measure.grid.step else source
        return Wanted(source, not (self.winner or self.bars), measure.kind, self.bars, measure.table)


def locate_rows(rows: Rows, name: str, source: Source, grid: Grid) -> Located:
    """The period and point of the rows of the file `name`."""
    _check_fit(rows, name, grid)
    if rows.dated:
        times = date_times(grid, rows.time)
        is_open = times != CLOSED
        found = locate(grid, times[is_open])
        is_open[is_open] = found.inside
        found = found._replace(inside=is_open)
    else:
        found = locate(grid, rows.time - 1 if source.stamp == "end" and grid.period else rows.time)
    if grid.is_exchange and not found.inside.all():
        _check_calendar(rows, ~found.inside, name, grid)
    return found


def _check_fit(rows: Rows, name: str, grid: Grid) -> None:
    if rows.counted and grid.period:
        raise InputError(f"{name}: its times are counts, not dates. Remove period and step from [curves].")
    if rows.point is not None and grid.step:
        raise InputError(f"{name}: its points have positions of their own. Remove step from [curves].")
    if rows.point is not None and len(rows.point) > MOST_POINTS < len(np.unique(rows.point)):
        raise InputError(f"{name} has over {MOST_POINTS:,} distinct points. Check point under [source].")


def _check_calendar(rows: Rows, outside: Array, name: str, grid: Grid) -> None:
    """A day that the calendar does not know is no holiday. Rows that are years off are strays."""
    low, high = calendar_bounds(grid)
    edges, time = np.array([low.value, high.value + DAY]), rows.time[outside]
    first, stop = (edges if rows.dated else localize(edges, grid.zone())).tolist()
    late, early = (time >= stop) & (time < stop + ERA_GAP), (time < first) & (time > first - ERA_GAP)
    if late.any() or 2 * early.sum() > len(outside):
        raise InputError(
            f"{name} has rows beyond the calendar {grid.period}, known from {low:%Y-%m-%d} to "
            f'{high:%Y-%m-%d}. Upgrade exchange-calendars, or set period = "day" with hours under [curves].'
        )


def place(
    rows: Rows,
    found: Located,
    edges: Array,
    seen: int,
    ties: str,
    how: Combining,
    tallies: Sequence[Tally],
    clues: Clues,
) -> tuple[Placed, Array]:
    """The rows that count of the files between `edges`, with the edges that they then have.

    Each file's are in order of series, period and point. `seen` rows of each came before.
    """
    inside, inner = slice(None), edges
    if len(found.point) < len(rows.value):
        inside = np.flatnonzero(found.inside)
        inner = np.searchsorted(inside, edges)
        _count(tallies, OUTSIDE, np.diff(edges - inner))
    series, value, point, positions = rows.series[inside], rows.value[inside], found.point, np.zeros(0)
    if rows.point is not None:
        positions, point = np.unique(rows.point[inside], return_inverse=True)
    offset, key = found.offset, np.zeros(len(value), np.int64)
    if ties == "file-order":
        signs = np.where(rows.time[edges[:-1]] > rows.time[edges[1:] - 1], -1, 1)
        key = ((np.arange(edges[-1]) + (seen - spread(edges[:-1], edges))) * spread(signs, edges))[inside]
    elif rows.identity is not None:
        key = rows.identity[inside]
    if how.reduce == "first":  # so that the winner is always the last in order
        offset, key = -offset, -key
    cell = np.add(series, spread(np.arange(len(tallies)) * len(rows.names), inner), dtype=np.int64)
    for size, index in ((len(found.periods), found.period), (point.max(initial=0) + 1, point)):
        cell *= size
        cell += index
    names = np.array(rows.names, object)
    placed = Placed(names, found.periods, positions, series, found.period, point, offset, key, value)
    if how.rows == "trades":  # trades may be alike in every column, and each counts
        return placed.take(np.argsort(cell, kind="stable")), inner
    settled = settle(cell, offset, key, value, winner=how.winner, bars=how.bars)
    if isinstance(settled.rows, slice):
        return placed, inner
    _count(tallies, "exact duplicates", np.diff(_before(settled.duplicates, inner)))
    if (how.winner or how.bars) and how.rows != "totals" and len(settled.conflicts):
        cuts = _before(settled.conflicts[:, 0], inner)
        _count(tallies, "conflicting with another row", np.diff(cuts))
        for pairs in np.split(settled.conflicts, cuts[1:-1]):
            clues.saw_conflicts(found.periods[found.period[pairs[:, 0]]], offset[pairs[:, 0]], value[pairs])
    return placed.take(settled.rows), _before(settled.rows, inner)


def _before(rows: Array, edges: Array) -> Array:
    """How many of some rows lie before each edge. They are in order of file, which is order enough."""
    return np.searchsorted(rows, edges)


def _count(tallies: Sequence[Tally], reason: str, counts: Array) -> None:
    for tally, count in zip(tallies, counts.tolist(), strict=True):
        tally.count(reason, count)


def eras(rows: Placed, edges: Array) -> tuple[Placed, Array, Array]:
    """The files' rows cut into runs wherever they lie years apart. Gives each run's file, and their edges."""
    if not len(rows.value) or int(rows.periods[-1]) - int(rows.periods[0]) <= ERA_GAP:
        return rows, np.arange(len(edges) - 1), edges
    run, files = np.empty(len(rows.value), np.int64), []
    for file, own in enumerate(map(slice, edges[:-1], edges[1:])):
        used = np.bincount(rows.period[own], minlength=len(rows.periods)) > 0
        era = np.zeros(len(used), np.int64)
        era[used] = era_of(rows.periods[used])
        run[own] = len(files) + era[rows.period[own]]
        files += [file] * (era.max() + 1)
    if len(files) >= len(edges):
        rows = rows.take(np.argsort(run, kind="stable"))
    return rows, np.array(files), np.append(0, np.cumsum(np.bincount(run, minlength=len(files))))
