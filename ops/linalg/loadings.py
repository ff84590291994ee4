"""Loadings that are easier to read when rotated, and the distance between two loading spaces."""

from itertools import combinations

import numpy as np
from scipy.linalg import orth

from ..types import Array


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


def dual(loadings: Array) -> Array:
    """Weights W for which W'Y are the least-squares factors; orthonormal loadings are their own."""
    flat = loadings.reshape(int(np.prod(loadings.shape[:-1])), loadings.shape[-1])
    return (flat @ np.linalg.pinv(flat.T @ flat, hermitian=True)).reshape(loadings.shape)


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
