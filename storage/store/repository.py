"""Opening a store, and reading it as it was at one snapshot."""

import configparser
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import icechunk
import zarr

from ... import InputError
from ..urls import is_url, redact
from .schema import OWN_GROUPS

FORMAT = 2
FORMAT_KEY = "curvepanel_format"
PIN = "kept-"  # kept-<id> is the branch by which `gc` holds a snapshot that it has cut from `main`

if "ICECHUNK_LOG" not in os.environ:
    icechunk.set_logs_filter("off")


class Unavailable(InputError):
    """A refusal that may pass by itself, so that a flow tries again."""


def cause_of(error: BaseException) -> str:
    """One line of an error. Icechunk's run to a page, with the settings of the storage among them."""
    text = re.split(r"\n\W*context:", str(error))[0]
    return redact(" ".join(re.sub(r"(?m)^\s*[x×|│]\s", " ", text).split())) or type(error).__name__


def storage_at(location: str) -> icechunk.Storage:
    if not is_url(location):
        return icechunk.local_filesystem_storage(location)
    scheme, _, rest = location.partition("://")
    if scheme != "s3":
        raise InputError(f"{redact(location)}: a store is a folder or s3://bucket/prefix. Change `store`.")
    login, _, rest = rest.rpartition("@")
    bucket, _, prefix = rest.partition("/")
    key, _, secret = login.partition(":")
    keys: dict[str, Any] = (
        {"access_key_id": unquote(key), "secret_access_key": unquote(secret)} if login else {"from_env": True}
    )
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return icechunk.s3_storage(
        bucket=bucket,
        prefix=prefix.strip("/") or None,
        region=_region(),
        endpoint_url=endpoint,
        allow_http=bool(endpoint and endpoint.startswith("http:")),
        force_path_style=bool(endpoint),
        **keys,
    )


def _region() -> str:
    """The environment's, or the profile's. Left to find none, Icechunk would ask EC2's metadata service."""
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        return region
    profile = os.environ.get("AWS_PROFILE") or os.environ.get("AWS_DEFAULT_PROFILE") or "default"
    for variable, name in (("AWS_SHARED_CREDENTIALS_FILE", "credentials"), ("AWS_CONFIG_FILE", "config")):
        settings = configparser.RawConfigParser(strict=False, inline_comment_prefixes=("#", ";"))
        with suppress(configparser.Error, UnicodeError):
            settings.read(os.path.expanduser(os.environ.get(variable, f"~/.aws/{name}")), "utf-8")
        for section in (f"profile {profile}", profile):
            if region := settings.get(section, "region", fallback=""):
                return region
    return "us-east-1"


def exists(location: str) -> bool:
    if not is_url(location) and not Path(location).is_dir():
        return False
    try:
        return icechunk.Repository.exists(storage_at(location))
    except icechunk.IcechunkError as error:
        raise Unavailable(
            f"{redact(location)} cannot be reached ({cause_of(error)}). Check the address and your access."
        ) from error


def open_repository(location: str) -> icechunk.Repository:
    """The repository of an existing store whose format this version knows."""
    if not exists(location):
        raise InputError(f"{redact(location)} is no store. Check the path, or make it with `curvepanel run`.")
    repository = icechunk.Repository.open(storage_at(location))
    try:
        root = zarr.open_group(repository.readonly_session("main").store, mode="r", zarr_format=3)
    except FileNotFoundError:
        return repository  # made, and not yet written to
    version = root.attrs.get(FORMAT_KEY)
    if not isinstance(version, int):
        raise InputError(f"{redact(location)} is another program's Icechunk repository. Choose another path.")
    if version > FORMAT:
        raise InputError(
            f"{redact(location)} has store format {version}, and this version of curvepanel knows formats "
            f"up to {FORMAT}. Upgrade curvepanel."
        )
    return repository


