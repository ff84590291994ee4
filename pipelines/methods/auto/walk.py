"""The one pass over the periods, in which each is forecast and then learnt from.

It holds a slab of periods and what is remembered of each series, however long the panel is.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from .... import InputError
from ....ops.curves.transforms import TRANSFORMS
from ....ops.forecast.auto import lagged, spread
from ....ops.forecast.auto.effects import DRIVERS, Drivers
from ....ops.forecast.auto.learner import Learner, Period, Rule, path, step, updated
from ....ops.forecast.auto.schedule import Schedule
from ....ops.types import Array
from ...calendar.future import future_of
from ...execution.engine import one_blas_thread
from ...panel.observed import Observed, as_observed, firsts_of
from ...panel.source import Source
from ...panel.windows import usable_rows
from ..common.sequential import Outlook, Turn, with_next
from .covariates import Covariates
from .dates import FEWEST, cycle_of, flags_of

FURTHEST = 14  # periods ahead that the regressions on lagged curves reach
MOST_KNOWN = 366  # periods ahead whose covariates are looked for
# Those regressions are for each series alone, and are fitted while the panel is no larger than this.
MOST_POINTS, MOST_SERIES, MOST_VALUES = 400, 64, 2000
SHARED_VALUES = 50_000  # in a period, from which a second thread pays


class Walk:
    """From row `start` to the row `last`. Iterating gives the forecasts made after each period."""

    def __init__(self, source: Observed, start: int, last: int | None, horizon: int) -> None:
        usable = usable_rows(source, True)
        self.rows = usable[(usable >= start) & (usable <= (usable.max(initial=0) if last is None else last))]
        if len(self.rows) < FEWEST:
            raise InputError(
                f"This model needs {FEWEST} periods or more, and {len(self.rows)} are usable. Add data."
            )
        self.source, self.horizon, self.points = source, horizon, len(source.target.design)
        self.timeline, self.cycle = (
            source.timeline(int(self.rows[-1])),
            cycle_of(source.time.values[self.rows]),
        )
        beyond = max((len(each) - len(self.rows) + 1 for each in source.covariates.values()), default=0)
        future = future_of(self.timeline, max(horizon, FURTHEST, min(beyond, MOST_KNOWN)))
        time = np.append(source.time.values[self.rows], future.time)
        numbers = np.append(self.rows, self.rows[-1] + 1 + np.arange(len(future.time)))
        self.lengths = np.full(len(time), self.points)
        if source.target.lengths is not None:
            self.lengths[: len(self.rows)] = source.target.lengths[self.rows]
            self.lengths[len(self.rows) :] = self.points if future.lengths is None else future.lengths
        self.places, self.flags = flags_of(
            self.cycle, time, numbers, self.lengths / self.points, self.timeline.calendar
        )
        self.covariates = Covariates(source, time, numbers, self.lengths, self.points)
        self.known, self.lacking = self.covariates.reach(len(self.rows)) if source.covariates else (0, "")
        self.missing: list[Array] = []  # for each period read, the (covariate, series) counts of holes
        # One thread, which ends with the walk: a new one for each period would fill heap after heap.
        self.helper = ThreadPoolExecutor(1, "curvepanel-updates")
        shape = self.points, len(source.series)
        self.learner = Learner(
            *shape, self.flags.shape[1], self.cycle.places, DRIVERS * len(source.covariates), horizon
        )

    def __iter__(self) -> Iterator[tuple[Rule, list[Period], Array, Array]]:
        """The rule, the coming periods and their forecasts; and the last period's points, each as it came."""
        count, columns, progress = (
            len(self.rows),
            np.arange(len(self.source.series)),
            self.source.engine.progress,
        )
        values = self.source.target.in_turn(self.source, self.rows, columns)
        coming, next_point = with_next(self._periods(), max(self.horizon, self.known)), np.zeros(0)
        schedule, usual = Schedule(self.points, len(columns)), np.zeros(0)
        undo = TRANSFORMS[self.source.target.transform].undo
        for index, periods in zip(range(count + 1), coming, strict=False):
            regressed = self._lagged_at(index - 1)
            self.source.engine.make_room()
            with one_blas_thread():
                means = self.learner.forecast(periods[: self.horizon], regressed)
            yield self.learner.rule._replace(usual=usual), periods, means, next_point
            if index < count:
                seen = np.ascontiguousarray(next(values).T)
                next_point = self._learn(seen)
                usual = schedule.learn(undo(seen)) if undo and self.source.kind == "volume" else usual
            if progress:
                progress("learning", index, count)

    def _learn(self, seen: Array) -> Array:
        """The products are too small for BLAS to share out, so a second core learns the updates."""
        with one_blas_thread():
            if seen.size < SHARED_VALUES:
                self.learner.learn(seen)
                return self.learner.learn_updates(seen)
            next_point = self.helper.submit(self.learner.learn_updates, seen)
            self.learner.learn(seen)
            return next_point.result()

    def _periods(self) -> Iterator[Period]:
        drivers = Drivers(len(self.source.covariates), self.points, len(self.source.series))
        for index, values in enumerate(
            self.covariates.in_turn(len(self.rows) + max(self.horizon, self.known))
        ):
            self.missing.append(np.isnan(values).sum(axis=1))
            firsts = firsts_of(self.lengths[index], self.points)
            yield Period(self.flags[index], self.places[index], firsts, drivers.take(values))

    def _lagged_at(self, origin: int) -> Array:
        earlier, last = self._lagged
        if not 0 <= origin < len(earlier):
            return last[:0]
        return last if origin == len(self.rows) - 1 else earlier[origin]

    @cached_property
    def _lagged(self) -> tuple[Array, Array]:
        """(origin, step, 2, point, series) while the panel is small, and the last origin's in full."""
        source, seen = self.source, np.logical_or.accumulate(self.source.present[self.rows])
        most = min(MOST_SERIES, MOST_VALUES // self.points) if self.points <= MOST_POINTS else 0
        stop, steps = int(np.sum(seen.sum(axis=1) <= most)), min(self.horizon, FURTHEST)
        stop = stop if stop >= lagged.CYCLES * self.cycle.length + lagged.FEWEST else 0
        cells = (2, self.points, len(source.series))
        earlier, last = (
            np.full((stop, steps, *cells), np.nan),
            np.full((FURTHEST if stop else 0, *cells), np.nan),
        )
        if stop:
            columns = np.flatnonzero(seen[stop - 1])
            values = np.stack(list(source.target.in_turn(source, self.rows[:stop], columns)), axis=1)
            known = np.stack([each[..., columns] for each in self.covariates.in_turn(stop + FURTHEST)])
            rest = self.flags[: stop + FURTHEST], self.cycle.length, steps, FURTHEST
            tasks = [partial(lagged.paths, own, known[..., index], *rest) for index, own in enumerate(values)]
            for column, found in zip(columns, source.engine.map("lagged regressions", tasks), strict=True):
                earlier[..., column], last[..., column] = found
        return earlier, last


def outlook(
    rule: Rule, periods: list[Period], seen: Array | None = None, means: Array | None = None
) -> Outlook:
    """`seen` holds (series, point) values of the first period. `means` are the forecasts, if made."""
    scale = np.broadcast_to(rule.scale, (len(periods), *rule.scale.shape))
    if means is None:
        first, _, _, effect = step(rule, periods[0])
        if seen is not None:
            scale = scale.copy()
            first, scale[0] = updated(rule, periods[0], first, np.ascontiguousarray(seen.T))
        means = path(rule, periods, first, effect)
    laws = partial(spread.multiples, rule.laws[0]), partial(spread.widest, rule.laws)
    return Outlook(
        means.mT, scale.mT, *laws, rule.usual.T if rule.usual.size else np.zeros(rule.scale.T.shape)
    )


def turns(
    source: Source, keywords: Mapping[str, Any], start: int, origins: Array, horizon: int
) -> Iterator[Turn]:
    source = as_observed(source, keywords["covariates"])
    usable = usable_rows(source, True)
    last = usable[min(len(usable) - 1, np.searchsorted(usable, origins[-1]) + horizon)]
    walk = Walk(source, start, int(last), horizon)
    first = int(np.searchsorted(walk.rows, origins[0])) + 1
    if first < FEWEST:
        raise InputError(f"This model needs {FEWEST} periods or more, and a window has {first}. Raise start.")
    for index, (now, then) in zip(range(first + len(origins)), pairwise(walk), strict=False):
        if index >= first:
            rule, periods, means, _ = now
            if source.covariates:
                means[len(walk.rows) + walk.known - index :] = np.nan
            whole, periods = outlook(rule, periods[:horizon], None, means), periods[:horizon]
            narrowed = rule.scale * rule.remaining[periods[0].firsts, :1]
            by_point = whole._replace(mean=then[3].T[None], scale=narrowed.T[None])
            yield Turn(whole, partial(outlook, rule, periods), by_point, {"weight": rule.weights})
