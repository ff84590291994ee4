"""From what a user calls a result to its group, and from a record to what it read."""

from ... import InputError
from ...storage.settings import suggest
from ...storage.store.fields import ONLY, stored_fields
from ...storage.store.lineage import Record, results_in
from ...storage.store.repository import Snapshot, commits, open_repository, tags_of
from ...storage.urls import redact


def find_result(snapshot: Snapshot, name: str) -> tuple[str, Record]:
    """The group and record of `curves`, `curves/FIELD`, `forecasts/NAME`, …, or of a model by its name.

    With no field named, `observations`, `curves` and `operators` are the first field's.
    """
    records, fields = results_in(snapshot), stored_fields(snapshot)
    groups = {group.removeprefix("models/"): group for group in records} | {group: group for group in records}
    for own in ("observations", "curves", "operators"):
        groups |= {f"{own}/{each.name}": each.prefix + own for each in fields} | {own: fields[0].prefix + own}
    groups = {key: group for key, group in groups.items() if group in records}
    if group := groups.get(name.strip("/")):
        return group, records[group]
    names = [
        key for key in groups if not key.startswith(("models/", "fields/")) and not key.endswith(f"/{ONLY}")
    ]
    remedy = suggest(name, names) if names else "Run `curvepanel run` first."
    raise InputError(f'{redact(snapshot.location)} holds no result "{name}". {remedy}')


def input_of(snapshot: Snapshot, group: str, record: Record) -> Snapshot:
    """The snapshot that a result was made from."""
    repository, wanted = open_repository(snapshot.location), record["input_snapshot"]
    kept = {info.id for info in commits(repository, repository.lookup_branch("main"))}
    if wanted not in kept | set(tags_of(repository).values()):
        raise InputError(
            f"{group} at snapshot {snapshot.id} was made from snapshot {wanted}, which `gc` has freed. "
            "Choose a later snapshot; to keep a result's inputs, tag its snapshot before `gc`."
        )
    return Snapshot(snapshot.location, wanted)
