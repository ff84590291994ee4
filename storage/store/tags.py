"""Names for snapshots."""

import re
from datetime import datetime

import icechunk

from ... import InputError
from ..settings import suggest
from ..urls import redact
from .home import holding
from .repository import find_snapshot, open_repository, tags_of


def add_tag(location: str, name: str, at: str | datetime | None = None, wait: float = 0) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", name, re.ASCII):
        raise InputError(f'"{name}" cannot be a tag. Use up to 100 letters, digits, ".", "-" and "_".')
    with holding(location, wait=wait):  # so that `gc` does not free the snapshot meanwhile
        repository, snapshot = open_repository(location), find_snapshot(location, at)
        taken = tags_of(repository).get(name)
        if taken == snapshot.id:
            return
        if taken:
            raise InputError(f'The tag "{name}" names snapshot {taken} and never moves. Choose another name.')
        try:
            repository.create_tag(name, snapshot.id)
        except icechunk.IcechunkError as error:
            if tags_of(repository).get(name) == snapshot.id:  # only the reply was lost
                return
            if "exists" not in str(error):
                raise
            raise InputError(
                f'The tag "{name}" was used before, and a deleted tag stays taken. Choose another name.'
            ) from error


def delete_tag(location: str, name: str, wait: float = 0) -> None:
    with holding(location, wait=wait):
        repository = open_repository(location)
        if name not in (known := repository.list_tags()):
            remedy = suggest(name, known) if known else "It has none."
            raise InputError(f'{redact(location)} has no tag "{name}". {remedy}')
        repository.delete_tag(name)
