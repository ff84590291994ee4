"""One task of ingest: read files once for all their fields, and keep the rows as pieces."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import icechunk
import numpy as np
import polars as pl

from ... import InputError
from ...ops.types import Array
from ...storage.files import RawFile, has_changed
from ...storage.readers.buffers import Irregular, Small, read_part, read_together, small_text
from ...storage.readers.read import Wanted, read_fields
from ...storage.readers.rows import Rows, Tally
from ...storage.store.blobs import delete_blob
from ...storage.store.pieces import one_index, write_pieces
from ...storage.store.writer import receipt, redeem
from ..calendar.periods import Located
from ..config.grid import DAY, Grid
from .clues import Clues
from .place import Combining, eras, locate_rows, place

BATCH_BYTES = 2**23  # larger batches are slower: each needs fresh pages of memory
MOST_TOGETHER = 256  # small files
PART_BATCHES = 2**16  # the batches, and PART_ROWS the rows, that each part of a file may number
PART_ROWS = 2**40


class Reading(NamedTuple):
    """How one field is read, and where it is kept."""

    prefix: str
    wanted: Wanted
    how: Combining


class Job(NamedTuple):
    file: RawFile
    slots: tuple[int, ...]  # for each field that is read
    share: tuple[int, int] | None = None  # of its bytes, where several tasks read it
    part: int = 0


@dataclass
class Delivery:
    """What one file, or a part of one, gave to one field."""

    slot: int
    tally: Tally = field(default_factory=Tally)
    blob: int = 0
    counted: bool = False
    span: list[int] = field(default_factory=list)  # its earliest and latest time

    def saw(self, rows: Rows, first: int, last: int) -> None:
        times = [*self.span, first, last + DAY * rows.dated]
        self.counted, self.span = rows.counted, [min(times), max(times)]


@dataclass
class Harvest:
    """What one task gave to one field."""

    deliveries: list[Delivery] = field(default_factory=list)
    pieces: list[pl.DataFrame] = field(default_factory=list)
    clues: Clues = field(default_factory=Clues)


def read_files(
    ticket: bytes, jobs: Sequence[Job], fields: Sequence[Reading], grid: Grid, batch_bytes: int
) -> tuple[bytes, list[Harvest]]:
    """A file that changes meanwhile gives no delivery, nor does a part of one that must be read whole."""
    task = _Task(redeem(ticket), fields, grid, min(batch_bytes, BATCH_BYTES), [Harvest() for _ in fields])
    waiting: dict[bytes, list[tuple[Job, Small]]] = {}
    for job in jobs:
        if small := task.small(job):
            waiting.setdefault(small.form, []).append((job, small))
        else:
            task.read_alone(job)
        sizes = {form: sum(len(each.body) for _, each in group) for form, group in waiting.items()}
        if sum(sizes.values()) > task.batch_bytes or sum(map(len, waiting.values())) >= MOST_TOGETHER:
            task.read_group(waiting.pop(max(sizes, key=sizes.__getitem__)))
    for group in waiting.values():
        task.read_group(group)
    for harvest in task.harvests:
        harvest.pieces = [one_index(harvest.pieces)]
    return receipt(task.session), task.harvests


@dataclass
class _Task:
    session: icechunk.ForkSession
    fields: Sequence[Reading]
    grid: Grid
    batch_bytes: int
    harvests: list[Harvest]
    patience: int = 2  # the groups that may yet fail in a row before no more are tried

    def __post_init__(self) -> None:
        self.wanted = [each.wanted for each in self.fields]
        self.source = self.wanted[0].source
        self.zone = self.source.timezone or self.grid.zone()

    def small(self, job: Job) -> Small | None:
        if self.patience and not job.share and not any(each.source.spikes for each in self.wanted):
            with suppress(InputError, FileNotFoundError):  # it is met again, and told, when read alone
                return small_text(job.file, self.source, self.batch_bytes // 2)
        return None

    def _located(self, batch: list[Rows], name: str) -> Iterator[tuple[int, Rows, Located]]:
        """Each field that has rows, with their places. Those that share their times are located once."""
        time, found = None, None
        for at, rows in enumerate(batch):
            if len(rows.value):
                if found is None or rows.time is not time:
                    time, found = rows.time, locate_rows(rows, name, self.source, self.grid)
                yield at, rows, found

    def _keep(
        self, at: int, rows: Rows, found: Located, files: list[Delivery], edges: Array, seen: int, batch: int
    ) -> list[pl.DataFrame]:
        """Store what the files between `edges` give to a field, in the first one's blob if there is any."""
        (prefix, _, how), clues = self.fields[at], self.harvests[at].clues
        spans = (extreme.reduceat(rows.time, edges[:-1]).tolist() for extreme in (np.minimum, np.maximum))
        for file, own, first, last in zip(files, map(slice, edges[:-1], edges[1:]), *spans, strict=True):
            file.saw(rows, first, last)
            clues.saw_rows(rows.series[own], rows.time[own], rows.value[own])
        if len(found.point) < len(rows.time):
            clues.saw_outside(rows.time[~found.inside])
        tallies = [each.tally for each in files]
        placed, edges = place(rows, found, edges, seen, self.source.ties, how, tallies, clues)
        if not (filled := list(itertools.compress(files, np.diff(edges)))):
            return []
        for file in filled:
            file.blob = filled[0].slot
        placed, owners, edges = eras(placed, edges)
        slots = np.array([each.slot for each in files])[owners]
        return [write_pieces(self.session, prefix, (filled[0].slot, batch), placed, slots, edges)]

    def read_group(self, group: list[tuple[Job, Small]]) -> None:
        """Small files of one form. Any of them that has a row to set aside is read again alone."""
        done = np.zeros(len(group), bool)
        if len(group) > 1:
            with suppress(InputError):
                done = self._read_together(group)
            self.patience = 2 if 2 * done.sum() >= len(done) else max(0, self.patience - 1)
        for job, _ in itertools.compress(group, ~done):
            self.read_alone(job)

    def _read_together(self, group: list[tuple[Job, Small]]) -> np.ndarray:
        read = read_together([small for _, small in group], self.wanted, self.zone)
        jobs, edges = [job for job, _ in itertools.compress(group, read.whole)], np.unique(read.edges)
        if any(has_changed(job.file) for job in jobs):
            raise Irregular
        for at, rows, found in list(self._located(read.rows, "")):
            files = [
                Delivery(job.slots[at], Tally(count, notes=read.tallies[at].notes))
                for job, count in zip(jobs, np.diff(edges).tolist(), strict=True)
            ]
            self.harvests[at].pieces += self._keep(at, rows, found, files, edges, 0, 0)
            self.harvests[at].deliveries += files
        return read.whole

    def read_alone(self, job: Job) -> None:
        file, deliveries = job.file, [Delivery(slot) for slot in job.slots]
        tallies, first = [each.tally for each in deliveries], job.part * PART_BATCHES
        pieces: list[list[pl.DataFrame]] = [[] for _ in deliveries]
        if job.share:
            batches = read_part(file, job.share, self.wanted, tallies, self.zone, self.batch_bytes)
        else:
            batches = read_fields(file, self.wanted, tallies, self.zone, self.batch_bytes)
            batches = _ahead(batches) if file.size > 2 * BATCH_BYTES else batches
        seen, failed = [job.part * PART_ROWS for _ in deliveries], False
        try:
            for at, rows, found in (each for batch in batches for each in self._located(batch, file.name)):
                edges, batch = np.array([0, len(rows.value)]), first + len(pieces[at])
                pieces[at] += self._keep(at, rows, found, [deliveries[at]], edges, seen[at], batch)
                seen[at] += len(rows.value)
        except (InputError, FileNotFoundError):
            if not (failed := bool(job.share) or has_changed(file)):
                raise
        failed = failed or has_changed(file)
        for each, harvest, delivery, own in zip(self.fields, self.harvests, deliveries, pieces, strict=True):
            for batch in range(len(own) if failed else 0):
                delete_blob(self.session, each.prefix, (delivery.slot, first + batch))
            if not failed:
                harvest.deliveries.append(delivery)
                harvest.pieces += own


def _ahead(batches: Iterator[list[Rows]]) -> Iterator[list[Rows]]:
    """Each batch is read while the one before is placed, so that one large file uses more than one core."""
    with ThreadPoolExecutor(1, "curvepanel-reader") as pool:
        coming = pool.submit(next, batches, None)
        while (rows := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield rows
