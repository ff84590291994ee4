"""The record that every result carries: what made it, from what, with which libraries."""

import json
import math
import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xxhash

from ... import __version__
from ..urls import redact
from .fields import stored_fields, view_of
from .repository import Snapshot

LIBRARIES = ("numpy", "scipy", "polars", "dask", "xarray", "zarr", "icechunk", "exchange-calendars")
FOLDERS = ("models", "forecasts", "backtests")  # of groups that are named after a model
Record = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    own = {"curvepanel": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in LIBRARIES}


def fingerprint(*parts: Any) -> str:
    """A short name for the content of arrays and JSON values, equal in every process and version."""
    state = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
            state.update(f"{part.shape}".encode() + part.tobytes())
        else:
            plain = part.tolist() if isinstance(part, np.ndarray) else part
            state.update(json.dumps(plain, sort_keys=True, default=str).encode())
    return state.hexdigest()


def make_record(
    stage: str, parameters: dict[str, Any], read: Snapshot, inputs: list[str], content: str, summary: Record
) -> Record:
    """`inputs` are the groups of `read` that were used. `content` changes when the result may have."""
    record = {
        "stage": stage,
        "made": datetime.now(UTC).isoformat(),
        "parameters": parameters,
        "input_snapshot": read.id,
        "inputs": inputs,
        "fingerprint": content,
        "versions": versions(),
        "summary": summary,
    }
    return publishable(record)


def publishable(value: Any) -> Any:
    """The value as strict JSON, which a commit needs, and without credentials."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        value = value.tolist()
    if isinstance(value, dict):
        return {redact(str(key)): publishable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [publishable(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else redact(str(value))


def as_attrs(record: Record) -> dict[str, str]:
    return {"lineage": json.dumps(record)}


def read_record(snapshot: Snapshot, group: str) -> Record:
    """A group's record; empty if the group is not there."""
    return json.loads(snapshot.attrs(group).get("lineage", "{}"))


def results_in(snapshot: Snapshot) -> dict[str, Record]:
    """Every group that has a record, in the order of the stages."""
    fields, whole = stored_fields(snapshot), view_of(snapshot, "")
    own = (each.prefix + group for group in ("observations", "curves", "operators") for each in fields)
    named = (f"{folder}/{name}" for folder in FOLDERS for name in snapshot.children(folder))
    records = {group: read_record(whole, group) for group in (*own, *named)}
    return {group: record for group, record in records.items() if record}


def model_view(snapshot: Snapshot, name: str) -> Snapshot:
    """The view of the field that a stored model was fitted to."""
    return view_of(snapshot, read_record(snapshot, f"models/{name}")["inputs"][0])
