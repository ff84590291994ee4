"""What the tasks of ingest note for the audit, while they have the rows and the tiles at hand."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...ops.curves.suspects import far_apart, is_running_total, lone_values, mirrored, placeholders
from ...ops.types import Array
from ..config.grid import DAY
from .axes import Axes

MINUTE = 60 * 10**9
SAMPLES, SAMPLE_ROWS = 3, 2000  # the batches of a task whose order is looked at, and the rows of each
MOST_ODD = 10_000  # of the odd values in a tile, the latest are kept


class Odd(NamedTuple):
    period: int
    series: str
    point: int
    value: float
    times: float  # how many times its neighbours it is; 0 for a placeholder, and -1 where its sign is a mark


class Coverage(NamedTuple):
    """Where a tile has values."""

    periods: Array  # the labels of those that have any
    points: Array  # for each of them, the points that some series fills
    filled: Array  # for each point, the curves that have it
    room: Array  # and those that could
    series: Array  # those that have any
    spans: Array  # (series, 3): its first and last period, and its number of curves


class Extent(NamedTuple):
    """Of each (time, series) curve."""

    seen: Array  # the mask of its points that have a value
    counts: Array
    lowest: Array
    highest: Array


def extent_of(values: Array) -> Extent:
    seen = values == values
    return Extent(
        seen, seen.sum(axis=2, dtype=np.int32), *(each.reduce(values, 2) for each in (np.fmin, np.fmax))
    )


@dataclass
class Clues:
    """One task's notes on one field."""

    orders: Counter[str] = field(default_factory=Counter)  # the batches sampled, and what they looked like
    outside: Counter[int] = field(default_factory=Counter)  # rows outside the hours, by minute since 1970
    conflicts: Counter[int] = field(default_factory=Counter)  # by period, but for trades that share a second
    mixed: int = 0  # conflicts between values too far apart to be of one series
    coverage: list[Coverage] = field(default_factory=list)
    odd: list[Odd] = field(default_factory=list)

    def saw_rows(self, series: Array, time: Array, value: Array) -> None:
        """A batch, in the file's order. The start of its first series stands for it."""
        if self.orders["sampled"] == SAMPLES or len(value) <= 20:
            return
        own = np.flatnonzero(series[: 100 * SAMPLE_ROWS] == series[0])[:SAMPLE_ROWS]
        time, value = time[own], value[own]
        steps = np.diff(time)
        if (steps < 0).sum() > (steps > 0).sum():  # newest first
            time, value, steps = time[::-1], value[::-1], -steps
        back, days = (steps < -DAY // 4) & (steps > -DAY), len(np.unique(time // DAY))
        self.orders["sampled"] += 1
        self.orders["running"] += is_running_total(value[np.argsort(time, kind="stable")])
        self.orders["nights first"] += bool(max(2, days / 2) <= back.sum() == (steps < 0).sum() <= days)

    def saw_outside(self, times: Array, rows: Array | None = None) -> None:
        """The times of rows outside the hours; with `rows`, how many have each."""
        minutes, index = np.unique((times + 1) // MINUTE, return_inverse=True)  # an end was moved back by 1
        counts = np.bincount(index, rows).astype(int)
        self.outside.update(dict(zip(minutes.tolist(), counts.tolist(), strict=True)))

    def saw_conflicts(self, periods: Array, offsets: Array, rivals: Array) -> None:
        """For each conflict its period's label, its offset into the point, and its two values."""
        if len(rivals):
            apart, on_the_minute = far_apart(rivals), (np.abs(offsets) + 1) % MINUTE <= 1
            bars = on_the_minute.mean() > 0.9
            self.mixed += int(apart.sum())
            labels, counts = np.unique(periods[apart | bars], return_counts=True)
            self.conflicts.update(dict(zip(labels.tolist(), counts.tolist(), strict=True)))

    def saw_tile(self, values: Array, extent: Extent, axes: Axes, *, summed: bool) -> None:
        """A merged tile's (time, series, point) values. Sums may be 0 or leap, so none of them is odd."""
        self.coverage.append(_coverage(extent, axes))
        if summed:
            return
        lowest, highest = np.fmin.reduce(extent.lowest), np.fmax.reduce(extent.highest)
        if len(wild := np.flatnonzero(highest / 50 > lowest)):
            self.odd += _odd_values(values[:, wild], axes, wild)


def joined(several: list[Clues]) -> Clues:
    whole = Clues()
    for clues in several:
        whole.orders.update(clues.orders)
        whole.outside.update(clues.outside)
        whole.conflicts.update(clues.conflicts)
        whole.mixed += clues.mixed
        whole.coverage += clues.coverage
        whole.odd += clues.odd
    return whole


def _coverage(extent: Extent, axes: Axes) -> Coverage:
    curves, by_point = extent.counts > 0, extent.seen.sum(axis=1, dtype=np.int32)
    ending = np.bincount(axes.lengths, curves.sum(axis=1), by_point.shape[1] + 1)
    used, counts = curves.any(axis=1), curves.sum(axis=0)
    first, last = axes.periods[curves.argmax(axis=0)], axes.periods[::-1][curves[::-1].argmax(axis=0)]
    return Coverage(
        axes.periods[used],
        np.count_nonzero(by_point[used], axis=1),
        by_point.sum(axis=0),
        np.cumsum(ending[::-1])[::-1][1:],
        axes.series[counts > 0],
        np.column_stack([first, last, counts])[counts > 0],
    )


def _odd_values(values: Array, axes: Axes, columns: Array) -> list[Odd]:
    """Neighbours are those in time: the points before and after, or the same position in other periods."""
    order = (1, 2, 0) if axes.positions else (1, 0, 2)
    turned = np.ascontiguousarray(values.transpose(order))
    lines = turned.reshape(-1, len(values)) if axes.positions else turned.reshape(len(columns), -1)
    with np.errstate(all="ignore"):
        empty, signed = np.flatnonzero(placeholders(lines)), np.flatnonzero(mirrored(lines))
        lone, times = lone_values(lines)
    at, times = np.r_[empty, signed, lone], np.r_[np.zeros(len(empty)), -np.ones(len(signed)), times]
    row, column, point = np.array(np.unravel_index(at, turned.shape))[np.argsort(order)]
    latest = np.argsort(row, kind="stable")[-MOST_ODD:]
    fields = axes.periods[row], axes.series[columns[column]], point, lines.ravel()[at], times
    return list(map(Odd._make, zip(*(each[latest].tolist() for each in fields), strict=True)))
