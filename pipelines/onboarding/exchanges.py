"""The exchange, the clock and the kind of stamp under which a sample of times fills its sessions best.

A calendar is slow to build. So every exchange's usual hours are first held against the busy part of the day,
on every likely clock, and only the nearest are tried on their real sessions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...ops.types import Array
from ...storage.readers.stamps import NAT, localize
from ...storage.readers.zones import CLOCKS, FIXED, offsets, to_wall
from ..calendar.periods import locate, periods_between
from ..config.grid import DAY, Grid, exchange_of

MINUTE = 60 * 10**9
_LARGE = "XNYS XLON XETR XPAR XTSE XTKS XHKG XSHG XBOM XKRX XASX CMES XTAI BVMF XSWX"
LARGE = tuple(_LARGE.split())
EXTENDED = {"XNYS": (240, 1200)}  # the minutes of the day between which it also trades out of hours
AUCTIONS = 15 * MINUTE  # rows this near a session do not speak against it
MOST_CALENDARS = 12
ALIKE = 0.5  # misfits that differ by less than this, in per cent of the cells


@dataclass(frozen=True)
class Activity:
    """When a sample has rows."""

    time: Array  # distinct and sorted: each bar's stamp, or each minute with a tick
    weight: Array  # the series that have a row then
    move: Array  # how far their values have moved in the step before, as a share; NaN if unknown
    minutes: int  # of a step
    bars: bool
    naive: bool  # the times are those of an unknown clock, and otherwise UTC
    home: str | None  # the zone in which known times were written
    days: Array  # further dates that have rows, as the files' names show


class Fit(NamedTuple):
    curves: dict[str, Any]
    source: dict[str, Any]
    misfit: float  # in per cent of the cells, and one more for each day that the calendar has wrong
    doubt: float  # how unusual such files are
    faults: float  # in bars a day: those that are lost or share a cell, and points that stay empty
    outside: float  # the share of the rows that are set aside
    wrong_days: int
    holds: bool

    @property
    def cost(self) -> float:
        return self.misfit + 0.4 * self.doubt


class _Candidate(NamedTuple):
    distance: float
    doubt: float
    name: str
    clock: str | None


def _usual_hours(name: str, when: int) -> Array | None:
    """The mask of the minutes of a day in which an exchange was open at that time."""

    def minute(times: Any) -> int | None:
        past = [time for since, time in times if since is None or since.value <= when]
        return past[-1].hour * 60 + past[-1].minute if past and past[-1] else None

    kind = exchange_of(name)
    rules = (getattr(kind, f"{key}_times") for key in ("open", "close", "break_start", "break_end"))
    opens, closes, pauses, resumes = (minute(each) if isinstance(each, tuple) else None for each in rules)
    if opens is None or closes is None or opens == closes:
        return None
    mask = (np.arange(1440) - opens) % 1440 < (closes - opens) % 1440
    mask[pauses or 0 : resumes or 0] = False
    return mask


def _clocks(seen: Activity, own: str, foreign: bool) -> Iterator[tuple[str | None, float]]:
    """The zones that the stamps may be in, each with its doubt."""
    if not seen.naive:
        elsewhere = (
            seen.home not in (None, "UTC")
            and (offsets(seen.time[[0, -1]], str(seen.home)) != offsets(seen.time[[0, -1]], own)).any()
        )
        yield None, 2 * bool(elsewhere)
        return
    yield from ((own, 0), ("UTC", 0.5))
    if foreign:
        yield from ((zone, 2 + at / 100) for at, zone in enumerate(CLOCKS + FIXED) if zone != own)


def _candidates(seen: Activity, names: list[str], foreign: bool) -> list[_Candidate]:
    """Each exchange and clock whose hours are near the busy part of the day, the nearest first."""
    width = seen.minutes if seen.bars else 5
    counts = np.bincount(seen.time % DAY // MINUTE, seen.weight, 1440)
    starts = np.sum([np.roll(counts, minute) for minute in range(width)], axis=0) / (width * counts.sum())
    profiles = np.array([starts, np.roll(starts, -width)])
    noons = np.unique(seen.time // DAY) * DAY + DAY // 2
    ahead = cache(lambda zone: offsets(noons, zone) // MINUTE)
    found = []
    for name in names:
        own, usual = Grid(period=name).zone(), _usual_hours(name, noons[-1])
        rank = 0 if name == names[0] else 1 + LARGE.index(name) / 1000 if name in LARGE else 3
        shapes = [] if usual is None else [usual]
        if name in EXTENDED:
            shapes.append(np.isin(np.arange(1440), range(*EXTENDED[name])))
        for clock, doubt in _clocks(seen, own, foreign and (name in LARGE or len(names) == 1)):
            shifts, days = np.unique(ahead(clock or "UTC") - ahead(own), return_counts=True)
            spread = [np.dot(days, [np.roll(shape, shift) for shift in shifts]) for shape in shapes]
            covering = (each / each.sum() for each in spread if (profiles @ (each > 0)).max() > 0.75)
            apart = (np.abs(profiles - each).sum(axis=1).min() / 2 for each in covering)
            found.append(_Candidate(min(apart, default=1), rank + doubt, name, clock))
    near = min(0.9, min(each.distance for each in found) + 0.1)
    kept = [each for each in found if each.distance <= near or (each.name == names[0] and each.doubt < 1)]
    return sorted(kept, key=lambda each: each.distance + 0.02 * each.doubt)


def _out_of_hours(grid: Grid, times: Array, sessions: Array, usual: bool) -> Array:
    """The mask of the times at which an exchange may trade though it is not open."""
    wall = to_wall(times, grid.zone())
    opens, closes = EXTENDED.get(str(grid.period), (0, 0))
    minute = wall % DAY // MINUTE
    extended = (minute >= opens) & (minute < closes) & np.isin(wall // DAY * DAY, sessions)
    # On a foreign clock nearly any hours lie within the extended ones, so they must fill them.
    if extended.any() and (usual or np.ptp(minute[extended]) >= closes - opens - 60):
        return extended
    if len(np.unique(minute // 60)) > 20:
        return np.zeros(len(times), bool)
    return locate(grid, times - AUCTIONS).inside | locate(grid, times + AUCTIONS).inside


def _fit(seen: Activity, candidate: _Candidate, keys: dict[str, Any], stamp: str) -> Fit | None:
    curves: dict[str, Any] = {"period": candidate.name} | keys
    grid, step = Grid(**curves, step=f"{seen.minutes}min"), seen.minutes * MINUTE
    times = localize(seen.time, candidate.clock or "UTC")
    known = times != NAT
    times, weight = times[known] - (stamp == "end"), seen.weight[known]
    found, usual = locate(grid, times), candidate.doubt < 2
    if not found.inside.any():
        return None
    wall = to_wall(times, grid.zone())
    dates = wall // DAY * DAY
    sessions, lengths = periods_between(grid, int(dates.min()), int(dates.max()) + DAY)
    held = np.unique(found.periods[found.period])
    lengths = lengths[np.isin(sessions, held)]

    # A row counts against the hours as far as its time of day is a busy one.
    slot = wall % DAY // max(step, 5 * MINUTE)
    presence = np.bincount(slot, weight)
    typical = np.median(presence[slot[found.inside]])
    against = weight * np.minimum(1, presence[slot] / typical) * ~found.inside
    near = _out_of_hours(grid, times, sessions, usual)
    far = against[~near].sum()

    cells = np.unique(found.period * lengths.max() + found.point)
    points = int(np.median(lengths))
    filled = np.bincount(cells % lengths.max(), minlength=points)[:points]
    stretches = np.add.reduceat(filled, np.arange(0, points, max(1, 15 // seen.minutes)))
    rows = np.bincount(found.point, weight[found.inside], points)[:points]
    faults = (np.maximum(0, rows.mean() - rows).sum() + far) / rows.mean()
    moves = (seen.move[known][found.inside][found.point == point] for point in (0, 1))
    opening, following = (np.nanmedian(each) if np.isfinite(each).sum() >= 10 else np.nan for each in moves)
    if opening > 0 and following > 0:  # a bar from before the open is quiet beside the true first one
        faults += 0.5 * (opening < following / 2) + 0.2 * (opening < following)
    askew = seen.bars and np.mean((found.offset + (stamp == "end")) % step > 0) > 0.5
    faults += askew + seen.bars * (len(found.point) - len(cells)) / len(held)

    busy = np.union1d(held, seen.days)
    busy = busy[(busy >= held[0]) & (busy <= held[-1])]
    spanned = sessions[(sessions >= held[0]) & (sessions <= held[-1])]
    missed = len(np.setdiff1d(spanned, busy)) if len(busy) >= 0.8 * len(spanned) else 0
    days, index = np.unique(dates, return_inverse=True)
    closed = np.bincount(index, against * ~near) > 0.3 * weight.sum() / len(days)
    wrong_days = missed + 2 * len(np.setdiff1d(np.union1d(days[closed], busy), sessions))

    misfit = (far + against[near].sum() / 10) / weight.sum() + 1 - len(cells) / lengths.sum()
    holds = far <= 0.02 * weight.sum() and np.mean(stretches == 0) <= (0.1 if usual else 0.02)
    holidays = np.busday_count(*held[[0, -1]].view("M8[ns]").astype("M8[D]")) + 1 - len(spanned)
    holds &= usual or points >= 10 or (holidays > 0 and not wrong_days)  # a few bars fit somewhere by chance
    if points * step > 0.9 * DAY:  # and whatever runs round the clock nearly fits such a session
        holds &= weight[~found.inside].sum() <= (0.02 if usual else 0.002) * weight.sum()
    source = {"timezone": candidate.clock} if candidate.clock else {}
    return Fit(
        curves,
        source | ({"stamp": stamp} if stamp == "end" else {}),
        100 * misfit + 2 * askew + wrong_days,
        candidate.doubt + (stamp == "end") / 4 + len(keys),
        faults,
        weight[~found.inside].sum() / weight.sum(),
        wrong_days,
        bool(holds),
    )


def _best_stamps(seen: Activity, candidate: _Candidate, stamps: tuple[str, ...]) -> list[Fit]:
    """The plainest way to read the bars among those with few faults, and then those that have no more."""
    ways: list[tuple[dict[str, Any], str]] = [({}, stamp) for stamp in stamps]
    usual = _usual_hours(candidate.name, seen.time[-1])
    if seen.bars and usual is not None:
        opens, closes = (np.flatnonzero(usual & ~np.roll(usual, side)) for side in (1, -1))
        if "end" in stamps and len(opens) == 1 and (over := -int(usual.sum()) % seen.minutes):
            ways.append(({"closing": f"{over}min"}, "end"))  # the last bar's stamp may pass the close
        if (np.append(opens, closes + 1) % seen.minutes).any() and seen.minutes >= 10:
            ways += product([{"align": "clock"}], stamps)
    fits = [fit for keys, stamp in ways if (fit := _fit(seen, candidate, keys, stamp))]
    least = min((fit.faults for fit in fits), default=0)
    fits = [fit for fit in fits if fit.faults < least + 0.45]
    return fits[:1] + [fit for fit in fits[1:] if fit.faults < fits[0].faults + 0.1]


def find_exchange(seen: Activity, given: str | None, stamp: str | None, traded: bool) -> list[Fit]:
    """The best reading, if any holds, and then those that fit alike.

    Small exchanges and foreign clocks fit many hours by chance, so only `traded` values are tried on them.
    """
    from exchange_calendars import get_calendar_names

    names = [given] if given else [*LARGE]
    if traded and not given:
        names += [name for name in get_calendar_names(include_aliases=False) if name not in LARGE]
    stamps = (stamp,) if stamp else ("start", "end") if seen.bars else ("start",)
    fits: list[list[Fit]] = []
    built: set[str] = set()
    for candidate in _candidates(seen, names, traded or bool(given)):
        # Once every holiday fits, only a few likely rivals are worth building.
        abroad = candidate.name in LARGE and candidate.doubt >= 3
        settled = (
            fits and not fits[0][0].wrong_days and (len(built) >= 3 or (abroad and fits[0][0].doubt < 3))
        )
        if candidate.name not in {*built, names[0]} and (settled or len(built) >= MOST_CALENDARS):
            continue
        built.add(candidate.name)
        ways = _best_stamps(seen, candidate, stamps)
        if ways and (ways[0].holds or (given and not candidate.doubt)):
            fits = sorted([*fits, ways], key=lambda each: (not each[0].holds, each[0].cost))
    if not fits:
        return []
    return fits[0] + [ways[0] for ways in fits[1:] if ways[0].misfit < fits[0][0].misfit + ALIKE]
