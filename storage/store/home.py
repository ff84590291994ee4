"""The folder or prefix that a store lives in: making it, locking it, and keeping it whole on a disk."""

import errno
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import fsspec
import icechunk

from ... import InputError
from ..urls import is_url, redact, url_login
from .repository import exists, open_repository, storage_at

LOCK = "writer.lock"  # inside the store, so that all who mount its folder share it
DRAFT = ".curvepanel-draft"
OBJECTS = ("chunks", "manifests", "snapshots", "transactions")
# What a creation cut short leaves, or a worker that outlived a first run.
_LEFTOVER = re.compile(rf"{LOCK}|{DRAFT}/.*|(snapshots|chunks)/[0-9A-Z]{{20}}(#\d+)?")
_FOLDERS = {DRAFT, "snapshots", "chunks", "lost+found"}


@contextmanager
def holding(location: str, *, create: bool = False, wait: float = 0) -> Iterator[bool]:
    """Lock a store, or with `create` a place for one. Yields whether its folder was there before.

    Commits on a disk are not safe from one another. The system frees a dead holder's lock.
    """
    if not create or exists(location):
        open_repository(location)  # what is refused is left untouched
    elif _holds_other_files(location) and not exists(location):
        raise InputError(f"{redact(location)} holds other files and is no store. Set `store` to a new path.")
    if is_url(location):
        yield True  # S3 moves `main` by a conditional write
        return
    path = Path(location).resolve()
    was_there, lock = path.exists(), filelock.FileLock(path / LOCK, timeout=wait)
    try:
        path.mkdir(parents=True, exist_ok=True)
        _try_flock(path / LOCK)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{location} is being written by another process. Run again when it ends, or pass --wait SECONDS."
        ) from None
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(
            f"{location} cannot be written ({error.strerror}). Choose another `store`."
        ) from error
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        raise InputError(
            f"{location} is on a disk that cannot lock files, so two writers could lose a commit. Mount it "
            "with locks (flock), or put `store` on another disk or on S3."
        ) from error
    try:
        yield was_there
    finally:
        lock.release()


def _try_flock(path: Path) -> None:
    """Raises where the disk has no locks. filelock would use a marker file, which a kill leaves behind."""
    if sys.platform != "win32":
        import fcntl

        with path.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_UN)  # of no lock, so that it stands in nobody's way


def make_store(location: str) -> None:
    """An empty repository, under the lock. It is a store from the moment that `main` exists."""
    # Icechunk 2 writes its own newer format unless told, which Python 3.11's Icechunk 1 cannot read.
    options: dict[str, Any] = {} if icechunk.__version__.startswith("1.") else {"spec_version": 1}
    if is_url(location):
        try:
            icechunk.Repository.create(storage_at(location), **options)
        except icechunk.IcechunkError:
            if not exists(location) and not _finish_on_s3(location):
                raise
        return
    path = Path(location).resolve()
    for name in (DRAFT, "snapshots"):
        shutil.rmtree(path / name, ignore_errors=True)
    icechunk.Repository.create(storage_at(str(path / DRAFT)), **options)  # it insists on an empty folder
    for entry in sorted((path / DRAFT).iterdir(), key=lambda entry: entry.name == "refs"):
        entry.rename(path / entry.name)
    (path / DRAFT).rmdir()


def _finish_on_s3(location: str) -> bool:
    """Icechunk refuses a prefix that holds its first snapshot and no branch, as a kill can leave it."""
    system, path = _s3(location)
    snapshots = [name.rsplit("/", 1)[-1] for name in system.find(f"{path}/snapshots")]
    if len(snapshots) == 1:
        with suppress(FileExistsError):  # a rival was first
            ref = json.dumps({"snapshot": snapshots[0]}).encode()
            system.pipe_file(f"{path}/refs/branch.main/ref.json", ref, mode="create")
    return exists(location)


def discard(location: str, *, keep_folder: bool) -> None:
    """Remove a store that never had a commit, in an order that a kill can interrupt."""
    if is_url(location):
        return
    path = Path(location).resolve()
    for name in ("manifests", "transactions", "chunks"):
        shutil.rmtree(path / name, ignore_errors=True)
    (path / "refs").rename(path / DRAFT)
    for name in ("snapshots", DRAFT):
        shutil.rmtree(path / name, ignore_errors=True)
    with suppress(OSError):
        (path / LOCK).unlink()
        if not keep_folder:
            path.rmdir()


def _s3(location: str) -> tuple[Any, str]:
    try:
        return fsspec.url_to_fs(redact(location), use_listings_cache=False, **url_login(location))
    except ImportError:
        raise InputError('A store on S3 needs s3fs. Install the package with its "s3" extra.') from None


def _holds_other_files(location: str) -> bool:
    if not is_url(location) and Path(location).is_file():
        return True
    system, path = _s3(location) if is_url(location) else fsspec.url_to_fs(os.path.realpath(location))

    def inside(names: list[str]) -> set[str]:
        return {name[len(path) :].strip("/") for name in names} - {""}

    try:
        if inside(system.ls(path, detail=False)) - {LOCK, *_FOLDERS}:
            return True
        return not all(map(_LEFTOVER.fullmatch, inside(system.find(path)) - _FOLDERS))
    except (FileNotFoundError, NotADirectoryError):
        return False
    except PermissionError as error:
        raise InputError(f"{redact(location)} cannot be listed. Check your access to it.") from error


def flush_to_disk(location: str, since: float, folders: Sequence[str] = OBJECTS) -> None:
    """Icechunk leaves its files in the system's cache, where a power cut would lose them."""
    if is_url(location) or os.name != "posix":
        return
    there = [path for name in folders if os.path.isdir(path := os.path.join(location, name))]
    since -= 2  # a file's clock is coarse
    whole = (entry for path in there for entry in os.scandir(path) if "#" not in entry.name)
    files = [entry.path for entry in whole if entry.stat().st_mtime >= since]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(_flush, [*files, *there, location]))


def _flush(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not os.path.isdir(path):  # some file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)


def tidy(location: str) -> int:
    """Under the lock, remove half-written files and the folders of deleted branches. Returns the bytes."""
    if is_url(location):
        return 0
    freed = 0
    for name in OBJECTS:
        for file in Path(location, name).glob("*#*"):
            freed += file.stat().st_size
            file.unlink()
    for folder in Path(location, "refs").glob("branch.*"):
        if not (folder / "ref.json").exists():
            shutil.rmtree(folder)
    return freed
