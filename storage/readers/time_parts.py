"""The parts of a table's times (a date in the path, columns, headers), and how each is written."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ... import InputError
from ..files import RawFile
from . import stamps
from .columns import Roles
from .counted import count_form
from .dates import DAY, YEARS, read_date
from .forms import (
    MIDNIGHT,
    all_midnights,
    clock_form,
    clock_words,
    day_first,
    hours_from_one,
    number_form,
)
from .layout import column_kind
from .lookup import NAMES, plain_name
from .rows import Tally
from .source import UNITS, Source
from .stamps import DATE, MONTH, NAT, YEAR, Stamps, split_numbers
from .table import Table, Undecided, as_text
from .time_columns import counts_in_hour, holds_zones

PATH, HEADERS = -1, -2  # parts that are no column
_LAST_YEAR = re.compile(r"^(\d\d)(\d\d|[A-Za-z]{3})((?:19|20)\d\d)$")  # as in 01102021, which no ISO date is


def _fineness(cell: str) -> int:
    cell = cell.removesuffix(".0")
    if re.fullmatch(r"\d{4}", cell):
        return YEAR
    return (
        MONTH
        if re.fullmatch(r"\d{4}[-/.M_]?\d\d?|[A-Za-z]+[- ]\d{4}", cell) and not re.fullmatch(r"\d{5}", cell)
        else DATE
    )


class Parts:
    """Of one table. What the sample leaves open is settled when first needed, from all rows.

    `elsewhere` puts a question, the name of a method of this class, to the source's other files.
    """

    def __init__(
        self,
        table: Table,
        roles: Roles,
        source: Source,
        file: RawFile,
        tally: Tally,
        elsewhere: Callable[[str], Any],
    ) -> None:
        self.table, self.roles, self.source, self.tally, self.elsewhere = (
            table,
            roles,
            source,
            tally,
            elsewhere,
        )
        self.path = _LAST_YEAR.sub(r"\1-\2-\3", (file.date or "").replace("_", "-"))
        self.parts = roles.time[: len(roles.time) // max(1, len(set(roles.shifts)))]
        self.zones = self.parts.pop() if len(self.parts) > 1 and holds_zones(table, self.parts[-1]) else None
        self.parts += [HEADERS] if roles.wide == "times" else []
        if self.path and self._needs_path():
            self.parts.insert(0, PATH)
            tally.found["path"] = True
        first = self._cells(self.parts[0])
        self.fineness = _fineness(first[len(first) // 2])
        self.form = self._first_form(first)
        self.tally.found["form"] = self.form
        self.dated: bool | None = None  # whether the times are dates alone, once the first have been seen

    def _cells(self, part: int) -> list[str]:
        return (
            [self.path] if part == PATH else self.roles.labels if part == HEADERS else self.table.cells(part)
        )

    def _header(self, part: int) -> str:
        return self.table.name(part) if part >= 0 else ""

    def _column(self, part: int, frame: pl.DataFrame) -> pl.Series:
        return frame[str(part)] if part >= 0 else pl.Series("part", self._cells(part))

    def _needs_path(self) -> bool:
        """Whether the rows lack the date that the path has."""
        if not self.parts:
            return True
        cells = self._cells(self.parts[0])
        if (kind := column_kind(cells)) != "number":
            return kind == "clock"
        form, day = number_form(cells, self._header(self.parts[0])), read_date(self.path)
        if form not in ("epoch", "text", "year") or day is None:
            return form not in ("epoch", "text") and "date" not in plain_name(self._header(self.parts[0]))
        time = self._whole(pl.Series("part", cells), form).time
        return not (np.abs(time[time != NAT] // DAY - day // DAY) < 400).any()

    def _first_form(self, cells: list[str]) -> str:
        given, header = self.source.format, self._header(self.parts[0])
        if given and (len(self.parts) == 1 or "%" in given or given in ("excel", "year")):
            if given.startswith(("HH", "hours", "count-")):
                raise self._no_date(cells)
            return given
        form = number_form(cells, header if len(self.parts) == 1 else "date")
        if column_kind(cells) == "clock":
            raise self._no_date(cells)
        if form is None or (form == "count" and len(self.parts) > 1):
            raise InputError(
                f'{self.table.place}: times such as "{cells[len(cells) // 2]}" could be several things. '
                'Set format under [source] to "count", "excel" or a unit since 1970 such as "s". For a time '
                "of day, capture the date in the path with {date}, or list its column first in time."
            )
        if form == "excel":
            self.tally.note("Times were read as Excel's serial numbers (format under [source]).")
        if form == "text" and any(re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d(\D|$)", cell) for cell in cells[:3]):
            self.tally.note(
                "Dates end in a year of two digits, read as 1969 to 2068 (format under [source])."
            )
        return form

    def _no_date(self, cells: list[str]) -> InputError:
        return InputError(
            f'{self.table.place}: "{cells[0]}" is a time of day with no date. Under [source], list both '
            'columns, as in time = ["date", "time"], or capture the date in the path with {date}.'
        )

    def _scan(self, part: int) -> Iterator[pl.Series]:
        if part < 0:
            return iter([self._column(part, pl.DataFrame())])
        return (batch.frame[str(part)] for batch in self.table.batches([part], ()))

    def own_dayfirst(self) -> bool:
        timed = len(self.parts) > 1 or column_kind(self._cells(self.parts[0])) == "stamp"
        return day_first(self._scan(self.parts[0]), self.table.place, timed)

    def own_hours(self) -> bool | None:
        return hours_from_one(self._scan(self._clock_part))

    def own_count(self) -> str | None:
        return count_form(split_numbers(next(self._scan(self._clock_part)))[0])

    def own_midnights(self) -> bool | None:
        """Whether every stamp is a midnight with an offset; None if there is but one stamp."""
        distinct = set()
        for column in self._scan(self.parts[0]):
            if not all_midnights(column):
                return False
            distinct.update(column.unique().drop_nulls().head(2).to_list())
        return len(distinct) > 1 or None

    @property
    def _clock_part(self) -> int:
        return self.parts[min(DATE + 1 - self.fineness, len(self.parts) - 1)]

    @cached_property
    def _zoned_dates(self) -> bool:
        """Whether the stamps are dates, though they are written as midnights with an offset."""
        if len(self.parts) > 1 or self.form != "text" or self.roles.shifts or self.source.stamp == "end":
            return False
        cells = self._cells(self.parts[0])
        if not MIDNIGHT.search(cells[0]) or not all_midnights(pl.Series(cells)):
            return False
        answers = (ask("own_midnights") for ask in (lambda name: getattr(self, name)(), self.elsewhere))
        return next((each for each in answers if each is not None), not self.source._stepped)

    @cached_property
    def _in_hour(self) -> int:
        """Into how many parts the last column divides the hour before it, if it does."""
        last = self.parts[-1]
        if last < 0 or len(self.parts) != DATE + 3 - self.fineness or not counts_in_hour(self.table, last):
            return 0
        most = split_numbers(next(self._scan(last)))[0].max()
        return next((each for each in (2, 4, 6, 12) if 1 < most <= each), 0)

    @cached_property
    def dayfirst(self) -> bool:
        if (answer := self.source.dayfirst) is None:
            try:
                answer = self.own_dayfirst()
            except Undecided:
                if (answer := self.elsewhere("own_dayfirst")) is None:
                    raise
                self.tally.note(f"Dates were read {'day' if answer else 'month'} first, as other files show.")
        self.tally.found["dayfirst"] = answer
        return answer

    @cached_property
    def clock_form(self) -> str:
        """How the part that follows the date is written."""
        part = self._clock_part
        if column_kind(self._cells(part)) != "number":
            return "text"
        given = self.source.format if self.source.format not in ("excel", "year") else None
        numbered = plain_name(self._header(part)) in NAMES["period"]
        form = given or self.own_count() or (self.elsewhere("own_count") if numbered else None)
        form = form or clock_form(next(self._scan(part)), self.table.place, numbered)
        if form == "hours":
            last = self._in_hour or (self.source.stamp != "end" and part == self.parts[-1])
            ending = self.own_hours() if last else False
            form = (
                "hours-1-24" if (self.elsewhere("own_hours") if ending is None else ending) else "hours-0-23"
            )
        if not given and form != "hours-0-23":
            self.tally.note(f"Times of day were read as {clock_words(form)} (format under [source]).")
        if form != "days":
            self.tally.found["format"] = form
        return form

    def _whole(self, column: pl.Series, form: str) -> Stamps:
        if column.dtype in (pl.Datetime, pl.Date):
            return stamps.from_typed(column)
        if form == "text":
            return stamps.from_text(as_text(column), lambda: self.dayfirst, self.tally.note)
        if form == "excel":
            return Stamps(stamps.from_serials(column), False)
        if form not in ("year", "count"):
            return Stamps(stamps.from_units(column, UNITS.get(form)), True)
        whole, fraction = split_numbers(column)
        whole = np.where(fraction == 0, whole, NAT)
        if form == "count":
            return Stamps(np.where(np.abs(whole) < 2**53, whole, NAT), True)
        years = np.where((whole >= YEARS.start) & (whole < YEARS.stop), whole - 1970, NAT)
        return Stamps(years.view("M8[Y]").astype("M8[ns]").view(np.int64), False)
