"""The panel that a model sees: mostly missing series and periods left out, holes filled, curves centred.

Every reduction is a kernel applied to slabs, either of series (all periods) or of periods (all series).
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ... import InputError
from ...ops.curves.gaps import previous_index
from ...ops.types import Array
from ...storage.store.arrays import StoredArray
from ..config.words import counted, label, listed, some_names
from .cache import Fill, Key, Operator, Selection
from .slabs import Moments, Slab, joined, scale_of
from .source import Curves, Source, as_source, fetch

T = TypeVar("T")
COPIES = 4  # of a slab that reading it and one kernel may hold


MOMENTS = Operator[Moments]("mean")


@dataclass(frozen=True, eq=False)
class Panel:
    source: Source
    rows: Array  # the periods and series that are kept, as positions in the source
    columns: Array
    fill: Fill
    scaled: bool
    own_moments: Moments | None = None  # of a method that centres and scales in its own way
    paths: Array | None = None  # (time, path), which fill the holes in place of the mean: see `Slab`

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), len(self.columns), self.source.data.shape[2]

    @property
    def tall(self) -> bool:
        """Whether there are more periods than dimensions, so that slabs of periods are the cheaper side."""
        return self.shape[0] > self.shape[1] * self.shape[2]

    @property
    def time(self) -> Array:
        return self.source.time.values[self.rows]

    @property
    def series(self) -> Array:
        return self.source.series[self.columns]

    @cached_property
    def present(self) -> Array:
        return self.source.present[self.rows][:, self.columns]

    @cached_property
    def selection(self) -> Selection:
        fill = "mean" if self.present.all() else self.fill
        rows, columns = (each.astype(np.int64).tobytes() for each in (self.rows, self.columns))
        return Selection(
            rows, columns, fill, self.scaled, b"" if self.paths is None else self.paths.tobytes()
        )

    def key(self, operator: Operator[T], *parameters: Hashable) -> Key[T]:
        """Under which the source's cache holds something of this panel."""
        return Key(operator, self.selection, parameters)

    @property
    def moments(self) -> Moments:
        if self.own_moments:
            return self.own_moments
        if (not self.tall or self.paths is not None) and self.key(MOMENTS) not in self.source.cache:
            self.map_series("centring", _nothing)
        return self.source.cache.fetch(self.key(MOMENTS), self._moments_by_time)

    @property
    def mean(self) -> Array:
        """(series, basis), in the curves' own units."""
        return self.moments.reference + self.moments.offset

    def map_series(self, what: str, kernel: Callable[..., T], *sliced: Array) -> list[T]:
        """`kernel(block, *parts)` for each slab of series, in order.

        A block is (time, series, basis), centred, and the kernel's to overwrite. `sliced` are arrays whose
        first axis is series; the kernel gets the slab's part of each.
        """
        tasks = [
            partial(_map, kernel, run) for run in self._series_runs(sliced, 4 * self.source.engine.lanes)
        ]
        results = [each for run in self.source.engine.map(what, tasks) for each in run]
        self._keep_moments([moments for _, moments in results])
        return [value for value, _ in results]

    def sum_series(self, what: str, kernel: Callable[..., Array], *sliced: Array, entries: int = 1) -> Array:
        """The sum of what `map_series` would give. Lanes keep running totals, as many as `entries` allow."""
        tasks = [partial(_sum, kernel, run) for run in self._series_runs(sliced, self._totals(entries))]
        total, moments = self.source.engine.sum(what, tasks, _add)
        self._keep_moments(moments)
        return total

    def map_time(self, what: str, kernel: Callable[..., T], *sliced: Array) -> list[T]:
        """`kernel(block, *parts)` for each slab of periods, in order; `sliced` have time as first axis."""
        jobs = [(slab, [each[rows] for each in sliced]) for slab, rows, _ in self._time_slabs(self.moments)]
        engine = self.source.engine
        runs = engine.map(what, [partial(_map, kernel, run) for run in _runs(jobs, 4 * engine.lanes)])
        return [value for run in runs for value, _ in run]

    def sum_time(
        self, what: str, kernel: Callable[[Array, int], Array], overlap: int = 0, *, entries: int = 1
    ) -> Array:
        """The sum of `kernel(block, shared)`, where a block's first `shared` periods end the slab before."""
        jobs = [(slab, [shared]) for slab, _, shared in self._time_slabs(self.moments, overlap)]
        tasks = [partial(_sum, kernel, run) for run in _runs(jobs, self._totals(entries))]
        return self.source.engine.sum(what, tasks, _add)[0]

    def series_slabs(self, most_bytes: int | None = None) -> list[tuple[Slab, slice]]:
        """For a task that reads the whole panel by itself: each slab, and which series it holds."""
        cuts = self._cuts(1, most_bytes)
        slab = partial(
            Slab, self.source.data, self.rows, fill=self.fill, scaled=self.scaled, paths=self.paths
        )
        return [(slab(self.columns[cut], self.present[:, cut]), cut) for cut in cuts]

    def _cuts(self, axis: int, most_bytes: int | None = None) -> list[slice]:
        """Slabs of whole chunks where they fit, as many for each lane."""
        engine, data, index = self.source.engine, self.source.data, (self.rows, self.columns)[axis]
        line = 8 * data.shape[1 - axis] * data.shape[2]
        most = max(1, (most_bytes or engine.task_bytes // COPIES) // line)
        chunk = (
            data.chunks[axis] if isinstance(data, StoredArray) else getattr(data, "chunksize", (1, 1))[axis]
        )
        chunk = chunk if chunk <= most else math.ceil(chunk / math.ceil(chunk / most))
        chunks = math.ceil(data.shape[axis] / chunk)
        count = math.ceil(chunks / (most // chunk))
        if line * data.shape[axis] > 2**22:
            count = min(chunks, engine.lanes * math.ceil(count / engine.lanes))
        edges = np.unique(np.searchsorted(index, np.arange(count + 1) * chunks // count * chunk)).tolist()
        return list(map(slice, edges[:-1], edges[1:]))

    def _totals(self, entries: int) -> int:
        """How many lanes may each hold a total and a term, in the half of memory that blocks leave."""
        lanes, budget = self.source.engine.lanes, self.source.engine.budget
        return max(1, min(lanes, (budget.total - budget.overhead) // (2 * 2 * 8 * entries)))

    def _series_runs(self, sliced: tuple[Array, ...], count: int) -> list[list[tuple[Slab, list[Array]]]]:
        return _runs([(slab, [part[cut] for part in sliced]) for slab, cut in self.series_slabs()], count)

    def _time_slabs(self, moments: Moments, overlap: int = 0) -> list[tuple[Slab, slice, int]]:
        previous = previous_index(self.present, 0) if self.fill == "previous" else None
        slabs = []
        for cut in self._cuts(0):
            rows = slice(max(0, cut.start - overlap), cut.stop)
            anchors = None if previous is None else self.rows[previous[rows.start]]
            place = self.source.data, self.rows[rows], self.columns, self.present[rows]
            paths = None if self.paths is None else self.paths[rows]
            slab = Slab(*place, self.fill, self.scaled, moments, anchors, paths)
            slabs.append((slab, rows, cut.start - rows.start))
        return slabs

    def _keep_moments(self, parts: list[Moments]) -> None:
        self.source.cache.fetch(self.key(MOMENTS), partial(joined, parts))

    def _moments_by_time(self) -> Moments:
        periods, series, size = self.shape
        count = (
            np.full(series, periods) if self.fill == "previous" else np.maximum(1, self.present.sum(axis=0))
        )
        first, reference = self.present.argmax(axis=0), np.zeros((series, size))
        for row in np.unique(first):
            reference[first == row] = fetch(self.source.data, self.rows[[row]], self.columns[first == row])[0]
        moments = Moments(np.nan_to_num(reference), np.zeros_like(reference), np.ones(series))

        def total(kernel: Callable[[Array], Array], moments: Moments) -> Array:
            jobs = [(replace(slab, scaled=False), []) for slab, *_ in self._time_slabs(moments)]
            tasks = [partial(_sum, kernel, run) for run in _runs(jobs, self._totals(1))]
            return self.source.engine.sum("centring", tasks, _add)[0]

        moments = moments._replace(offset=total(partial(np.nansum, axis=0), moments) / count[:, None])
        return moments._replace(scale=scale_of(total(_squares, moments), count)) if self.scaled else moments


def _runs(jobs: list[T], most: int) -> list[list[T]]:
    count = min(len(jobs), most)
    return [jobs[len(jobs) * i // count : len(jobs) * (i + 1) // count] for i in range(count)]


def _squares(block: Array) -> Array:
    return np.nansum(block**2, axis=(0, 2))


def _nothing(block: Array) -> None:
    """For a pass that only finds the moments."""


def _apply(kernel: Callable[..., T], slab: Slab, arguments: list[Any]) -> tuple[T, Moments]:
    block, moments = slab.centred()
    return kernel(block, *arguments), moments


def _map(kernel: Callable[..., T], run: list[tuple[Slab, list[Any]]]) -> list[tuple[T, Moments]]:
    return [_apply(kernel, *job) for job in run]


def _sum(kernel: Callable[..., Array], run: list[tuple[Slab, list[Any]]]) -> tuple[Array, list[Moments]]:
    total, first = _apply(kernel, *run[0])
    moments = [first]
    for job in run[1:]:
        term, more = _apply(kernel, *job)
        total += term
        moments.append(more)
        del term
    return total, moments


def _add(
    left: tuple[Array, list[Moments]], right: tuple[Array, list[Moments]]
) -> tuple[Array, list[Moments]]:
    return left[0] + right[0], left[1] + right[1]


def as_panel(curves: Curves, *, fill: Fill = "mean", scale: bool = False, least: int = 2) -> Panel:
    """The panel for a model that needs `least` periods.

    With `fill="none"`, for fitting series one by one, all is kept and the holes of a block are NaN.
    """
    source = as_source(curves)
    present = source.present
    rows, columns = np.arange(present.shape[0]), np.arange(present.shape[1])
    if fill != "none":
        columns = np.flatnonzero(2 * present.sum(axis=0) >= max(1, present.any(axis=1).sum()))
        if not len(columns):
            raise InputError(
                "Every series lacks a curve in most periods. Choose a stretch of time that they share, "
                'or keep more curves with fill = "previous" or a larger max_end_gap under [smooth].'
            )
        rows = np.flatnonzero(2 * present[:, columns].sum(axis=1) >= len(columns))
        columns = columns[present[rows][:, columns].any(axis=0)]
    if len(rows) < least:
        raise InputError(
            f"This model needs {least} periods or more, and {len(rows)} of {len(present)} are usable. "
            "Add data, or ask for fewer lags."
        )
    return Panel(source, rows, columns, fill, scale)


def omissions(panel: Panel) -> list[str]:
    """Sentences on what was left out or filled."""
    source, notes = panel.source, []
    if len(series := np.delete(source.series, panel.columns)):
        notes.append(f"Left out {len(series):,} mostly missing series: {some_names(series)}.")
    if len(gone := np.delete(np.arange(len(source.time)), panel.rows)):
        runs = np.split(source.time.values[gone], np.flatnonzero(np.diff(gone) > 1) + 1)
        spans = [
            label(run[0]) + (f" to {label(run[-1])} ({len(run):,})" if len(run) > 1 else "") for run in runs
        ]
        notes.append(f"Left out {counted(len(gone), 'mostly missing period')}: {listed(spans)}.")
    if panel.fill != "none" and (holes := int((~panel.present).sum())):
        share = holes / panel.present.size
        fill = f"{panel.fill} curve" if panel.paths is None else "regression on what the others share"
        notes.append(f"Filled {counted(holes, 'missing curve')} ({share:.1%}) with the series' {fill}.")
    return notes
