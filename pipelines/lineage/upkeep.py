"""What commands and flows need of a store, short of its contents."""

from pathlib import Path

from ...storage.store.collect import collect
from ...storage.store.repository import (
    Snapshot,
    Unavailable,
    cause_of,
    find_snapshot,
    open_repository,
    tags_of,
)
from ...storage.store.tags import add_tag, delete_tag
from ...storage.urls import resolve

__all__ = ["Snapshot", "Unavailable", "add_tag", "cause_of", "collect", "delete_tag"]


def locate(store: str) -> str:
    return resolve(store, Path.cwd())


def snapshot_at(store: str, at: str | None) -> Snapshot:
    return find_snapshot(locate(store), at)


def list_tags(location: str) -> dict[str, str]:
    return tags_of(open_repository(location))
