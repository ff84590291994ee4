"""Updating within a period: the errors to come, regressed on the series' and the market's errors so far."""

import numpy as np

from ...types import Array
from . import pooling
from .averages import gain
from .pooling import ratio

OWN = (0.5, 0.85, 1.0)  # what is kept of a series' errors from one point to the next
MARKET = (0.7, 0.95)  # and of the market's
INPUTS = 12
LEADS = 5
PERSISTENCE = 30  # a half-life, in periods


def leads_of(points: int) -> Array:
    """How many points ahead each regression looks. Those in between are interpolated."""
    return np.unique(np.geomspace(1, max(1, 0.7 * points), LEADS).round()).astype(int)


def inputs_of(errors: Array, variance: Array, persistence: Array) -> Array:
    """(point, input, series), each from the errors at earlier points alone."""
    wild = pooling.wild_bound(variance)
    earlier = np.vstack([np.full_like(errors[:1], np.nan), errors[:-1].clip(-wild, wild)])
    seen, bound = ~np.isnan(earlier), 2 * np.sqrt(np.nan_to_num(variance))
    earlier[~seen] = 0
    clipped, seen = earlier.clip(-bound, bound), seen.astype(float)
    common = pooling.market(clipped, seen * pooling.precision(variance))
    exposed = pooling.exposure(variance)

    inputs = np.empty((len(errors), INPUTS, errors.shape[1]))
    inputs[:, 0], inputs[:, 1:4] = earlier, _averages(earlier, seen, OWN)
    inputs[:, 4], inputs[:, 5:8] = earlier - clipped, inputs[:, :3] * persistence
    inputs[:, 8], inputs[:, 9:11] = (
        common * exposed,
        _averages(common, np.ones_like(common), MARKET) * exposed,
    )
    inputs[:, 11] = bound / 2  # an intercept, since skewed errors have their bulk off their mean
    return inputs


def _averages(values: Array, seen: Array, speeds: tuple[float, ...]) -> Array:
    """(point, speed, series) exponential averages along the points, drawn to 0 while they hold little."""
    kept, both = np.array(speeds)[:, None], np.stack([values, seen], axis=1)[:, :, None]
    sums, found = (
        np.zeros((2, len(kept), values.shape[1])),
        np.empty((len(values), len(kept), values.shape[1])),
    )
    for point, each in enumerate(both):
        sums = kept * sums + each
        found[point] = sums[0] / (sums[1] + 0.5)
    return found


class Updates:
    """The sums of the regressions, and what they gave."""

    def __init__(self, points: int, series: int) -> None:
        self.leads = leads_of(points)
        self.sums = np.zeros((points, INPUTS, INPUTS + len(self.leads)))
        self.coefficients = np.zeros((points, INPUTS, len(self.leads)))
        self.sizes = np.zeros((2, points, len(self.leads)))  # absolute errors, before and after
        self.periods, self.moments = np.zeros(series), np.zeros((2, series))

    @property
    def persistence(self) -> Array:
        """(series,) the correlation of errors at neighbouring points, less a half."""
        return np.where(self.moments[1] > 0, ratio(self.moments[0], self.moments[1]) - 0.5, 0)

    @property
    def remaining(self) -> Array:
        """(point, lead): the share of an error that an update leaves."""
        sizes = self.sizes + self.sizes.mean(axis=1, keepdims=True) / 2
        return np.where(sizes[0] > 0, ratio(sizes[1], sizes[0]), 1)

    def learn(self, errors: Array, variance: Array, firsts: Array) -> Array:
        """Returns the correction that each point had from those before it. `firsts` is as for `corrected`."""
        points = len(errors)
        inputs = inputs_of(errors, variance, self.persistence)
        inputs = inputs if len(np.unique(firsts)) == points else inputs[firsts]
        corrections, weights = self.coefficients.mT @ inputs, pooling.precision(variance)
        seen, filled = ~np.isnan(errors), np.nan_to_num(errors)
        outputs, robust = np.zeros_like(corrections), pooling.robust(errors - corrections[:, 0], weights)
        self.sizes *= pooling.KEPT
        for index, lead in enumerate(self.leads - 1):
            own, known = slice(points - lead), seen[lead:]
            left = known * (filled[lead:] - corrections[own, index])
            self.sizes[:, own, index] += [np.abs(each) @ np.sqrt(weights) for each in (filled[lead:], left)]
            outputs[:, index] = corrections[:, index]  # where nothing is known, the rule stays as it is
            outputs[own, index] += left
        self.sums = pooling.KEPT * self.sums + pooling.products(inputs, outputs, robust)
        self.coefficients = pooling.solve(self.sums)

        pairs = seen[1:] & seen[:-1]
        moments = np.array([np.sum(pairs * filled[1:] * each, axis=0) for each in (filled[:-1], filled[1:])])
        self.periods = self.periods + (moments[1] > 0)
        moments = ratio(moments, moments[1]) - self.moments
        self.moments = self.moments + gain(PERSISTENCE, self.periods) * pairs.any(axis=0) * moments
        return corrections[:, 0]


def corrected(
    errors: Array, variance: Array, persistence: Array, coefficients: Array, remaining: Array, firsts: Array
) -> tuple[Array, Array]:
    """What to add at each point, given the errors that are known; and the share of the error that is left.

    A short period is stretched, so that a value stands at several points: `firsts` is the first of each's.
    """
    points, seen = np.arange(len(errors)), ~np.isnan(errors)
    leads, cut = np.log(leads_of(len(errors))), int(np.flatnonzero(seen.any(axis=1)).max(initial=-1)) + 1

    def between(table: Array) -> Array:
        """From (…, lead) to (…, distance), for every distance from 1."""
        return table @ [np.interp(np.log(1 + points), leads, each) for each in np.eye(len(leads))]

    inputs = inputs_of(errors, variance, persistence)[firsts]
    corrections = (coefficients[:, None, :, 0] @ inputs)[:, 0]
    if cut < len(errors):
        corrections[cut:] = between(coefficients[cut]).T[: len(errors) - cut] @ inputs[cut]
    after = np.maximum.accumulate(np.where(seen, points[:, None] + 1, 0)).clip(max=points[:, None])
    shares = np.ones_like(errors)
    for start in np.unique(after):
        places = after == start
        shares[places] = between(remaining[start])[np.nonzero(places)[0] - start]
    return corrections, shares
