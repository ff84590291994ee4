"""A result of a store, as a file of its own."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
import xarray as xr

from ... import InputError
from ...storage.settings import suggest
from ...storage.store.arrays import read_dataset
from ...storage.store.export import write_export
from ...storage.store.fields import view_of
from ...storage.store.lineage import Record
from ...storage.store.repository import Snapshot
from ...storage.store.schema import split_group
from ...storage.urls import is_url, redact
from ..config.words import counted
from ..forecast.long import long_tables
from ..forecast.stage import recompute
from ..panel.stored import calendar_of, lazy_group
from .names import find_result, input_of


def export(
    snapshot: Snapshot,
    name: str,
    path: str,
    *,
    variable: str | None = None,
    force: bool = False,
    long: bool = False,
) -> dict[str, Any]:
    group, record = find_result(snapshot, name)
    if is_url(path):
        raise InputError(f"{redact(path)} is a URL. Export to a path on this machine, and copy the file.")
    target, store = Path(path).expanduser(), Path(snapshot.location).resolve()
    if target.resolve().is_relative_to(store) or store.is_relative_to(target.resolve()):
        raise InputError(f"{path} would overwrite the store or lie inside it. Choose another place.")
    if long:
        tables = long_tables(_forecasts(snapshot, group, record, variable))
        return {
            "name": group,
            "snapshot": snapshot.id,
            **write_export(tables, target, sparse=False, force=force),
        }
    if (own := split_group(group)[1]) in ("observations", "curves"):
        dataset = lazy_group(view_of(snapshot, group), own, "run")
    else:  # the operators' digests are the store's own bookkeeping
        dataset = read_dataset(snapshot, group).drop_vars("digests", errors="ignore")
    dataset.attrs = {key: each for key, each in snapshot.attrs(group).items() if key != "coordinates"}
    dataset.attrs["snapshot"] = snapshot.id
    if variable is not None:
        if variable not in dataset.data_vars:
            raise InputError(f'{group} has no variable "{variable}". {suggest(variable, map(str, dataset))}')
        dataset = dataset[[variable]]
    with dask.config.set(scheduler="threads"):
        written = write_export(dataset, target, sparse=own == "observations", force=force)
    return {"name": group, "snapshot": snapshot.id, "variables": list(map(str, dataset)), **written}


def _forecasts(snapshot: Snapshot, group: str, record: Record, variable: str | None) -> xr.Dataset:
    """A stored backtest holds scores alone, so its forecasts are made again from what it read."""
    if record["stage"] not in ("forecast", "backtest") or variable is not None:
        raise InputError("--long writes a whole forecast or backtest. Name one, as in forecasts/NAME, alone.")
    read, name = input_of(snapshot, group, record), group.partition("/")[2]
    if record["stage"] == "backtest":
        return recompute(read, name, record | {"parameters": record["parameters"] | {"keep": True}})
    forecast = read_dataset(snapshot, group)
    return forecast if "calendar" in forecast.attrs else forecast.assign_attrs(calendar=calendar_of(read))


def export_lines(result: dict[str, Any]) -> Iterator[str]:
    rows = f", in {counted(result['rows'], 'row')}" if "rows" in result else ""
    yield f"Wrote {result['name']} at snapshot {result['snapshot']} to {result['path']}{rows}."
    if rows and split_group(result["name"])[1] == "observations":
        yield "A point with no value has no row."
    if result.get("guarded"):
        yield f"Put an apostrophe before {counted(result['guarded'], 'cell')} that a spreadsheet would run."