@dataclass(frozen=True)
class Snapshot:
    """A store as it was at one commit. Small, and safe to send to a worker.

    With a field's `prefix` it is a *view*, in which "observations", "curves" and the like are that field's.
    """

    location: str
    id: str
    prefix: str = ""

    def __repr__(self) -> str:
        return f"Snapshot({redact(self.location)!r}, {self.id!r})"

    @property
    def session(self) -> icechunk.Session:
        return _session(self.location, self.id)

    def path(self, path: str) -> str:
        """Where a group or array lies in the store."""
        return self.prefix + path if path.partition("/")[0] in OWN_GROUPS else path

    def array(self, path: str) -> zarr.Array:
        return _array(self, self.path(path))

    def attrs(self, group: str) -> dict[str, Any]:
        """A group's attributes; empty if there is no such group."""
        return dict(_attrs(self, self.path(group)))

    def children(self, group: str) -> list[str]:
        try:
            return sorted(
                zarr.open_group(self.session.store, path=group, mode="r", zarr_format=3).group_keys()
            )
        except FileNotFoundError:
            return []


@lru_cache(maxsize=8)
def _session(location: str, snapshot: str) -> icechunk.Session:
    return icechunk.Repository.open(storage_at(location)).readonly_session(snapshot_id=snapshot)


@lru_cache(maxsize=64)
def _attrs(snapshot: Snapshot, group: str) -> dict[str, Any]:
    try:
        return dict(zarr.open_group(snapshot.session.store, path=group, mode="r", zarr_format=3).attrs)
    except FileNotFoundError:
        return {}


@lru_cache(maxsize=32)
def _array(snapshot: Snapshot, path: str) -> zarr.Array:
    return zarr.open_array(snapshot.session.store, path=path, mode="r", zarr_format=3)


def history(repository: icechunk.Repository, tip: str) -> Iterator[icechunk.SnapshotInfo]:
    """The unbroken run of stages' commits, newest first, without the staging steps between them."""
    return (info for info in repository.ancestry(snapshot_id=tip) if "stage" in (info.metadata or {}))


def commits(repository: icechunk.Repository, tip: str) -> list[icechunk.SnapshotInfo]:
    """The history, and then the older commits that `gc` has kept."""
    recent = list(history(repository, tip))
    pins = (name.removeprefix(PIN) for name in repository.list_branches() if name.startswith(PIN))
    kept = sorted(map(repository.lookup_snapshot, pins), key=lambda info: info.written_at, reverse=True)
    return recent + [info for info in kept if recent and info.written_at < recent[-1].written_at]


def tags_of(repository: icechunk.Repository) -> dict[str, str]:
    return {tag: repository.lookup_tag(tag) for tag in sorted(repository.list_tags())}


def find_snapshot(location: str, at: str | datetime | None = None) -> Snapshot:
    """The latest snapshot, or the one named by a tag, an id, its start, or a time (UTC by default)."""
    repository = open_repository(location)
    tip = repository.lookup_branch("main")
    if at is None:
        return Snapshot(location, tip)
    if isinstance(at, str):
        tags = tags_of(repository)
        if at in tags:
            return Snapshot(location, tags[at])
        known = {info.id for info in commits(repository, tip)} | set(tags.values())
        found = [each for each in known if len(at) >= 4 and each.startswith(at.upper())]
        if len(found) == 1:
            return Snapshot(location, found[0])
    try:
        moment = at if isinstance(at, datetime) else datetime.fromisoformat(str(at))
    except ValueError:
        raise InputError(
            f'{redact(location)}: "{at}" is no snapshot, tag or time. `curvepanel log` lists the snapshots.'
        ) from None
    for info in history(repository, tip):  # beyond a gap that `gc` left, nothing says what was current
        if info.written_at <= moment.replace(tzinfo=moment.tzinfo or UTC):
            return Snapshot(location, info.id)
    raise InputError(
        f"The history of {redact(location)} does not reach back to {at}. Name a tag, or a snapshot that "
        "`curvepanel log` lists."
    )
