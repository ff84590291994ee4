"""Intraday volume as in Chen, Feng and Palomar (2016): a daily level, a profile and a passing surge."""

import numpy as np
import scipy

from ..types import Array


def log_volumes(random: np.random.Generator, periods: int, series: int, points: int) -> Array:
    """(time, series, point). The level and the surge each have a part that all series share."""

    def persistent(shape: tuple[int, ...], kept: float, axis: int) -> Array:
        shocks = random.normal(size=shape) + random.normal(size=(shape[0], 1, shape[2]))
        return np.asarray(scipy.signal.lfilter([1], [1, -kept], shocks, axis=axis))

    profile = 3 * (np.linspace(0, 1, points) - 0.55) ** 2 + 0.1 * random.normal(size=(series, points))
    profile[:, 0] += 0.7
    profile[:, -1] += 1.2
    level = random.uniform(8, 11, (series, 1)) + 0.12 * persistent((periods, series, 1), 0.8, 0)
    surge = 0.1 * persistent((periods, series, points), 0.8, 2)
    return level + profile + surge + 0.25 * random.normal(size=surge.shape)
