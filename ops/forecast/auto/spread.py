"""How large errors are: a scale that follows each series' volatility, and the errors' law on that scale."""

import numpy as np

from ...types import Array
from .averages import gain
from .pooling import ratio

SPEEDS = np.array([3, 30])[:, None]  # half-lives of a series' mean absolute error, in periods
PROFILE = 60  # and of each point's share in it
BORROWED = 20  # periods that the panel's profile counts for in a series' own
FEWEST = 4  # errors behind a scale, and periods behind a law
FINE = 32  # bins to a unit of asinh
EDGES = (np.arange(-256, 258) - 0.5) / FINE
CENTRAL = np.array([0.05, 0.95])
LAW_KEPT = 0.5 ** (1 / 250)


class Spread:
    def __init__(self, points: int, series: int) -> None:
        self.periods, self.sizes = np.zeros(series), np.zeros((len(SPEEDS), series))
        self.count, self.profile = np.zeros((2, points, series))

    def learn(self, errors: Array) -> None:
        seen, size = ~np.isnan(errors), np.nan_to_num(np.abs(errors))
        mean = ratio(size.sum(axis=0), seen.sum(axis=0))
        self.periods = self.periods + seen.any(axis=0)
        self.sizes = self.sizes + gain(SPEEDS, self.periods) * seen.any(axis=0) * (mean - self.sizes)
        seen &= self.sizes[0] > 0
        self.count += seen
        self.profile += gain(PROFILE, self.count) * seen * (ratio(size, self.sizes[0]) - self.profile)

    @property
    def variance(self) -> Array:
        """(series,), as of normal errors; NaN before the first."""
        return np.where(self.periods > 0, np.pi / 2 * self.sizes.mean(axis=0) ** 2, np.nan)

    @property
    def scale(self) -> Array:
        """(point, series) expected absolute errors; NaN where too few are known."""
        count = np.minimum(self.count, 2 * PROFILE)
        own = count * self.profile
        shared = (own.sum(axis=1) + BORROWED) / (count.sum(axis=1) + BORROWED)
        profile = (own + BORROWED * shared[:, None]) / (count + BORROWED)
        return profile * np.where(self.periods >= FEWEST, self.sizes.mean(axis=0), np.nan)


def tally(errors: Array, scale: Array) -> Array:
    """(2, bin): the shares of a period's scaled errors, and of its curves' largest, that fall in each bin."""
    scaled = errors / np.where(scale > 0, scale, np.nan)
    counts = []
    for each in (scaled, np.fmax.reduce(np.abs(scaled), axis=0)):
        bins = (np.arcsinh(each[~np.isnan(each)]) - EDGES[0]) * FINE
        found = np.bincount(bins.clip(0, len(EDGES) - 2).astype(int), minlength=len(EDGES) - 1)
        counts.append(found / max(1, len(bins)))
    return np.array(counts)


def quantiles(law: Array, probabilities: Array) -> Array:
    """Of summed tallies (bin,); NaN until they hold enough periods."""
    if law.sum() < FEWEST - 0.5:
        return np.full(len(probabilities), np.nan)
    below = np.r_[0, law.cumsum()] / law.sum()
    tilt = 1e-6 * np.linspace(0, 1, len(EDGES))  # so that empty bins leave no tie
    return np.sinh(np.interp(probabilities, (1 - 1e-6) * below + tilt, EDGES))


def multiples(laws: Array, step: int, probabilities: Array) -> Array:
    """The quantiles of scaled errors at a horizon, from the (step, bin) laws of the first few.

    Errors that grow with the horizon overlap, and so few are independent: their law is made symmetric, and
    its tails are read further out, as a conformal quantile of so few would be. Beyond the last law that is
    known, they go on growing by the same power of the horizon.
    """
    if step == 1:
        return quantiles(laws[0], probabilities)
    last = min(step, int(np.sum(laws.sum(axis=1) >= FEWEST - 0.5)))
    if last < 2:
        return np.full(len(probabilities), np.nan)
    first, half, width = (np.ptp(quantiles(laws[at - 1], CENTRAL)) for at in (1, last // 2, last))
    overlap = np.clip((width / first) ** 2 - 1, 0, last - 1) / laws[last - 1].sum()
    tails = np.minimum(probabilities, 1 - probabilities)
    tails = np.maximum(tails - (0.5 - tails) * overlap, tails / 3)
    law = (laws[last - 1] + laws[last - 1, ::-1]) / 2
    power = np.clip(np.log(width / half) / np.log(last / (last // 2)), 0, 1)
    return quantiles(law, np.where(probabilities < 0.5, tails, 1 - tails)) * (step / last) ** power


def widest(laws: Array, step: int, level: float) -> float:
    """The multiple that holds a share `level` of whole curves, from both kinds of `tally`."""
    low, high = multiples(laws[0], step, np.array([1 - level, 1 + level]) / 2)
    law = laws[:, max(1, min(step, int(np.sum(laws[1].sum(axis=1) >= FEWEST - 0.5)))) - 1]
    grown = (high - low) / np.ptp(quantiles(law[0], np.array([1 - level, 1 + level]) / 2))
    return float(np.max([-low, high, grown * quantiles(law[1], np.array([level]))[0]]))
