"""A store's fields, and the views under which each is read as if it were the only one."""

from dataclasses import replace
from typing import NamedTuple

from ... import InputError
from ..settings import suggest
from ..urls import redact
from .repository import Snapshot
from .schema import split_group

ONLY = "value"  # the name of the field of a configuration that declares none


class StoredField(NamedTuple):
    name: str
    kind: str | None = None
    prefix: str = ""  # of its groups: nothing for the first that a store had, and then "fields/NAME/"
    idle: bool = False  # no longer in the configuration, and kept as it was


def stored_fields(snapshot: Snapshot) -> list[StoredField]:
    """In the order of the configuration, and then the idle ones."""
    return [StoredField(**each) for each in snapshot.attrs("").get("fields", [{"name": ONLY}])]


def views(snapshot: Snapshot) -> dict[str, Snapshot]:
    """Of the fields that are kept up to date."""
    fields = (each for each in stored_fields(snapshot) if not each.idle)
    return {each.name: replace(snapshot, prefix=each.prefix) for each in fields}


def field_view(snapshot: Snapshot, name: str | None = None) -> Snapshot:
    """Of the field of this name, or else of the first."""
    fields = stored_fields(snapshot)
    for each in fields:
        if name in (None, each.name):
            return replace(snapshot, prefix=each.prefix)
    remedy = suggest(str(name), (each.name for each in fields))
    raise InputError(f'{redact(snapshot.location)} has no field "{name}". {remedy}')


def held_view(snapshot: Snapshot, name: str) -> Snapshot:
    """Of a field of the configuration, which a later stage needs."""
    if view := views(snapshot).get(name):
        return view
    what = "observations" if name == ONLY or not snapshot.attrs("") else f'field "{name}"'
    raise InputError(f"{redact(snapshot.location)} has no {what} yet. Run `curvepanel ingest`.")


def field_of(view: Snapshot) -> StoredField:
    return next(each for each in stored_fields(view) if each.prefix == view.prefix)


def view_of(snapshot: Snapshot, group: str) -> Snapshot:
    """Of the field that a group or array belongs to."""
    return replace(snapshot, prefix=split_group(group)[0])
