"""What the text of the stamps says beyond the times: their zone, and whether they are ends."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from ...storage.readers.dates import DAY, HOUR, NAT, read_offset, split_stamp
from ...storage.readers.offsets import offset_text
from ...storage.readers.stamps import from_text, from_typed
from ...storage.readers.zones import zone_of
from .glance import Glance

MARKS = 200
_UNIVERSAL = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-] ?\d)", re.I)
_ENDS = re.compile(r"(?<![a-z])(end|ending|ended|he)(?![a-z])|(hour|interval|period)end", re.I)


class Written(NamedTuple):
    zone: str | None = None  # that their offsets or marks point to, or a second column of local times
    clock: str | None = None  # that those with no offset are in
    ends: bool = False  # they reach 24:00, or their header calls them ends


def _marks(look: Glance, rows: list[int]) -> list[tuple[int, str]]:
    """UTC times, each with the offset or mark that it was written with."""
    column, times = look.frame[str(look.roles.time[-1])], look.frame["time"].gather(rows).to_list()
    if zone := getattr(column.dtype, "time_zone", None):
        return [(times[0], zone)]
    cells = look.text(look.roles.time[-1]).gather(rows).fill_null("").to_list()
    own = len(look.roles.time) > 1 and not any(re.search(r"\d:\d\d.*[A-Z+-]|^\d", cell) for cell in cells)
    marks = cells if own else [split_stamp(cell)[2] for cell in cells]
    # Under a mark of no known offset the time is not yet UTC, so it must be far from the night's change.
    return [
        (time, mark)
        for time, mark in zip(times, marks, strict=True)
        if mark and (read_offset(mark) is not None or "/" in mark or 12 * HOUR <= time % DAY < 16 * HOUR)
    ]


def _beside(look: Glance) -> list[tuple[int, str]]:
    """For UTC times, the offsets that a column of local times or dates beside them shows."""
    for column in look.of_kind("stamp") + look.of_kind("date"):
        cells, header = look.frame[str(column)], look.find.table.name(column)
        if _UNIVERSAL.search(header) or _ENDS.search(header):
            continue
        local, universal = (
            from_typed(cells)
            if cells.dtype.is_temporal()
            else from_text(look.text(column), lambda: bool(look.source.dayfirst), lambda _: None)
        )
        pairs = look.frame.select("time", local=local).filter(pl.col("local") != NAT)
        pairs = pairs.group_by("local").agg(pl.col("time").min()).sort("time")[1:]
        ahead = (pairs["local"] - pairs["time"]).to_numpy()
        steady = len(ahead) and np.ptp(ahead) <= HOUR and not (ahead % (HOUR // 2)).any()
        if steady and not np.any(universal) and np.abs(ahead).max() <= 14 * HOUR:
            marks = zip(pairs["time"].to_list(), (ahead * 60 // HOUR).tolist(), strict=True)
            return [(time, offset_text(minutes)) for time, minutes in marks][:: len(ahead) // MARKS + 1]
    return []


def as_written(looks: list[Glance]) -> Written:
    """From glances at files of different dates, which together may show a zone's summer time."""
    marks, clock, ends = [], None, False
    for look in (each for each in looks if each.roles.time and not each.roles.shifts):
        headers = " ".join(look.find.table.name(column) for column in look.roles.time)
        own = _marks(look, np.unique(np.linspace(0, len(look.frame) - 1, MARKS).astype(int)).tolist())
        if not own and _UNIVERSAL.search(headers):
            clock = "UTC"
        universal = clock == "UTC" or (own and all(read_offset(mark) == 0 for _, mark in own))
        marks += (_beside(look) if universal else []) or own
        last = look.text(look.roles.time[-1])
        late = r"(^|[ T])24:00" if look.source.format != "HHMM" else "^2400$"
        ends |= bool(_ENDS.search(headers)) or last.str.contains(late).any()
    zone = zone_of(marks) if marks else None
    if any(read_offset(mark) is None and "/" not in mark for _, mark in marks):
        clock = zone
    return Written(zone, clock, ends)
