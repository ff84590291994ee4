"""From the files that a user names to the patterns of `files`, with their `{series}` and `{date}`."""

import os
import re
from collections import defaultdict
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ... import InputError
from ...storage.files import RawFile, find_files
from ...storage.readers.containers import holds_data, stem
from ...storage.readers.dates import MONTHS
from ...storage.urls import is_url, redact

_DATE = re.compile(r"(?<![\d.])(19|20)\d\d([-_.]?)(0[1-9]|1[0-2])\2(0[1-9]|[12]\d|3[01])(?!\d)")
_MONTH = re.compile(r"(?<![A-Za-z\d])(19|20)\d\d([-_]?(0[1-9]|1[0-2]))?(?![A-Za-z\d])")
_WORDS = re.compile(r"(\{date\}|[-_= *])")


class Naming(NamedTuple):
    patterns: list[str]
    common: str  # the likeliest name for a series that all the files share; empty if they seem not to
    numbered: bool  # what {series} captures may count parts of one series instead


def gather(given: list[str], folder: Path) -> list[RawFile]:
    """The files, named from `folder`. A folder stands for the data files in it, at any depth."""
    files = []
    for each in given:
        pattern = each if is_url(each) else relative(each, folder)
        found = find_files([pattern], folder)
        if not found and not re.search(r"[*?{]", each):
            within = find_files([f"{_literal(pattern).rstrip('/')}/**/*".removeprefix("./")], folder)
            found = [file for file in within if holds_data(file.name) and not _within_store(file, folder)]
        if not found:
            raise InputError(f'No data file is at "{redact(each)}". Name files, a folder or a pattern.')
        files += found
    return sorted({file.name: file for file in files}.values(), key=lambda file: file.name)


def relative(path: str, folder: Path) -> str:
    """A path from `folder`, unless it was absolute and lies outside."""
    path = os.path.expanduser(path.removeprefix("file://"))
    near = os.path.relpath(path, folder)
    return path if os.path.isabs(path) and near.startswith("..") else near


def _within_store(file: RawFile, folder: Path) -> bool:
    return bool(re.search(r"\.(store|zarr)/.", file.name))


def _literal(text: str) -> str:
    return re.sub(r"[*\[\]]", "?", text)


def _undated(column: tuple[str, ...], above: str, narrow: bool) -> list[str]:
    """One part of every path, with full dates as {date}, and months and years as *."""
    if narrow and len(set(column)) == 1:
        return [_literal(column[0])]
    parts = [_DATE.sub("{date}", _literal(each)) for each in set(column)]
    if all(map(_MONTH.search, parts)):
        return [_MONTH.sub("*", each) for each in parts]
    is_day = above.endswith("*") and all(re.fullmatch(r"(\w+=)?[0-3]\d", each) for each in parts)
    return ["*"] if is_day else parts


def _shared(lists: list[list[str]]) -> list[str]:
    return [each[0] for each in takewhile(lambda each: len(set(each)) == 1, zip(*lists, strict=False))]


def _varying(parts: list[str]) -> tuple[str, set[str], str]:
    """The words that they all begin with, what differs, and the words that they all end with."""
    words = [_WORDS.split(each) for each in set(parts)]
    if len(words) == 1:
        return parts[0], set(), ""
    head = _shared([each[:-1] for each in words])
    tail = _shared([each[len(head) + 1 :][::-1] for each in words])[::-1]
    return "".join(head), {"".join(each[len(head) : len(each) - len(tail)]) for each in words}, "".join(tail)


def _numbered(words: set[str]) -> bool:
    return all(re.fullmatch(r"(q|part|chunk)?\d+", each.lower()) or each.lower() in MONTHS for each in words)


def _naming(names: list[str], suffix: str, narrow: bool) -> Naming:
    columns = list(zip(*(name.removesuffix(suffix).split("/") for name in names), strict=True))
    parts: list[tuple[str, set[str], str]] = []
    for at, column in enumerate(columns):
        parts.append(
            _varying(_undated(column, parts[-1][0] if parts else "", narrow and at < len(columns) - 1))
        )
    varied = [at for at, (_, middles, _) in enumerate(parts) if middles]
    clean = [at for at in varied if not any(re.search(r"\*|\{date\}", each) for each in parts[at][1])]
    chosen = max(clean, key=lambda at: (not _numbered(parts[at][1]), len(parts[at][1])), default=None)
    texts = []
    for at, (head, middles, tail) in enumerate(parts):
        if at == chosen and any(
            map(_WORDS.search, middles)
        ):  # so that {series} does not stop at "BRK" of "BRK_B"
            tail = tail.replace("*", "[12][0-9]*", 1)
        texts.append(head + ("{series}" if at == chosen else "*" * bool(middles)) + tail)
    before, date, after = ("/".join(texts) + suffix).rpartition("{date}")
    pattern = re.sub(r"\*+", "*", before.replace("{date}", "*") + date + after)
    words = (re.sub(r"(\{date\}|\*).*", "", head).strip("-_ .=") for head, *_ in reversed(parts))
    common = next((word for word in words if re.search(r"[^\W\d]", word) and word != "part"), "series")
    return Naming([pattern], common * (clean == varied), chosen is not None and _numbered(parts[chosen][1]))


def find_naming(files: list[RawFile], folder: Path) -> Naming:
    """A pattern for each depth and suffix. It admits later years, unless that takes in other files."""
    groups = defaultdict(list)
    for file in files:
        name = file.url if is_url(file.url) else file.name
        groups[name.count("/"), name.rpartition("/")[2].removeprefix(stem(name))].append(name)
    found = []
    for (_, suffix), names in groups.items():
        naming = _naming(names, suffix, False)
        if len(find_files(naming.patterns, folder)) != len(names):
            naming = _naming(names, suffix, True)
        found.append(naming)
    patterns = [pattern for each in found for pattern in each.patterns]
    commons = {each.common for each in found}
    return Naming(patterns, commons.pop() * (not commons), all(each.numbered for each in found))
