"""Where each result on the page came from, and whether its inputs have moved on since."""

import os
from collections.abc import Iterator
from typing import Any

from ... import InputError
from ...storage.store.ledger import read_table
from ...storage.store.lineage import Record, read_record
from ...storage.store.repository import Snapshot
from ...storage.urls import redact
from ..config.words import flattened
from ..lineage.names import input_of
from .tables import Table

MOST_FILES = 20


def steps(records: dict[str, Record]) -> Iterator[dict[str, Any]]:
    """Each result's record, with library versions only where they differ from the step before."""
    before: dict[str, str] = {}
    for group, record in records.items():
        yield {
            "name": group,
            "stage": record["stage"],
            "made": record.get("made", "")[:16].replace("T", " "),
            "inputs": record["inputs"],
            "read": record["input_snapshot"],
            "settings": [
                f"{key.rpartition('.')[2]} = {text}" for key, text in flattened(record["parameters"])
            ],
            "versions": [
                f"{name} {each}" for name, each in record["versions"].items() if before.get(name) != each
            ],
        }
        before = record["versions"]


def outdated(snapshot: Snapshot, records: dict[str, Record]) -> list[str]:
    """The results made from an input that has changed since, directly or not."""
    found: list[str] = []
    for group, record in records.items():
        newer = [
            each
            for each in record["inputs"]
            if records.get(each, {}).get("made", "") > record.get("made", "")
        ]
        if set(record["inputs"]) & set(found) or any(
            _changed(snapshot, group, records, each) for each in newer
        ):
            found.append(group)
    return found


def _changed(snapshot: Snapshot, group: str, records: dict[str, Record], name: str) -> bool:
    try:
        then = read_record(input_of(snapshot, group, records[group]), name)
    except InputError:  # freed by `gc`: all that is known is that the input was made again
        return True
    return then.get("fingerprint") != records[name]["fingerprint"]


def files_table(snapshot: Snapshot) -> Table:
    """The first raw files, named without the folder that they share."""
    files = read_table(snapshot, "files").sort("name")
    names = [redact(name).replace("\\", "/") for name in (files["name"][0], files["name"][-1])]
    shared = os.path.commonprefix(names).rfind("/") + 1  # noqa: RUF071 (URLs too; cut at a slash)
    rows = [
        [redact(name)[shared:], float(size), digest[:16]]
        for name, size, digest in files.head(MOST_FILES).select("name", "size", "sha256").iter_rows()
    ]
    more = len(files) - len(rows)
    note = f"And {more:,} more, which the command curvepanel lineage lists." if more else ""
    return Table("", ["File", "Bytes", "SHA-256, first digits"], rows, note)
