"""What the store holds of each field, against what the configuration asks for."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from ...ops.curves.suspects import is_running_total
from ...storage.files import RawFile
from ...storage.readers.prepare import MERGE_KEYS, located, reading_keys
from ...storage.readers.read import read_fields
from ...storage.readers.rows import Tally
from ...storage.store.fields import ONLY, StoredField, stored_fields
from ...storage.store.ledger import FILES, read_table
from ...storage.store.lineage import Record, read_record
from ...storage.store.repository import Snapshot
from ...storage.urls import redact
from ..config.fields import Measure
from ..config.grid import Grid
from ..config.words import label, listed
from .arrivals import Arrival
from .deliver import Reading
from .place import Combining
from .sessions import revisions

REBUILD = "Pass --rebuild to make the panel anew from the files that are there now, or name another store."
SAMPLED_FILES, SAMPLE_BYTES = 5, 2**17
MINUTE = 60 * 10**9


@dataclass
class Holding:
    """One field that is read from the files."""

    name: str
    measure: Measure
    folder: Path
    view: Snapshot  # of the store before this ingest
    old: Record = field(default_factory=dict)  # empty if every file is to be read
    files: pl.DataFrame = field(default_factory=FILES.to_frame)  # one with no content is to be read again
    rows: str | None = None  # what a volume's rows are
    cause: str = ""  # why files that the store has read must be read again, with {} for those that are gone
    revised: bool = False  # whether the calendar has changed
    arrivals: list[Arrival] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.keys = json.loads(redact(json.dumps(reading_keys(self.measure.source, self.folder))))

    @property
    def parameters(self) -> Record:
        own = {key: each for key, each in (("kind", self.measure.kind), ("rows", self.rows)) if each}
        if self.measure.source.adjust and self.measure.unit == "shares":
            own["unit"] = "shares"
        curves = self.measure.grid.model_dump(mode="json", exclude_defaults=True)
        return {"source": self.keys, "curves": curves} | ({"field": own} if own else {})

    @property
    def how(self) -> Combining:
        return Combining(self.measure.grid.reduce, self.rows)

    @property
    def reading(self) -> Reading:
        wanted = self.how.wanted(self.measure, located(self.measure.source, self.folder))
        return Reading(self.view.prefix, wanted, self.how)

    @property
    def is_due(self) -> bool:
        held = set(self.files["name", "content"].iter_rows())
        news = any((each.file.name, each.content) not in held for each in self.arrivals)
        return news or self.revised or self.old.get("parameters") != self.parameters


def match_fields(before: Snapshot | None, measures: Mapping[str, Measure]) -> list[StoredField]:
    """Each field with its place in the store, and then the idle ones. One that is renamed keeps its place."""
    stored = {each.name: each for each in stored_fields(before)} if before else {}
    spare = {name: each for name, each in stored.items() if name not in measures}
    places = {name: each.prefix for name, each in stored.items() if name in measures}
    new = [name for name, each in measures.items() if name not in stored and each.of is None]
    for name, other in ((name, other) for name in new for other in list(spare)):
        assert before
        keys = read_record(replace(before, prefix=spare[other].prefix), "observations").get("parameters", {})
        if (
            name not in places
            and keys.get("source", {"value": ()}).get("value") == measures[name].source.value
        ):
            places[name] = spare.pop(other).prefix
    for name in (name for name in new if name not in places):  # `[source] value` is the first field
        if other := ONLY if ONLY in spare else next(iter(spare), None) if name == ONLY else None:
            places[name] = spare.pop(other).prefix
    for name in sorted(measures, key=lambda name: measures[name].of is not None):
        taken = {*places.values(), *(each.prefix for each in spare.values())}
        free = (
            each
            for each in ("", *(f"fields/{name}{'_' * n}/" for n in range(len(taken) + 1)))
            if each not in taken
        )
        places.setdefault(name, next(free))
    fields = [StoredField(name, each.kind, places[name]) for name, each in measures.items()]
    return fields + [each._replace(idle=True) for each in spare.values()]


def holding_of(name: str, measure: Measure, folder: Path, view: Snapshot, rebuild: bool) -> Holding:
    holding = Holding(name, measure, folder, view, rows=measure.rows)
    old = {} if rebuild else read_record(view, "observations")
    holding.cause = f"{measure.table} must be read from every file, but {{}} cannot be found."
    if "source" not in old.get("parameters", {}):  # new, or derived until now
        return holding
    was = old["parameters"]
    _check_grid(view, was["curves"], measure)
    rows = was.get("field", {}).get("rows")
    keys = [
        {key: each[key] for key in each if key not in MERGE_KEYS} for each in (was["source"], holding.keys)
    ]
    baked = "pages" not in view.attrs("ledger") and "adjust" in was["source"]  # format 1 kept adjusted values
    if (
        keys[0] != keys[1]
        or was["curves"].get("reduce", "last") != measure.grid.reduce
        or measure.rows not in (None, rows)
        or (baked and was["source"]["adjust_sha256"] != holding.keys.get("adjust_sha256"))
    ):
        tables = " or ".join(dict.fromkeys(["[source]", measure.table]))
        holding.cause = f"{tables} has changed, so every file must be read again, but {{}} cannot be found."
        if baked:
            holding.cause += (
                " Once this store has taken a delivery under its old adjust, that can change freely."
            )
        return holding
    holding.old, holding.files, holding.rows = old, read_table(view, "files"), rows
    periods, names = revisions(view, measure.grid, holding.files)
    if len(periods):
        content = pl.when(pl.col("name").is_in(names)).then(pl.lit("")).otherwise("content")
        holding.files, holding.revised = holding.files.with_columns(content=content), True
        holding.cause = _revised(measure.grid, periods, old)
    return holding


def _revised(grid: Grid, periods: Any, old: Record) -> str:
    dates, then = (
        listed([label(each) for each in periods.view("M8[ns]")]),
        old["versions"]["exchange-calendars"],
    )
    what = f"calendar {grid.period}" if grid.is_exchange else f"time zone {grid.zone()}"
    remedy = f" or install exchange-calendars {then}, which the store last used," if grid.is_exchange else ""
    return (
        f"The {what} has changed on {dates} since the store was laid out, so {{}} must be read again and "
        f"cannot be found. Put the files back,{remedy} and run again."
    )


def _check_grid(view: Snapshot, old: Record, measure: Measure) -> None:
    stored, wanted = Grid(**old).cells(), measure.grid.cells()
    keys = sorted(key for key in stored | wanted if stored.get(key) != wanted.get(key))
    if keys and (keys != ["reduce"] or measure.table == "[source]"):
        new = measure.grid.model_dump(mode="json", exclude_defaults=True)
        changes = "; ".join(f"{key} was {old.get(key)!r}, is {new.get(key)!r}" for key in keys)
        raise InputError(f"[curves] does not fit the grid of {redact(view.location)}: {changes}. {REBUILD}")


def require_files(holding: Holding, ledgers: Sequence[pl.DataFrame], present: set[str]) -> None:
    """Refuse if the field lacks a file of the `ledgers`, which is gone and has not just moved."""
    held = {*holding.files["content"], *(each.content for each in holding.arrivals)}
    names = set(holding.files.filter(pl.col("content") != "")["name"]) | present
    files = (row for ledger in ledgers for row in ledger["name", "content"].iter_rows())
    if gone := sorted({name for name, content in files if name not in names and content not in held}):
        raise InputError(f"{holding.cause.replace('{}', listed(gone))} {REBUILD}")


def volume_rows(holding: Holding, files: Sequence[RawFile]) -> str | None:
    """What the rows of a summed volume are, by the start of the largest files."""
    measure = holding.measure
    if measure.unit != "shares" or measure.grid.reduce != "sum":
        return None
    wanted, found = holding.reading.wanted, []
    for file in sorted(files, key=lambda each: -each.size)[:SAMPLED_FILES]:
        tally, zone = Tally(), wanted.source.timezone or measure.grid.zone()
        with suppress(InputError, FileNotFoundError):  # it is met again, and told, when the file is read
            for (rows,) in read_fields(file, [wanted], [tally], zone, SAMPLE_BYTES):
                if len(rows.value):
                    own = np.flatnonzero(rows.series == np.bincount(rows.series).argmax())
                    own = own[np.lexsort((rows.value[own], rows.time[own]))]
                    tied = (np.diff(rows.time[own]) == 0) & (np.diff(rows.value[own]) != 0)
                    bars = not (rows.time % MINUTE).any() and tied.sum() <= 0.2 * len(own)
                    trades = "numbered" if tally.found.get("numbered") else "trades"
                    totals = measure.grid.step and is_running_total(rows.value[own])
                    found.append("totals" if totals else "bars" if bars else trades)
                    break
    rows = max(("numbered", "trades", "totals", "bars"), key=found.count) if found else "trades"
    return rows if measure.kind or rows == "totals" else None
