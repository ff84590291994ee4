"""White-noise tests of what orthonormal loadings and their factors leave of each series."""

from collections.abc import Iterator

import numpy as np

from ..linalg import operators
from ..stats.portmanteau import lagged_sums, portmanteau, portmanteau_of_sums
from ..types import Array

ROUNDING = 1e-18  # of a series' sum of squares: a smaller residual is not tested
BATCH_VALUES = 2**18


def _batches(block: Array, loadings: Array, factors: Array) -> Iterator[tuple[Array, Array]]:
    """A few series at a time: their (series, time, basis) residuals, and their own sums of squares."""
    step = max(1, BATCH_VALUES // block[:, 0].size)
    by_factor = np.ascontiguousarray(factors.swapaxes(0, 1))
    for start in range(0, len(loadings), step):
        part = block[:, start : start + step].transpose(1, 0, 2).copy()
        weights = loadings[start : start + step]
        squares = _squares(part)
        part -= np.tensordot(weights, by_factor, 1) if loadings.ndim == 2 else factors @ weights.mT
        yield part, squares


def p_values(block: Array, loadings: Array, factors: Array, lags: int) -> Array:
    """Of each series in a (time, series, basis) block; NaN where nothing is left."""
    found = []
    for part, squares in _batches(block, loadings, factors):
        found.append(np.where(_testable(_squares(part), squares), portmanteau(part, lags), np.nan))
    return np.concatenate(found)


def residual_sums(block: Array, overlap: int, loadings: Array, lags: int) -> Array:
    """(series, lag, ·): the residuals' products and sums of norms, and the curves' own squares."""
    factors = (operators.project if loadings.ndim == 2 else operators.score)(block, loadings)
    packed = []
    for part, squares in _batches(block, loadings, factors):
        products, sums = lagged_sums(part, lags, overlap)
        squares = np.broadcast_to(squares[:, None, None], (*sums.shape[:2], 1))
        packed.append(np.concatenate([products.reshape(*sums.shape[:2], -1), sums, squares], axis=2))
    return np.concatenate(packed)


def p_values_of_sums(packed: Array, periods: int, size: int) -> Array:
    """The same p-values from `residual_sums` added over slabs of periods."""
    products, sums = packed[..., :-4].reshape(len(packed), -1, size, size), packed[..., -4:-1]
    left = np.einsum("jbb->j", products[:, 0])
    return np.where(_testable(left, packed[:, 0, -1]), portmanteau_of_sums(products, sums, periods), np.nan)


def _testable(left: Array, squares: Array) -> Array:
    return (left > ROUNDING * squares) & (squares > 0)


def _squares(part: Array) -> Array:
    return np.vecdot(operators.stacked(part), operators.stacked(part))
