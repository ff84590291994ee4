"""Which files are new or changed, and ready to be read."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import polars as pl
import psutil

from ... import InputError
from ...storage.files import RawFile, has_changed, sha256
from ...storage.store.lineage import fingerprint
from ...storage.urls import is_url
from ..calendar.periods import sessions_between
from ..config.grid import Grid
from ..execution.engine import current_engine

T = TypeVar("T")
RECENT_SECONDS = 3600  # older files are not looked for among those that processes hold open
SLOW_BYTES = 2**27  # take long enough to hash that other work is done meanwhile


@dataclass(frozen=True)
class Arrival:
    file: RawFile
    sha256: str

    @cached_property
    def content(self) -> str:
        """Equal for files that give the same rows. Without {series}, a file's name may name its series."""
        file = self.file
        return fingerprint(self.sha256, file.series or os.path.basename(file.name), file.date)


def batches(items: list[T], sizes: list[int]) -> list[list[T]]:
    """Runs of files of about equal size, a few for each lane."""
    target = (sum(sizes) + len(sizes)) / (8 * current_engine().lanes)
    runs: list[list[T]] = []
    filled = target
    for item, size in zip(items, sizes, strict=True):
        if filled >= target:
            runs.append([])
            filled = 0
        runs[-1].append(item)
        filled += size + 1
    return runs


def unread(files: list[RawFile], known: pl.DataFrame) -> list[RawFile]:
    """The files that the ledger does not hold as they are."""
    states = {name: rest for name, *rest in known["name", "size", "version", "sha256", "content"].iter_rows()}

    def is_held(file: RawFile) -> bool:
        size, version, digest, content = states.get(file.name, (0, None, "", ""))
        untouched = bool(version) and (size, version) == (file.size, file.version)
        return untouched and Arrival(file, digest).content == content  # a new pattern may capture anew

    return [file for file in files if not is_held(file)]


def find_arrivals(fresh: list[RawFile], settle: float, grid: Grid) -> tuple[list[Arrival], list[str]]:
    """Unread files with their hashes, and the names of those still being written."""
    busy = _being_written(fresh, settle)
    ready = [file for file in fresh if file.name not in busy]
    tasks = [partial(_hash, run) for run in batches(ready, [file.size for file in ready])]
    engine = current_engine()
    if engine.client is None and engine.lanes > 1 and sum(file.size for file in ready) > SLOW_BYTES:
        tasks.insert(0, partial(_warm_up, grid))
    return [arrival for run in engine.map("hashing", tasks) for arrival in run], sorted(busy)


def _warm_up(grid: Grid) -> list[Arrival]:
    """Hashing leaves the interpreter free. Later, each of these would hold up every thread."""
    import dask.array  # noqa: F401  (xarray loads it on first use)

    if grid.is_exchange:  # most files are of this decade
        sessions_between(grid, time.time_ns(), time.time_ns())
    return []


def _hash(files: list[RawFile]) -> list[Arrival]:
    try:
        return [Arrival(file, sha256(file)) for file in files]
    except FileNotFoundError as error:
        raise InputError(
            f"A raw file has gone, or a worker cannot see it ({error}). Run again; on a cluster, put the "
            "files on S3 or a shared disk."
        ) from error


def _being_written(files: list[RawFile], settle: float) -> set[str]:
    """Files that do not stay as they are for `settle` seconds, or that a process here has open to write."""
    now = time.time()
    recent = [
        file for file in files if not is_url(file.url) and now - file.modified < max(settle, RECENT_SECONDS)
    ]
    if not recent:
        return set()
    time.sleep(min(settle, max(0, max(file.modified for file in recent) + settle - now)))
    held = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            held |= {each.path for each in process.open_files() if getattr(each, "mode", "r") != "r"}
    return {file.name for file in recent if has_changed(file) or os.path.realpath(file.url) in held}
