"""Whether what just arrived is plausible, by the limits under `[checks]`."""

from time import time_ns
from typing import Any

import numpy as np

from ... import InputError
from ...ops.types import Array
from ...storage.store.schema import TALLIES
from ..calendar.periods import locate, periods_between
from ..config.checks import Checks
from ..config.grid import DAY, Grid
from ..config.words import counted, label, listed
from .axes import last_instant

HISTORY = 20  # the periods that coverage is held against


def run_checks(
    checks: Checks, time: Array, room: Array, tally: Array, judged: Array, stale: list[tuple[str, int]]
) -> list[str]:
    """Findings on the `judged` periods, from each period's (time, tally) counts and its number of points.

    `stale` pairs series with periods in which they do not move.
    """
    curves, values, flat = (tally[:, TALLIES.index(name)] for name in ("curves", "values", "stale"))
    findings = []

    def report(mask: Array, what: str, key: str) -> None:
        dates = listed([label(each) for each in time[mask]])
        findings.append(f"{what} in {counted(int(mask.sum()), 'period')}: {dates} ({key} under [checks]).")

    if (empty := judged & (curves == 0)).sum() > checks.max_empty_periods:
        report(empty, "No data", "max_empty_periods")
    if (still := judged & (flat > checks.max_stale_share * curves)).any():
        first = time.view("int64")[still][0]
        names = sorted({name for name, period in stale if period >= first})
        report(
            still,
            "Values that never move" + (f", as in {listed(names)}," if names else ""),
            "max_stale_share",
        )
    coverage = values / room
    before = np.lib.stride_tricks.sliding_window_view(np.pad(coverage, (HISTORY, 0)), HISTORY)[:-1]
    filled = np.count_nonzero(before, axis=1)
    usual = np.sort(before, axis=1)[np.arange(len(before)), HISTORY - 1 - filled // 2]
    if (thin := judged & (curves > 0) & (coverage < (1 - checks.max_coverage_drop) * usual)).any():
        report(thin, f"Coverage fell by over {checks.max_coverage_drop:.0%}", "max_coverage_drop")
    return findings


def lateness(checks: Checks, grid: Grid, last: Any) -> list[str]:
    """A finding if too many periods have ended, by this machine's clock, since the `last` one with data."""
    if checks.max_late_periods is None:
        return []
    if grid.period is None:
        raise InputError("max_late_periods under [checks] needs a calendar. Set period under [curves].")
    now, after = time_ns(), int(np.datetime64(last, "ns").astype(np.int64)) + 1
    until = min(now + DAY, last_instant(grid.end)) if grid.end else now + DAY
    unfinished = locate(grid, np.arange(now, now + 3 * DAY, 60 * 10**9)).periods
    due = periods_between(grid, after, until)[0] if after < until else unfinished[:0]
    due = due[due < unfinished.min(initial=until + 1)]
    if len(due) <= checks.max_late_periods:
        return []
    dates = listed([label(each) for each in due.view("M8[ns]")])
    return [f"No data yet in {counted(len(due), 'ended period')}: {dates} (max_late_periods under [checks])."]


def enforce(checks: Checks, findings: list[str]) -> list[str]:
    if findings and checks.action == "fail":
        raise InputError(" ".join([*findings, "Nothing was stored. Mend the files, or relax [checks]."]))
    return findings
