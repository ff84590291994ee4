"""The keys of `[source]` under which the files make continuous series that do not conflict."""

import os
import re
from collections.abc import Hashable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ...storage.files import RawFile
from ...storage.readers.containers import stem
from ...storage.readers.lookup import NAMES, plain_name
from ...storage.urls import is_url
from ..config.words import counted
from .glance import Glance, glance_at
from .patterns import Naming, are_numbered, find_namings, gather, matching, path_of, relative
from .sampling import Sample, sample_files
from .shape import weigh_columns

Keys = dict[str, Any]
SETTLED = ("format", "dayfirst", "decimal")  # what one file may need the others to show
CONFLICT = "Files of one series overlap in time with other values, and all are read (files under [source])."


class Reading(NamedTuple):
    keys: Keys  # those that init chose, beside the guesses in `seen`
    seen: Sample
    assumed: list[str]


def _clash(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """Whether two sets of rows hold different values over one stretch of time."""
    cell = [name for name in ("time", "point") if name in one.columns]
    shared = one.unique(cell).join(other.unique(cell), on=cell)
    if len(shared) > 1 or len(shared) == min(one.n_unique(cell), other.n_unique(cell)):
        return len(shared) < 2 * len(shared.filter(pl.col("value") != pl.col("value_right")))
    times = [each["time"].to_numpy() for each in (one, other)]
    return max(each.min() for each in times) < min(each.max() for each in times)


def _clashes(rows: pl.DataFrame, by: str, series: Mapping[Any, Hashable]) -> bool:
    """Whether parts of the rows conflict, if those that `series` gives one name are one series."""
    parts = {key: part for (key,), part in rows.partition_by(by, as_dict=True).items()}
    alike = (pair for pair in combinations(parts, 2) if series.get(pair[0]) == series.get(pair[1]))
    return any(_clash(parts[one], parts[other]) for one, other in alike)


def _files_clash(seen: Sample) -> bool:
    """Whether two files give different values for the first series."""
    return _clashes(seen.rows.filter(pl.col("series") == seen.rows["series"][0]), "file", {})


def _bare(patterns: list[str]) -> list[str]:
    return [re.sub(r"\*?\{series\}\*?", "*", each) for each in patterns]


def _by_paths(seen: Sample, namings: list[Naming], folder: Path) -> tuple[Naming | None, list[str]]:
    """The first naming under which no two files of a series conflict. None if all can be one series."""
    rows = seen.rows.filter(pl.col("series") == pl.col("series").first().over("file"))
    if not any("{series}" in each for each in namings[0].patterns):
        return None, []
    if all(each.numbered for each in namings) and not _clashes(rows, "file", {}):
        return None, []
    for naming in namings:
        captured = {file.name: file.series or stem(file.name) for file in matching(naming.patterns, folder)}
        if not _clashes(rows, "file", {at: captured.get(file.name) for at, file in enumerate(seen.read)}):
            return naming, []
    return namings[0], [CONFLICT]


def _patterns(given: list[str], files: list[RawFile], folder: Path) -> tuple[list[Naming], str]:
    """As `find_namings`, but a list of the files where no pattern takes in just those."""
    namings, common = find_namings(files, folder)
    patterns = namings[0].patterns
    names, matched = {file.name for file in files}, {file.name for file in matching(patterns, folder)}
    if len(files) == 1 and patterns == [files[0].name] and any(map(os.path.isdir, given)):
        head, mark, name = files[0].name.rpartition("/")
        wider = [f"{head}{mark}*{name.removeprefix(stem(name))}"]
        return [Naming(wider if head and len(matching(wider, folder)) == 1 else patterns, False)], ""
    if matched != names and not any("{date}" in each for each in patterns):
        in_folders = any("{series}" in each.rpartition("/")[0] for each in patterns)
        if not in_folders or not matched >= names:
            return [Naming(list(map(path_of, files)), False)], ""
    return namings, common


def _name_series(given: list[str], folder: Path, keys: Keys) -> Reading:
    """The keys that find the files, and that name their series if no column does."""
    files = gather(given, folder)
    if any(re.search(r"\{series\}|\{date\}", each) or "?" in each.partition("://")[2] for each in given):
        named = {"files": [each if is_url(each) else relative(each, folder) for each in given]}
        return Reading(named, sample_files(named | keys, folder), [])
    namings, common = _patterns(given, files, folder)
    alone = len(files) == 1 and not any(map(os.path.isdir, given))
    if alone and not any("{date}" in each for each in namings[0].patterns):
        namings, common = [Naming([path_of(files[0])], False)], ""
    named: Keys = {"files": _bare(namings[0].patterns)}
    seen, assumed = sample_files(named | keys, folder), []
    if alone and not seen.shows("path"):
        named, common = {"files": [path_of(files[0])]}, ""
        seen = sample_files(named | keys, folder) if len(seen.files) > 1 else seen
    within = seen.shows("series") or seen.found("columns") == "series"  # the files name their own series
    sure = keys.keys() & {"name", "series"} or plain_name(str(seen.found("series"))) in NAMES["series"]
    if sure and _files_clash(seen):
        assumed.append(CONFLICT)
    elif not sure and (not within or _files_clash(seen)):
        naming, assumed = _by_paths(seen, namings, folder)
        parts = len(files) == 1 and are_numbered(seen.names) and not _clashes(seen.rows, "series", {})
        if naming:
            named["files"] = naming.patterns
        elif not within and (parts or (common and re.search(r"\*|\{date\}", named["files"][0]))):
            named["name"] = common or stem(files[0].name)
        if naming or "name" in named:
            seen = sample_files(named | keys, folder)
    if not seen.shows("path"):
        named["files"] = [
            each if "{series}" in each else each.replace("{date}", "*") for each in named["files"]
        ]
    if more := len(seen.files) - len(files):
        assumed.append(
            f"The pattern also takes in {counted(more, 'file')} that you did not name (files under [source])."
        )
    return Reading(named, seen, assumed)


def glances(reading: Reading, given: Keys, folder: Path) -> list[Glance]:
    """At the largest of the sampled files, and at a few others spread over them."""
    seen = reading.seen
    settled = {key: seen.found(key) for key in SETTLED if seen.found(key) is not None}
    keys = reading.keys | settled | seen.guesses | given
    rows = seen.rows["file"].value_counts().sort("count", "file", descending=[True, False])["file"].to_list()
    chosen = dict.fromkeys([rows[0], *sorted(rows)[:: len(rows) // 4 + 1], max(rows)])
    return [look for at in chosen if (look := glance_at(seen.read[at], keys, folder))]


def _reshaped(first: Reading, look: Glance, given: Keys, folder: Path) -> Reading:
    seen = first.seen
    # Files that name their series and have the same headers hold measures of it.
    captured = len({file.series for file in seen.read}) > 1 and seen.found("value") is not None
    keys, assumed = weigh_columns(look, given, seen.guesses, not captured)
    if not keys:
        return first._replace(assumed=first.assumed + assumed)
    chosen = first.keys | {key: value for key, value in keys.items() if value is not None}
    if "series" in keys or keys.get("columns") == "series":
        chosen = {key: value for key, value in chosen.items() if key != "name"}
        chosen["files"] = _bare(chosen["files"])
    second = sample_files(chosen | given, folder)
    if captured and isinstance(label := keys.get("series"), str) and _files_clash(second):
        kept = second.rows["series"][0]
        chosen = first.keys | {"keep": {label: kept}} | ({"value": keys["value"]} if "value" in keys else {})
        assumed[-1] = (
            f'Rows of one time differ in "{label}", and those with {kept} are read (keep under [source]).'
        )
        second = sample_files(chosen | given, folder)
    return Reading(chosen, second, first.assumed + assumed)


def find_reading(paths: list[str], folder: Path, given: Keys) -> tuple[Reading, list[Glance]]:
    """The keys that are `given` stand."""
    reading = first = _name_series(paths, folder, given)
    looks = glances(first, given, folder)
    if looks:
        reading = _reshaped(first, looks[0], given, folder)
    narrowed = "columns" in first.seen.guesses and not reading.seen.shows("columns")
    if narrowed and "value" in reading.keys and not reading.seen.shows("series"):
        # What seemed wide is one series a file, which the paths must now name.
        value = {"value": reading.keys["value"]}
        named = _name_series(paths, folder, value | given)
        reading = Reading(named.keys | value, named.seen, named.assumed + reading.assumed)
    if "name" in reading.keys:
        reading.assumed.insert(
            0, f'All the files hold one series, "{reading.keys["name"]}" (name under [source]).'
        )
    return reading, looks if reading.seen is first.seen else glances(reading, given, folder)
