"""What changed between two snapshots."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...ops.types import Array
from ...storage.store.arrays import read_dataset
from ...storage.store.fields import ONLY, views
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
    """Files, periods, series, fields and results that were `added`, `removed` or `changed`.

    A period or series has changed if a value differs where both snapshots have its period and its series.
    """
    before, after = results_in(old), results_in(new)
    pair = views(old), views(new)
    axes = [_axes(next(iter(each.values()))) for each in pair]
    pairs = {name: _same_field(name, view, pair[0]) for name, view in pair[1].items()}
    found = {
        name: _changed_values(was, pair[1][name], _axes(was), _axes(pair[1][name]))
        for name, was in pairs.items()
        if was
    }
    periods, series = ({name for each in found.values() for name in each[:2][at]} for at in (0, 1))
    periods, series = [each for each in map(label, axes[1].time) if each in periods], sorted(series)
    files = ({key: digest for view in each.values() for key, digest in _files(view)} for each in pair)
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
        "values": sum(each[2] for each in found.values()),
        "fields": {
            "added": [name for name, was in pairs.items() if not was],
            "removed": [name for name, view in pair[0].items() if view not in pairs.values()],
            "changed": [name for name, each in found.items() if each[2]],
        },
        "results": results,
        "details": {
            group: _details(old, new, group, before[group], after[group]) for group in results["changed"]
        },
    }


def _axes(view: Snapshot) -> Axes:
    return read_axes(view) if view.attrs("observations") else NOTHING


def _files(view: Snapshot) -> list[tuple[str, str]]:
    return read_table(view, "files")["name", "sha256"].rows()


def _same_field(name: str, view: Snapshot, old: dict[str, Snapshot]) -> Snapshot | None:
    """A field as it was. One that was renamed has kept its place."""
    return old.get(name) or next((each for each in old.values() if each.prefix == view.prefix), None)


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
        differs[:, columns[1][columns[0] != columns[1]] // now.chunks[1]] = True  # series that have moved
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
        for what in ("files", "periods", "series", "fields", "results")
        for how, names in change[what].items()
        if names and (what, names) != ("fields", [ONLY])
    ]
    lines += [f"{counted(change['values'], 'value')} changed."] if change["values"] else []
    for group, details in change["details"].items():
        moves = [f"{key} from {was} to {now}" for key, (was, now) in details.items()]
        lines += [f"{group}: {listed(moves, 8)}."] if moves else []
    yield f"From snapshot {change['old']} to {change['new']}:"
    yield from (f"  {line}" for line in lines or ["Nothing changed."])
