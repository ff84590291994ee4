"""A field that is derived from another: the volatility of a price."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from ...ops.curves.transforms import volatility
from ...ops.types import Array
from ...storage.store.arrays import read_fitted, write_whole
from ...storage.store.fields import field_view
from ...storage.store.lineage import make_record, read_record
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, TALLIES
from ...storage.store.writer import Transaction, Writer
from ..config.words import label
from .axes import read_axes
from .clues import extent_of
from .merge import Merged, write_tile
from .observe import DIGESTS, describe_panel, write_labels, write_tiles
from .tiles import Tile

TILE_CHUNKS = 4


def derive(writer: Writer, name: str, of: str) -> dict[str, Any]:
    """One commit, for the blocks of the field `of` that have changed."""
    view, source = field_view(writer.head, name), field_view(writer.head, of)
    given, old, attrs = (
        read_record(source, "observations"),
        read_record(view, "observations"),
        view.attrs("observations"),
    )
    made_from = {"of_layout": source.attrs("observations")["layout"], "of_fingerprint": given["fingerprint"]}
    if old.get("inputs") and made_from.items() <= attrs.items():
        return old["summary"] | {"changed": False}
    axes, digests = read_axes(source), np.asarray(source.array(DIGESTS)[...])
    fresh = attrs.get("of_layout") != made_from["of_layout"]
    changed = digests != (0 if fresh else read_fitted(view, "digests/derived", axes.blocks))

    def plan(stored: Array) -> list[Tile]:
        tiles, (rows, columns) = [], axes.chunks
        for i, j in np.unique(np.argwhere(changed) // (1, TILE_CHUNKS), axis=0).tolist():
            across = j * TILE_CHUNKS + np.flatnonzero(changed[i, j * TILE_CHUNKS : (j + 1) * TILE_CHUNKS])
            first, stop = int(across[0]), int(across[-1]) + 1
            own = axes.part(slice(i * rows, (i + 1) * rows), slice(first * columns, stop * columns))
            tiles.append(Tile((i, first), own, pl.DataFrame(), stored[i : i + 1, first:stop]))
        return tiles

    transaction = Transaction(writer)
    if fresh and view.path("ledger") in transaction.root:
        del transaction.root[view.path("ledger")]
    observed = write_tiles(
        transaction, view, axes, fresh, plan, lambda *given: partial(_derive, source, name, *given)
    )
    write_whole(transaction, view.path("digests/derived"), digests)
    summary = {
        "changed": True,
        "of": of,
        "blocks": int(changed.sum()),
        "all_blocks": changed.size,
        "checks": [],
    }
    summary["panel"] = describe_panel(axes, observed.tally) | {"strays": 0}
    parameters = {"curves": given["parameters"]["curves"], "field": {"kind": "volatility", "of": of}}
    record = make_record(
        "derive", parameters, source, [source.path("observations")], observed.content(axes), summary
    )
    write_labels(transaction, view, axes, fresh, record, **made_from)
    transaction.commit(f"Derive {name} from {of} in {summary['blocks']:,} of {changed.size:,} blocks", record)
    return summary


def _derive(source: Snapshot, name: str, ticket: bytes, staged: Snapshot, tile: Tile) -> Merged:
    (top, left), (height, width) = np.multiply(tile.corner, tile.axes.chunks).tolist(), tile.axes.shape[:2]
    prices = np.asarray(source.array(OBSERVATIONS)[top : top + height, left : left + width])
    for row, column, point in np.argwhere(prices <= 0)[:1]:
        raise InputError(
            f"{tile.axes.series[column]} on {label(tile.axes.time[row])}, point {point}: the value is "
            f"{prices[row, column, point]:g}, and [fields.{name}] needs prices above 0. Mend the row, or "
            "list the number in missing under [source] if it stands for none."
        )
    values, counts = volatility(prices), np.zeros((height, width, len(TALLIES)), np.int64)
    return write_tile(ticket, staged, tile, values, extent_of(values), counts, zero_is_stale=False)
