"""Commands that audit and look after a store."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from .. import InputError
from .options import DEFAULT, At, Compute, Json, StorePath, Wait
from .output import emit, progress_bars, table

if TYPE_CHECKING:
    from ..pipelines.lineage.upkeep import Snapshot

Result = Annotated[
    str, Parameter(help="A model's name, or observations, curves, forecasts/NAME or backtests/NAME.")
]


def _snapshot(store: str, at: str | None) -> "Snapshot":
    from ..pipelines.lineage.upkeep import snapshot_at

    return snapshot_at(store, at)


@contextmanager
def _computing(snapshot: "Snapshot", compute: Compute, quiet: bool) -> Iterator[None]:
    from ..pipelines.execution.session import Options, computing

    with progress_bars(quiet), computing(snapshot, Options(**asdict(compute))):
        yield


def lineage(
    store: StorePath,
    name: Result,
    /,
    *,
    at: At = None,
    openlineage: Annotated[bool, Parameter(help="Print OpenLineage events, one a line.")] = False,
    json: Json = False,
) -> None:
    """Show what a result was made from, down to the raw files and their hashes."""
    from json import dumps

    from ..pipelines.lineage import tree

    snapshot = _snapshot(store, at)
    node = tree.lineage(snapshot, name)
    if openlineage:
        events = tree.open_lineage(node, snapshot.location)
        emit({"events": events}, map(dumps, events), json)
    else:
        emit(node, tree.lineage_lines(node), json)


def reproduce(
    store: StorePath,
    name: Result,
    /,
    *,
    at: At = None,
    tolerance: Annotated[float, Parameter(help="Relative to each variable's largest value.")] = 1e-6,
    compute: Compute = DEFAULT,
    json: Json = False,
) -> int:
    """Compute a result again from its recorded inputs, and fail if it differs."""
    from ..pipelines.lineage.reproduce import reproduce, reproduce_lines

    if not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance cannot be {tolerance:g}. Give a number from 0, such as 1e-6.")
    snapshot = _snapshot(store, at)
    with _computing(snapshot, compute, json):
        result = reproduce(snapshot, name, tolerance)
    emit(result, reproduce_lines(result), json)
    return 0 if result["reproduced"] else 1


def verify(store: StorePath, /, *, at: At = None, compute: Compute = DEFAULT, json: Json = False) -> int:
    """Read every snapshot, or the one of --at, back against its checksums."""
    from ..pipelines.lineage.verify import verify, verify_lines

    snapshot = _snapshot(store, at)
    with _computing(snapshot, compute, json):
        result = verify(snapshot, alone=at is not None)
    emit(result, verify_lines(result), json)
    return 0 if result["intact"] else 1


def diff(
    store: StorePath,
    old: Annotated[str, Parameter(help="A snapshot id, a tag or a time.")],
    new: Annotated[str | None, Parameter(help="Another; by default the latest.")] = None,
    /,
    *,
    compute: Compute = DEFAULT,
    json: Json = False,
) -> None:
    """Say which files, periods, series and ranks differ between two snapshots."""
    from ..pipelines.lineage.diff import diff, diff_lines

    before, after = _snapshot(store, old), _snapshot(store, new)
    with _computing(after, compute, json):
        change = diff(before, after)
    emit(change, diff_lines(change), json)


def export(
    store: StorePath,
    name: Result,
    path: Annotated[str, Parameter(help="Where to write; it ends in .zarr, .nc, .parquet or .csv.")],
    /,
    *,
    variable: Annotated[str | None, Parameter(help="Only this one, such as loadings.")] = None,
    long: Annotated[bool, Parameter(help="A forecast or backtest as a table of unique_id and ds.")] = False,
    at: At = None,
    force: Annotated[bool, Parameter(help="Replace an export that is there.")] = False,
    json: Json = False,
) -> None:
    """Write a result as plain Zarr, NetCDF, Parquet or CSV."""
    from ..pipelines.lineage.export import export, export_lines

    result = export(_snapshot(store, at), name, path, variable=variable, force=force, long=long)
    emit(result, export_lines(result), json)


def tag(
    store: StorePath,
    name: Annotated[str | None, Parameter(help="Without it, the tags are listed.")] = None,
    /,
    *,
    at: At = None,
    delete: Annotated[bool, Parameter(help="Remove the tag. Its name cannot be used again.")] = False,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Name a snapshot, so that --at finds it and gc keeps it."""
    from ..pipelines.lineage.upkeep import add_tag, delete_tag, list_tags, locate

    location = locate(store)
    if name is None and (delete or at):
        raise InputError("--at and --delete need the name of a tag. Give it after the store.")
    if name is not None and delete:
        delete_tag(location, name, wait)
    elif name is not None:
        add_tag(location, name, at, wait)
    tags = list_tags(location)
    emit({"tags": tags}, table(["tag", "snapshot"], list(tags.items()), 0) if tags else ["No tags."], json)


def gc(
    store: StorePath,
    /,
    *,
    keep_days: Annotated[float, Parameter(help="Also keep every snapshot of the last days.")] = 0,
    dry_run: Annotated[bool, Parameter(help="Say which snapshots would go, and free nothing.")] = False,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Free, for good, all snapshots but the latest, the tagged, and those that their results read."""
    from ..pipelines.config.words import counted
    from ..pipelines.lineage.upkeep import collect, locate

    if not 0 <= keep_days <= 100_000:
        raise InputError(f"--keep-days cannot be {keep_days:g}. Give a number from 0 to 100000.")
    result = collect(locate(store), keep_days=keep_days, dry_run=dry_run, wait=wait)
    freed, kept = counted(len(result["freed"]), "snapshot"), len(result["kept"])
    if dry_run:
        line = f"Would free {freed} and keep {kept:,}."
    else:
        line = f"Freed {freed} and {result['bytes'] / 1e6:,.1f}MB, and kept {kept:,}."
    emit(result, [line], json)


COMMANDS = (lineage, reproduce, diff, export, tag, verify, gc)
