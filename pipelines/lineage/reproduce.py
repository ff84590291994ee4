"""Computing a stored result again from what its record names, and comparing. Nothing is written."""

from collections.abc import Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ... import InputError
from ...ops.curves.transforms import volatility
from ...ops.types import Array
from ...storage.store.arrays import read_dataset
from ...storage.store.fields import view_of
from ...storage.store.ledger import read_index
from ...storage.store.lineage import Record, publishable, versions
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS, split_group
from ...storage.urls import redact
from ..config.grid import Grid
from ..config.models import parse_model
from ..config.smoothing import Smoothing
from ..execution.engine import current_engine
from ..forecast.stage import recompute
from ..ingest.axes import Axes, read_axes, without_strays
from ..ingest.clues import Clues
from ..ingest.merge import tile_values
from ..ingest.place import Combining
from ..ingest.rules import stored_rules, with_series
from ..ingest.tiles import Merging, Tile, plan_tiles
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
    view, own = view_of(snapshot, group), split_group(group)[1]
    source = view_of(read, next(iter(record["inputs"]), group))
    if own == "observations":
        gaps = _derived(view, source) if record["inputs"] else _observations(view, record)
    elif own == "curves":
        gaps = _curves(view, source, record)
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
    own = result["input_snapshot"] == result["snapshot"]
    source = "the rows kept from its files" if own else "its recorded inputs"
    yield f"Computed {result['name']} again from {source}, at snapshot {result['input_snapshot']}."
    for library, pair in result["changed_versions"].items():
        yield f"It was made under {library} {pair['then']}, and this is {pair['now']}."
    if (largest := result["largest_difference"]) is None:
        yield f"{result['variable']} differs in its shape, labels or missing values."
    else:
        where = f", in {result['variable']}, relative to its largest value" if largest else ""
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
        source = stored_source(view_of(read, record["inputs"][0]), reuse=False)
        return fit_model(source, name, parse_model(name, table, fit_functions()))
    if split_group(group)[1] == "operators":
        raise InputError("Operators are checked through their models, which build them anew. Name a model.")
    return recompute(read, name, record)


def _observations(view: Snapshot, record: Record) -> Gaps:
    engine, axes, grid = current_engine(), read_axes(view), Grid(**record["parameters"]["curves"])
    rules, how = stored_rules(view), Combining(grid.reduce, record["parameters"].get("field", {}).get("rows"))
    merging = Merging(grid, how, rules, None, tuple(view.attrs("observations").get("frontier", ())) or None)
    pieces = with_series(without_strays(read_index(view), grid), view, rules)
    digests = np.asarray(view.array("digests/observations")[...])
    tiles = plan_tiles(
        pieces, np.ones(axes.blocks, bool), axes, digests, engine.task_bytes // 4, engine.lanes
    )
    return engine.sum("merging", [partial(_merge_again, view, each, merging) for each in tiles], _widest)


def _merge_again(view: Snapshot, tile: Tile, merging: Merging) -> Gaps:
    stored = view.array(OBSERVATIONS)
    values, *_ = tile_values(view, tile, stored.shape[2], merging, current_engine().task_bytes, Clues())
    top, left = np.multiply(tile.corner, tile.axes.chunks).tolist()
    return {"value": gap(np.asarray(stored[top : top + len(values), left : left + values.shape[1]]), values)}


def _derived(view: Snapshot, source: Snapshot) -> Gaps:
    axes = read_axes(source)
    tasks = [partial(_derive_again, view, source, row) for row in range(axes.blocks[0])]
    return current_engine().sum("deriving", tasks, _widest)


def _derive_again(view: Snapshot, source: Snapshot, row: int) -> Gaps:
    stored, prices = view.array(OBSERVATIONS).blocks, source.array(OBSERVATIONS).blocks
    pairs = ((stored[row, each], prices[row, each]) for each in range(read_axes(source).blocks[1]))
    return reduce(_widest, ({"value": gap(np.asarray(own), volatility(np.asarray(of)))} for own, of in pairs))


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
