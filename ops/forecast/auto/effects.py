"""What is known of a period beforehand: the calendar's effect on the market, and covariates' moves."""

import numpy as np

from ...types import Array
from .averages import absorb, no_averages, two_averages
from .pooling import KEPT, ratio

RIDGE = 0.3  # in periods
DOUBT = 4  # squared standard errors, up to which an effect counts as none
DRIVERS = 3  # inputs for each covariate
WILD = 8  # usual moves, to which they are clipped


class Effects:
    """A regression of the market's surprise on the calendar's flags, for its level and for each point."""

    def __init__(self, flags: int, points: int) -> None:
        self.sums = np.zeros((flags, flags + 1 + points))
        self.noise, self.periods = np.zeros(1 + points), 0.0
        self.curves = np.zeros((flags, points))

    def learn(self, flags: Array, surprise: Array) -> None:
        size, level = len(flags), surprise.mean()
        left = surprise - flags @ self.curves
        self.sums = KEPT * self.sums + np.outer(flags, np.r_[flags, level, surprise - level])
        self.noise = KEPT * self.noise + np.r_[left.mean(), left - left.mean()] ** 2
        self.periods = KEPT * self.periods + 1
        inverse = np.linalg.inv(self.sums[:, :size] + RIDGE * np.eye(size))
        found = inverse @ self.sums[:, size:]
        doubt = DOUBT * np.outer(np.diagonal(inverse), self.noise / self.periods)
        found *= ratio((found**2 - doubt).clip(0), found**2)
        self.curves = found[:, :1] + found[:, 1:]


class Drivers:
    """Covariates as inputs that series can share: what the naive rules leave of them, in usual moves."""

    def __init__(self, covariates: int, points: int, series: int) -> None:
        self.pasts = [no_averages(points, series)] * covariates

    def take(self, values: Array) -> Array:
        """(driver, point, series) from the next (covariate, point, series). A hole is as it last was."""
        found = []
        for index, (past, own) in enumerate(zip(self.pasts, values, strict=True)):
            filled = np.where(np.isnan(own), past.last, own)
            found += [ratio(filled - each, past.moves) for each in (past.last, past.mean, two_averages(past))]
            self.pasts[index] = absorb(past, own, np.zeros(1))
        return np.reshape(found, (len(found), *values.shape[1:])).clip(-WILD, WILD)
