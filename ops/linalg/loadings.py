"""Loadings that are easier to read: rotated, or sparse. And the distance between two loading spaces."""

from itertools import combinations

import numpy as np
from scipy.linalg import orth

from ..types import Array

ROUNDS = 30


def distance(first: Array, second: Array) -> float:
    """√(1 - tr(P₁P₂) / max(r₁, r₂)) for orthonormal columns, by a residual, so as to be exact near 0."""
    narrow, wide = sorted((first, second), key=lambda each: each.shape[1])
    left = wide - narrow @ (narrow.T @ wide)
    return float(np.sqrt(min(1, np.vdot(left, left) / max(1, wide.shape[1]))))


def span(values: Array) -> Array:
    """Orthonormal columns that span (…, direction) loadings of any lengths."""
    values = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
    lengths = np.linalg.norm(values, axis=0)
    return orth(values[:, lengths > 0] / lengths[lengths > 0]) if lengths.any() else values[:, :0]


def varimax(loadings: Array, tolerance: float = 1e-9) -> Array:
    """The rotation of (series, factor) loadings with the most variance among their squares (Kaiser, 1958)."""
    columns, series = loadings.T.copy(), len(loadings)
    for _ in range(200):
        largest = 0.0
        for i, j in combinations(range(len(columns)), 2):
            pair = columns[i] + 1j * columns[j]
            squares = pair**2
            spread = squares @ squares - squares.sum() ** 2 / series
            angle = np.angle(spread) / 4 if abs(spread) > 1e-12 / series else 0.0
            pair *= np.exp(-1j * angle)
            columns[i], columns[j], largest = pair.real, pair.imag, max(largest, abs(angle))
        if largest < tolerance:
            break
    return columns.T


def row_sparse(root: Array, rank: int, nonzero: int) -> Array:
    """Orthonormal K with `nonzero` rows that makes tr K'MK large, for M = root·root', largest column first.

    Alternates between the best rows for the present scores and the best K on those rows, so the trace rises.
    """
    loadings, image, before = np.zeros((len(root), rank)), root[:, :rank], None
    for _ in range(ROUNDS):
        rows = _largest(np.vecdot(image, image), nonzero)
        if before is not None and np.array_equal(rows, before):
            break
        left, _, right = np.linalg.svd(root[rows], full_matrices=False)
        loadings[:], image, before = 0, root @ right[:rank].T, rows
        loadings[rows] = left[:, :rank]
    return loadings


def column_sparse(root: Array, rank: int, nonzero: int) -> Array:
    """As `row_sparse`, with `nonzero` entries in each column (Guo et al., eq. 21 with τ = 0).

    Columns are found in turn, each exactly orthogonal to those before. The problem has local maxima, and
    the varimax rotation of the eigenvectors is a better start than the eigenvectors.
    """
    starts = varimax(np.linalg.svd(root[:, :rank], full_matrices=False)[0], 1e-2)
    starts = starts[:, np.argsort(-np.linalg.norm(root.T @ starts, axis=0))]
    loadings = np.zeros_like(starts)
    for column, image in enumerate(starts.T):
        earlier, best, before = loadings[:, :column], -1.0, None
        for _ in range(ROUNDS):
            rows = _largest(np.abs(image - earlier @ (earlier.T @ image)), nonzero)
            if before is not None and np.array_equal(rows, before):
                break
            vector = _best_orthogonal(root[rows], earlier[rows])
            scores = vector @ root[rows]
            if scores @ scores <= best * (1 + 1e-9):
                break
            loadings[:, column], image, best, before = 0, root @ scores, scores @ scores, rows
            loadings[rows, column] = vector
    return loadings


def _best_orthogonal(root: Array, others: Array) -> Array:
    """The unit v with the largest ‖v'root‖ among those orthogonal to the columns of `others`."""
    taken, sizes, _ = np.linalg.svd(others, full_matrices=False)
    taken = taken[:, sizes > 1e-13]
    free = root - taken @ (taken.T @ root)
    if np.abs(free).max() <= 1e-10 * np.abs(root).max():  # nothing is left, so any direction will do
        free = np.eye(len(root)) - taken @ taken.T
    if len(free) < free.shape[1]:
        vector = np.linalg.eigh(free @ free.T)[1][:, -1]
    else:
        vector = free @ np.linalg.eigh(free.T @ free)[1][:, -1]
    vector -= taken @ (taken.T @ vector)
    return vector / np.linalg.norm(vector)


def _largest(sizes: Array, count: int) -> Array:
    return np.sort(np.argsort(-sizes, kind="stable")[:count])
