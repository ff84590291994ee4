"""Writing to a store: stages commit on a scratch branch, and `main` moves once."""

import pickle
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import icechunk
import zarr

from ... import InputError
from ..urls import is_url, redact
from .home import discard, flush_to_disk, holding, make_store
from .repository import FORMAT, FORMAT_KEY, Snapshot, Unavailable, exists, open_repository

SCRATCH = "scratch"  # on S3, where there is no lock: scratch-<the time it began>-<a random name>


@dataclass
class Writer:
    location: str
    repository: icechunk.Repository
    branch: str
    head: Snapshot  # the last whole stage


class Transaction:
    """One stage's changes. Dropped without `commit`, it leaves no trace."""

    def __init__(self, writer: Writer) -> None:
        self.writer = writer
        if writer.branch in writer.repository.list_branches():  # from an earlier stage, or a dead writer
            writer.repository.reset_branch(writer.branch, writer.head.id)
        else:
            writer.repository.create_branch(writer.branch, writer.head.id)
        self.session = writer.repository.writable_session(writer.branch)
        if not writer.head.attrs(""):
            self.root.attrs[FORMAT_KEY] = FORMAT

    @property
    def root(self) -> zarr.Group:
        return zarr.open_group(self.session.store, mode="a", zarr_format=3)

    def stage(self) -> Snapshot:
        """Make the changes so far readable by workers. Icechunk 1 cannot fork with changes pending."""
        if self.session.has_uncommitted_changes:
            self.session.commit("staging")
            self.session = self.writer.repository.writable_session(self.writer.branch)
        return Snapshot(self.writer.location, self.session.snapshot_id)

    def fork(self) -> bytes:
        """A ticket that lets a task write chunks: see `redeem`."""
        self.stage()
        return pickle.dumps(self.session.fork())

    def merge(self, receipts: Iterable[bytes]) -> None:
        for each in receipts:
            self.session.merge(redeem(each))

    def commit(self, message: str, record: dict[str, Any]) -> Snapshot:
        self.root.attrs["commit"] = uuid.uuid4().hex  # a stage commits even if it staged all it changed
        self.writer.head = Snapshot(self.writer.location, self.session.commit(message, metadata=record))
        return self.writer.head


def redeem(ticket: bytes) -> icechunk.ForkSession:
    """A task's own session. The task returns its `receipt`, to be merged."""
    return pickle.loads(ticket)


def receipt(session: icechunk.ForkSession) -> bytes:
    """What a session wrote. The session also holds the manifests it read, which grow with the store."""
    return pickle.dumps(session)


@contextmanager
def writing(location: str, *, create: bool = False, wait: float = 0) -> Iterator[Writer]:
    """Hold the right to write, and publish the stages committed meanwhile.

    Bad input publishes none of them. Any other fault publishes those that were finished.
    """
    with holding(location, create=create, wait=wait) as was_there:
        started, made = time.time(), create and not exists(location)
        if made:
            make_store(location)
        repository = open_repository(location)
        base = Snapshot(location, repository.lookup_branch("main"))
        branch = f"{SCRATCH}-{int(started)}-{uuid.uuid4().hex}" if is_url(location) else SCRATCH
        writer, refused = Writer(location, repository, branch, base), False
        try:
            yield writer
        except InputError:
            writer.head, refused = base, True
            raise
        finally:
            try:
                if writer.head != base:
                    _publish(writer, base.id, started)
            finally:
                with suppress(icechunk.IcechunkError):
                    repository.delete_branch(branch)
            if made and refused:
                discard(location, keep_folder=was_there)


def _publish(writer: Writer, base: str, started: float) -> None:
    flush_to_disk(writer.location, started)
    try:
        writer.repository.reset_branch("main", writer.head.id, from_snapshot_id=base)
    except (icechunk.IcechunkError, icechunk.ConflictError) as error:
        tip = writer.repository.lookup_branch("main")
        if tip == base:
            raise
        # Icechunk repeats a request whose reply was lost, and then takes its own write for a rival's.
        if all(info.id != writer.head.id for info in writer.repository.ancestry(snapshot_id=tip)):
            raise Unavailable(
                f"{redact(writer.location)}: another writer committed first, so this run stored nothing. "
                "Run it again."
            ) from error
    flush_to_disk(writer.location, started, ["refs/branch.main"])
