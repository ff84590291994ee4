"""Symmetric eigenproblems, largest first, with signs that do not depend on order or chunks."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh, orth

from ..types import Array


def signs(vectors: Array) -> Array:
    """±1 for each column, to make its entry of largest size positive."""
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=-2, keepdims=True), axis=-2)
    return np.where(largest < 0, -1.0, 1.0)


def eigenpairs(matrix: Array, count: int | None = None) -> tuple[Array, Array]:
    """The leading eigenvalues and eigenvectors of a nonnegative definite matrix."""
    size = len(matrix)
    if count is not None and count < size // 4:
        values, vectors = eigh(matrix, subset_by_index=(size - count, size - 1), check_finite=False)
    else:
        values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    return np.maximum(values, 0), vectors * signs(vectors)


def matrix_root(matrix: Array, count: int | None = None) -> Array:
    """An R with RR' equal to a nonnegative definite matrix, or to its `count` leading components."""
    return root_of(*eigenpairs(matrix, count))


def root_of(values: Array, vectors: Array) -> Array:
    """The same from (…, k) eigenvalues and (…, d, k) eigenvectors."""
    return vectors * np.sqrt(values)[..., None, :]


def significant_pairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """`eigenpairs` without those below 1e-13 of the largest, which are rounding."""
    values, vectors = eigenpairs(matrix, count)
    kept = int((values > 1e-13 * values[0]).sum())
    return values[:kept], vectors[:, :kept]


def leading_axes(values: Array, count: int | None) -> tuple[Array | None, float]:
    """The (d, count) principal axes of centred (time, d) values, and the sum of squares that they leave.

    There are no axes where `count` would cut nothing.
    """
    if count is None or count >= min(values.shape):
        return None, 0.0
    squares, axes = leading_vectors(values, count)
    return axes, max(0.0, float(np.vdot(values, values) - squares.sum()))


def leading_vectors(values: Array, count: int) -> tuple[Array, Array]:
    """The leading `significant_pairs` of X'X for (time, d) values X, from the smaller of X'X and XX'."""
    if not count:
        return np.zeros(0), np.zeros((values.shape[1], 0))
    if len(values) >= values.shape[1]:
        return significant_pairs(values.T @ values, count)
    squares, vectors = significant_pairs(values @ values.T, count)
    return squares, values.T @ vectors / np.sqrt(squares)


def iterated_eigenpairs(
    multiply: Callable[[Array], Array], start: Array, wanted: Callable[[Array], int], rounds: int = 30
) -> tuple[Array, Array, Array]:
    """Block Lanczos for a matrix known only by its products: values, vectors and relative residuals.

    Returns as many pairs as `start` has columns. It stops once the first `wanted(values)` vectors are
    good to 1e-8 and all the values move by less than 1% a round.
    """
    count = start.shape[1]
    space = orth(start)
    image = latest = multiply(space)
    before = np.zeros(count)
    while True:
        values, small = eigenpairs((space.T @ image + image.T @ space) / 2, count)
        vectors = space @ small
        floor = np.maximum(values, 1e-12 * values[0] + 1e-300)
        residuals = np.linalg.norm(image @ small - vectors * values, axis=0) / floor
        settled = (residuals[: wanted(values)] < 1e-8).all() and (values - before < 0.01 * floor).all()
        fresh = latest - space @ (space.T @ latest)
        rounds -= 1
        if settled or not rounds or np.abs(fresh).max() <= 1e-13 * values[0] or len(space.T) >= len(space):
            return values, vectors * signs(vectors), residuals
        fresh = orth(fresh, rcond=1e-10)
        fresh = orth(fresh - space @ (space.T @ fresh), rcond=1e-3)
        latest, before = multiply(fresh), values
        space, image = np.hstack([space, fresh]), np.hstack([image, latest])


def loading_signs(loadings: Array, factors: Array) -> Array:
    """(..., direction) ±1 that make the largest of each (..., coordinate, direction) loading positive.

    Where two coordinates of opposite sign tie, the largest of the (..., time, direction) factor decides.
    """
    high, low = loadings.max(axis=-2), loadings.min(axis=-2)
    tied = np.abs(high + low) <= 1e-7 * (high - low)
    flips = np.where(high + low < 0, -1.0, 1.0)
    return np.where(tied, signs(factors)[..., 0, :], flips) if (tied & (high > low)).any() else flips
