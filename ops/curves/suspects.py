"""Values and rows that look misread. Each test asks for the company that a real value would not keep."""

import numpy as np

from ..types import Array

SIDE = 3  # the neighbours on either side that a value is held against
CALM = 0.1  # of their median, within which all but one of them must lie
APART = 0.02  # of a value: trades that share a stamp lie closer, and different series seldom do
SAMPLE = 200  # the places in a line that it is judged by
NO_PRICE = (0, -1)
CODES = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999)


def _restless(lines: Array) -> Array:
    """The lines that most often move by more than calm values do, as a sample shows. They need no search."""
    stride = lines.shape[1] // SAMPLE + 1
    before, after = lines[:, :-1:stride], lines[:, 1::stride]
    pairs = (before > 0) & (after > 0)
    moves = pairs & (np.abs(after - before) > CALM * before)
    return moves.sum(axis=1) > np.maximum(10, pairs.sum(axis=1) / 2)


def _level(values: Array, line: Array, at: Array, own: Array, *, skip: bool) -> Array:
    """The median of the values round each place in its `own` line, or NaN unless they are calm yet move.

    `line` is sorted and says whose each value is. With `skip`, the value at the place is no neighbour.
    """
    size = 2 * SIDE + skip
    low, high = np.searchsorted(line, own), np.searchsorted(line, own, "right")
    level, long = np.full(len(at), np.nan), high - low >= size
    window = np.clip(at - SIDE, low, high - size)[long, None] + np.arange(size)
    near = values[window[window != at[long, None]].reshape(-1, 2 * SIDE) if skip else window]
    middle = np.median(near, axis=1)
    calm = (np.abs(near / middle[:, None] - 1) < CALM).sum(axis=1) >= 2 * SIDE - 1
    level[long] = np.where(calm & (np.ptp(near, axis=1) > 0), middle, np.nan)
    return level


def placeholders(lines: Array) -> Array:
    """The mask of the (line, time) values that stand for none: 0 or -1 amid calm prices, or a code as -999.

    A line that also goes below zero in other ways, or that sinks to most of its zeros, has real ones.
    """
    lowest = np.fmin.reduce(lines, axis=1)
    found = np.zeros(lines.shape, bool)
    for row in np.flatnonzero(np.isin(lowest, CODES)):
        coded = lines[row] == lowest[row]
        found[row] = coded & ~(lines[row, ~coded] < lowest[row] / 2).any()
    rows = np.flatnonzero(np.isin(lowest, NO_PRICE) & ~_restless(lines))
    lines = lines[rows]
    positive, low = np.flatnonzero(lines > 0), np.flatnonzero(lines <= 0)
    values, own = lines.ravel(), low // lines.shape[1]
    real = np.bincount(own, ~np.isin(values[low], NO_PRICE), len(rows)) > 0
    counts = np.bincount(own, minlength=len(rows))
    sample = np.arange(len(low)) % (counts // SAMPLE + 1)[own] == 0
    at, own = np.searchsorted(positive, low[sample]), own[sample]
    level = _level(values[positive], positive // lines.shape[1], at, own, skip=False)
    abrupt = np.bincount(own, np.where(np.isnan(level), -2, 1), len(rows)) > 0
    found[rows] = (lines <= 0) & (abrupt & ~real)[:, None]
    return found


def lone_values(lines: Array) -> tuple[Array, Array]:
    """The flat places of (line, time) values that are 100 or 1,000 times off their neighbours, and how many.

    A line that leaps as often in other ways, as volumes and power prices do, has none.
    """
    places = np.flatnonzero((lines > 0) & ~_restless(lines)[:, None])
    values, line = lines.ravel()[places], places // lines.shape[1]
    leaps = np.flatnonzero((values[1:] > 3 * values[:-1]) | (values[:-1] > 3 * values[1:]))
    leaps = leaps[line[leaps] == line[leaps + 1]]
    vast = leaps[np.abs(np.log10(values[leaps + 1] / values[leaps])) > 1.8]
    at = np.union1d(vast, vast + 1)
    off = np.log10(values[at] / _level(values, line, at, line[at], skip=True))
    lone = np.isin(np.abs(np.round(off)), (2, 3, 4)) & (np.abs(off - np.round(off)) < np.log10(1 + CALM))
    explained = 4 * np.bincount(line[at[lone]], minlength=len(lines))
    lone &= (explained >= np.bincount(line[leaps], minlength=len(lines)))[line[at]]
    return places[at[lone]], 10 ** np.round(off[lone])


def mirrored(lines: Array) -> Array:
    """The mask of the negative (line, time) values in lines of calm prices whose sign is only a mark.

    Real values change sign near zero, or by leaps. These do so at their usual size, and keep that size.
    """
    found = np.zeros(lines.shape, bool)
    rows = np.flatnonzero((np.fmin.reduce(lines, axis=1) < 0) & (np.fmax.reduce(lines, axis=1) > 0))
    for row in rows[~_restless(np.abs(lines[rows]))]:
        values = lines[row, np.abs(lines[row]) > 0]
        sizes, flips = np.abs(values), np.flatnonzero(np.diff(values < 0))[:SAMPLE]
        level = _level(sizes, np.zeros(len(sizes)), flips + 1, np.zeros(len(flips)), skip=False)
        kept = (np.abs(sizes[flips + 1] / sizes[flips] - 1) < CALM) & (level > np.median(sizes) / 4)
        if kept.mean() >= 0.7 and len(np.unique(sizes)) > 10:
            found[row] = lines[row] < 0
    return found


def far_apart(rivals: Array) -> Array:
    """Which (conflict, 2) pairs end far from where their run began. Rows of one stamp make a rising run."""
    begins = np.append(True, rivals[1:, 0] != rivals[:-1, 1])
    first = rivals[np.maximum.accumulate(np.where(begins, np.arange(len(rivals)), 0)), 0]
    return np.abs(rivals[:, 1] - first) > APART * np.maximum(np.abs(rivals[:, 1]), np.abs(first))


def is_running_total(values: Array) -> bool:
    """Whether values in order of time only rise, but for now and then beginning again."""
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    afresh = (values[1:][falls] < values[:-1][falls] / 2).all()
    return bool(values.min() >= 0 and afresh and rises.sum() >= max(20, 5 * falls.sum()))


def never_filled(filled: Array, room: Array) -> Array:
    """The points that none of their `room` curves fills, where the rate of the others rules out luck."""
    if not filled.any():
        return np.zeros(len(filled), bool)
    rate = min(0.99, np.quantile(filled[filled > 0] / room[filled > 0], 0.25))
    return (filled == 0) & (room * np.log1p(-rate) < np.log(1e-3 / len(filled)))
