"""Whether the panel looks misread. Each finding gives the likely cause and the remedy."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import InputError
from ...ops.types import Array
from ...storage.beside import new_files_beside
from ...storage.files import RawFile
from ...storage.readers.source import Source
from ..config.checks import Checks
from ..config.grid import Grid
from ..config.words import counted, label, listed, some_names
from .audit_times import clock_changes, empty_points, late_by_a_point, misfits, shifted_rows
from .axes import Axes
from .clues import MOST_ODD, Clues, Odd, joined

MANY_CONFLICTS = 0.02  # of the rows
FEWEST_LOST = 10  # rows, below which a share means nothing


def audit(
    tasks: list[Clues],
    axes: Axes,
    news: Array,
    grid: Grid,
    source: Source,
    checks: Checks,
    *,
    read: dict[str, Any],
    first: bool,
) -> list[str]:
    """Findings on one field in the periods that `news` masks. A `first` ingest that loses much is refused.

    `read` counts this run's rows, and those set aside.
    """
    clues, new = joined(tasks), set(axes.periods[news].tolist())
    rows = max(1, read["rows"] - read["set_aside"].get("left out by keep or drop", 0))
    days = len(new.intersection(day for tile in clues.coverage for day in tile.periods.tolist()))
    empty = empty_points(clues, axes) & (first or days > 2)  # not every night anew
    shifted = shifted_rows(clues, empty, rows)
    changes, changed = clock_changes(clues, grid, new)
    chosen = source.ties == "file-order"  # so rows are known to share stamps, and the winner is no accident
    conflicts = 0 if chosen else sum(clues.conflicts[day] for day in new - changed)
    causes = misfits(clues, empty, grid, source.stamp, days, shifted > 0) + _conflicts(conflicts, rows)
    if first and source.stamp == "start" and not empty.any():
        causes += late_by_a_point(clues, axes, grid)
    lost = shifted + min(conflicts, clues.mixed)
    odd = sorted(each for each in clues.odd if each.period in new)
    findings = (
        changes
        + _orders(clues, grid)
        + _placeholders(odd, axes)
        + _signed(odd, axes)
        + _lone(odd, axes)
        + _twins(clues, axes, new)
    )
    if first and lost > max(FEWEST_LOST, checks.max_lost_share * rows):
        raise InputError(
            f"{lost:,} of {rows:,} rows would be lost. {' '.join(causes)} Nothing was stored. "
            "If this is meant, set max_lost_share = 1 under [checks]."
        )
    return causes + findings


def _conflicts(conflicts: int, rows: int) -> list[str]:
    if conflicts < max(FEWEST_LOST, MANY_CONFLICTS * rows):
        return []
    return [
        f"{counted(conflicts, 'row')} share their series and time with another value, and the larger was "
        "kept. Several series may be read as one, or a part of the time left out: check series and time "
        'under [source], or choose rows with keep. If they are trades or revisions, set ties = "file-order".'
    ]


def _orders(clues: Clues, grid: Grid) -> list[str]:
    findings, half = [], clues.orders["sampled"] / 2
    if grid.reduce == "sum" and clues.orders["running"] > half:
        findings.append(
            "The values only rise through each day, so they seem to be a running total, which must not be "
            'summed. For what it rose by, read it as a field with kind = "volume" and rows = "totals".'
        )
    if grid.step and not grid.trading_day and clues.orders["nights first"] > half:
        findings.append(
            "Each date's evening comes before its morning in the files, so a night session seems to be dated "
            "by its trading day, and now follows the day that it preceded. Under [curves], set "
            'trading_day = true, and hours in the order of trading, as "21:00-23:00,09:00-15:00".'
        )
    return findings


def _place(odd: Odd, axes: Axes) -> str:
    point = f"{axes.positions[odd.point]:g}" if axes.positions else odd.point
    when = label(np.int64(odd.period).astype(axes.time.dtype))
    return f"{odd.series} on {when}" + (f" at point {point}" if axes.shape[2] > 1 else "")


def _placeholders(odd: list[Odd], axes: Axes) -> list[str]:
    if not (found := [each for each in odd if not each.times]):
        return []
    codes = [f"{code:g}" for code in sorted({each.value for each in found}, reverse=True)]
    count = ("Over " if len(found) >= MOST_ODD else "") + counted(len(found), "value")
    return [
        f"{count} of {' or '.join(codes)} among others that come nowhere near, in "
        f"{some_names({each.series for each in found})}; the first is {_place(found[0], axes)}. If that "
        f"stands for no trade or no reading, set missing = [{', '.join(codes)}] under [source]."
    ]


def _signed(odd: list[Odd], axes: Axes) -> list[str]:
    if not (found := [each for each in odd if each.times < 0]):
        return []
    count = ("Over " if len(found) >= MOST_ODD else "") + counted(len(found), "negative value")
    return [
        f"{count} of just the size of the prices round them, in {some_names({e.series for e in found})}; the "
        f"first is {_place(found[0], axes)}. The sign may mark a quote on a day with no trade. Write them "
        'without it, or leave them out with drop = { COLUMN = "<0" } under [source].'
    ]


def _lone(odd: list[Odd], axes: Axes) -> list[str]:
    if not (found := [each for each in odd if each.times > 0]):
        return []
    factors = " or ".join(f"{each:,}" for each in sorted({round(max(e.times, 1 / e.times)) for e in found}))
    shown = listed([f"{_place(each, axes)} ({each.value:g})" for each in found])
    return [
        f"{counted(len(found), 'lone value')} {factors} times off the neighbours: {shown}. The unit may have "
        "slipped, as from pounds to pence. Mend the rows, or leave them out with spikes = 0.5 under [source]."
    ]


def _twins(clues: Clues, axes: Axes, new: set[int]) -> list[str]:
    """Names that differ only in case. Those that have curves side by side are different series."""
    spellings = defaultdict(list)
    for name in axes.series:
        spellings[name.casefold()].append(name)
    shown = []
    for names in (sorted(each) for each in spellings.values() if len(each) > 1 and clues.coverage):
        spans = [np.vstack([tile.spans[tile.series == name] for tile in clues.coverage]) for name in names]
        if not any(len(each) and each[:, 0].min() in new for each in spans):
            continue
        firsts, lasts, curves = np.vstack(spans).T
        periods = np.ptp(np.searchsorted(axes.periods, [firsts.min(), lasts.max()])) + 1
        if curves.sum() <= 1.4 * periods:
            shown.append("/".join(names))
    remedy = "If each is one series, give it one name in a file of symbols (symbols under [source])."
    return [f"Names that differ only in case are stored apart: {listed(shown)}. {remedy}"] if shown else []


def passed_over(patterns: Sequence[str], folder: Path, files: list[RawFile], since: float) -> list[str]:
    """A finding on files like those that are read, which have come `since` and which no pattern matches."""
    if not (names := new_files_beside(patterns, folder, files, since)):
        return []
    return [
        f"{counted(len(names), 'new file')} beside those that are read, and not matched: {listed(names)}. "
        "The naming may have changed. If so, widen files under [source]."
    ]
