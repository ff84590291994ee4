"""Finding raw files, and telling whether they have changed."""

import fnmatch
import glob
import hashlib
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import fsspec

from .. import InputError
from .urls import for_disk, for_people, is_url, redact, resolve, url_login
from .web import answering, is_web, web_names

UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")
BLOCK_BYTES = 2**23
ZARR_MARKS = ("zarr.json", ".zgroup")
# What {date} captures, the surest first: in "BTC-USD-2024-01-02" it must not be "USD-2024-01-02".
_DATES = (r"\d{4}(?:[-_.]?\d\d){2}", r"\d{4}(?:[-_.]?\d\d)?", r"\d[^/]*?", "[^/]+?")
_TOKENS = re.compile(r"(\{series\}|\{date\}|\*\*/|\*|\?|\[(?>!?\]?)[^\]/]*\])")


@dataclass(frozen=True, repr=False)
class RawFile:
    url: str
    name: str  # for people and the ledger: relative if the pattern was, and without credentials
    size: int
    version: str
    modified: float  # seconds since the epoch; 0 if unknown
    series: str | None = None  # what {series} and {date} captured
    date: str | None = None
    data: bytes | None = None  # of a file that exists only in memory
    is_folder: bool = False  # a Zarr group, which counts as one file

    def as_store(self) -> Any:
        """A folder as Zarr opens it."""
        if not is_url(self.url):
            return self.url
        system, path = _system(self.url)
        return system.get_mapper(path)

    def open(self) -> IO[bytes]:
        if self.data is not None:
            return io.BytesIO(self.data)
        if not is_url(self.url):
            return Path(self.url).open("rb")
        system, path = _system(self.url)
        if not is_web(self.url):
            return system.open(path, "rb", block_size=BLOCK_BYTES)
        copy = tempfile.TemporaryFile(prefix="curvepanel-")  # noqa: SIM115
        with answering(self.url):  # whole, since not every web server can send a part of a file
            system.get_file(path, copy)
        copy.seek(0)
        return copy


@contextmanager
def at_hand(file: RawFile) -> Iterator[RawFile]:
    """The file made cheap to open again: a small remote one in memory, and one from the web on disk."""
    if file.data is not None or not is_url(file.url):
        yield file
    elif 0 < file.size <= BLOCK_BYTES:
        with file.open() as stream:
            data = stream.read()
        yield replace(file, data=data)
    elif is_web(file.url):
        with file.open() as stream, on_this_disk(stream) as path:
            yield replace(file, url=path)
    else:
        yield file


@contextmanager
def on_this_disk(stream: IO[bytes]) -> Iterator[str]:
    """The path of a temporary copy."""
    with tempfile.NamedTemporaryFile(prefix="curvepanel-") as copy:
        shutil.copyfileobj(stream, copy, 2**22)
        copy.flush()
        yield copy.name


def _system(url: str) -> tuple[Any, str]:
    login = url_login(url)
    try:
        return fsspec.url_to_fs(redact(url) if login else url, use_listings_cache=False, **login)
    except (ImportError, ValueError) as error:
        raise InputError(f"{redact(url)}: {redact(str(error))}. Check `files` under [source].") from error


def _state(url: str, info: dict[str, Any] | None = None) -> tuple[int, str, float]:
    """A file's size, version and time of change."""
    if not is_url(url):
        stat = os.stat(url)
        return stat.st_size, f"{stat.st_mtime_ns}:{stat.st_ctime_ns}", stat.st_mtime
    if info is None or is_web(url):
        system, path = _system(url)
        with answering(url) if is_web(url) else nullcontext():
            info = dict(system.info(path))
    marks = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "updated", "created"))
    return info.get("size") or 0, str(next(filter(None, marks), "")), 0.0


def _parts(url: str) -> list[RawFile]:
    """The files in a folder, named from it."""
    system, path = _system(url) if is_url(url) else (fsspec.filesystem("file"), os.path.abspath(url))
    listing = {name[len(path) :]: info for name, info in system.find(path, detail=True).items()}
    return [RawFile(url + name, name, *_state(url + name, listing[name])) for name in sorted(listing)]


def _folder_state(url: str) -> tuple[int, str, float]:
    parts = _parts(url)
    version = hashlib.sha256(repr([(part.name, part.version) for part in parts]).encode()).hexdigest()
    return sum(part.size for part in parts), version, max((part.modified for part in parts), default=0.0)


def has_changed(file: RawFile) -> bool:
    if file.data is not None:
        return False
    try:
        return (_folder_state if file.is_folder else _state)(file.url)[:2] != (file.size, file.version)
    except FileNotFoundError:
        return True


