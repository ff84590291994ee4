"""What is remembered of each series: moving averages of its level and its shape, and inputs made of them."""

from typing import NamedTuple

import numpy as np
import scipy

from ...types import Array
from .pooling import exposure, market, precision, ratio

# Half-lives, in periods. The first of each are those of the two averages; the second level is the last.
LEVELS = np.array([3, 1e-9, 1, 12, 50])[:, None]
SHAPES = np.array([20, 4, 80])[:, None, None]
MOVES = 250
INPUTS = 20


class Averages(NamedTuple):
    counts: Array  # (point, series) values seen
    periods: Array  # (series,) periods seen
    levels: Array  # (speed, series)
    shapes: Array  # (speed, point, series) departures from the level
    mean: Array  # (point, series), as are the next two
    last: Array
    change: Array  # into the last period
    moves: Array  # (series,) the usual size of a change


def no_averages(points: int, series: int) -> Averages:
    counts, mean, last, change = np.zeros((4, points, series))
    levels, shapes = np.zeros((len(LEVELS), series)), np.zeros((len(SHAPES), points, series))
    return Averages(counts, np.zeros(series), levels, shapes, mean, last, change, np.zeros(series))


def gain(half_life: Array | float, count: Array) -> Array:
    """An exponential average's step. It starts as a plain mean."""
    return np.maximum(1 - 0.5 ** (1 / half_life), 1 / np.maximum(1, count))


def absorb(past: Averages, values: Array, effect: Array) -> Averages:
    """Take in a period. The calendar's `effect` on it is kept out of the levels and shapes."""
    seen = ~np.isnan(values)
    number = seen.sum(axis=0)
    count, periods = past.counts + seen, past.periods + (number > 0)
    departure = np.where(seen, values - effect - past.shapes[0], 0)
    level = np.where(number > 0, ratio(departure.sum(axis=0), number), past.levels[0])
    levels = past.levels + gain(LEVELS, periods) * (number > 0) * (level - past.levels)
    own = np.where(seen, values, level + past.shapes[0] + effect)
    shapes = past.shapes + gain(SHAPES, count) * seen * (own - effect - level - past.shapes)
    mean = np.where(count > 0, past.mean + seen * ratio(own - past.mean, count), own)
    last = np.where(number > 0, own, past.last)
    change = (last - past.last) * (past.periods > 0)
    moves = past.moves + gain(MOVES, past.periods) * (number > 0) * (np.abs(change).mean(axis=0) - past.moves)
    return Averages(count, periods, levels, shapes, mean, last, change, moves)


def two_averages(past: Averages) -> Array:
    return past.levels[0] + past.shapes[0]


def inputs_of(past: Averages, variance: Array, more: list[Array]) -> Array:
    """(point, input, series), all in the values' units. They explain what `two_averages` leaves."""
    points, series = past.last.shape
    weights, exposed = precision(variance) * (past.periods > 0), exposure(variance)
    shape, recent, lasting = past.shapes
    levels = past.levels[1:] - past.levels[0]
    latest = past.last - past.levels[1] - shape
    recent = recent - shape

    def common(values: Array) -> Array:
        return market(values, weights) * exposed

    def smooth(values: Array) -> Array:
        return scipy.ndimage.uniform_filter1d(values, 2 * (points // 12) + 1, axis=0, mode="nearest")

    own = shape - market(shape, weights * past.counts) * exposed
    rough = own - smooth(own)
    bound = np.sqrt(np.nan_to_num(variance)) / 2
    columns = [
        *levels,
        levels[0].clip(-bound, bound),
        *common(levels[[0, 2]]),
        latest[-1 - points // 7 :].mean(axis=0),
        latest[-1],
        latest,
        smooth(latest),
        recent,
        smooth(recent),
        common(recent),
        lasting - shape,
        own,
        rough,
        own / (1 + past.counts),
        rough / (1 + past.counts),
        past.change,
        *more,
    ]
    inputs = np.empty((points, len(columns), series))
    for index, column in enumerate(columns):
        inputs[:, index] = column
    return inputs
