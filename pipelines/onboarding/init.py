"""A first `panel.toml`, from a look at the files."""

import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from ...storage.readers.source import Source
from ...storage.settings import suggest
from ...storage.urls import redact
from ..calendar.periods import locate
from ..config.file import read_config
from ..config.grid import DAY, Grid
from ..config.words import listed
from .fields import Values, find_values, is_traded, no_values
from .frequency import Frequency, find_frequency
from .glance import Glance
from .offers import Offers, Size, choose_model
from .reading import Reading, find_reading, glances
from .sampling import Sample, sample_files
from .text import config_text
from .written import as_written

Keys = dict[str, Any]
DETECTED = ("time", "series", "point", "value", "columns", "format", "dayfirst", "decimal")
SHOWN_ROWS = 5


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


def _read(paths: list[str], folder: Path, given: Keys) -> tuple[Reading, list[Glance]]:
    """The reading, on the clock that the stamps' header or marks name, if they do."""
    try:
        reading, looks = find_reading(paths, folder, given)
        timed = reading.seen.shows("naive") and not reading.seen.dated
        if timed and "timezone" not in given and (clock := as_written(looks).clock):
            keys = reading.keys | {"timezone": clock}
            said = f"Stamps are in {clock} time, as the files say (timezone under [source])."
            reading = Reading(keys, sample_files(keys | given, folder), [*reading.assumed, said])
            looks = glances(reading, given, folder)
    except InputError as error:
        advice = "\nWith init, give such a key as --set key=value." if "under [source]" in str(error) else ""
        raise InputError(f"{error}{advice}") from None
    return reading, looks


def _source(reading: Reading, looks: list[Glance], given: Keys) -> tuple[Keys, list[str]]:
    seen = reading.seen
    detected = {key: seen.found(key) for key in DETECTED if seen.found(key) is not None}
    if any(look.roles.shifts for look in looks):  # later files may have more series
        detected.pop("time", None)
    source: Keys = {"files": None} | detected | seen.guesses | reading.keys | given
    source["files"] = source["files"][0] if len(source["files"]) == 1 else source["files"]
    notes = (note for tally in seen.tallies for note in tally.notes)
    notes = (note for note in notes if not note.startswith("Each cell") and not note.endswith("has no rows."))
    return source, [*reading.assumed, *seen.assumed, *dict.fromkeys(notes)]


def _frequency(seen: Sample, looks: list[Glance], source: Keys, curves: Keys) -> Frequency:
    if seen.counted or "point" in seen.rows.columns:
        return Frequency({}, {}, [])
    if not seen.dated:
        traded = is_traded(seen, looks[0] if looks else None, source.get("value"))
        return find_frequency(seen, as_written(looks), source, curves, traded)
    days = np.unique(seen.rows["time"].to_numpy() // DAY)
    if not curves and len(days) > 20 * 365 and len(days) > 0.8 * np.ptp(days):
        said = "Daily values make a curve for each year (period under [curves])."
        return Frequency({"period": "year", "step": "1day"}, {}, [said])
    return Frequency({}, {}, [])


def _missing(seen: Sample, source: Keys, values: Values) -> list[str]:
    """Add the codes for no value to their table. A price's 0 goes to its field, as a volume's is real."""
    if "missing" in source or not (codes := [int(each) for each in no_values(seen)]):
        return []
    name = next(iter(values.fields), None)
    name = None if min(codes) < -1 else name
    (values.fields[name] if name else source)["missing"] = codes
    table = f"fields.{name}" if name else "source"
    return [f"A value of {' or '.join(map(str, codes))} stands for none (missing under [{table}])."]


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
    if len(seen.days) and plain.period == "day":
        return len(seen.days)
    a_file = np.median(rows.group_by("file").agg(pl.col("period").n_unique())["period"].to_numpy())
    shared = len(seen.names) if any(file.series for file in seen.files) else 1
    return each if rows["period"].n_unique() < 2 * a_file else int(a_file * len(seen.files) / shared)


def _models(size: Size, values: Values, offers: Offers) -> tuple[dict[str, Keys], dict[str, str]]:
    """A table for the first field and for each other whose kind has an offer, and why any cannot run yet."""
    kinds = {name: keys.get("kind") for name, keys in values.fields.items()} or {"": values.kind}
    offered = {offer.kind for offer in offers.values()} - {None}
    tables, idle = {}, {}
    for field, kind in kinds.items():
        name, keys, why = choose_model(size, kind, offers)
        if not tables or (kind in offered and f"models.{name}" not in tables):
            tables[f"models.{name}"] = keys | ({"field": field} if len(kinds) > 1 else {})
            idle |= {f"models.{name}": why} if why else {}
    return tables, idle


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
    chosen, curves = _settings(pairs)
    reading, looks = _read(given, folder, chosen)
    seen, (source, assumed) = reading.seen, _source(reading, looks, chosen)
    naive = seen.shows("naive") and "timezone" not in source and not seen.dated
    frequency = _frequency(seen, looks, source, curves)
    curves, source = frequency.curves | curves, source | frequency.source | chosen
    grid = read_config({"store": "-", "source": {"files": "-"}, "curves": curves}, {}).curves
    values = find_values(seen, looks, source, curves, grid.is_exchange, "value" in chosen)
    assumed += [*frequency.assumed, *values.assumed, *_missing(seen, source, values)]
    if "ties" in source:
        assumed = [each for each in assumed if "its first pass" not in each]
    size = Size(_periods(seen, curves), len(seen.names), "step" in curves or "point" in seen.rows.columns)
    models, idle = _models(size, values, offers)
    tables = {"source": source | ({"value": None} if values.fields else {}), "curves": curves}
    tables |= {f"fields.{name}": keys for name, keys in values.fields.items()}
    text = config_text(f"{out.stem}.store", tables | {"smooth": values.smooth} | models, assumed, idle)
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
        "assumed": assumed,
        "unreadable": [line for tally in seen.tallies for line in tally.examples][:SHOWN_ROWS],
        "no_model": next(iter(idle.values())) if len(idle) == len(models) else None,
        "rows": _first_rows(seen),
    }
