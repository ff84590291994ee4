"""The ingest stage: raw files to `observations`, in one commit."""

import json
import uuid
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from ...ops.types import Array
from ...storage.files import RawFile
from ...storage.readers.prepare import located, reading_keys, source_files
from ...storage.store.arrays import lay_out, write_dataset, write_whole
from ...storage.store.blobs import create_blobs
from ...storage.store.ledger import Ledger, read_ledger, read_table, write_ledger
from ...storage.store.lineage import Record, as_attrs, fingerprint, make_record, read_record
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, TALLIES, TALLY
from ...storage.store.writer import Transaction, Writer
from ...storage.urls import redact
from ..config.file import Config
from ..config.words import label, listed
from ..execution.engine import current_engine
from .arrivals import find_arrivals
from .axes import Axes, make_axes, read_axes, without_strays
from .checks import enforce, lateness, run_checks
from .merge import Merged, Tile, merge_tile, plan_tiles
from .place import Reading
from .receive import add_tallies, receive
from .splits import Jumps, scan_tile, split_findings

MOST_BATCH_BYTES = 32 * 2**20
BATCH_GROWTH = 12  # the memory that a byte of text takes on its way to a piece
REBUILD = "Pass --rebuild to make the panel anew from the files that are there now, or name another store."


def ingest(writer: Writer, config: Config, *, rebuild: bool = False) -> dict[str, Any]:
    before, grid = writer.head, config.grid
    old = {} if rebuild else read_record(before, "observations")
    parameters = {
        "source": json.loads(redact(json.dumps(reading_keys(config.source, config.folder)))),
        "curves": grid.model_dump(mode="json", exclude_defaults=True),
    }
    files = source_files(config.source, config.folder)
    known = read_table(before, "files") if old else Ledger().files
    if old and _must_read_again(config, old["parameters"], parameters, known, files):
        old, known = {}, known.clear()
    if not files and not old:
        patterns = redact(", ".join(config.source.patterns))
        raise InputError(f'No file matches "{patterns}" from {config.folder}. Mend files under [source].')
    arrivals, busy = find_arrivals(files, known, config.source.settle)
    held = set(known["name", "content"].iter_rows())
    if old.get("parameters") == parameters and all(
        (each.file.name, each.content) in held for each in arrivals
    ):
        panel = old["summary"]["panel"]
        late = enforce(config.checks, lateness(config.checks, grid, panel["last"]))
        return {"changed": False, "waiting": busy, "matched": len(files), "checks": late, "panel": panel}

    transaction = Transaction(writer)
    ledger = read_ledger(before) if old else Ledger()
    if not old:
        create_blobs(transaction.root)
    batch_bytes = min(MOST_BATCH_BYTES, current_engine().task_bytes // BATCH_GROWTH)
    reading = Reading(located(config.source, config.folder), grid, batch_bytes)
    received = receive(transaction, ledger, arrivals, {file.name for file in files}, reading)
    summary = {"changed": True, "waiting": busy + received.busy, "read": add_tallies(received.read["tally"])}
    if received.ledger.pieces.is_empty():
        raise InputError(_nothing_usable(summary))
    write_ledger(transaction, received.ledger)

    pieces, was = without_strays(received.ledger.pieces, grid), read_axes(before) if old else None
    axes = make_axes(pieces, grid, _counted(received.ledger), was)
    strays = int(received.ledger.pieces["rows"].sum()) - int(pieces["rows"].sum())
    same_rows = old and old["parameters"] == parameters and old["summary"]["panel"]["strays"] in (0, strays)
    fresh = not (was and same_rows and axes.extends(was))
    changed = pieces if fresh else received.changed
    digests, tally, merged = _merge(transaction, axes, pieces, changed, grid.reduce, fresh)
    news = _news(writer, was, axes, tally)
    stale = [each for _, result in merged for each in result.stale.items()]
    findings = run_checks(config.checks, axes.time, axes.lengths, tally, news, stale)
    summary["checks"] = enforce(config.checks, findings + lateness(config.checks, grid, axes.time[-1]))
    summary["checks"] += split_findings(_jumps(None if fresh else before, axes, merged, news), grid)

    totals = add_tallies(received.ledger.files["tally"])
    summary["panel"] = _describe(axes, tally) | {"strays": strays} | totals
    content = fingerprint(digests, axes.periods, axes.lengths, axes.series, axes.positions)
    record = make_record("ingest", parameters, before, [], content, summary)
    layout = uuid.uuid4().hex if fresh else before.attrs("observations")["layout"]
    attrs = as_attrs(record) | {"layout": layout}
    write_dataset(transaction, "observations", axes.coordinates().assign_attrs(attrs), replace=False)
    hashes = dict(received.read["name", "sha256"].iter_rows())
    transaction.commit(f"Read {len(hashes):,} file{'s' * (len(hashes) != 1)}", record | {"files": hashes})
    return summary


def _must_read_again(
    config: Config, old: Record, new: Record, known: pl.DataFrame, files: list[RawFile]
) -> bool:
    stored = type(config.grid)(**old["curves"]).cells()
    wanted = config.grid.cells()
    if stored != wanted:
        keys = sorted(key for key in stored | wanted if stored.get(key) != wanted.get(key))
        changes = "; ".join(
            f"{key} was {old['curves'].get(key)!r}, is {new['curves'].get(key)!r}" for key in keys
        )
        raise InputError(f"[curves] does not fit the grid of {redact(config.store)}: {changes}. {REBUILD}")
    if old["source"] == new["source"]:
        return False
    if gone := sorted(set(known["name"]) - {file.name for file in files}):
        raise InputError(
            f"[source] has changed, so every file must be read again, but {listed(gone)} cannot be found. "
            + REBUILD
        )
    return True


def _nothing_usable(summary: dict[str, Any]) -> str:
    if summary["waiting"]:
        return f"{listed(summary['waiting'])}: still being written. Run again when that is done."
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in summary["read"]["set_aside"].items())
    return (
        f"No usable row among the {summary['read']['rows']:,} read{f' ({reasons})' * bool(reasons)}. "
        "Check timezone and value under [source], and period under [curves]."
    )


