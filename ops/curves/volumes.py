"""Volumes: what a step without a row holds, and running totals."""

import numpy as np

from ..types import Array
from .gaps import carry_forward


def rises(totals: Array) -> Array:
    """What (curve, point) running totals rose by. NaN stays, and a total that falls gives -inf: unknown."""
    before = np.nan_to_num(np.pad(carry_forward(totals)[:, :-1], ((0, 0), (1, 0))))
    return np.where(totals < before, -np.inf, totals - before)


def fill_zeros(values: Array, lengths: Array) -> Array:
    """Set to 0 the holes among a period's first `lengths` points, in the curves that have any value.

    `values` are (time, series, point), with -inf where unknown. Returns each curve's number of zeros put in.
    """
    holes = np.isnan(values)
    holes &= np.isfinite(values).any(axis=2, keepdims=True)
    holes &= np.arange(values.shape[2]) < lengths[:, None, None]
    np.putmask(values, holes, 0)
    return np.count_nonzero(holes, axis=2)
