"""The smooth stage: `observations` to `curves`, for the blocks that changed."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import zarr

from ... import InputError
from ...ops.curves.blocks import NO_DATA, STATUSES, unfitted
from ...ops.types import Array
from ...storage.store.arrays import StoredArray, lay_out, read_fitted, write_dataset, write_whole
from ...storage.store.fields import field_of, held_view
from ...storage.store.ledger import read_index, read_table
from ...storage.store.lineage import as_attrs, fingerprint, make_record, read_record
from ...storage.store.repository import Snapshot
from ...storage.store.schema import COEFFICIENTS, OBSERVATIONS, QUALITY, STATUS
from ...storage.store.writer import Transaction, Writer, receipt, redeem
from ...storage.urls import redact
from ..config.file import Config
from ..config.words import listed
from ..execution.engine import current_engine
from ..ingest.axes import CHUNK_VALUES, Axes, read_axes
from ..ingest.rules import stored_rules, with_series
from .blocks import STATUS_ATTRS, OutOfDomain, smooth_block
from .curves import Smoothing
from .space import Space, make_space

PATHS = (COEFFICIENTS, *QUALITY)


@dataclass(frozen=True)
class Job:
    """One chunk of curves, which spans a few chunks of observations."""

    rows: slice
    columns: slice
    axes: Axes  # its own part of them
    changed: Array  # the mask of those chunks to smooth again
    keep: bool  # whether the others hold curves already


def curves_fingerprint(observations: str, settings: Smoothing, kind: str | None) -> str:
    return fingerprint(observations, settings.model_dump(mode="json"), *([kind] if kind else []))


def smooth_stage(writer: Writer, config: Config) -> dict[str, Any]:
    """A commit for each field that is out of date. The summary is the first's, with all under `fields`."""
    found = {}
    for name, measure in config.measures.items():
        if not read_record(view := held_view(writer.head, name), "observations"):
            raise InputError(f"{redact(view.location)} has no observations yet. Run `curvepanel ingest`.")
        try:
            found[name] = _smooth_field(writer, view, measure.smooth, f" of {name}" if config.fields else "")
        except InputError as error:
            raise InputError(f"{measure.table} {error}" if config.fields else str(error)) from None
    summary = next(iter(found.values())) | {"changed": any(each["changed"] for each in found.values())}
    return summary | {"fields": found} if config.fields else summary


def _smooth_field(writer: Writer, before: Snapshot, settings: Smoothing, of: str) -> dict[str, Any]:
    observed, old = read_record(before, "observations"), read_record(before, "curves")
    parameters, kind = settings.model_dump(mode="json"), field_of(before).kind
    content = curves_fingerprint(observed["fingerprint"], settings, kind)
    if old.get("fingerprint") == content:
        return old["summary"] | {"changed": False}

    axes, digests = read_axes(before), np.asarray(before.array("digests/observations")[...])
    space = make_space(settings, axes.shape[2], axes.positions, kind)
    layout = fingerprint(before.attrs("observations")["layout"], parameters)
    fresh = before.attrs("curves").get("layout") != layout
    smoothed = np.zeros_like(digests) if fresh else read_fitted(before, "digests/smoothed", axes.blocks)
    transaction = Transaction(writer)
    if fresh and old:
        del transaction.root[before.path("curves")]
    chunks: Any = _chunks(axes, space.basis.size) if fresh else before.array(COEFFICIENTS).chunks[:2]
    for path in PATHS:
        last = (space.basis.size,) * (path == COEFFICIENTS)
        array = lay_out(transaction, before.path(path), axes.shape[:2] + last, chunks + last, fresh=fresh)
        if fresh and path == STATUS:
            array.attrs.update(STATUS_ATTRS)

    ticket, source = transaction.fork(), StoredArray.at(before, OBSERVATIONS)
    tasks = [
        partial(_smooth, ticket, source, job, settings, space)
        for job in _plan(axes, chunks, digests, smoothed)
    ]
    try:
        results = current_engine().map("smoothing", tasks)
    except OutOfDomain as error:
        files = _files_of(before, *error.args[2:4])
        raise InputError(f"{listed(files)}: {error}" if files else str(error)) from None
    transaction.merge(written for written, _ in results)

    counts = Counter({} if fresh else old["summary"]["curves"])
    if not fresh and before.array(STATUS).shape[1] > axes.shape[1]:  # some series have gone
        counts.subtract(
            STATUSES[each] for each in np.asarray(before.array(STATUS)[:, axes.shape[1] :]).ravel()
        )
    for _, change in results:
        counts.update(dict(zip(STATUSES, change.tolist(), strict=True)))
    counts[STATUSES[NO_DATA]] += axes.shape[0] * axes.shape[1] - counts.total()
    summary = {
        "changed": True,
        "basis": space.basis.kind,
        "size": space.basis.size,
        "settings": parameters,
        "blocks": int((digests != smoothed).sum()),
        "all_blocks": digests.size,
        "curves": {status: counts[status] for status in STATUSES},
    }
    record = make_record("smooth", parameters, before, [before.path("observations")], content, summary)
    labels = axes.coordinates().drop_vars("point").assign_coords(basis=space.coordinate())
    attrs = as_attrs(record) | {"layout": layout, "block": list(axes.chunks)}
    write_dataset(transaction, before.path("curves"), labels.assign_attrs(attrs), replace=False)
    write_whole(transaction, before.path("digests/smoothed"), digests)
    transaction.commit(f"Smooth {summary['blocks']:,} of {digests.size:,} blocks{of}", record)
    return summary


