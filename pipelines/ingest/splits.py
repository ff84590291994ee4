"""Overnight jumps that look like splits. They are sought in merged tiles, as they often lie between files."""

from typing import Any, NamedTuple

import numpy as np

from ...ops.types import Array
from ..config.grid import DAY, Grid
from ..config.words import counted, label, listed
from .axes import Axes
from .clues import Extent, extent_of

RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
NEAR = 0.04  # of a ratio, in logarithms
CALM = 0.15  # the widest range of the days on either side, in logarithms: after news it is wider
TRADED = 0.25  # of the busiest series' points on those days: a stray print is no evidence


class Jumps(NamedTuple):
    found: list[tuple[int, Any, Any]]  # period, series, and the price before over the price after
    series: Array
    periods: tuple[int, int]  # the tile's first and last
    opening: Array  # each series' first price in the first, if that day was calm
    closing: Array


def _splits(before: Array, after: Array) -> Array:
    """The ratio where it is near a usual one, and otherwise 0."""
    jump, ratios = np.log(before / after), np.zeros(before.shape)
    large = (jump > np.log(1.5) - NEAR) | (jump < NEAR - np.log(2))  # a rise by half is a takeover bid
    misses = np.abs(np.abs(jump[large])[:, None] - np.log(RATIOS))
    ratios[large] = RATIOS[misses.argmin(axis=1)] ** np.sign(jump[large]) * (misses.min(axis=1) < NEAR)
    return ratios


def scan_tile(values: Array, axes: Axes, extent: Extent | None = None) -> Jumps:
    """The likely splits within (time, series, point) values, and the prices at their edges."""
    seen, counts, lowest, highest = extent or extent_of(values)
    ends = seen.argmax(axis=2), -1 - seen[..., ::-1].argmax(axis=2)
    first, last = (np.take_along_axis(values, end[..., None], 2)[..., 0] for end in ends)
    with np.errstate(all="ignore"):
        calm = (lowest > 0) & (np.log(highest / lowest) < CALM) & (not axes.positions)
    calm &= counts >= TRADED * counts.max(axis=1, keepdims=True)
    first, last = np.where(calm, first, np.nan), np.where(calm, last, np.nan)
    ratios, periods = _splits(last[:-1], first[1:]), axes.periods.tolist()
    found = [
        (periods[row + 1], axes.series[column], ratios[row, column]) for row, column in np.argwhere(ratios)
    ]
    return Jumps(found, axes.series, (periods[0], periods[-1]), first[0], last[-1])


def split_findings(tiles: list[Jumps], grid: Grid) -> list[str]:
    """A warning, for panels of days whose values may be prices."""
    if not (grid.is_exchange or grid.period == "day") or not grid.step or grid.reduce == "sum":
        return []
    found = [each for tile in tiles for each in tile.found]
    ending: dict[int, dict[str, float]] = {}
    for tile in tiles:
        ending.setdefault(tile.periods[1], {}).update(zip(tile.series, tile.closing, strict=True))
    for tile in tiles:
        start = tile.periods[0]
        before = next((ending[day] for day in range(start - DAY, start - 6 * DAY, -DAY) if day in ending), {})
        ratios = _splits(np.array([before.get(name, np.nan) for name in tile.series]), tile.opening)
        found += [(start, tile.series[column], ratios[column]) for column in np.flatnonzero(ratios)]
    shown = [
        f"{name} on {label(np.datetime64(period, 'ns'))} ({max(ratio, 1):g} for {max(1 / ratio, 1):g})"
        for period, name, ratio in sorted(found)
    ]
    remedy = "If these are prices, give their splits with adjust under [source]."
    return (
        [f"{counted(len(shown), 'overnight jump')} like a split: {listed(shown)}. {remedy}"] if shown else []
    )
