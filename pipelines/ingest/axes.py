"""The periods, series and points of a panel, as its pieces decide them, and its chunks."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

from ... import InputError
from ...ops.types import Array
from ...storage.store.arrays import read_dataset
from ...storage.store.pieces import NAMES
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS
from ..calendar.periods import periods_between
from ..config.grid import MOST_POINTS, Grid
from .place import era_of

CHUNK_VALUES = 2**19
STRAY_SHARE = 0.05


@dataclass(frozen=True)
class Axes:
    time: Array  # datetime64[ns], or int64 counts
    lengths: Array  # the points of each period
    series: Array  # in order of arrival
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

    def extends(self, old: "Axes") -> bool:
        """Whether every old cell keeps its place, so that untouched chunks can stay."""
        return (
            (self.positions, self.chunks, self.shape[2]) == (old.positions, old.chunks, old.shape[2])
            and np.array_equal(self.time[: len(old.time)], old.time)
            and np.array_equal(self.lengths[: len(old.time)], old.lengths)
            and np.array_equal(self.series[: len(old.series)], old.series)
        )

    def coordinates(self) -> xr.Dataset:
        coords = xr.Dataset(coords={"time": self.time, "series": self.series})
        if self.positions:
            return coords.assign_coords(point=list(self.positions))
        return coords.assign_coords(length=("time", self.lengths), point=np.arange(self.shape[2]))


@lru_cache(maxsize=2)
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


def make_axes(pieces: pl.DataFrame, grid: Grid, counted: bool, old: Axes | None) -> Axes:
    periods, positions = _distinct(pieces, "periods"), _distinct(pieces, "positions")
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
    names = _distinct(pieces.select("names").unique().select(NAMES), "names").tolist()
    known = set(old.series) if old else set()
    if old and known <= set(names):
        names = [*old.series, *(name for name in names if name not in known)]
    chunks = grid.chunks or choose_chunks(len(periods), len(names), int(lengths.max()))
    time = periods if counted else periods.view("M8[ns]")
    return Axes(time, lengths, np.array(names, object), tuple(positions.tolist()), chunks)
