"""False discovery control across many tests (Benjamini and Hochberg, 1995)."""

import numpy as np

from ..types import Array


def adjusted_p_values(p_values: Array) -> Array:
    """For each test along the first axis, the least false discovery rate at which it rejects.

    NaN marks a test that was not made: it stays NaN, and is not counted.
    """
    order = np.argsort(p_values, axis=0)
    ranks = np.arange(1, len(p_values) + 1).reshape(-1, *[1] * (p_values.ndim - 1))
    scaled = np.take_along_axis(p_values, order, axis=0) * (~np.isnan(p_values)).sum(axis=0) / ranks
    adjusted = np.empty_like(scaled)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[::-1], axis=0)[::-1], axis=0)
    return adjusted


def discoveries(p_values: Array, alpha: float) -> Array:
    """Which tests along the first axis reject, at a false discovery rate of `alpha`."""
    return adjusted_p_values(p_values) <= alpha
