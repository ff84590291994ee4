"""From the files that a user names to patterns of `files` that will match tomorrow's too."""

import os
import re
from collections import defaultdict
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ... import InputError
from ...storage.files import RawFile, find_files
from ...storage.readers.containers import holds_data, stem
from ...storage.readers.dates import MONTHS
from ...storage.readers.lookup import NAMES
from ...storage.urls import is_url, redact

_DAY, _MONTH_NAME = r"(?:0[1-9]|[12]\d|3[01])", f"(?i:{'|'.join(sorted(MONTHS, key=len, reverse=True))})"
ISO_DATE = re.compile(rf"(?<![\d.])(?:19|20)\d\d([-_.]?)(?:0[1-9]|1[0-2])\1{_DAY}(?!\d)")
_YEAR_LAST = re.compile(rf"(?<![\d.]){_DAY}([-_.]?)(?:{_DAY}|{_MONTH_NAME})\1(?:19|20)\d\d(?!\d)")
_MONTH = re.compile(r"(?<![A-Za-z\d])(19|20)\d\d([-_]?(0[1-9]|1[0-2]|[QqHh][1-4]))?(?![A-Za-z\d])")
_MONTH_WORD = re.compile(rf"(?<![A-Za-z]){_MONTH_NAME}(?![A-Za-z])")
# What a writer makes anew each time: an id, the time of writing, the number of a part.
_FRESH = re.compile(
    r"(?<![A-Za-z\d])(?:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|(?=[a-f]*\d)(?=\d*[a-f])[\da-f]{8,}|1\d{9,18}"
    r"|20\d{10,15})(?:[-_]c?\d{1,5})*(?![A-Za-z\d])"
    r"|(?<=\{date\})[-_T ]\d\d(?:[-_.]?\d\d){1,2}Z?(?![A-Za-z\d])"
    r"|(?<=^part[-_.])\d+"
)
_WORDS = re.compile(r"(\{date\}|[-_= *])")


class Naming(NamedTuple):
    patterns: list[str]
    numbered: bool  # what {series} captures may count parts of one series instead


class _Part(NamedTuple):
    """One folder's or file's name, over all the paths."""

    head: str  # the words that they all begin with
    middles: set[str]
    tail: str


@lru_cache(maxsize=8)
def _listing(patterns: tuple[str, ...], folder: Path) -> list[RawFile]:
    return find_files(patterns, folder)


def matching(patterns: list[str], folder: Path) -> list[RawFile]:
    """As `find_files`, but each pattern is listed once after `gather`: there may be thousands of files."""
    return _listing(tuple(patterns), folder)


def gather(given: list[str], folder: Path) -> list[RawFile]:
    """The files, named from `folder`. A folder stands for the data files in it, at any depth."""
    _listing.cache_clear()
    files = []
    for each in given:
        pattern = each if is_url(each) else relative(each, folder)
        found = matching([pattern], folder)
        if not found and not re.search(r"[*?{]", each):
            within = matching([f"{_literal(pattern).rstrip('/')}/**/*".removeprefix("./")], folder)
            found = [file for file in within if holds_data(file.name) and not _within_store(file)]
        if not found:
            raise InputError(f'No data file is at "{redact(each)}". Name files, a folder or a pattern.')
        files += found
    return sorted({file.name: file for file in files}.values(), key=lambda file: file.name)


def relative(path: str, folder: Path) -> str:
    """A path from `folder`, unless it was absolute and lies outside."""
    path = os.path.expanduser(path.removeprefix("file://"))
    near = os.path.relpath(path, folder)
    return path if os.path.isabs(path) and near.startswith("..") else near


def path_of(file: RawFile) -> str:
    return file.url if is_url(file.url) else file.name


def _within_store(file: RawFile) -> bool:
    return bool(re.search(r"\.(store|zarr)/.", file.name))


def _literal(text: str) -> str:
    return re.sub(r"[*\[\]]", "?", text)


def _undated(names: set[str], above: str, is_file: bool) -> list[str]:
    """One part of every path, with full dates as {date}, and whatever else time will change as *."""
    parts = {
        _FRESH.sub("*", _YEAR_LAST.sub("{date}", ISO_DATE.sub("{date}", _literal(each)))) for each in names
    }
    if all(map(_MONTH.search, parts)):
        parts = {_MONTH.sub("*", each) for each in parts}
    if len(parts) == 1 and re.search(r"\*|\{date\}", above[-1:] + min(parts)):
        parts = {_MONTH_WORD.sub("*", each) for each in parts}
    if is_file and len(parts) == 1:
        parts = {re.sub(r"(?<![^-_])0+$", "*", each) for each in parts}
    is_day = above.endswith("*") and all(re.fullmatch(r"(\w+=)?[0-3]?\d", each) for each in parts)
    return ["*"] if is_day else sorted(parts)


