"""Gram matrices of periods: moving their centre, and getting coordinates back from them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..types import Array
from .operators import gram, stacked


def recentring(block: Array, moved: Array, shift: Array) -> Array:
    """What the Gram matrix of a (time, series, basis) block gains when some of its curves are shifted.

    `shift` (series, basis) is added to the curves marked in `moved` (time, series).
    """
    weights = moved.astype(float)
    half = (np.vecdot(block, shift) + weights * np.vecdot(shift, shift) / 2) @ weights.T
    return half + half.T


def recentre(matrix: Array, fitted: int) -> None:
    """Centre a Gram matrix, in place, on the mean of its first `fitted` periods."""
    matrix -= matrix[:fitted].mean(axis=0)
    matrix -= matrix[:, :fitted].mean(axis=1, keepdims=True)


def patch(block: Array, same: Array, moved: Array, shift: Array) -> Array:
    """What a centred block adds to an earlier Gram matrix of the `same` periods, to make that of all.

    Its means have since grown by `shift`, which is NaN for a series that is new. That moved the curves
    marked in `moved`: a hole filled with the mean stays at zero.
    """
    total, new = np.empty((len(same),) * 2), np.isnan(shift[:, 0])
    if not same.all():
        total[~same] = border = stacked(block[~same]) @ stacked(block).T
        total[:, ~same] = border.T
    block = block[same]
    inner = -recentring(block, moved[same], np.nan_to_num(shift))
    total[np.ix_(same, same)] = inner + gram(block[:, new]) if new.any() else inner
    return total


class Coordinates(NamedTuple):
    """Periods in orthonormal coordinates of the span of the first `fitted`."""

    values: Array  # (time, d)
    root: Array  # (d, d): the rows of the pivots
    pivots: Array
    fitted: int

    def weights(self, vectors: Array) -> Array:
        """(…, fitted) weights of the periods that add up to (…, d) vectors."""
        flat = vectors.reshape(-1, len(self.root))
        weights = np.zeros((len(flat), self.fitted))
        weights[:, self.pivots] = solve_triangular(self.root, flat.T, trans=1, lower=True).T
        return weights.reshape(*vectors.shape[:-1], self.fitted)


def coordinates(matrix: Array, fitted: int) -> Coordinates:
    """By a pivoted Cholesky root, which stops at 1e-12 of a period's squared norm: the rest is rounding."""
    known = matrix[:fitted, :fitted]
    (cholesky,) = lapack.get_lapack_funcs(["pstrf"], [known])
    root, pivots, size, _ = cholesky(known, tol=1e-12 * known.diagonal().max(), lower=True)
    root, pivots = np.tril(root[:size, :size]), pivots[:size] - 1
    values = solve_triangular(root, matrix[pivots], lower=True, overwrite_b=True, check_finite=False).T
    return Coordinates(values, root, pivots, fitted)
