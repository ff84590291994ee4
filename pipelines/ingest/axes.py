"""The periods, series and points of a panel, as its pieces decide them, and its chunks."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

from ... import InputError
from ...ops.types import Array
from ...storage.store.arrays import read_dataset
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS
from ..calendar.periods import periods_between
from ..config.grid import DAY, MOST_POINTS, Grid

CHUNK_VALUES = 2**19
STRAY_SHARE = 0.05
ERA_GAP = 5 * 365 * DAY  # rows this far apart never share a piece, so that strays can be left out whole


class Labels(NamedTuple):
    """Those that some rows have."""

    periods: Array  # sorted
    series: frozenset[str]
    positions: Array
    counted: bool  # times are counts

    def joined(self, other: "Labels") -> "Labels":
        periods, positions = (
            np.union1d(self.periods, other.periods),
            np.union1d(self.positions, other.positions),
        )
        return Labels(periods, self.series | other.series, positions, self.counted)

    def covers(self, other: "Labels") -> bool:
        both = self.joined(other)
        return all(len(each) == len(own) for each, own in zip(both[:3], self[:3], strict=True))


@dataclass(frozen=True)
class Axes:
    time: Array  # datetime64[ns], or int64 counts
    lengths: Array  # the points of each period
    series: Array  # in order of arrival, but that the last takes the place of one that goes
    positions: tuple[float, ...]  # empty where points are steps of time
    chunks: tuple[int, int]

    @property
    def periods(self) -> Array:
        return self.time.view("int64")

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.time), len(self.series), int(self.lengths.max())

    @property
    def blocks(self) -> tuple[int, int]:
        return -(-len(self.time) // self.chunks[0]), -(-len(self.series) // self.chunks[1])

    def part(self, rows: slice, columns: slice) -> "Axes":
        return Axes(self.time[rows], self.lengths[rows], self.series[columns], self.positions, self.chunks)

    @property
    def labels(self) -> Labels:
        return Labels(
            self.periods, frozenset(self.series), np.array(self.positions), self.time.dtype.kind != "M"
        )

    def extends(self, old: "Axes") -> bool:
        """Whether every old period and point keeps its place, so that untouched chunks can stay."""
        return (
            (self.positions, self.chunks, self.shape[2]) == (old.positions, old.chunks, old.shape[2])
            and np.array_equal(self.time[: len(old.time)], old.time)
            and np.array_equal(self.lengths[: len(old.time)], old.lengths)
        )

    def equals(self, other: "Axes") -> bool:
        return self.extends(other) and self.shape == other.shape and bool((self.series == other.series).all())

    def coordinates(self) -> xr.Dataset:
        coords = xr.Dataset(coords={"time": self.time, "series": self.series})
        if self.positions:
            return coords.assign_coords(point=list(self.positions))
        return coords.assign_coords(length=("time", self.lengths), point=np.arange(self.shape[2]))


@lru_cache(maxsize=4)
def read_axes(snapshot: Snapshot) -> Axes:
    stored = read_dataset(snapshot, "observations")
    own = "length" not in stored.variables
    time, chunks = stored["time"].values, snapshot.array(OBSERVATIONS).chunks
    return Axes(
        time.astype("M8[ns]") if time.dtype.kind == "M" else time,
        np.full(len(time), stored.sizes["point"]) if own else stored["length"].values,
        stored["series"].values.astype(object),
        tuple(stored["point"].values.tolist()) if own else (),
        (chunks[0], chunks[1]),
    )


def choose_chunks(periods: int, series: int, points: int) -> tuple[int, int]:
    """A few MB at most. The choice moves in few, wide steps, since a new one rewrites the panel."""
    width = 8 if series <= 8 else 32 if series <= 256 or points > 128 else 128
    height = 32 if periods <= 4096 and points > 16 else 256 if periods <= 32768 else 4096
    while height * width * points > CHUNK_VALUES and height * width > 1:
        height, width = (height // 2, width) if height >= width else (height, width // 2)
    return height, width


def last_instant(date: str) -> int:
    """In nanoseconds. "2024-03" ends with March."""
    period: Any = pd.Period(date)
    return period.end_time.value


def _distinct(pieces: pl.DataFrame, column: str) -> Array:
    return pieces[column].explode().drop_nulls().unique().sort().to_numpy()


def labels_of(pieces: pl.DataFrame, counted: bool) -> Labels:
    names = pieces.select(pl.col("series").unique().str.json_decode(pl.List(pl.String)))
    series = frozenset(_distinct(names, "series").tolist())
    return Labels(_distinct(pieces, "periods"), series, _distinct(pieces, "positions"), counted)


def era_of(periods: Array) -> Array:
    """For sorted labels, a number that rises at each long gap."""
    return np.cumsum(np.diff(periods // 2, prepend=periods[:1] // 2) > ERA_GAP // 2)


def without_strays(pieces: pl.DataFrame, grid: Grid) -> pl.DataFrame:
    """Leave out the few rows that lie years away from all the rest, unless `start` or `end` admits them."""
    periods = _distinct(pieces, "periods")
    era = era_of(periods)
    if not era.any():
        return pieces
    of_piece = era[np.searchsorted(periods, pieces["periods"].list.first().to_numpy())]
    rows = np.bincount(of_piece, pieces["rows"].to_numpy())
    main = rows.argmax()
    spacing = np.diff(periods.astype(float))
    gaps = spacing[np.diff(era) > 0]  # gaps[k] follows era k
    unusual = (gaps > 10 * np.median(spacing)) | (len(spacing) <= 2 * len(gaps) <= 4)
    allowed = max(STRAY_SHARE * rows.sum(), min(2, rows[main] - 1))
    early = [k for k in range(main) if unusual[k] and rows[: k + 1].sum() <= allowed and not grid.start]
    late = [
        k for k in range(main, len(gaps)) if unusual[k] and rows[k + 1 :].sum() <= allowed and not grid.end
    ]
    return pieces.filter((of_piece > max(early, default=-1)) & (of_piece <= min(late, default=len(gaps))))


def _ordered(series: frozenset[str], old: list[str]) -> list[str]:
    """With as few of the old ones moved as can be: the new, and then the last, fill the places left empty."""
    names = old + sorted(series.difference(old))
    spare = (name for name in names[len(series) :] if name in series)
    return [name if name in series else next(spare) for name in names[: len(series)]]


def make_axes(labels: Labels, grid: Grid, old: Axes | None) -> Axes:
    periods, _, positions, counted = labels
    if grid.start:
        periods = periods[periods >= (int(grid.start) if counted else pd.Timestamp(grid.start).value)]
    if grid.end:
        periods = periods[periods <= (int(grid.end) if counted else last_instant(grid.end))]
    if not len(periods):
        raise InputError("No row lies between start and end. Change them under [curves].")
    if len(positions) > MOST_POINTS:
        raise InputError(f"The files have over {MOST_POINTS:,} distinct points. Check point under [source].")
    lengths = np.ones(len(periods), np.int64)
    if grid.period:
        periods, lengths = periods_between(grid, int(periods[0]), int(periods[-1]))
    if len(positions):
        lengths = np.full(len(periods), len(positions))
    names = _ordered(labels.series, old.series.tolist() if old else [])
    chunks = grid.chunks or choose_chunks(len(periods), len(names), int(lengths.max()))
    time = periods if counted else periods.view("M8[ns]")
    return Axes(time, lengths, np.array(names, object), tuple(positions.tolist()), chunks)
