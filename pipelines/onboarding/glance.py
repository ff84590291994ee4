"""Every column of one file's first rows, so that the roles which the reader gave them can be questioned."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ...ops.types import Array
from ...storage.files import RawFile
from ...storage.readers.columns import Roles, choose_roles, row_numbers
from ...storage.readers.lookup import Chooser, plain_name
from ...storage.readers.numbers import decimal_mark, read_numbers
from ...storage.readers.opening import open_tables
from ...storage.readers.prepare import located
from ...storage.readers.rows import Tally
from ...storage.readers.source import Source
from ...storage.readers.stamps import NAT
from ...storage.readers.table import as_text
from ...storage.readers.times import Times

COLUMNS = 100
ROWS = 50_000
BATCH_BYTES = 2**22


@dataclass(frozen=True)
class Glance:
    find: Chooser
    roles: Roles
    source: Source
    frame: pl.DataFrame  # the columns by position, and each row's "time"; in the order of time

    def name(self, column: int) -> str:
        return plain_name(self.find.table.name(column))

    def text(self, column: int) -> pl.Series:
        return as_text(self.frame[str(column)]).str.strip_chars()

    def numbers(self, column: int) -> Array:
        mark = self.source.decimal or decimal_mark(self.find.table.cells(column)) or "."
        return read_numbers(self.frame[str(column)], mark, self.source.missing)[0]

    def of_kind(self, kind: str) -> list[int]:
        """The named columns of a kind, but for the time's."""
        table = self.find.table
        columns = (int(name) for name in self.frame.columns if name != "time")
        named = (each for each in columns if table.name(each) or not table.headers)
        return [each for each in named if each not in self.roles.time and self.find.kind(each) == kind]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns of numbers, but for those that count the rows."""
        anew = Chooser(self.find.table)
        counters = row_numbers(anew, anew.take(self.roles.time))
        return [each for each in self.of_kind("number") if each not in counters]

    def distinct(self, *columns: int, timed: bool = False) -> int:
        names = [*map(str, dict.fromkeys(columns)), *(["time"] if timed else [])]
        return self.frame.n_unique(names) if names else 1

    def lines(self, column: int, series: list[int]) -> list[Array]:
        """A column's values in the order of time, for each of some series."""
        frame = self.frame.select(*map(str, series), value=self.numbers(column)).drop_nans("value")
        parts = frame.partition_by(*map(str, series)) if series else [frame]
        return [part["value"].to_numpy() for part in parts[:50]]

    def varies(self, column: int, series: list[int]) -> bool:
        """Whether it is a measure: an id, or a place's latitude, stays the same within each series."""
        lines = [line for line in self.lines(column, series) if len(line) > 1]
        return not lines or any(np.ptp(line) > 0 for line in lines)


def is_calm(lines: list[Array], most: float) -> bool:
    """Whether values are positive and change as prices do: seldom by more than a share `most`."""
    values = [line[line > 0] for line in lines]
    moves = np.concatenate([np.abs(np.diff(np.log(line))) for line in values] or [np.zeros(0)])
    positive = sum(map(len, values)) > 0.5 * sum(map(len, lines))
    return bool(positive and len(moves) and np.median(moves) < most)


def glance_at(file: RawFile, keys: dict[str, Any], folder: Path) -> Glance | None:
    """At its first table. `keys` are those of a `[source]` table that leaves no choice open."""
    source = located(Source(**keys), folder)
    for table in open_tables(file, source, BATCH_BYTES):
        find = Chooser(table)
        roles = choose_roles(find, source, file)
        wanted = {*range(min(table.width, COLUMNS)), *roles.time, *roles.series, *roles.values[:2]}
        frame = next(table.batches(sorted(wanted | {roles.point or 0}), ())).frame.head(ROWS)
        if len(frame):
            times = Times(table, roles, source, file, Tally(), lambda _: None)
            time = times.read(frame, source.timezone or "UTC")[0].max(axis=1)
            frame = frame.with_columns(time=np.broadcast_to(time, len(frame))).filter(pl.col("time") != NAT)
            return (
                Glance(find, roles, source, frame.sort("time", maintain_order=True)) if len(frame) else None
            )
    return None
