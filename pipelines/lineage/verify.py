"""Reading a whole store back."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import icechunk

from ...storage.store.checksums import Damage, Index, arrays_of, attempt, check_chunks, chunks_of
from ...storage.store.lineage import results_in
from ...storage.store.repository import Snapshot, commits, open_repository, tags_of
from ...storage.urls import redact
from ..config.words import counted
from ..execution.engine import current_engine

TASK_CHUNKS = 64
MOST_LINES = 40
Work = tuple[Snapshot, str, list[Index]]


def verify(snapshot: Snapshot, *, alone: bool = False) -> dict[str, Any]:
    """Check a snapshot and, unless `alone`, all the others. A chunk that they share is mostly read once."""
    location, repository = snapshot.location, open_repository(snapshot.location)
    ids = [snapshot.id]

    def find_others() -> None:
        ids.extend([*(info.id for info in commits(repository, snapshot.id)), *tags_of(repository).values()])

    damage = [] if alone else attempt(snapshot, "the history", find_others)
    snapshots = [Snapshot(location, each) for each in dict.fromkeys(ids)]
    work: list[Work] = []
    seen: set[str] = set()
    for newer, each in zip([None, *snapshots], snapshots, strict=False):
        damage += attempt(each, "the snapshot", partial(_plan, repository, each, newer, seen, work, damage))
    tasks = [partial(check_chunks, *each) for each in work]
    damage += [each for some in current_engine().map("verifying", tasks) for each in some]
    return {
        "store": redact(location),
        "snapshot": snapshot.id,
        "intact": not damage,
        "snapshots": len(snapshots),
        "chunks": sum(len(chunks) for _, _, chunks in work),
        "damaged": [each._asdict() for each in damage],
    }


def _plan(
    repository: icechunk.Repository,
    snapshot: Snapshot,
    newer: Snapshot | None,
    seen: set[str],
    work: list[Work],
    damage: list[Damage],
) -> None:
    """Add to `work` the chunks of a snapshot that the next `newer` one does not share."""
    if newer is None:
        results_in(snapshot)
    rewritten = _rewritten(repository, snapshot, newer)

    def add(path: str) -> None:
        chunks = chunks_of(snapshot, path)
        if newer and path in rewritten:
            chunks &= rewritten[path] | (chunks - chunks_of(newer, path))
        ordered = sorted(chunks)
        work.extend(
            (snapshot, path, ordered[at : at + TASK_CHUNKS]) for at in range(0, len(chunks), TASK_CHUNKS)
        )

    for path, listing in arrays_of(repository, snapshot).items():
        if listing not in seen:
            seen.add(listing)
            damage.extend(attempt(snapshot, path, partial(add, path)))


def _rewritten(
    repository: icechunk.Repository, snapshot: Snapshot, newer: Snapshot | None
) -> dict[str, set[Index]]:
    """For the arrays that a newer snapshot changed in place, the chunks that it wrote or deleted."""
    if newer is None:
        return {}
    try:
        change = repository.diff(from_snapshot_id=snapshot.id, to_snapshot_id=newer.id)
    except icechunk.IcechunkError:  # `gc` has cut the line between them
        return {}
    replaced = change.new_arrays | change.deleted_arrays
    return {
        path.strip("/"): set(map(tuple, chunks))
        for path, chunks in change.updated_chunks.items()
        if path not in replaced
    }


def verify_lines(result: dict[str, Any]) -> Iterator[str]:
    yield f"Read {counted(result['chunks'], 'chunk')} of {counted(result['snapshots'], 'snapshot')}."
    for each in result["damaged"][:MOST_LINES]:
        yield f"Damaged: {each['chunk']}, at snapshot {each['snapshot']}: {each['cause']}"
    if len(result["damaged"]) > MOST_LINES:
        yield f"And {len(result['damaged']) - MOST_LINES:,} more, which --json lists."
    if result["intact"]:
        yield f"{result['store']} is intact."
    elif any(each["snapshot"] == result["snapshot"] for each in result["damaged"]):
        yield "Restore the store from a copy, or run again from the raw files into a new store."
    else:
        yield "Only older snapshots are damaged. `curvepanel gc` frees those that nothing depends on."
