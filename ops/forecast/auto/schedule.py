"""Each point's share of a period's volume.

A forecast of the logarithm says little of the mean where many points have no trade, and makes the busy
points look far too busy. So the more of those a series has, the more its shares are its own past ones.
"""

import numpy as np

from ...types import Array
from .averages import gain
from .pooling import ratio

HALF_LIFE = 20
THIN = 0.1  # the share of points without a trade, from which past shares count alone


class Schedule:
    def __init__(self, points: int, series: int) -> None:
        self.shares, (self.empty, self.periods) = np.zeros((points, series)), np.zeros((2, series))

    def learn(self, volumes: Array) -> Array:
        """Returns the (point, series) past shares times their weight."""
        known = np.nan_to_num(volumes)
        total = known.sum(axis=0)
        self.periods += total > 0
        step = gain(HALF_LIFE, self.periods) * (total > 0)
        self.shares += step * (ratio(known, total) - self.shares)
        self.empty += step * (np.mean(volumes == 0, axis=0) - self.empty)
        return self.shares * np.minimum(1, self.empty / THIN)
