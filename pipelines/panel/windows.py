"""Windows of the past. Which periods and series one holds, and how it fills and centres them, depend on its
own periods alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import InputError
from ...ops.types import Array
from .cache import Fill
from .slabs import Moments, Slab
from .source import Source, fetch
from .usable import Panel, as_panel

LOOK_BACK = 5


@dataclass(frozen=True, eq=False)
class Window:
    """One fit, and the forecasts made with it until the next."""

    start: int  # as all rows and columns here, a position in the source
    rows: Array  # the fitted periods, then those up to the last origin
    fitted: int
    columns: Array
    origins: Array  # positions in `rows`
    fill: Fill
    scaled: bool
    paths: Array | None = None  # (row, path), as a `Panel` has them

    @property
    def past(self) -> Array:
        return self.rows[: self.fitted]

    def require(self, least: int) -> None:
        if self.fitted < least:
            raise InputError(f"This model needs {least} periods or more, and a window has {self.fitted}.")


def usable_rows(source: Source, each: bool) -> Array:
    """The periods that forecasts start from and aim at.

    Series fitted one by one skip only a period with under half the curves of one of the few before it.
    """
    if not each:
        return as_panel(source).rows
    counts = source.present.sum(axis=1)
    recent = np.lib.stride_tricks.sliding_window_view(np.pad(counts, (LOOK_BACK, 0)), LOOK_BACK + 1)
    return np.flatnonzero((counts > 0) & (2 * counts >= recent.max(axis=1)))


def make_window(source: Source, start: int, origins: Array, fill: Fill, scaled: bool, each: bool) -> Window:
    """The window that is fitted from row `start` to the first of the rows `origins`."""
    present, stop = source.present, int(origins[0]) + 1
    if each:
        columns = np.flatnonzero(present[start:stop].any(axis=0))
        rows = start + np.flatnonzero(present[start : origins[-1] + 1].any(axis=1))
    else:
        panel = as_panel(replace(source, present=present[start:stop]))
        columns = panel.columns
        later = 2 * present[stop : origins[-1] + 1, columns].sum(axis=1) >= len(columns)
        rows = np.append(start + panel.rows, stop + np.flatnonzero(later))
    places = np.searchsorted(rows, origins, "right") - 1
    return Window(
        start, rows.astype(np.int32), int(places[0]) + 1, columns.astype(np.int32), places, fill, scaled
    )


@dataclass(frozen=True, eq=False)
class Block:
    """Some series in memory, from the first period on, with zeros for the curves that are missing."""

    values: Array
    present: Array
    columns: Array

    @cached_property
    def gapless(self) -> Array:
        return np.asarray(self.present.all(axis=0))

    def members(self, window: Window) -> Array:
        return np.isin(self.columns, window.columns)

    def centred(self, window: Window, chosen: Array | None = None) -> tuple[Array, Array, Array]:
        """The chosen series over the window's rows as its model sees them, with their mean and scale."""
        index = np.arange(len(self.columns)) if chosen is None else np.flatnonzero(chosen)
        present = self.present[window.rows][:, index]
        place = self.values, window.past, index, present[: window.fitted]
        slab = Slab(*place, window.fill, window.scaled, paths=window.paths)
        values, moments = slab.centred()
        if len(window.rows) > window.fitted:
            values = replace(slab, rows=window.rows, present=present, moments=moments).centred()[0]
        return values, _mean(moments), moments.scale

    def combined(self, window: Window, weights: Array) -> tuple[Array, Array]:
        """The window's mean, and its centred curves summed with (…, fitted) weights, in their own units."""
        past, flat = window.past, weights.reshape(-1, window.fitted)
        spread = np.zeros((1 + len(flat), past[-1] + 1 - past[0]))
        spread[0, past - past[0]] = 1 / window.fitted
        spread[1:, past - past[0]] = flat - flat.mean(axis=1, keepdims=True)
        sums = np.tensordot(spread, self.values[past[0] : past[-1] + 1], 1)
        holed = ~self.gapless & self.members(window)
        holed[holed] = ~self.present[:, holed][past].all(axis=0)
        if holed.any():
            values, sums[0, holed], scale = self.centred(replace(window, rows=past), holed)
            sums[1:, holed] = np.tensordot(flat, values, 1) * scale[:, None]
        return sums[0], sums[1:].reshape(*weights.shape[:-1], *sums.shape[1:])


def _mean(moments: Moments) -> Array:
    return moments.reference + moments.offset


def read_block(data: Any, present: Array, columns: Array) -> Block:
    """The first periods of some series; `present` is their own part of the mask."""
    values = fetch(data, np.arange(len(present)), columns)
    values[~present] = 0
    return Block(values, present, columns)


def cut_columns(source: Source, columns: Array, bytes_each: int) -> list[Array]:
    """Slabs of whole chunks where they fit, for a task that needs `bytes_each` a series."""
    line = 8 * source.data.shape[0] * source.data.shape[2]
    room = max(1, source.engine.task_bytes // bytes_each) * line
    panel = Panel(source, np.arange(1), columns, "none", False)
    return [columns[cut] for _, cut in panel.series_slabs(room)]


def blocks_of(source: Source, columns: Array, stop: int, copies: int) -> Iterator[Block]:
    """The series up to row `stop`, in blocks of which a task can hold `copies`."""
    for part in (
        cut_columns(source, columns, 8 * stop * source.data.shape[2] * copies) if len(columns) else ()
    ):
        yield read_block(source.data, source.present[:stop, part], part)


def all_columns(windows: Sequence[Window]) -> Array:
    return np.unique(np.concatenate([window.columns for window in windows]))
