"""A first `panel.toml`, from a look at the files."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from ...storage.files import RawFile, find_files
from ...storage.readers.lookup import NAMES, plain_name
from ...storage.readers.source import Source
from ...storage.settings import suggest
from ...storage.urls import is_url, redact
from ..calendar.periods import locate
from ..config.file import read_config
from ..config.grid import DAY, Grid
from ..config.words import counted, listed
from .frequency import Written, find_frequency
from .offers import Offers, Size, choose_model
from .patterns import find_naming, gather, relative
from .sampling import Sample, sample_files

Keys = dict[str, Any]
DETECTED = ("time", "series", "point", "value", "columns", "format", "dayfirst", "decimal")
SHOWN_ROWS = 5
COMMENTS = {
    "files": "{series} and {date} capture parts of a path",
    "name": "of the one series",
    "time": "a column, several, or a position counted from 0",
    "series": "the column that names the series",
    "point": "the column of positions along the curve",
    "value": "a column, or two for their middle",
    "columns": 'what the headers are: "points", "series" or "times"',
    "format": "of times that are bare numbers",
    "dayfirst": "whether 03/04 is 3 April",
    "timezone": "of stamps that carry none",
    "stamp": "bars are labelled by their end",
    "period": "one curve each: an exchange, or day, week, month, year",
    "step": "one point each",
    "hours": "rows outside them are set aside, and counted",
    "transform": "none, log, log1p, logit, cumulative-return",
    "basis": "bspline, fourier, natural-spline",
    "fill": "a step without a trade keeps the last price",
    "method": "further keys are the keywords of the method",
}


def _settings(pairs: list[str]) -> tuple[Keys, Keys]:
    """`key=value` pairs, as keys of `[source]` and of `[curves]`."""
    source, curves = {}, {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        table, _, key = key.rpartition(".")
        known = [name for name in (*Source.model_fields, *Grid.model_fields) if name not in ("files", "data")]
        if key not in known or not text:
            advice = suggest(key, known) if key not in known else ""
            raise InputError(f'--set takes a key of [source] or [curves], as in "value=close". {advice}')
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        (source if key in Source.model_fields and table != "curves" else curves)[key] = value
    read_config({"store": "-", "source": {"files": "-"} | source, "curves": {"period": "day"} | curves}, {})
    return source, curves


def _overlap(seen: Sample) -> bool:
    """Whether two files hold the same stretch of time."""
    spans = (
        seen.rows.group_by("file").agg(first=pl.col("time").min(), last=pl.col("time").max()).sort("first")
    )
    return bool((spans["first"][1:] < spans["last"][:-1]).any() or spans["first"].is_duplicated().any())


def _path(file: RawFile) -> str:
    return file.url if is_url(file.url) else file.name


def _look(given: list[str], folder: Path, keys: Keys) -> tuple[Keys, Sample, list[str]]:
    """The keys that find the files and name their series, what the files then give, and what was assumed."""
    files = gather(given, folder)
    if any(re.search(r"\{series\}|\{date\}", each) or "?" in each.partition("://")[2] for each in given):
        named = {"files": [each if is_url(each) else relative(each, folder) for each in given]}
        return named, sample_files(named | keys, folder), []
    patterns, common, numbered = find_naming(files, folder)
    names, matched = {file.name for file in files}, {file.name for file in find_files(patterns, folder)}
    captures = any("{series}" in each for each in patterns)
    loose = len(files) == 1 and not any(os.path.isdir(each) for each in given)
    if (matched != names or loose) and not any("{date}" in each for each in patterns):
        in_folders = any("{series}" in each.rpartition("/")[0] for each in patterns)
        if not in_folders or not matched >= names:
            patterns = list(map(_path, files))
            captures, matched = captures and not numbered, names
    bare = [each.replace("{series}", "*") for each in patterns]
    named, seen = {"files": bare}, sample_files({"files": bare} | keys, folder)
    wide = seen.found("columns") == "series"
    repeated = wide and _overlap(seen) and len(seen.names) <= seen.rows.n_unique(["file", "series"]) / 2
    assumed = []
    if not seen.shows("series") and (not wide or repeated) and "name" not in keys:
        if captures and not (numbered and not _overlap(seen)):
            named = {"files": patterns}
        elif (
            common
            and re.search(r"\*|\{date\}", bare[0])
            and (len(matched) > 1 or not loose or seen.shows("path"))
        ):
            named["name"] = common  # pyright: ignore
            assumed.append(f'All the files hold one series, "{common}" (name under [source]).')
        if named != {"files": bare}:
            seen = sample_files(named | keys, folder)
    if not seen.shows("path"):
        exact = len(files) == 1 and loose
        undated = [each if "{series}" in each else each.replace("{date}", "*") for each in named["files"]]
        named = {"files": [_path(files[0])]} if exact else named | {"files": undated}
        seen = sample_files(named | keys, folder) if exact and len(matched) > 1 else seen
    if more := len(seen.files) - len(files):
        assumed.append(
            f"The pattern also takes in {counted(more, 'file')} that you did not name (files under [source])."
        )
    return named, seen, assumed


def _dated_curves(seen: Sample) -> tuple[Keys, list[str]]:
    """Decades of values for every day of the week make yearly curves."""
    days = np.unique(seen.rows["time"].to_numpy() // DAY)
    if len(days) > 20 * 365 and len(days) > 0.8 * np.ptp(days):
        return {"period": "year", "step": "1day"}, [
            "Daily values make a curve for each year (period under [curves])."
        ]
    return {}, []


def _periods(seen: Sample, curves: Keys) -> int:
    """About how many periods hold data, in all the files."""
    grid, times = Grid(**curves), seen.rows["time"].to_numpy()
    shift = 12 * 3600 * 10**9 * bool(seen.dated and grid.period)
    plain = Grid(period="day" if grid.is_exchange else grid.period)
    found = locate(plain, times + shift)
    rows = seen.rows.with_columns(period=found.period)
    each = int(np.median(rows.group_by("series").agg(pl.col("period").n_unique())["period"].to_numpy()))
    if len(seen.files) == len(seen.tallies):
        return each
    a_file = np.median(rows.group_by("file").agg(pl.col("period").n_unique())["period"].to_numpy())
    shared = len(seen.names) if any(file.series for file in seen.files) else 1
    return each if rows["period"].n_unique() < 2 * a_file else int(a_file * len(seen.files) / shared)


def _smoothing(seen: Sample, source: Keys, curves: Keys) -> tuple[Keys, list[str]]:
    if "point" in seen.rows.columns:
        steps = np.diff(np.unique(seen.rows["point"].to_numpy()))
        return {"basis": "natural-spline"} if 2 < len(
            steps
        ) < 30 and steps.max() > 3 * steps.min() else {}, []
    if "step" not in curves:
        return {}, []
    value = source.get("value")
    priced = (
        Grid(**curves).is_exchange
        or isinstance(value, list | int)
        or plain_name(str(value)) in NAMES["value"][:11]
    )
    counts = plain_name(str(value)) in NAMES["aside"] or curves.get("reduce") == "sum"
    if not priced or counts or seen.dated or (seen.rows["value"] <= 0).any():
        return {"transform": "none"}, []
    why = (
        "The values are prices, and a curve is the return since the period began (transform under [smooth])."
    )
    filled = "A step without a row keeps the last price (fill under [smooth])."
    return {"transform": "cumulative-return", "fill": "previous"}, [why, filled]


def _toml(value: Any) -> str:
    if isinstance(value, list):
        items = list(map(_toml, value))
        short = f"[{', '.join(items)}]"
        return short if len(short) < 90 else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value).lower()


def _text(store: str, tables: dict[str, Keys], assumed: list[str], idle: str) -> str:
    remarks = [f"Assumed: {each}" for each in assumed]
    lines = [
        "# Written by `curvepanel init`.",
        *("# " + re.sub(r"[\x00-\x1f\x7f]", " ", each) for each in remarks),
    ]
    lines += ["", f"store = {_toml(store)}"]
    for name, keys in tables.items():
        off = "# " * bool(idle and name.startswith("models."))
        lines += ["", *[f"# No model yet: {idle}."] * bool(off), f"{off}[{name}]"] * bool(keys)
        for key, value in keys.items():
            line = f"{off}{key} = {_toml(value)}"
            lines.append(f"{line:<34}  # {COMMENTS[key]}" if key in COMMENTS else line)
    return "\n".join(lines) + "\n"


def _first_rows(seen: Sample) -> list[Keys]:
    rows = seen.rows.drop("file").head(SHOWN_ROWS).to_dicts()
    for row in rows if not seen.counted else ():
        stamp = str(np.datetime64(row["time"], "ns")).replace("T", " ").rstrip("0").rstrip(".")
        row["time"] = stamp[:10] if seen.dated else stamp
    return rows


def start(given: list[str], out: Path, pairs: list[str], force: bool, offers: Offers) -> dict[str, Any]:
    """Write a configuration for the files, and return what was found and assumed."""
    if out.is_dir() or (out.exists() and not force):
        raise InputError(f"{out} exists. Pass --force to replace it, or --out to write another file.")
    if not out.absolute().parent.is_dir():
        raise InputError(f"There is no folder {out.parent}. Make it, or change --out.")
    folder = out.absolute().parent
    source, curves = _settings(pairs)
    try:
        named, seen, assumed = _look(given, folder, source)
    except InputError as error:
        advice = "\nWith init, give such a key as --set key=value." * ("under [source]" in str(error))
        raise InputError(f"{error}{advice}") from None
    naive = seen.shows("naive") and "timezone" not in source and not seen.dated
    detected = {key: seen.found(key) for key in DETECTED if seen.found(key) is not None}
    source = named | detected | seen.guesses | source
    source["files"] = source["files"][0] if len(source["files"]) == 1 else source["files"]
    notes = (note for tally in seen.tallies for note in tally.notes if not note.startswith("Each cell"))
    assumed += [*seen.assumed, *dict.fromkeys(notes)]
    if seen.dated and not curves and "point" not in seen.rows.columns:
        curves, more = _dated_curves(seen)
        assumed += more
    elif not (seen.counted or seen.dated or "point" in seen.rows.columns):
        frequency = find_frequency(seen, Written(), source, curves, True)
        curves, assumed = frequency.curves | curves, assumed + frequency.assumed
        source |= {key: value for key, value in frequency.source.items() if key not in source}
    smooth, more = _smoothing(seen, source, curves)
    periods, has_curves = _periods(seen, curves), "step" in curves or "point" in seen.rows.columns
    kind = "price" if smooth.get("transform") == "cumulative-return" else None
    name, model, idle = choose_model(Size(periods, len(seen.names), has_curves), kind, offers)
    tables = {"source": source, "curves": curves, "smooth": smooth, f"models.{name}": model}
    text = _text(f"{out.stem}.store", tables, assumed + more, idle)
    config = tomllib.loads(text)
    read_config(config | {"models": {}}, {})
    out.write_text(text, "utf-8")
    points = seen.rows["point"].unique().sort().to_list() if "point" in seen.rows.columns else []
    return {
        "config": str(out),
        "files": len(seen.files),
        "files_read": len(seen.tallies),
        "series": len(seen.names),
        "series_names": listed(sorted(seen.names), 5),
        "points": points,
        "zone": None if seen.counted or seen.dated else "as written" if naive else "UTC",
        "tables": json.loads(redact(json.dumps(config, default=str))),
        "assumed": assumed + more,
        "unreadable": [line for tally in seen.tallies for line in tally.examples][:SHOWN_ROWS],
        "no_model": idle or None,
        "rows": _first_rows(seen),
    }
