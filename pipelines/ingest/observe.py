"""Bringing one field's observations up to date, tile by tile, and saying what they hold."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...ops.types import Array
from ...storage.store.arrays import lay_out, read_fitted, write_dataset, write_whole
from ...storage.store.lineage import Record, as_attrs, fingerprint
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, TALLIES, TALLY
from ...storage.store.writer import Transaction
from ..config.words import label
from ..execution.engine import current_engine
from .axes import Axes
from .merge import Merged
from .tiles import Tile

DIGESTS = "digests/observations"


class Observed(NamedTuple):
    digests: Array
    tally: Array  # (time, tally)
    merged: list[tuple[Tile, Merged]]
    fresh: bool  # whether the field was laid out anew

    def content(self, axes: Axes) -> str:
        return fingerprint(self.digests, axes.periods, axes.lengths, axes.series, axes.positions)


def write_tiles(
    transaction: Transaction,
    view: Snapshot,
    axes: Axes,
    fresh: bool,
    plan: Callable[[Array], Sequence[Tile]],
    task: Callable[[bytes, Snapshot, Tile], Callable[[], Merged]],
    decimals: bool = False,
) -> Observed:
    """Rewrite the tiles that `plan` gives for the stored digests. Unless `fresh`, the others stay."""
    shape = (len(axes.time), axes.blocks[1], len(TALLIES))
    digests = np.zeros(axes.blocks, np.uint64) if fresh else read_fitted(view, DIGESTS, axes.blocks)
    tally = np.zeros(shape, np.int64) if fresh else read_fitted(view, TALLY, shape)
    if fresh and view.path("observations") in transaction.root:
        del transaction.root[view.path("observations")]
    lay_out(
        transaction,
        view.path(OBSERVATIONS),
        axes.shape,
        (*axes.chunks, axes.shape[2]),
        fresh=fresh,
        decimals=decimals,
    )
    tiles, ticket = plan(digests), transaction.fork()
    staged = Snapshot(view.location, transaction.stage().id, view.prefix)
    results = current_engine().map("merging", [task(ticket, staged, tile) for tile in tiles])
    transaction.merge(result.receipt for result in results)
    for tile, result in zip(tiles, results, strict=True):
        (top, left), (height, width) = tile.corner, result.digests.shape
        rows = slice(top * axes.chunks[0], (top + height) * axes.chunks[0])
        digests[top : top + height, left : left + width] = result.digests
        tally[rows, left : left + width] = result.tally
    write_whole(transaction, view.path(DIGESTS), digests)
    write_whole(transaction, view.path(TALLY), tally)
    return Observed(digests, tally.sum(axis=1), list(zip(tiles, results, strict=True)), fresh)


def write_labels(
    transaction: Transaction, view: Snapshot, axes: Axes, fresh: bool, record: Record, **more: Any
) -> None:
    layout = uuid.uuid4().hex if fresh else view.attrs("observations")["layout"]
    labels = axes.coordinates().assign_attrs(as_attrs(record), layout=layout, **more)
    write_dataset(transaction, view.path("observations"), labels, replace=False)


def describe_panel(axes: Axes, tally: Array) -> dict[str, Any]:
    short = axes.time[axes.lengths < np.median(axes.lengths) * 0.8]
    return {
        "periods": axes.shape[0],
        "series": axes.shape[1],
        "points": axes.shape[2],
        "first": label(axes.time[0]),
        "last": label(axes.time[-1]),
        "short_periods": [label(each) for each in short],
        **dict(zip(TALLIES, tally.sum(axis=0).tolist(), strict=True)),
    }
