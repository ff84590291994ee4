"""The ingest stage: raw files to each field's `observations`, in one commit."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from functools import reduce
from typing import Any

from ... import InputError
from ...storage.files import RawFile
from ...storage.readers.prepare import source_files
from ...storage.store.fields import StoredField, stored_fields, views
from ...storage.store.ledger import read_table
from ...storage.store.lineage import Record, fingerprint, make_record
from ...storage.store.repository import FORMAT, FORMAT_KEY, Snapshot
from ...storage.store.schema import OWN_GROUPS
from ...storage.store.writer import Transaction, Writer
from ...storage.urls import redact
from ..config.file import Config
from ..config.grid import Grid
from ..config.words import counted, listed
from .arrivals import find_arrivals, unread
from .audit import passed_over
from .axes import Axes, Labels, make_axes
from .checks import enforce, lateness
from .derive import derive
from .holding import Holding, holding_of, match_fields, require_files, volume_rows
from .receive import receive
from .update import Update

Summary = dict[str, Any]


def holdings_of(config: Config, before: Snapshot, rebuild: bool) -> tuple[list[StoredField], list[Holding]]:
    """Every field with its place in the store, and what it holds of those that are read from the files."""
    measures = config.measures
    fields = match_fields(before if before.attrs("") and not rebuild else None, measures)
    places = {each.name: replace(before, prefix=each.prefix) for each in fields}
    read = {name: each for name, each in measures.items() if each.of is None}
    return fields, [
        holding_of(name, each, config.folder, places[name], rebuild) for name, each in read.items()
    ]


def ingest(writer: Writer, config: Config, *, rebuild: bool = False) -> Summary:
    before = writer.head
    fields, holdings = holdings_of(config, before, rebuild)
    files = source_files(config.source, config.folder, [each.measure.source for each in holdings])
    busy = _find_arrivals(config, holdings, files, None if rebuild else before)
    summaries = {
        each.name: {"changed": False, "panel": each.old["summary"]["panel"]} for each in holdings if each.old
    }
    findings, made = [], [each.old["made"] for each in holdings if each.old]
    if made:
        since = datetime.fromisoformat(max(made)).timestamp()
        findings = passed_over(config.source.patterns, config.folder, files, since)
    if fields != stored_fields(before) or any(each.is_due for each in holdings):
        changed, more = _update(writer, config, fields, holdings, {file.name for file in files}, busy)
        summaries, busy = summaries | changed, sorted({*busy, *more})
    first = summaries[holdings[0].name]
    findings = enforce(config.checks, lateness(config.checks, config.grid, first["panel"]["last"])) + findings
    summaries |= {name: derive(writer, name, each.of) for name, each in config.measures.items() if each.of}
    findings += [
        f"The field {each.name} has left the configuration. The store keeps it as it is, until --rebuild."
        for each in fields
        if each.idle and each not in stored_fields(before)
    ]
    summary = first | {
        "changed": writer.head != before,
        "waiting": busy,
        "checks": _gathered(summaries) + findings,
    }
    if not first["changed"]:
        summary["matched"] = len(files)
    own = {name: summaries[name] | {"kind": each.kind} for name, each in config.measures.items()}
    return summary | {"fields": own} if config.fields else summary


def _find_arrivals(
    config: Config, holdings: list[Holding], files: list[RawFile], before: Snapshot | None
) -> list[str]:
    """Give each field the files that it lacks. Returns the names of those still being written."""
    lacking = [{file.name for file in unread(files, each.files)} for each in holdings]
    fresh = [file for file in files if any(file.name in own for own in lacking)]
    arrivals, busy = find_arrivals(fresh, config.source.settle, config.grid)
    current = {view.prefix: view for view in views(before).values()} if before else {}
    for each, own in zip(holdings, lacking, strict=True):
        each.arrivals = [arrival for arrival in arrivals if arrival.file.name in own]
        if each.revised or not each.old or each.view.prefix not in current:
            ledgers = [read_table(view, "files") for view in current.values()]
            require_files(each, ledgers, {file.name for file in files})
            if busy and (each.revised or not each.arrivals):
                raise InputError(f"{listed(busy)}: still being written. Run again when that is done.")
        if not each.old and not each.rows:
            each.rows = volume_rows(each, [arrival.file for arrival in each.arrivals])
    if not files and not all(each.old for each in holdings):
        patterns = redact(", ".join(config.source.patterns))
        raise InputError(f'No file matches "{patterns}" from {config.folder}. Mend files under [source].')
    return busy


def _update(
    writer: Writer,
    config: Config,
    fields: list[StoredField],
    holdings: list[Holding],
    present: set[str],
    busy: list[str],
) -> tuple[dict[str, Summary], list[str]]:
    """Commit. Returns the summaries of the fields that changed, and the files that changed meanwhile."""
    before, transaction = writer.head, Transaction(writer)
    transaction.root.attrs.update({FORMAT_KEY: FORMAT, "fields": [each._asdict() for each in fields]})
    for prefix in {each.prefix for each in stored_fields(before)} - {each.prefix for each in fields}:
        for group in [prefix.rstrip("/")] if prefix else OWN_GROUPS:
            if group in transaction.root:
                del transaction.root[group]
    received, staged = receive(transaction, holdings, present), transaction.stage()
    for each, got in zip(holdings, received, strict=True):
        if (waiting := [*busy, *got.busy]) and (each.revised or not got.files["blob"].sum()):
            raise InputError(f"{listed(waiting)}: still being written. Run again when that is done.")
    updates = [Update(each, got, staged) for each, got in zip(holdings, received, strict=True)]
    current = {view.prefix for view in views(before).values()}
    axes, own = _axes(updates, config.grid, current == {each.prefix for each in fields if not each.idle})
    records: dict[str, Record] = {
        each.holding.name: each.merge(transaction, axes, labels, config.checks)
        for each, labels in zip(updates, own, strict=True)
        if each.holding.is_due or not (each.was and axes.equals(each.was))
    }
    hashes = {name: digest for each in received for name, digest in each.read["name", "sha256"].iter_rows()}
    record = [*records.values(), make_record("ingest", {}, before, [], fingerprint(fields), {})][0]
    which = f" for {', '.join(records)}" if config.fields and records else ""
    transaction.commit(f"Read {counted(len(hashes), 'file')}{which}", record | {"files": hashes})
    summaries = {name: each["summary"] for name, each in records.items()}
    return summaries, [name for each in received for name in each.busy]


def _axes(updates: list[Update], grid: Grid, same_fields: bool) -> tuple[Axes, list[Labels]]:
    """Those that all the fields share, and each one's labels. They only grow, or else are found anew."""
    own = list(filter(None, (each.grown() for each in updates if same_fields)))
    if len(own) < len(updates):
        own = [each.every_label() for each in updates]
    was = next(filter(None, (each.was for each in updates)), None)
    return make_axes(reduce(Labels.joined, own), grid, was), own


def _gathered(summaries: dict[str, Summary]) -> list[str]:
    """Each field's findings under its name, but for those that all the fields which were read share."""
    found = {name: each.get("checks", []) for name, each in summaries.items() if "of" not in each}
    counts = Counter(line for lines in found.values() for line in lines)
    named = (
        line if counts[line] == len(found) else f"{name}: {line}" for name in found for line in found[name]
    )
    return list(dict.fromkeys(named))
