"""Computing a stored result again from what its record names, and comparing. Nothing is written."""

from collections.abc import Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ... import InputError
from ...ops.types import Array
from ...storage.store.arrays import read_dataset
from ...storage.store.ledger import read_table
from ...storage.store.lineage import Record, publishable, versions
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS
from ...storage.urls import redact
from ..config.grid import Grid
from ..config.models import parse_model
from ..config.smoothing import Smoothing
from ..execution.engine import current_engine
from ..forecast.stage import recompute
from ..ingest.axes import Axes, read_axes, without_strays
from ..ingest.merge import Tile, plan_tiles, tile_values
from ..methods.common.registry import fit_functions, spec_of
from ..methods.stage import fit_model
from ..panel.source import stored_source
from ..smooth.blocks import smooth_block
from ..smooth.space import Space, make_space
from ..smooth.stage import PATHS
from .names import find_result, input_of


class Gap(NamedTuple):
    difference: float  # the largest; infinite if shapes, labels or missing values differ
    size: float  # of the largest stored value

    @property
    def relative(self) -> float:
        return self.difference / (self.size or 1)


Gaps = dict[str, Gap]
UNLIKE = Gap(np.inf, 0)


def reproduce(snapshot: Snapshot, name: str, tolerance: float) -> dict[str, Any]:
    """A difference is relative to its variable's largest value. In the result, an infinite one is None."""
    group, record = find_result(snapshot, name)
    read = input_of(snapshot, group, record) if record["inputs"] else snapshot
    if group == "observations":
        gaps = _observations(snapshot, record)
    elif group == "curves":
        gaps = _curves(snapshot, read, record)
    else:
        stored = read_dataset(snapshot, group)
        again = _recompute(read, group, record, stored)
        gaps = {
            str(key): gap(each.values, again[key].values) if key in again.variables else UNLIKE
            for key, each in stored.variables.items()
        }
    worst = max(gaps, key=lambda key: gaps[key].relative)
    return publishable(
        {
            "store": redact(snapshot.location),
            "snapshot": snapshot.id,
            "name": group,
            "input_snapshot": read.id,
            "reproduced": bool(gaps[worst].relative <= tolerance),
            "largest_difference": gaps[worst].relative,
            "variable": worst,
            "tolerance": tolerance,
            "differences": {key: each.relative for key, each in gaps.items()},
            "changed_versions": {
                key: {"then": then, "now": versions().get(key)}
                for key, then in record["versions"].items()
                if versions().get(key) != then
            },
        }
    )


def reproduce_lines(result: dict[str, Any]) -> Iterator[str]:
    source = "the rows kept from its files" if result["name"] == "observations" else "its recorded inputs"
    yield f"Computed {result['name']} again from {source}, at snapshot {result['input_snapshot']}."
    for library, pair in result["changed_versions"].items():
        yield f"It was made under {library} {pair['then']}, and this is {pair['now']}."
    if (largest := result["largest_difference"]) is None:
        yield f"{result['variable']} differs in its shape, labels or missing values."
    else:
        where = f", in {result['variable']}, relative to its largest value" * bool(largest)
        yield f"Largest difference: {largest:.2g}{where}. Tolerance: {result['tolerance']:g}."
    yield "Reproduced." if result["reproduced"] else "NOT reproduced."


def gap(stored: Array, again: Array) -> Gap:
    if stored.shape != again.shape:
        return UNLIKE
    if stored.dtype.kind not in "iuf" or again.dtype.kind not in "iuf":
        return Gap(0, 0) if np.all((stored == again) | (pd.isna(stored) & pd.isna(again))) else UNLIKE
    stored, again = stored.astype(float), again.astype(float)
    finite = np.isfinite(stored) & np.isfinite(again)
    if not np.array_equal(stored[~finite], again[~finite], equal_nan=True):
        return UNLIKE
    stored, again = stored[finite], again[finite]
    return Gap(float(np.abs(stored - again).max(initial=0)), float(np.abs(stored).max(initial=0)))


def _widest(left: Gaps, right: Gaps) -> Gaps:
    return {key: Gap(*map(max, left[key], right[key])) for key in left}


def _recompute(read: Snapshot, group: str, record: Record, stored: xr.Dataset) -> xr.Dataset:
    folder, _, name = group.partition("/")
    if folder == "models":
        table = {**spec_of(stored).formerly, **record["parameters"]}
        return fit_model(stored_source(read, reuse=False), name, parse_model(name, table, fit_functions()))
    if folder == "operators":
        raise InputError("Operators are checked through their models, which build them anew. Name a model.")
    return recompute(read, name, record)


def _observations(snapshot: Snapshot, record: Record) -> Gaps:
    engine, axes, grid = current_engine(), read_axes(snapshot), Grid(**record["parameters"]["curves"])
    pieces = without_strays(read_table(snapshot, "pieces"), grid)
    digests = np.asarray(snapshot.array("digests/observations")[...])
    tiles = plan_tiles(pieces, pieces, axes, digests, engine.task_bytes // 4, engine.lanes)
    return engine.sum(
        "merging", [partial(_merge_again, snapshot, each, grid.reduce) for each in tiles], _widest
    )


def _merge_again(snapshot: Snapshot, tile: Tile, how: str) -> Gaps:
    stored = snapshot.array(OBSERVATIONS)
    values, _ = tile_values(snapshot, tile, stored.shape[2], how, current_engine().task_bytes)
    top, left = np.multiply(tile.corner, tile.axes.chunks).tolist()
    return {"value": gap(np.asarray(stored[top : top + len(values), left : left + values.shape[1]]), values)}


def _curves(snapshot: Snapshot, read: Snapshot, record: Record) -> Gaps:
    axes, settings = read_axes(read), Smoothing(**record["parameters"])
    space, tasks = make_space(settings, axes.shape[2], axes.positions), []
    for top in range(0, axes.shape[0], axes.chunks[0]):
        rows = slice(top, top + axes.chunks[0])
        tasks.append(
            partial(_smooth_again, snapshot, read, rows, axes.part(rows, slice(None)), settings, space)
        )
    return current_engine().sum("smoothing", tasks, _widest)


def _smooth_again(
    snapshot: Snapshot, read: Snapshot, rows: slice, axes: Axes, settings: Smoothing, space: Space
) -> Gaps:
    def block(left: int) -> Gaps:
        columns = slice(left, left + axes.chunks[1])
        values = np.asarray(read.array(OBSERVATIONS)[rows, columns])
        fields = smooth_block(values, axes.lengths, axes.time, axes.series[columns], settings, space)
        return {
            path.removeprefix("curves/"): gap(np.asarray(snapshot.array(path)[rows, columns]), field)
            for path, field in zip(PATHS, fields, strict=True)
        }

    return reduce(_widest, map(block, range(0, len(axes.series), axes.chunks[1])))
