"""Candidates and their combination, learnt one period at a time. So every past error is out of sample."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...types import Array
from . import averages, factors, intraday, pooling, spread
from .averages import Averages
from .effects import Effects

CANDIDATES = ("random-walk", "mean", "two-averages", "factors", "pooled", "kernel", "pointwise")
POOLED = 4  # stands in for the candidates after it, where they have no forecast
BLEND_KEPT = 0.5 ** (1 / 90)
SEASONAL = 0.1  # the step of each place's average in the cycle
MOST_JUDGED = 24  # horizons whose errors are followed


class Period(NamedTuple):
    """What is known of a period beforehand."""

    flags: Array  # of the calendar
    slot: int  # its place in the week, or the like
    firsts: Array  # as for `intraday.corrected`
    drivers: Array  # (driver, point, series): how covariates stand to their recent values


class Rule(NamedTuple):
    """All that forecasts from one origin need."""

    past: Averages
    seasonal: Sequence[Array] | Array  # (slot, point, series)
    effects: Array  # (flag, point)
    transition: Array  # of the factors
    coefficients: Array  # (point, input)
    weights: Array  # (candidate,)
    lagged: Array  # (step, 2, point, series): the last candidates' forecasts, as far as they go
    variance: Array  # (series,)
    scale: Array  # (point, series)
    laws: Array  # (2, step, bin): of scaled errors, and of each curve's largest
    persistence: Array  # (series,); this and the rest are for updating
    updates: Array  # (point, input, lead)
    remaining: Array  # (point, lead)
    usual: Array = np.zeros(0)  # for a volume, what a `Schedule` gives


class Step(NamedTuple):
    mean: Array
    candidates: Array  # (point, candidate, series)
    inputs: Array
    effect: Array


def step(rule: Rule, period: Period) -> Step:
    past = rule.past
    effect = (period.flags @ rule.effects)[:, None] * pooling.exposure(rule.variance)
    seasonal = rule.seasonal[period.slot]
    more = [effect, effect.mean(axis=0), seasonal, seasonal.mean(axis=0), *(period.drivers * past.moves)]
    inputs, base = averages.inputs_of(past, rule.variance, more), averages.two_averages(past)
    pooled = base + effect + (rule.coefficients[:, None] @ inputs)[:, 0]
    lagged = np.where(np.isnan(rule.lagged[0]), pooled, rule.lagged[0]) if len(rule.lagged) else [pooled] * 2
    by_factors = past.mean + factors.moved(rule.transition, past.last - past.mean)
    candidates = np.stack([past.last, past.mean, base, by_factors, pooled, *lagged], axis=1)
    return Step(np.where(past.periods > 0, rule.weights @ candidates, np.nan), candidates, inputs, effect)


def path(rule: Rule, periods: Sequence[Period], first: Array, effect: Array) -> Array:
    """(step, point, series): the `first` period's values, then each forecast taken as the next's past."""
    found = [first]
    for period in periods[1:]:
        rule = rule._replace(past=averages.absorb(rule.past, found[-1], effect), lagged=rule.lagged[1:])
        mean, _, _, effect = step(rule, period)
        found.append(mean)
    return np.stack(found)


def updated(rule: Rule, period: Period, mean: Array, seen: Array) -> tuple[Array, Array]:
    """The forecast given the values `seen`, which come back as they are; and the scale of its errors."""
    tables = rule.persistence, rule.updates, rule.remaining
    corrections, shares = intraday.corrected(seen - mean, rule.variance, *tables, period.firsts)
    unseen = np.isnan(seen)
    return np.where(unseen, mean + corrections, seen), np.where(unseen, rule.scale * shares, 0)


class Learner:
    """Call `forecast`, then `learn` and `learn_updates`, in turn. The last forecast came from `rule`."""

    def __init__(self, points: int, series: int, flags: int, cycle: int, drivers: int, horizon: int) -> None:
        size, count = averages.INPUTS + 4 + drivers, len(CANDIDATES)
        self.past, self.seasonal = averages.no_averages(points, series), [np.zeros((points, series))] * cycle
        self.effects, self.spread = Effects(flags, points), spread.Spread(points, series)
        self.factors, self.updates = factors.Factors(points), intraday.Updates(points, series)
        self.sums = np.zeros((points, size, size + 1))
        self.errors = np.zeros((count, count))  # the candidates' weighted error products
        self.laws = np.zeros((2, min(horizon, MOST_JUDGED), len(spread.EDGES) - 1))
        self.wild = np.zeros(series, int)  # the values that were bounded
        self.pending: deque[tuple[list[Array], Array]] = deque(maxlen=self.laws.shape[1])

    def forecast(self, periods: Sequence[Period], lagged: Array) -> Array:
        """(step, point, series) for the coming periods. `lagged` is as in a `Rule`."""
        count = self.tried = len(CANDIDATES) if len(lagged) and not np.isnan(lagged[0]).all() else POOLED + 1
        self.period = periods[0]
        self.rule = Rule(
            self.past,
            list(self.seasonal),
            self.effects.curves,
            self.factors.transition,
            pooling.solve(self.sums)[..., 0],
            np.pad(pooling.blend(self.errors[:count, :count]), (0, len(CANDIDATES) - count)),
            lagged,
            self.spread.variance,
            self.spread.scale,
            self.laws,
            self.updates.persistence,
            self.updates.coefficients,
            self.updates.remaining,
        )
        self.step = step(self.rule, self.period)
        found = path(self.rule, periods, self.step.mean, self.step.effect)
        self.pending.appendleft(([each.copy() for each in found[: self.laws.shape[1]]], self.rule.scale))
        return found

    def relative_errors(self) -> Array:
        """Each candidate's past error as a multiple of that of the present weights; NaN if it has none."""
        least = self.rule.weights @ self.errors @ self.rule.weights
        known = (np.arange(len(CANDIDATES)) < self.tried) & (least > 0)
        return np.where(known, np.sqrt(pooling.ratio(np.diagonal(self.errors), least)), np.nan)

    def learn_updates(self, values: Array) -> Array:
        """Returns each point's forecast from all before it. It may run while `learn` does."""
        mean = self.step.mean
        return mean + self.updates.learn(values - mean, self.rule.variance, self.period.firsts)

    def learn(self, values: Array) -> None:
        """Take in the first period that was forecast."""
        (mean, candidates, inputs, effect), variance = self.step, self.rule.variance
        whole, weights = values - mean, pooling.precision(variance)
        errors = pooling.tamed(whole, np.where(self.spread.periods < spread.FEWEST, np.nan, variance))
        self.laws = spread.LAW_KEPT * self.laws
        for index, (means, scale) in enumerate(self.pending):
            if means:
                self.laws[:, index] += spread.tally(values - means.pop(0), scale)

        wild = np.abs(errors) < np.abs(whole)
        values, self.wild = np.where(wild, mean + errors, values), self.wild + wild.sum(axis=0)
        robust, known = pooling.robust(errors, weights), ~np.isnan(errors)
        missed = values[:, None] - candidates
        missed.mT[~known] = 0
        self.errors = BLEND_KEPT * self.errors + pooling.products(missed, missed[:, :0], robust).sum(axis=0)
        surprise = missed[:, CANDIDATES.index("two-averages")]
        left = known * (surprise - effect)
        self.sums = pooling.KEPT * self.sums + pooling.products(inputs, left[:, None], robust)
        if robust.any():
            self.effects.learn(self.period.flags, pooling.market(surprise, known * weights)[:, 0])
        seasonal = self.seasonal[self.period.slot]
        self.seasonal[self.period.slot] = seasonal + SEASONAL * (left - known * seasonal)

        self.spread.learn(errors)
        before, self.past = self.past, averages.absorb(self.past, values, effect)
        self.factors.learn(
            before.last - before.mean, self.past.last - before.mean, weights * known.any(axis=0)
        )
