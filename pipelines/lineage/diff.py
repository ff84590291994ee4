"""What changed between two snapshots."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...ops.types import Array
from ...storage.store.arrays import read_dataset
from ...storage.store.ledger import read_table
from ...storage.store.lineage import Record, results_in
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS
from ...storage.urls import redact
from ..config.words import counted, label, listed
from ..execution.engine import current_engine
from ..ingest.axes import Axes, read_axes
from ..methods.common.registry import spec_of

NOTHING = Axes(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, object), (), (1, 1))
Pairs = tuple[Array, Array]  # the places of shared labels, in the old snapshot and in the new


def diff(old: Snapshot, new: Snapshot) -> dict[str, Any]:
    """Files, periods, series and results that were `added`, `removed` or `changed`.

    A period or series has changed if a value differs where both snapshots have its period and its series.
    """
    before, after = results_in(old), results_in(new)
    axes = [
        read_axes(each) if "observations" in held else NOTHING for each, held in ((old, before), (new, after))
    ]
    periods, series, values = _changed_values(old, new, *axes)
    files = (dict(read_table(each, "files")["name", "sha256"].iter_rows()) for each in (old, new))
    results = _compare(
        *({key: each["fingerprint"] for key, each in held.items()} for held in (before, after))
    )
    return {
        "store": redact(old.location),
        "old": old.id,
        "new": new.id,
        "files": _compare(*files),
        "periods": _compare(*(dict.fromkeys(map(label, each.time)) for each in axes)) | {"changed": periods},
        "series": _compare(*(dict.fromkeys(sorted(each.series)) for each in axes)) | {"changed": series},
        "values": values,
        "results": results,
        "details": {
            group: _details(old, new, group, before[group], after[group]) for group in results["changed"]
        },
    }


def _compare(old: dict[str, Any], new: dict[str, Any]) -> dict[str, list[str]]:
    return {
        "added": [key for key in new if key not in old],
        "removed": [key for key in old if key not in new],
        "changed": [key for key in new if key in old and old[key] != new[key]],
    }


def _details(old: Snapshot, new: Snapshot, group: str, before: Record, after: Record) -> dict[str, Any]:
    """A result's parameters and chosen counts that differ, each as [old, new]."""
    was, now = (
        record["parameters"] | (_counts(snapshot, group) if group.startswith("models/") else {})
        for snapshot, record in ((old, before), (new, after))
    )
    return {key: [was.get(key), now.get(key)] for key in was | now if was.get(key) != now.get(key)}


def _counts(snapshot: Snapshot, group: str) -> dict[str, Any]:
    """Such as `rank`, or `rank[AAPL]` for a model of each series."""
    model, counts = read_dataset(snapshot, group), {}
    for key in (key for key in spec_of(model).counts if key in model):
        names = [f"{key}[{name}]" for name in model["series"].values] if model[key].ndim else [key]
        found = model[key].values.ravel().tolist()
        counts |= {name: each for name, each in zip(names, found, strict=True) if each == each}
    return counts


def _changed_values(old: Snapshot, new: Snapshot, was: Axes, now: Axes) -> tuple[list[str], list[str], int]:
    rows = np.intersect1d(was.periods, now.periods, return_indices=True)[1:]
    columns = np.intersect1d(was.series, now.series, return_indices=True)[1:]
    if not len(rows[0]) or not len(columns[0]):
        return [], [], 0
    differs = np.ones(now.blocks, bool)
    if old.attrs("observations")["layout"] == new.attrs("observations")["layout"]:
        digests = [np.asarray(each.array("digests/observations")[...]) for each in (old, new)]
        shared = tuple(map(slice, np.minimum(was.blocks, now.blocks)))
        differs[shared] = digests[0][shared] != digests[1][shared]
    points = [np.array(each.positions or range(each.shape[2])) for each in (was, now)]
    every = np.union1d(*points)
    spread = np.searchsorted(every, points[0]), np.searchsorted(every, points[1])
    blocks = []
    for i, j in np.argwhere(differs):
        down, across = rows[1] // now.chunks[0] == i, columns[1] // now.chunks[1] == j
        if down.any() and across.any():
            blocks.append(((rows[0][down], rows[1][down]), (columns[0][across], columns[1][across])))
    tasks = [partial(_count, (old, new), *block, spread, len(every)) for block in blocks]
    counts = np.zeros(now.shape[:2], np.int32)
    for (down, across), found in zip(blocks, current_engine().map("comparing", tasks), strict=True):
        counts[np.ix_(down[1], across[1])] = found
    periods = [label(each) for each in now.time[counts.any(axis=1)]]
    return periods, sorted(now.series[counts.any(axis=0)]), int(counts.sum(dtype=np.int64))


def _count(
    snapshots: tuple[Snapshot, Snapshot], rows: Pairs, columns: Pairs, spread: Pairs, size: int
) -> Array:
    """(time, series): how many points differ."""
    blocks = np.full((2, len(rows[0]), len(columns[0]), size), np.nan)
    for side, snapshot in enumerate(snapshots):
        blocks[side][..., spread[side]] = snapshot.array(OBSERVATIONS).oindex[rows[side], columns[side], :]
    return np.count_nonzero((blocks[0] != blocks[1]) & ~np.isnan(blocks).all(axis=0), axis=2)


def diff_lines(change: dict[str, Any]) -> Iterator[str]:
    lines = [
        f"{what.capitalize()} {how} ({len(names):,}): {listed(names, 8)}."
        for what in ("files", "periods", "series", "results")
        for how, names in change[what].items()
        if names
    ]
    lines += [f"{counted(change['values'], 'value')} changed."] * bool(change["values"])
    for group, details in change["details"].items():
        moves = [f"{key} from {was} to {now}" for key, (was, now) in details.items()]
        lines += [f"{group}: {listed(moves, 8)}."] * bool(moves)
    yield f"From snapshot {change['old']} to {change['new']}:"
    yield from (f"  {line}" for line in lines or ["Nothing changed."])
