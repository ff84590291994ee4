"""Freeing old snapshots.

Icechunk can only cut off all history before a time, and spares what a branch or tag points at. So each
snapshot that must stay gets a branch first. A kill between any two steps leaves too much, never too little.
"""

import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import icechunk

from ..urls import is_url, redact
from .home import flush_to_disk, holding, tidy
from .lineage import read_record, results_in
from .repository import PIN, Snapshot, commits, history, open_repository, tags_of
from .writer import SCRATCH

# S3 has no lock. A writer's objects are spared by their age, which the server's clock gives.
CLOCK_MARGIN = timedelta(minutes=15)
LONGEST_RUN = timedelta(days=7)


def collect(location: str, *, keep_days: float = 0, dry_run: bool = False, wait: float = 0) -> dict[str, Any]:
    """Keep the latest snapshot, those of the last days, the tagged, and those that their results read."""
    with holding(location, wait=wait):
        started, repository = time.time(), open_repository(location)
        idle_since, dead = _writers(repository, location)
        tip = repository.lookup_branch("main")
        known = {info.id for info in commits(repository, tip)} | set(tags_of(repository).values())
        recent = _recent(repository, tip, min(idle_since, datetime.now(UTC) - timedelta(days=keep_days)))
        roots = {info.id for info in recent} | set(tags_of(repository).values())
        kept = _with_inputs(location, roots, known)
        outcome = {"store": redact(location), "dry_run": dry_run, "kept": sorted(kept)}
        outcome |= {"freed": sorted(known - kept), "bytes": None}
        if dry_run:
            return outcome

        for branch in dead:
            repository.delete_branch(branch)
        older = idle_since - CLOCK_MARGIN * is_url(location)
        freed = tidy(location) + _sweep(location, older)  # first, since a full disk has no room for branches
        if recent:
            pins = {PIN + each for each in kept - {info.id for info in recent}}
            branches = repository.list_branches()
            for branch in pins - branches:
                repository.create_branch(branch, branch.removeprefix(PIN))
            repository.expire_snapshots(recent[-1].written_at)
            flush_to_disk(location, started, ["snapshots", "refs", *(f"refs/branch.{pin}" for pin in pins)])
            for branch in branches - pins:
                if branch.startswith(PIN):
                    repository.delete_branch(branch)
        return outcome | {"bytes": freed + _sweep(location, older) + tidy(location)}


def _sweep(location: str, older: datetime) -> int:
    """Opens the repository anew: expiry rewrites snapshots, and an open one remembers them as they were."""
    return open_repository(location).garbage_collect(older).bytes_deleted


def _writers(repository: icechunk.Repository, location: str) -> tuple[datetime, list[str]]:
    """When the oldest writer that may be alive began, or else now; and the branches of dead ones."""
    earliest, dead = datetime.now(UTC), []
    for branch in repository.list_branches():
        if branch == SCRATCH or branch.startswith(f"{SCRATCH}-"):
            began = datetime.min.replace(tzinfo=UTC)
            with suppress(ValueError, IndexError):
                began = datetime.fromtimestamp(int(branch.split("-")[1]), UTC)
            if is_url(location) and datetime.now(UTC) - began < LONGEST_RUN:
                earliest = min(earliest, began)
            else:
                dead.append(branch)
    return earliest, dead


def _recent(repository: icechunk.Repository, tip: str, since: datetime) -> list[icechunk.SnapshotInfo]:
    """Every commit that was the latest at some time since then, newest first."""
    recent = []
    for info in history(repository, tip):
        recent.append(info)
        if info.written_at <= since:
            break
    return recent


def _with_inputs(location: str, roots: Iterable[str], known: set[str]) -> set[str]:
    """The roots, with the snapshots that their results were made from, down to the observations.

    Of such a snapshot only the groups that were read are followed. Its older models would lead back for ever.
    """
    kept, seen = set(roots), set()
    records = [record for root in kept for record in results_in(Snapshot(location, root)).values()]
    while records:
        record = records.pop()
        source = record.get("input_snapshot")
        for group in record.get("inputs", ()):
            if source in known and (source, group) not in seen:
                seen.add((source, group))
                kept.add(source)
                records.append(read_record(Snapshot(location, source), group))
    return kept
