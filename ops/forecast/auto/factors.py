"""Otto and Salish's predictive factors with a VAR(1), from running products that all series share."""

from functools import cache

import numpy as np

from ...types import Array
from .pooling import KEPT

SIZE = 16  # basis functions
RANK = 3


@cache
def cosines(points: int) -> Array:
    """An orthonormal (basis, point) frame."""
    waves = np.cos(np.pi * np.outer(np.arange(min(SIZE, points)), np.arange(points) + 0.5) / points)
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


class Factors:
    def __init__(self, points: int) -> None:
        self.sums = np.zeros((2, *[len(cosines(points))] * 2))  # of the earlier curves with each, at lag 0, 1

    def learn(self, before: Array, after: Array, weights: Array) -> None:
        """From two successive periods' centred curves, and each series' weight."""
        pair = cosines(len(before)) @ np.stack([before, after])
        self.sums = KEPT * self.sums + (pair * weights) @ pair[0].T

    @property
    def transition(self) -> Array:
        """(basis, basis), from one centred curve to the next. The loadings are the lagged product's."""
        loadings = np.linalg.svd(self.sums[1])[0][:, :RANK]
        variance, covariance = loadings.T @ self.sums @ loadings
        return loadings @ covariance @ np.linalg.pinv(variance, 1e-10, hermitian=True) @ loadings.T


def moved(transition: Array, centred: Array) -> Array:
    frame = cosines(len(centred))
    return frame.T @ (transition @ (frame @ centred))
