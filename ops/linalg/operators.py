"""Kernels of the out-of-core reductions. Each takes one centred block (time, series, basis)."""

from collections.abc import Sequence

import numpy as np

from ..types import Array


def stacked(block: Array) -> Array:
    """(time, series · basis): each period as one vector."""
    return block.reshape(len(block), -1)


def gram(block: Array) -> Array:
    """(time, time) inner products of the periods; sums over slabs of series."""
    flat = stacked(block)
    return flat @ flat.T


def lagged_cuts(periods: int, lag: int, overlap: int = 0) -> tuple[slice, slice]:
    """The periods t and t − lag, for each t after the first `overlap`."""
    return slice(max(lag, overlap), None), slice(max(0, overlap - lag), max(0, periods - lag))


def lagged_products(
    values: Array, lags: Sequence[int], overlap: int = 0, earlier: Array | None = None
) -> Array:
    """(…, lag, d, e) sums of x_t y'_{t-k} over the periods after the first `overlap`.

    `values` are the (…, time, d) x, and `earlier` the (…, time, e) y, which by default are the same.
    """
    earlier = values if earlier is None else earlier
    products = np.empty((len(lags), *values.shape[:-2], values.shape[-1], earlier.shape[-1]))
    for product, lag in zip(products, lags, strict=True):
        late, early = lagged_cuts(values.shape[-2], lag, overlap)
        np.matmul(values[..., late, :].mT, earlier[..., early, :], out=product)
    return np.moveaxis(products, 0, -3)


def autocovariance_sums(block: Array, overlap: int, lags: int) -> Array:
    """(lag, d, d) `lagged_products` of the stacked curves, for lags 0 … `lags`."""
    return lagged_products(stacked(block), range(lags + 1), overlap)


def project(block: Array, directions: Array) -> Array:
    """(time, direction, basis): the curves combined by (series, direction) weights."""
    return directions.T @ block


def lift(block: Array, weights: Array) -> Array:
    """(series, basis, direction): the periods combined by (time, direction) weights."""
    return (weights.T @ stacked(block)).T.reshape(*block.shape[1:], -1)


def score(block: Array, directions: Array) -> Array:
    """(time, direction) inner products with (series, basis, direction) stacked curves."""
    return stacked(block) @ directions.reshape(-1, directions.shape[2])


def scores_and_norms(block: Array, directions: Array) -> tuple[Array, Array]:
    """(time, direction) inner products with (series · basis, direction) vectors; (time,) squared norms."""
    flat = stacked(block)
    return flat @ directions, np.vecdot(flat, flat)
