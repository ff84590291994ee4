"""A table's times: their parts put together and moved to UTC."""

from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from . import stamps
from .counted import ask_for_zone, count_length, counted_times
from .dates import DAY, HOUR, time_kind
from .forms import (
    MIDNIGHT,
    all_midnights,
    read_clock,
)
from .lookup import plain_name
from .rows import distinct
from .stamps import DATE, NAT, Ints, Stamps, added, ints, split_numbers
from .table import as_text, by_value
from .time_parts import HEADERS, Parts
from .zones import abbreviations, by_passes, to_utc

SAMPLE = 2000


def _shaped(values: Any, part: int) -> Any:
    return np.reshape(values, (1, -1) if part == HEADERS else (-1, 1))


def _dates(time: Ints) -> Ints:
    return np.where(time == NAT, NAT, time // DAY * DAY)


def _repeats(stamps: pl.DataFrame) -> bool:
    """Whether they are text, of which a sample shows that it is worth finding the distinct rows."""
    if len(stamps) < 10 * SAMPLE or pl.String not in stamps.dtypes:
        return False
    return len(np.unique(stamps[np.arange(SAMPLE) * (len(stamps) // SAMPLE)].hash_rows())) < 0.95 * SAMPLE


class Times(Parts):
    """Reads the times of one table."""

    def _joined(self, frame: pl.DataFrame, parts: int) -> Stamps:
        """The first `parts`. Shaped (row, 1), or (row, column) where the headers are among them."""
        columns = [self._column(part, frame) for part in self.parts[:parts]]
        if "%" in self.form and not columns[0].dtype.is_temporal():
            own = [as_text(each) for part, each in zip(self.parts, columns, strict=False) if part != HEADERS]
            text = sum((" " + column for column in own[1:]), (own or columns)[0])
            first, used = stamps.from_pattern(text, self.form), max(1, len(own))
        else:
            first, used = self._whole(columns[0], self.form), 1
        time, universal = (_shaped(each, self.parts[0]) for each in first)
        fineness = self.fineness if used == 1 else DATE
        for part, column in zip(self.parts[used:], columns[used:], strict=False):
            if fineness == DATE:
                read = read_clock(
                    column, lambda: self.clock_form, self.source.stamp == "end", self.tally.note
                )
                clock, universal = (_shaped(each, part) for each in read)
                time = added(_dates(time), clock)
            else:
                number = _shaped(ints(by_value(as_text(column), stamps.ordinal, pl.Int64)), part)
                name = "quarter" if self._cells(part)[0][:1] in ("Q", "q") else plain_name(self._header(part))
                time, fineness = stamps.refined(time, number, fineness, name)
            fineness += 1
        return Stamps(time, universal)

    def _numbered(self, frame: pl.DataFrame) -> tuple[Ints, Ints]:
        """The dates, and the numbers of the periods within them."""
        part = self._clock_part
        dates = _dates(self._joined(frame, DATE + 1 - self.fineness).time)
        whole, fraction = split_numbers(self._column(part, frame))
        numbers = _shaped(np.where(fraction == 0, whole, NAT), part)
        if self._in_hour:
            hours = numbers - (self.clock_form == "hours-1-24")
            within = _shaped(split_numbers(self._column(self.parts[-1], frame))[0], self.parts[-1])
            numbers = np.where((numbers == NAT) | (within == NAT), NAT, hours * self._in_hour + within)
        return dates, numbers

    @cached_property
    def _all_numbered(self) -> list[tuple[Ints, Ints]]:
        batches = self.table.batches(sorted(part for part in self.parts if part >= 0), ())
        return [self._numbered(batch.frame) for batch in batches if len(batch.frame)]

    def _stamps(self, frame: pl.DataFrame, zone: str) -> Stamps:
        clocked = len(self.parts) == DATE + 2 - self.fineness + bool(self._in_hour) and "%" not in self.form
        if not clocked or self._column(self._clock_part, frame).dtype.is_temporal():
            return self._joined(frame, len(self.parts))
        if not (length := HOUR // self._in_hour if self._in_hour else count_length(self.clock_form)):
            return self._joined(frame, len(self.parts))

        def others(date: int) -> Ints:
            pairs = (np.broadcast_arrays(*each) for each in self._all_numbered)
            return np.concatenate([numbers[(dates == date) & (numbers > 0)] for dates, numbers in pairs])

        dates, numbers = self._numbered(frame)
        if zone == "UTC" and not self.source.timezone and HEADERS not in self.parts:
            ask_for_zone(dates, numbers, length, self.table.place)
        by_clock = self.clock_form.startswith("hours") and numbers.shape[1] != (DAY + HOUR) // length
        time, universal = counted_times(dates, numbers, length, zone, by_clock, others)
        return Stamps(added(time, np.array(length * (self.source.stamp == "end"))), universal)

    def _written(self, frame: pl.DataFrame, zone: str) -> Stamps:
        """The times of each row, or of each cell, with any zone that they give for themselves."""
        if self.roles.shifts:
            own = {
                shift: self._stamps(
                    frame.select(pl.col(str(at + shift)).alias(str(at)) for at in self.parts if at >= 0), zone
                )
                for shift in set(self.roles.shifts)
            }
            cells = (np.broadcast_arrays(*own[shift]) for shift in self.roles.shifts)
            return Stamps(*map(np.hstack, zip(*cells, strict=True)))
        time, universal = self._stamps(frame, zone)
        if self.zones is None or time.shape[1] > 1:
            return Stamps(time, universal)
        marks = as_text(frame[str(self.zones)]).str.strip_chars().replace("", None)
        moved, marked = stamps.zoned(time[:, 0].copy(), marks, self.tally.note, abbreviations(zone))
        return Stamps(np.where(universal, time, moved[:, None]), universal | marked[:, None])

    def read(self, frame: pl.DataFrame, zone: str) -> tuple[Ints, Any, bool]:
        """The times, where among them a clock change skipped one, and whether they are dates alone.

        Bars of many series repeat a few stamps, and then each is converted once.
        """
        own = frame.select(map(str, {at for at in (*self.parts, self.zones) if at is not None and at >= 0}))
        if self.roles.shifts or self.source.ties == "file-order" or not _repeats(own):
            return self._read(frame, zone)
        codes, examples = distinct(own.hash_rows().to_numpy())
        time, skipped, dated = self._read(own[examples], zone)
        return time.take(codes, axis=0), skipped.take(codes, axis=0) if np.ndim(skipped) else skipped, dated

    def _read(self, frame: pl.DataFrame, zone: str) -> tuple[Ints, Any, bool]:
        if self._zoned_dates and all_midnights(column := self._column(self.parts[0], frame)):
            dates = self._whole(as_text(column).str.replace(MIDNIGHT.pattern, ""), "text").time
            return _shaped(dates, self.parts[0]), False, True
        time, universal = self._written(frame, zone)
        if universal.all():
            return time, False, False
        self.tally.found["naive"] = True
        if self.dated is not False and not universal.any() and not (time[time != NAT] % DAY).any():
            if self.dated is None:
                cells = self._cells(self.parts[0])
                timed = len(self.parts) > DATE + 1 - self.fineness or any(":" in cell for cell in cells)
                self.dated = not timed or (len(np.unique(time)) > 1 and time_kind(cells[0]) != "stamp")
            if self.dated:
                return time, False, True
        self.dated, ends = bool(self.dated), self.source.stamp == "end"
        wall = np.where(universal, NAT, time) if universal.any() else time
        moved, skipped, repeated = to_utc(wall, zone, ends)
        if repeated.any() and self.source.ties == "file-order" and time.shape[1] == 1:
            names = frame.select(map(str, self.roles.series))
            series = names.hash_rows().to_numpy() if names.width else np.zeros(len(frame), int)
            moved = by_passes(wall[:, 0], moved[:, 0], series, zone, ends)[:, None]
        elif repeated.any():
            self.tally.note(
                f"Stamps in an hour that {zone} repeats were read as its first pass "
                '(ties = "file-order" under [source] tells the two apart).'
            )
        return np.where(universal, time, moved) if universal.any() else moved, skipped, False
