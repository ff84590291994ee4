"""Simple forecasts of each series on its own, from sums that move with the window."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..curves.gaps import previous_index
from ..types import Array

COMPONENTS = 3
DECAY = 0.0609  # a month: Diebold and Li (2006)
LEVEL_LIFE, SHAPE_LIFE = 3, 20  # the two averages' half-lives, in periods


class Past(NamedTuple):
    """A window as the baselines need it. The moments are over successive periods that are both present."""

    last: Array  # (series, basis): the latest curve
    mean: Array  # of all the window's curves
    before: Array  # the mean of the pairs' earlier curves
    after: Array  # and of their later ones
    variance: Array  # (series, basis, basis), of the earlier curves
    covariance: Array  # of the earlier with the later


def moving_past(values: Array, present: Array, spans: Sequence[tuple[int, int]]) -> Iterator[Past]:
    """The `Past` of each (start, stop) of (time, series, basis) values. Neither end may move back."""
    series, size = values.shape[1:]
    latest, each = previous_index(present, 0), np.arange(series)
    reference = values[latest[0], each]

    def sums(start: int, stop: int, overhang: int) -> Array:
        """Of the curves from `start` to `stop` and the pairs that begin there, with a 1 put before each."""
        rows = slice(start, stop + overhang)
        padded = np.insert(values[rows] - reference, 0, 1, axis=2) * present[rows, :, None]
        own = padded.transpose(1, 0, 2)
        pairs = np.concatenate([own[:, :-1], own[:, 1:]], axis=2) * (own[:, :-1, :1] * own[:, 1:, :1])
        return np.concatenate(
            [own[:, : stop - start].sum(axis=1)[:, :, None], own[:, :-1].mT @ pairs], axis=2
        )

    start = top = spans[0][0]
    total = np.zeros((series, size + 1, 2 * size + 3))
    for first, stop in spans:
        for low, high, sign in ((top, stop - 1, 1), (start, first, -1)):
            for row in range(low, high, 256):
                total += sign * sums(row, min(high, row + 256), 1)
        start, top = first, stop - 1
        singles = total[:, :, 0] + sums(top, stop, 0)[:, :, 0]
        pairs = total[:, :, 1:] / np.maximum(1, total[:, :1, 1:2])
        mean = singles[:, 1:] / np.maximum(1, singles[:, :1])
        paired = total[:, :1, 1] > 0
        before, after = pairs[:, 1:, 0], np.where(paired, pairs[:, 0, size + 2 :], mean)
        yield Past(
            values[latest[top], each],
            reference + mean,
            reference + before,
            reference + after,
            pairs[:, 1:, 1 : size + 1] - before[:, :, None] * before[:, None],
            pairs[:, 1:, size + 2 :] - before[:, :, None] * after[:, None],
        )


def random_walk(past: Past, horizon: int) -> Array:
    """(horizon, series, basis), as for all the baselines."""
    return np.broadcast_to(past.last, (horizon, *past.last.shape))


def mean(past: Past, horizon: int) -> Array:
    return np.broadcast_to(past.mean, (horizon, *past.mean.shape))


def autoregression(past: Past, horizon: int) -> Array:
    """An AR(1) with a mean curve and one coefficient for the whole curve."""
    slope = _ratio(*(np.trace(each, axis1=1, axis2=2) for each in (past.covariance, past.variance)))
    return _iterate(past, slope[:, None, None] * np.eye(past.last.shape[1]), horizon)


def component_autoregression(past: Past, horizon: int) -> Array:
    """A VAR(1) on the leading functional principal components (Aue, Norinho and Hörmann, 2015)."""
    values, vectors = np.linalg.eigh(past.variance)
    values, vectors = values[:, -COMPONENTS:], vectors[:, :, -COMPONENTS:]
    inverse = _ratio(np.ones_like(values), values * (values > 1e-10 * values[:, -1:]))
    slopes = inverse[:, :, None] * (vectors.mT @ past.covariance @ vectors)
    return _iterate(past, vectors @ slopes @ vectors.mT, horizon)


def nelson_siegel_loadings(months: Array) -> Array:
    """(maturity, 3): level, slope and curvature."""
    scaled = np.maximum(DECAY * months, 1e-12)
    slope = -np.expm1(-scaled) / scaled
    return np.stack([np.ones_like(slope), slope, slope - np.exp(-scaled)], axis=1)


def nelson_siegel(past: Past, horizon: int, to_factors: Array, joint: bool = False) -> Array:
    """(horizon, series, 3) factors, by an AR(1) each or one `joint` VAR(1); `to_factors` is (basis, 3)."""
    moments = [to_factors.T @ each @ to_factors for each in past[4:]]
    factors = Past(*(each @ to_factors for each in past[:4]), *moments)
    if joint:
        return _iterate(factors, np.linalg.pinv(moments[0], 1e-10, hermitian=True) @ moments[1], horizon)
    slopes = _ratio(*(np.diagonal(each, axis1=1, axis2=2) for each in moments[::-1]))
    return _iterate(factors, slopes[:, :, None] * np.eye(3), horizon)


def two_averages(values: Array) -> Array:
    """The forecast after each period of (time, series, point) values, which may have holes.

    It is an exponential average of the periods' mean levels, plus one of each point's departure from them.
    """
    found, level, shape = np.empty_like(values), np.full((values.shape[1], 1), np.nan), values[0] * np.nan
    for index, own in enumerate(values):
        count = np.sum(~np.isnan(own), axis=1, keepdims=True)
        mean = np.nansum(own, axis=1, keepdims=True) / np.where(count > 0, count, np.nan)
        level, shape = _moved(level, mean, LEVEL_LIFE), _moved(shape, own - mean, SHAPE_LIFE)
        found[index] = level + np.where(np.isnan(shape), 0, shape)
    return found


def _moved(average: Array, new: Array, half_life: float) -> Array:
    moved = new + 0.5 ** (1 / half_life) * (average - new)
    return np.where(np.isnan(moved), np.fmax(average, new), moved)


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.inf)


def _iterate(past: Past, slopes: Array, horizon: int) -> Array:
    path = [past.last]
    for _ in range(horizon):
        path.append(past.after + ((path[-1] - past.before)[:, None] @ slopes)[:, 0])
    return np.stack(path[1:])
