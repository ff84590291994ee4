"""One task of ingest: read files, place their rows on the grid, and keep them as pieces."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import NamedTuple

import icechunk
import numpy as np
import polars as pl

from ... import InputError
from ...ops.curves.cells import settle
from ...ops.types import Array
from ...storage.files import RawFile, has_changed
from ...storage.readers.read import read_rows
from ...storage.readers.rows import Rows, Tally
from ...storage.readers.source import Source
from ...storage.store.blobs import delete_blob
from ...storage.store.pieces import PIECES, Placed, write_pieces
from ...storage.store.writer import redeem
from ..calendar.periods import CLOSED, Located, calendar_bounds, date_times, locate
from ..config.grid import DAY, MOST_POINTS, Grid

BATCH_BYTES = 2**23  # larger batches are slower: each needs fresh pages of memory
ERA_GAP = 5 * 365 * DAY  # rows this far apart never share a piece, so that strays can be left out whole


@dataclass(frozen=True)
class Reading:
    source: Source
    grid: Grid
    batch_bytes: int


class Delivery(NamedTuple):
    slot: int
    pieces: pl.DataFrame
    tally: str  # JSON


def read_files(
    ticket: bytes, files: list[tuple[int, RawFile]], reading: Reading
) -> tuple[icechunk.ForkSession, list[Delivery]]:
    """Store each file's rows under its slot. A file that changes meanwhile gives no delivery."""
    session, deliveries = redeem(ticket), []
    grid = reading.grid
    source = reading.source.stepped() if grid.step else reading.source
    for slot, file in files:
        tally, pieces, counted = Tally(), [], False
        batches = read_rows(
            file,
            source,
            tally,
            timezone=source.timezone or grid.zone(),
            batch_bytes=min(reading.batch_bytes, BATCH_BYTES),
            identify=grid.reduce in ("sum", "mean"),
        )
        try:
            seen = 0
            for rows in _ahead(batches) if file.size > BATCH_BYTES else batches:
                if len(rows.value):
                    for era in _eras(place(rows, seen, file, reading, tally)):
                        pieces.append(write_pieces(session, slot, len(pieces), era))
                    seen, counted = seen + len(rows.value), rows.counted
        except (InputError, FileNotFoundError):
            if not has_changed(file):
                raise
        if has_changed(file):
            for batch in range(len(pieces)):
                delete_blob(session, (slot, batch))
            continue
        counts = asdict(tally) | {"set_aside": dict(sorted(tally.set_aside.items())), "counted": counted}
        del counts["found"]
        deliveries.append(Delivery(slot, pl.concat([PIECES.to_frame(), *pieces]), json.dumps(counts)))
    return session, deliveries


def _ahead(batches: Iterator[Rows]) -> Iterator[Rows]:
    """Each batch is read while the one before is placed, so that one large file uses more than one core."""
    with ThreadPoolExecutor(1, "curvepanel-reader") as pool:
        coming = pool.submit(next, batches, None)
        while (rows := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield rows


def place(rows: Rows, seen: int, file: RawFile, reading: Reading, tally: Tally) -> Placed:
    """The rows that count, in order of series, period and point. `seen` rows of the file came before."""
    source, grid = reading.source, reading.grid
    _check_fit(rows, file, grid)
    found = _locate(rows, source, grid)
    inside = slice(None) if found.inside.all() else found.inside
    series, value, point, positions = rows.series[inside], rows.value[inside], found.point, np.zeros(0)
    tally.count("outside market hours", len(rows.value) - len(value))
    if rows.point is not None:
        positions, point = np.unique(rows.point[inside], return_inverse=True)
        if len(positions) > MOST_POINTS:
            raise InputError(
                f"{file.name} has over {MOST_POINTS:,} distinct points. Check point under [source]."
            )
    winner = grid.reduce in ("first", "last")
    offset, key = found.offset, np.zeros(len(value), np.int64)
    if source.ties == "file-order":
        key = np.arange(seen, seen + len(rows.value))[inside] * (-1 if rows.time[0] > rows.time[-1] else 1)
    elif not winner and rows.identity is not None:
        key = rows.identity[inside]
    if grid.reduce == "first":  # so that the winner is always the last in order
        offset, key = -offset, -key
    cell = (series.astype(np.int64) * len(found.periods) + found.period) * (point.max(initial=0) + 1) + point
    settled = settle(cell, offset, key, value, winner=winner)
    tally.count("exact duplicates", len(settled.duplicates))
    if winner:
        tally.count("conflicting with another row", len(settled.conflicts))
    columns = (column[settled.rows] for column in (series, found.period, point, offset, key, value))
    return Placed(np.array(rows.names, object), found.periods, positions, *columns)


def _locate(rows: Rows, source: Source, grid: Grid) -> Located:
    if not rows.dated:
        return locate(grid, rows.time - 1 if source.stamp == "end" and grid.period else rows.time)
    times = date_times(grid, rows.time)
    is_open = times != CLOSED
    found = locate(grid, times[is_open])
    is_open[is_open] = found.inside
    return found._replace(inside=is_open)


def _check_fit(rows: Rows, file: RawFile, grid: Grid) -> None:
    if rows.counted and grid.period:
        raise InputError(
            f"{file.name}: its times are counts, not dates. Remove period and step from [curves]."
        )
    if rows.point is not None and grid.step:
        raise InputError(f"{file.name}: its points have positions of their own. Remove step from [curves].")
    if grid.is_exchange:
        low, high = calendar_bounds(grid)
        beyond = (rows.time >= high.value + 2 * DAY) & (rows.time < high.value + ERA_GAP)
        if beyond.any() or ((rows.time < low.value - DAY) & (rows.time > low.value - ERA_GAP)).mean() > 0.5:
            raise InputError(
                f"{file.name} has rows beyond the calendar {grid.period}, known from {low:%Y-%m-%d} to "
                f'{high:%Y-%m-%d}. Upgrade exchange-calendars, or set period = "day" with hours '
                "under [curves]."
            )


def era_of(periods: Array) -> Array:
    """For sorted labels, a number that rises at each long gap."""
    return np.cumsum(np.diff(periods // 2, prepend=periods[:1] // 2) > ERA_GAP // 2)


def _eras(rows: Placed) -> list[Placed]:
    if not len(rows.value) or int(rows.periods[-1]) - int(rows.periods[0]) <= ERA_GAP:
        return [rows] if len(rows.value) else []
    used = np.flatnonzero(np.bincount(rows.period))
    era = era_of(rows.periods[used])[np.searchsorted(used, rows.period)]
    return [Placed(*rows[:3], *(column[era == each] for column in rows[3:])) for each in range(era.max() + 1)]
