"""Gram matrices in the store: using them again, and patching them when some periods have changed."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...ops.linalg import grams
from ...ops.types import Array
from ...storage.store.arrays import StoredArray, read_dataset
from .usable import Panel, Slab

MOST_CANCELLED = 100  # a patch that shrinks the matrix by more than this has lost too many digits


class Gram(NamedTuple):
    values: Array
    patched: int = 0  # the periods that were multiplied out, if a stored matrix gave the rest


def patched_gram(panel: Panel) -> Gram | None:
    """The Gram matrix from the stored one, with only the changed periods multiplied out; None if inexact."""
    data, name = panel.source.data, panel.selection.name_for("gram")
    if not isinstance(data, StoredArray) or not panel.source.reuse or panel.scaled:
        return None
    snapshot = data.snapshot
    if snapshot.attrs("operators").get("layout") != snapshot.attrs("curves")["layout"]:
        return None
    stored = read_dataset(snapshot, "operators")
    if name not in stored or stored.sizes["series_block"] > snapshot.array("digests/smoothed").shape[1]:
        return None
    where = {key: stored[key].values for key in ("row", "column")}
    if not np.isin(where["column"], panel.columns).all():
        return None
    same = np.isin(panel.rows, where["row"]) & ~_changed_rows(data, stored["digests"].values)[panel.rows]
    old = np.searchsorted(where["row"], panel.rows)
    if (
        panel.selection.fill != "mean"
    ):  # a hole takes the previous curve, so a change reaches every later period
        same = np.logical_and.accumulate(same & (old == np.arange(len(old))))
    if 2 * same.sum() < len(same):
        return None
    gram = stored[name].values
    if same.all() and (len(where["row"]), len(where["column"])) == panel.shape[:2]:
        return Gram(gram)
    was = np.full(panel.shape[1:], np.nan)  # NaN for the series that are new to the panel
    was[np.searchsorted(panel.columns, where["column"])] = stored[panel.selection.name_for("mean")].transpose(
        ..., "basis"
    )
    slabs = panel.series_slabs()
    lanes = min(len(slabs), panel.source.engine.lanes)
    tasks = [partial(_patch, [(slab, was[cut]) for slab, cut in slabs[i::lanes]], same) for i in range(lanes)]
    patch = panel.source.engine.sum("patching the Gram matrix", tasks)
    inner = gram[np.ix_(old[same], old[same])]
    patch[np.ix_(same, same)] += inner
    if inner.trace() > MOST_CANCELLED * patch.diagonal()[same].sum():  # as when a wild value is corrected
        return None
    return Gram(patch, int((~same).sum()))


def _changed_rows(data: StoredArray, then: Array) -> Array:
    now = np.asarray(data.snapshot.array("digests/smoothed")[...])
    then = np.pad(then, [(0, more - fewer) for more, fewer in zip(now.shape, then.shape, strict=True)])
    return np.repeat((now != then).any(axis=1), data.snapshot.attrs("curves")["block"][0])


def _patch(slabs: list[tuple[Slab, Array]], same: Array) -> Array:
    total = np.zeros((len(same),) * 2)
    for slab, was in slabs:
        block, moments = slab.centred()
        moved = slab.present | (slab.fill == "previous")
        total += grams.patch(block, same, moved, moments.reference - was + moments.offset)
    return total