def sha256(file: RawFile) -> str:
    if file.is_folder:
        return hashlib.sha256(
            repr([(part.name, sha256(part)) for part in _parts(file.url)]).encode()
        ).hexdigest()
    state = hashlib.sha256()
    try:
        with file.open() as stream:
            while data := stream.read(2**22):
                state.update(data)
    except PermissionError as error:
        raise InputError(f"{file.name} cannot be read ({error}). Mend its permissions.") from error
    return state.hexdigest()


def _matcher(pattern: str, date: str) -> re.Pattern[str]:
    parts, seen = [], set()
    for index, token in enumerate(_TOKENS.split(pattern)):
        if index % 2 == 0:
            parts.append(re.escape(token))
        elif token == "{series}":
            parts.append("(?P=series)" if token in seen else "(?P<series>[^/]+?)")
        elif token == "{date}":
            parts.append("(?P=date)" if token in seen else f"(?P<date>{date})")
        elif token.startswith("["):
            parts.append(re.sub(r"\\[Zz]$", "", fnmatch.translate(token)))
        else:
            parts.append({"**/": "(?:.*/)?", "*": "[^/]*?", "?": "[^/]"}[token])
        seen.add(token)
    return re.compile("".join(parts))


def _expand(pattern: str, folder: Path) -> list[tuple[str, str, dict[str, Any] | None]]:
    """The URL, name and listing of each file that a pattern matches."""
    wild = re.sub(r"\*{3,}", "*", re.sub(r"\*?(\{series\}|\{date\})\*?", "*", pattern))
    if not is_url(pattern):
        pattern, wild = for_disk(pattern), for_disk(wild)
        literal = os.path.exists(resolve(pattern, folder))
        names = [pattern] if literal else glob.glob(wild, root_dir=folder, recursive=True)
        found = []
        for name in names:
            if os.path.isfile(url := os.path.join(folder, name)):
                found.append((url, for_people(name), None))
            elif any(os.path.isfile(os.path.join(url, mark)) for mark in ZARR_MARKS):
                found.append((url, for_people(name), {"type": "directory"}))
        return found
    system, path = _system(wild)
    if is_web(pattern):
        if "*" not in wild.partition("?")[0]:
            return [(pattern, redact(pattern), None)]
        with answering(pattern):  # glob takes a folder that cannot be listed for an empty one
            system.ls(path[: path.rindex("/", 0, path.index("*")) + 1])
    fixed = re.split(r"[*?\[]", path)[0]  # the pattern's own start keeps the scheme, host and login
    head = re.split(r"[*?\[]", wild)[0]
    listing = {
        name: info
        for name, info in system.glob(path, detail=True).items()
        if info["type"] == "file" or any(system.isfile(f"{name}/{mark}") for mark in ZARR_MARKS)
    }
    urls = {head + name[len(fixed) :]: info for name, info in listing.items()}
    return [(url, unquote(redact(url)) if is_web(url) else redact(url), info) for url, info in urls.items()]


def is_unfinished(name: str) -> bool:
    """Whether it is the name of a download in progress, or of one of Office's lock files."""
    return name.endswith(UNFINISHED) or os.path.basename(name).startswith("~$")


def find_files(patterns: Sequence[str | RawFile], folder: Path) -> list[RawFile]:
    """The files that match, by name, less those that are unfinished."""
    files = {}
    queried = web_names([each.rstrip("/") for each in patterns if isinstance(each, str) and is_web(each)])
    for pattern in patterns:
        if isinstance(pattern, RawFile):
            files[pattern.name] = pattern
            continue
        if "\0" in pattern:
            raise InputError(f"{redact(pattern)!r} can be no path. Mend files under [source].")
        pattern = os.path.expanduser(pattern.removeprefix("file://")).rstrip("/")
        shown = unquote(redact(pattern)) if is_web(pattern) else for_people(redact(pattern))
        matchers = [_matcher(shown, date) for date in _DATES if "{series}" in shown or "{date}" in shown]
        for url, name, info in _expand(pattern, folder):
            if name != shown and is_unfinished(name):
                continue
            match = next(filter(None, (each.fullmatch(name) for each in matchers)), None)
            if match or not matchers or name == shown or url == pattern:
                is_folder = bool(info) and info["type"] == "directory"
                state = _folder_state(url) if is_folder else _state(url, info)
                captured: dict[str, Any] = match.groupdict() if match else {}
                name = queried.get(url, name)
                files[name] = RawFile(url, name, *state, is_folder=is_folder, **captured)
    return [files[name] for name in sorted(files)]
