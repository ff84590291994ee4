"""The series that span the sample. Trends are counted on them, so that no long fill counts as evidence."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...ops.linalg.completion import carried, longest_gaps
from ...ops.types import Array
from ..calendar.spacing import period_numbers
from .cache import Cache
from .reductions import require_room
from .source import Source
from .usable import Panel
from .windows import Window, cut_columns, read_block

T = TypeVar("T")
MOST_WIDTH = 4096  # coordinates: more would cost a Gram matrix of their own, and show no more
MOST_VALUES = 2**23
PLENTY = 32  # complete series, if they are most of the panel
COPIES = 6  # of them, that counting holds at once


class Spanning(NamedTuple):
    """Some series over a window's rows, for one count to overwrite."""

    block: Array  # (time, series, basis)
    present: Array
    fitted: int
    steps: Array  # (time,) positions among all periods
    numbers: Array  # (time,) the same by the calendar


def held_values(periods: int, dimensions: int) -> int:
    return COPIES * min(periods * min(dimensions, MOST_WIDTH), MOST_VALUES)


def spanning_columns(source: Source, window: Window) -> Array:
    """The complete series if they are plenty; else those with no long gap, unless they are few; else all.

    Of too many, the most complete are taken, and among equals by a hash of the name.
    """
    present = source.present[window.past][:, window.columns]
    most = max(1, min(MOST_WIDTH, MOST_VALUES // window.fitted) // source.data.shape[2])
    gaps = longest_gaps(present) * (window.fill != "previous")
    chosen = gaps == 0
    if chosen.sum() < min(most / 2, max(PLENTY, 3 * len(gaps) / 4)):
        chosen = gaps <= _short_gap(window.fitted)
        chosen |= chosen.sum() < min(most / 2, len(gaps) / 3, max(4, len(gaps) / 8))
    columns = window.columns[chosen]
    if len(columns) > most:
        hashes = np.array([zlib.crc32(str(name).encode()) for name in source.series[columns]])
        columns = np.sort(columns[np.lexsort((hashes, gaps[chosen]))[:most]])
    return columns


def read_spanning(source: Source, windows: Sequence[Window]) -> Iterator[Spanning]:
    """For each window in turn, from one pass over the curves."""
    chosen = [spanning_columns(source, window) for window in windows]
    columns, stop = np.unique(np.concatenate(chosen)), max(int(window.rows[-1]) + 1 for window in windows)
    parts = cut_columns(source, columns, 8 * stop * source.data.shape[2] * 3)
    tasks = [partial(read_block, source.data, source.present[:stop, part], part) for part in parts]
    values = np.hstack([block.values for block in source.engine.map("reading", tasks)])
    numbers = period_numbers(source.time.values)
    for window, own in zip(windows, chosen, strict=True):
        block = values[np.ix_(window.rows, np.searchsorted(columns, own))]
        present = source.present[np.ix_(window.rows, own)]
        if window.fill == "previous":
            block, present = carried(block, present), np.ones_like(present)
        yield Spanning(block, present, window.fitted, window.rows, numbers[window.rows])


def on_spanning(panel: Panel, count: Callable[[Spanning], T]) -> tuple[T, int, list[str]]:
    """What `count` makes of a panel's spanning series, their number of coordinates, and notes on them.

    On a cluster one worker reads and counts them, so that no curves come to the client.
    """
    (periods, series, size), source = panel.shape, panel.source
    require_room(panel, "The series that trends are counted on", held_values(periods, series * size), 1)
    window = Window(0, panel.rows, periods, panel.columns, panel.rows[:0], panel.fill, False)
    task = partial(_count, count, replace(source, cache=Cache(), error=None), window)
    return source.engine.map("counting trends", [task])[0] if source.engine.client else task()


def _count(count: Callable[[Spanning], T], source: Source, window: Window) -> tuple[T, int, list[str]]:
    [found] = read_spanning(source, [window])
    return count(found), found.block[0].size, _notes(found, len(window.columns))


def varying(paths: Array, present: Array) -> Array | None:
    """The (time, ·) paths that are worth filling holes from, or None where the mean does as well."""
    paths = paths[:, np.ptp(paths, axis=0) > 0]
    return paths if paths.shape[1] and not present.all() else None


def _notes(found: Spanning, series: int) -> list[str]:
    count = found.present.shape[1]
    notes = [f"Counted on {count:,} of the {series:,} series, the most complete."] if count < series else []
    if longest_gaps(found.present).max() > _short_gap(found.fitted):
        notes.append("Few series span the sample, so filled curves entered the count.")
    return notes


def _short_gap(periods: int) -> int:
    return max(2, periods // 20)