def _counted(ledger: Ledger) -> bool:
    """Whether times are counts. Files must agree on that, and on whether points have positions."""
    kinds = ledger.pieces.select("slot", own=pl.col("positions").list.len() > 0).unique("slot")
    kinds = ledger.files.join(kinds, on="slot").with_columns(
        counted=pl.col("tally").str.contains('"counted": true')
    )
    if len(kinds := kinds.unique(["own", "counted"], keep="first", maintain_order=True)) > 1:
        raise InputError(
            f"{kinds['name'][0]} and {kinds['name'][1]} have different kinds of time or point. "
            "Narrow files under [source] to one kind."
        )
    return kinds["counted"][0]


def _merge(
    transaction: Transaction,
    axes: Axes,
    pieces: pl.DataFrame,
    changed: pl.DataFrame,
    reduce: str,
    fresh: bool,
) -> tuple[Array, Array, list[tuple[Tile, Merged]]]:
    """Rewrite the touched chunks. Returns every digest, each period's tally, and what each tile gave."""
    engine, before = current_engine(), transaction.writer.head
    digests = np.zeros(axes.blocks, np.uint64)
    tally = np.zeros((len(axes.time), axes.blocks[1], len(TALLIES)), np.int64)
    if not fresh:
        for whole, path in ((digests, "digests/observations"), (tally, TALLY)):
            stored = before.array(path)
            whole[: stored.shape[0], : stored.shape[1]] = stored[...]
    elif "observations" in transaction.root:
        del transaction.root["observations"]
    lay_out(transaction, OBSERVATIONS, axes.shape, (*axes.chunks, axes.shape[2]), fresh=fresh)
    tiles = plan_tiles(pieces, changed, axes, digests, engine.task_bytes, engine.lanes)
    ticket, staged = transaction.fork(), transaction.stage()
    tasks = [partial(merge_tile, ticket, staged, tile, reduce, engine.task_bytes) for tile in tiles]
    results = engine.map("merging", tasks)
    transaction.merge(result.session for result in results)
    for tile, result in zip(tiles, results, strict=True):
        (top, left), (height, width) = tile.corner, result.digests.shape
        rows = slice(top * axes.chunks[0], (top + height) * axes.chunks[0])
        digests[top : top + height, left : left + width] = result.digests
        tally[rows, left : left + width] = result.tally
    write_whole(transaction, "digests/observations", digests)
    write_whole(transaction, TALLY, tally)
    return digests, tally.sum(axis=1), list(zip(tiles, results, strict=True))


def _news(writer: Writer, was: Axes | None, axes: Axes, tally: Array) -> Array:
    """The mask of the periods that are new, or whose counts have changed."""
    if was is None:
        return np.ones(len(tally), bool)
    stored = np.asarray(writer.head.array(TALLY)[...]).sum(axis=1)
    index = np.minimum(np.searchsorted(was.periods, axes.periods), len(stored) - 1)
    return (was.periods[index] != axes.periods) | (stored[index] != tally).any(axis=1)


def _jumps(
    stored: Snapshot | None, axes: Axes, merged: list[tuple[Tile, Merged]], news: Array
) -> list[Jumps]:
    """The jumps into new periods. A tile that begins with one is also given the `stored` period before."""
    new, edges, inner = set(axes.periods[news].tolist()), [], []
    for tile, result in merged:
        top, left = np.multiply(tile.corner, axes.chunks).tolist()
        inner.append(result.jumps._replace(found=[each for each in result.jumps.found if each[0] in new]))
        if stored and top and news[top]:
            values = np.asarray(
                stored.array(OBSERVATIONS)[top - 1 : top, left : left + len(tile.axes.series)]
            )
            if values.size:
                edges.append(
                    scan_tile(values, axes.part(slice(top - 1, top), slice(left, left + values.shape[1])))
                )
    return edges + inner


def _describe(axes: Axes, tally: Array) -> dict[str, Any]:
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
