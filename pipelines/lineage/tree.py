"""A result's lineage: as a tree, as lines, and as OpenLineage events."""

import os
import uuid
from collections.abc import Iterator
from typing import Any

from ... import __version__
from ...storage.store.fields import view_of
from ...storage.store.ledger import read_table
from ...storage.store.repository import Snapshot
from ...storage.store.schema import split_group
from ...storage.urls import is_url, redact
from ..config.words import counted, flattened
from .names import find_result, input_of

Node = dict[str, Any]
SHOWN = ("stage", "made", "parameters", "fingerprint", "versions")
PRODUCER = f"pkg:pypi/curvepanel@{__version__}"
SPEC = "https://openlineage.io/spec"
RUN_SCHEMA = f"{SPEC}/2-0-2/OpenLineage.json#/$defs/RunEvent"
VERSION_SCHEMA = f"{SPEC}/facets/1-0-1/DatasetVersionDatasetFacet.json#/$defs/DatasetVersionDatasetFacet"
OWN_SCHEMA = f"{SPEC}/2-0-2/OpenLineage.json#/$defs/RunFacet"


def lineage(snapshot: Snapshot, name: str) -> Node:
    """A result with its `inputs`, each as it was when it was read; observations have `files`."""
    group, record = find_result(snapshot, name)
    node = {"name": group, "snapshot": snapshot.id, **{key: record.get(key) for key in SHOWN}, "inputs": []}
    if record["inputs"]:
        read = input_of(snapshot, group, record)
        node["inputs"] = [lineage(read, each) for each in record["inputs"]]
    elif split_group(group)[1] == "observations":
        node["files"] = read_table(view_of(snapshot, group), "files")["name", "size", "sha256"].to_dicts()
        node["folder"] = _folder(snapshot.location, record.get("folder", ".."))
    return node


def _folder(store: str, recorded: str) -> str:
    """Where the files' names start from. It is recorded from the store, where that is on a disk."""
    return recorded if is_url(store) and os.path.isabs(recorded) else _joined(store, recorded)


def _joined(folder: str, name: str) -> str:
    if name.startswith("python://"):  # data from memory belongs to whoever passed it
        name = name.replace("://", "/")
    if is_url(name) or os.path.isabs(name):
        return redact(name)
    return f"{redact(folder)}/{name}" if is_url(folder) else os.path.normpath(os.path.join(folder, name))


def lineage_lines(node: Node) -> Iterator[str]:
    return _lines(node, {}, set())


def _lines(node: Node, above: dict[str, str], seen: set[tuple[str, str]]) -> Iterator[str]:
    """Versions are shown where they differ from those `above`, and a shared input only once."""
    title = f"{node['name']} at snapshot {node['snapshot']}"
    if (key := (node["name"], node["made"])) in seen:
        yield f"{title}, as above"
        return
    seen.add(key)
    yield title
    facts = [f"made by {node['stage']} on {node['made'][:19].replace('T', ' ')} UTC"]
    settings = ", ".join(map("=".join, flattened(node["parameters"])))
    facts += [f"with {settings}"] if settings else []
    versions = [f"{name} {each}" for name, each in node["versions"].items() if above.get(name) != each]
    facts += [f"under {', '.join(versions)}"] if versions else []
    facts += [f"from {counted(len(node['files']), 'file')}"] if "files" in node else []
    branches = [list(_lines(each, node["versions"], seen)) for each in node["inputs"]]
    branches += [
        [f"{file['name']}  {counted(file['size'], 'byte')}  sha256 {file['sha256']}"]
        for file in node.get("files", ())
    ]
    yield from (f"{'|' if branches else ' '}   {fact}" for fact in facts)
    for index, (first, *rest) in enumerate(branches, 1):
        last = index == len(branches)
        yield f"{'`' if last else '|'}-- {first}"
        yield from (f"{' ' if last else '|'}   {line}" for line in rest)


def open_lineage(node: Node, location: str) -> list[dict[str, Any]]:
    """A START and a COMPLETE event for each step, inputs first. A step's run id is always the same."""
    events = [event for each in node["inputs"] for event in open_lineage(each, location)]
    job = {"namespace": "curvepanel", "name": f"{redact(location)}/{node['name']}"}
    run = {
        "runId": str(uuid.uuid5(uuid.NAMESPACE_URL, f"{node['name']} {node['made']} {node['fingerprint']}")),
        "facets": {
            "curvepanel_step": _facet(OWN_SCHEMA, **{key: node[key] for key in ("parameters", "versions")})
        },
    }
    inputs = [_dataset(f"{location}/{each['name']}", each["fingerprint"]) for each in node["inputs"]]
    inputs += [
        _dataset(_joined(node["folder"], file["name"]), f"sha256:{file['sha256']}")
        for file in node.get("files", ())
    ]
    shared = {
        "eventTime": node["made"],
        "producer": PRODUCER,
        "schemaURL": RUN_SCHEMA,
        "job": job,
        "run": run,
    }
    shared |= {"inputs": inputs, "outputs": [_dataset(f"{location}/{node['name']}", node["fingerprint"])]}
    events += [{"eventType": kind, **shared} for kind in ("START", "COMPLETE")]
    return list({(event["run"]["runId"], event["eventType"]): event for event in events}.values())


def _facet(schema: str, **fields: Any) -> dict[str, Any]:
    return {"_producer": PRODUCER, "_schemaURL": schema, **fields}


def _dataset(path: str, version: str) -> dict[str, Any]:
    namespace, name = "file", redact(path)
    if is_url(name):
        scheme, _, rest = name.partition("://")
        host, _, name = rest.partition("/")
        namespace = f"{scheme}://{host}"
    facets = {"version": _facet(VERSION_SCHEMA, datasetVersion=version)}
    return {"namespace": namespace, "name": name, "facets": facets}