def _shared(lists: list[list[str]]) -> list[str]:
    return [each[0] for each in takewhile(lambda each: len(set(each)) == 1, zip(*lists, strict=False))]


def _varying(parts: list[str]) -> _Part:
    words = [_WORDS.split(each) for each in parts]
    if len(words) == 1:
        key, mark, name = parts[0].partition("=")
        return (
            _Part(key + mark, {name}, "")
            if name and key.lower() in NAMES["series"]
            else _Part(parts[0], set(), "")
        )
    head = _shared([each[:-1] for each in words])
    tail = _shared([each[len(head) + 1 :][::-1] for each in words])[::-1]
    middles = {"".join(each[len(head) : len(each) - len(tail)]) for each in words}
    return _Part("".join(head), middles, "".join(tail))


def are_numbered(words: set[str]) -> bool:
    """Whether they differ only in numbers and the names of months."""
    shapes = {re.sub(r"\d+", "0", _MONTH_WORD.sub("0", each)) for each in words}
    return len(words) > 1 and len(shapes) == 1


def _captures(part: _Part, years: bool) -> list[tuple[str, set[str]]]:
    """Ways to capture a series in a part, with what they capture: first without a number at either end."""
    head, middles, tail = part
    if any(map(_WORDS.search, middles)):  # so that {series} does not stop at "BRK" of "BRK_B"
        tail = tail.replace("*", "[12][0-9]*", 1) if years else tail
    ways = []
    for form, at in ((r"(.+)([-_ ])(.+)", 1), (r"(.+?)([-_ ])(.+)", 3)):
        found = [match for each in middles if (match := re.fullmatch(form, each))]
        names, marks, numbers = ({each[side] for each in found} for side in (at, 2, 4 - at))
        if len(found) == len(middles) > len(names) and len(marks) == 1 and are_numbered(numbers):
            wild = "[0-9]*" if all(each[0].isdigit() for each in numbers) else "*"
            text = marks.pop().join(("{series}", wild) if at == 1 else (wild, "{series}"))
            ways.append((head + text + tail, names))
    return [*ways, (head + "{series}" + tail, middles)]


def _joined(texts: list[str], suffix: str) -> str:
    before, date, after = ("/".join(texts) + suffix).rpartition("{date}")
    return re.sub(r"\*+", "*", before.replace("{date}", "*") + date + after)


def _namings(names: list[str], suffix: str, narrow: bool) -> tuple[list[Naming], str]:
    columns = list(zip(*(name.removesuffix(suffix).split("/") for name in names), strict=True))
    parts: list[_Part] = []
    for at, column in enumerate(map(set, columns)):
        is_file = at == len(columns) - 1
        if narrow and len(column) == 1 and not is_file:
            parts.append(_Part(_literal(column.pop()), set(), ""))
        else:
            parts.append(_varying(_undated(column, parts[-1].head if parts else "", is_file)))
    texts = [head + ("*" if middles else "") + tail for head, middles, tail in parts]
    varied = [at for at, part in enumerate(parts) if part.middles]
    clean = [at for at in varied if not any(re.search(r"\*|\{date\}", each) for each in parts[at].middles)]
    ranked = sorted(clean, key=lambda at: (are_numbered(parts[at].middles), -len(parts[at].middles), -at))
    namings = [
        Naming([_joined([*texts[:at], text, *texts[at + 1 :]], suffix)], are_numbered(captured))
        for at in ranked
        for text, captured in _captures(parts[at], all(map(_MONTH.search, columns[at])))
    ]
    words = (re.sub(r"(\{date\}|\*).*", "", part.head).strip("-_ .=") for part in reversed(parts))
    common = next(
        (word for word in words if re.search(r"[^\W\d]", word) and word not in ("part", "date")), "series"
    )
    timely = all(at in clean or are_numbered(parts[at].middles) for at in varied)
    return namings or [Naming([_joined(texts, suffix)], False)], common if timely else ""


def find_namings(files: list[RawFile], folder: Path) -> tuple[list[Naming], str]:
    """The ways to name series by the paths, the likeliest first; and a name for one that all files may share.

    Each has a pattern for each depth and suffix. It admits later years, unless that takes in other files.
    """
    groups = defaultdict(list)
    for name in map(path_of, files):
        groups[name.count("/"), name.rpartition("/")[2].removeprefix(stem(name))].append(name)
    found, commons = [], set()
    for (_, suffix), names in groups.items():
        namings, common = _namings(names, suffix, False)
        if len(matching(namings[0].patterns, folder)) != len(names):
            namings, common = _namings(names, suffix, True)
        found.append(namings)
        commons.add(common)
    ranks = ([each[min(rank, len(each) - 1)] for each in found] for rank in range(max(map(len, found))))
    namings = [
        Naming([each.patterns[0] for each in rank], all(each.numbered for each in rank)) for rank in ranks
    ]
    return namings, commons.pop() if len(commons) == 1 else ""
