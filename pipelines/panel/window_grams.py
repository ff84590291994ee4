"""Each window's Gram matrix, as a recentred sub-block of the whole panel's.

That is exact for series that the window and the whole panel fill alike. The others are read again, once for
a batch of windows, to correct it.
"""

from collections.abc import Sequence

import numpy as np

from ...ops.curves.gaps import previous_index
from ...ops.linalg import operators
from ...ops.linalg.grams import recentre, recentring
from ...ops.types import Array
from .source import Source
from .usable import Panel
from .windows import Block, Window, all_columns, blocks_of

COPIES = 12  # of a block: those of the whole panel and of a window, in half of a task's memory
MOST_CANCELLATION = 100  # times the window's sum of squares that recentring may take away


def window_grams(whole: Panel, gram: Array, windows: Sequence[Window]) -> list[Array]:
    """(row, row) inner products of each window's centred curves."""
    inside = [window for window in windows if np.isin(window.rows, whole.rows).all()]
    places = [np.searchsorted(whole.rows, window.rows) for window in inside]
    parts = [gram[np.ix_(place, place)] for place in places]
    sizes = [np.trace(part[: window.fitted]) for part, window in zip(parts, inside, strict=True)]
    kinds = [_unlike(whole, window) for window in inside]
    unlike = np.unique(np.concatenate([np.zeros(0, int), *(each for kind in kinds for each in kind)]))
    entire = Window(0, whole.rows, len(whole.rows), whole.columns, whole.rows[:0], whole.fill, False)
    for block in blocks_of(whole.source, unlike, int(whole.rows[-1]) + 1, COPIES):
        held = block.centred(entire)[0]
        for window, place, part, kind in zip(inside, places, parts, kinds, strict=True):
            _correct(part, block, held, place, window, *(np.isin(block.columns, each) for each in kind))
    found: dict[Window, Array] = {}
    for window, part, size in zip(inside, parts, sizes, strict=True):
        recentre(part, window.fitted)
        if size <= MOST_CANCELLATION * np.trace(part[: window.fitted]):
            found[window] = part
    rest = [window for window in windows if window not in found]
    found.update(zip(rest, direct_grams(whole.source, rest), strict=True))
    return [found[window] for window in windows]


def direct_grams(source: Source, windows: Sequence[Window], level: bool = False) -> list[Array]:
    """The same from one pass over the curves. With `level`, the mean curve is a row before the others."""
    grams = [np.zeros((len(window.rows) + level,) * 2) for window in windows]
    stop = max((int(window.rows[-1]) + 1 for window in windows), default=0)
    for block in blocks_of(source, all_columns(windows), stop, COPIES) if windows else ():
        for window, gram in zip(windows, grams, strict=True):
            if (members := block.members(window)).any():
                values, mean, scale = block.centred(window, members)
                gram += operators.gram(np.insert(values, 0, mean / scale[:, None], 0) if level else values)
    return grams


def _unlike(whole: Panel, window: Window) -> tuple[Array, Array, Array]:
    """The series to take out of the sub-block, those to put in, and those whose holes follow the mean."""
    shared, present = np.intersect1d(whole.columns, window.columns), whole.source.present
    holed = shared[~present[window.rows][:, shared].all(axis=0)]
    moved = holed[:0]
    if whole.fill == "previous":
        own, theirs = (rows[previous_index(present[:, holed][rows], 0)] for rows in (window.rows, whole.rows))
        moved = holed[(own != theirs[np.searchsorted(whole.rows, window.rows)]).any(axis=0)]
        holed = holed[:0]
    elif window.paths is not None:
        moved, holed = holed, moved
    leaving, joining = (np.union1d(np.setdiff1d(side.columns, shared), moved) for side in (whole, window))
    return leaving, joining, holed


def _correct(
    gram: Array, block: Block, held: Array, place: Array, window: Window, out: Array, new: Array, holed: Array
) -> None:
    """`held` is the block as the whole panel has it, and `place` the window's rows in that."""
    if out.any():
        gram -= operators.gram(held[np.ix_(place, out)])
    if new.any():
        gram += operators.gram(block.centred(window, new)[0])
    if holed.any():  # a hole, zero so far, becomes the window's mean
        values, holes = held[np.ix_(place, holed)], ~block.present[np.ix_(window.rows, holed)]
        mean = values[: window.fitted].sum(axis=0) / (~holes[: window.fitted]).sum(axis=0)[:, None]
        gram += recentring(values, holes, mean)