def _chunks(axes: Axes, size: int) -> tuple[int, int]:
    """Coefficients are fewer than points, so their chunks span more curves: a Gram pass reads fewer."""
    rows, columns = axes.chunks
    wider = 2 if 8 < columns < 128 else 1  # a slab of series should hold whole chunks in little memory
    for down, across in ((4, wider), (2, wider), (2, 1)):
        if rows * down * columns * across * size <= CHUNK_VALUES:
            return rows * down, columns * across
    return rows, columns


def _plan(axes: Axes, chunks: tuple[int, int], digests: Array, smoothed: Array) -> list[Job]:
    down, across = chunks[0] // axes.chunks[0], chunks[1] // axes.chunks[1]
    changed, jobs = digests != smoothed, []
    for i, j in np.unique(np.argwhere(changed) // (down, across), axis=0).tolist():
        blocks = np.s_[i * down : (i + 1) * down, j * across : (j + 1) * across]
        rows, columns = slice(i * chunks[0], (i + 1) * chunks[0]), slice(j * chunks[1], (j + 1) * chunks[1])
        jobs.append(
            Job(rows, columns, axes.part(rows, columns), changed[blocks], bool(smoothed[blocks].any()))
        )
    return jobs


def _smooth(
    ticket: bytes, source: StoredArray, job: Job, settings: Smoothing, space: Space
) -> tuple[bytes, Array]:
    """Write one chunk of curves. Also returns by how much the count of each status changed."""
    session, view = redeem(ticket), source.snapshot
    arrays = [
        zarr.open_array(session.store, path=view.path(path), mode="r+", zarr_format=3) for path in PATHS
    ]
    fields: Any = unfitted(job.axes.shape[:2], space.basis.size)
    if job.keep:
        fields = [np.asarray(array[job.rows, job.columns]) for array in arrays]
    had = np.bincount(fields[-1].ravel(), minlength=len(STATUSES))
    height, width = job.axes.chunks
    for i, j in np.argwhere(job.changed):
        place = np.s_[i * height : (i + 1) * height, j * width : (j + 1) * width]
        top, left, own = job.rows.start + i * height, job.columns.start + j * width, job.axes.part(*place)
        values = source[top : top + height, left : left + width]
        fitted = smooth_block(values, own.lengths, own.time, own.series, settings, space)
        for whole, field in zip(fields, fitted, strict=True):
            whole[place] = field
    for array, field in zip(arrays, fields, strict=True):
        array[job.rows, job.columns] = field
    return receipt(session), np.bincount(fields[-1].ravel(), minlength=len(STATUSES)) - had


def _files_of(snapshot: Snapshot, time: Any, series: str) -> list[str]:
    """The raw files that may have given a curve."""
    period = int(np.asarray(time).view("int64"))
    pieces = read_index(snapshot, between=(period, period)).filter(pl.col("periods").list.contains(period))
    pieces = with_series(pieces, snapshot, stored_rules(snapshot))
    pieces = pieces.filter(pl.col("series").str.json_decode(pl.List(pl.String)).list.contains(series))
    return read_table(snapshot, "files").join(pieces, on="slot", how="semi")["name"].to_list()
