"""The white-noise test for curves of Zhang (2016), "White noise testing and model diagnostic checking for
functional time series".

The statistic is a Cramér-von Mises distance of the periodogram from a flat spectrum. With Γ_h the
autocovariance at lag h, it is in proportion to Σ_h ‖Γ_h + Γ_h'‖² / h². Its null law comes from resampling
blocks of the centred lagged products, so it allows any dependence in the volatility.
"""

from functools import lru_cache

import numpy as np

from ..types import Array

MOST_LAGS = 100  # the later ones have 0.6% of the weight
MOST_BLOCKS = 128
DRAWS = 9999


@lru_cache(maxsize=1)
def block_counts(periods: int, seed: int) -> Array:
    """(draw, block): how often each block of the periods after the first is drawn, less once."""
    length = -(-(periods - 1) // MOST_BLOCKS)
    blocks = -(-(periods - 1) // length)
    return np.random.default_rng(abs(seed)).multinomial(blocks, np.full(blocks, 1 / blocks), DRAWS) - 1.0


def spectral_test(values: Array, present: Array, seed: int) -> Array:
    """The p-values of centred (series, time, dimension) values, which are zero where not `present`."""
    counts = block_counts(values.shape[1], seed)
    return np.array([_p_value(*each, counts) for each in zip(values, present, strict=True)])


def _p_value(values: Array, present: Array, counts: Array) -> float:
    blocks = counts.shape[1]
    length = -(-(len(values) - 1) // blocks)
    reach = min(MOST_LAGS, len(values) - 1)
    padded = np.pad(np.column_stack([values, present]), ((reach, blocks * length + 1 - len(values)), (0, 0)))
    later = padded[reach + 1 :].reshape(blocks, length, -1)
    row, column = np.triu_indices(values.shape[1])
    statistic, overlaps = 0.0, np.zeros((blocks, blocks))
    for lag in range(1, reach + 1):
        products = later.mT @ padded[reach + 1 - lag : -lag].reshape(later.shape)
        sums = (products[:, row, column] + products[:, column, row]) * np.where(row < column, 2**0.5, 1) / lag
        total, terms = sums.sum(axis=0), products[:, -1, -1]
        sums -= np.outer(terms / max(1, terms.sum()), total)
        statistic += total @ total
        overlaps += sums @ sums.T
    return (1 + np.count_nonzero(np.vecdot(counts @ overlaps, counts) >= statistic)) / (1 + len(counts))
