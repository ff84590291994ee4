"""The one-step errors of curves under VARs of their leading scores, and criteria for the rank and order.

Equations are those of Otto and Salish, "Approximate factor models for functional time series".
"""

import numpy as np

from ..linalg.operators import lagged_products
from ..types import Array
from .dynamics import lagged


def least_periods(rank: Array | int, order: Array | int) -> Array:
    """A VAR may spend 3/4 of its periods on regressors. With more, its fit is too good to mean much."""
    return order + np.ceil(4 * rank * order / 3)


def criteria(mse: Array, scores: Array, norms: Array, name: str) -> tuple[Array, Array]:
    """A criterion for each (..., rank, order), and for rank 0 over the periods that each order predicts.

    The fFPE, of Aue, Norinho and Hörmann (2015), inflates the VAR's own part of the error by
    (T + Jm) / (T − Jm), and takes no logarithm.
    """
    (periods, count), orders = scores.shape[-2:], np.arange(1, mse.shape[-1] + 1)
    used = np.arange(1, count + 1)[:, None] * orders
    later = (np.arange(periods)[:, None] >= orders) / np.maximum(1, periods - orders)
    total = np.maximum(norms @ later, 1e-300)
    if name == "ffpe":
        outside = total[..., None, :] - (scores**2).cumsum(axis=-1).mT @ later
        return outside + (mse - outside) * (periods + used) / np.maximum(1, periods - used), total
    rate = np.log(periods) if name == "bic" else 2 * np.log(np.log(periods))
    return np.log(mse) + used * rate / periods, np.log(total)


def mse_surface(scores: Array, norms: Array, orders: int) -> Array:
    """(..., rank, order) one-step errors of the whole curves under a VAR of the leading scores (eq. 10).

    With the regressors sorted by factor, those of a lower rank come first. So one Cholesky factor for each
    order holds the explained squares of every rank.
    """
    *batch, periods, count = scores.shape
    deepest = max(order for order in range(orders + 1) if least_periods(1, order) <= periods)
    size = np.sqrt(np.einsum("...tc,...tc->...c", scores, scores))
    scores = scores / np.where(size > 0, size, 1)[..., None, :]
    products, width = _padded_products(scores, deepest).reshape(*batch, -1), (deepest + 1) * count
    mse = np.full((*batch, count, orders), np.nan)
    for order in range(1, deepest + 1):
        tried = int((least_periods(np.arange(1, count + 1), order) <= periods).sum())
        by_factor = count * np.arange(1, order + 1) + np.arange(tried)[:, None]
        index = np.concatenate([by_factor.ravel(), np.arange(tried)])  # the regressors, then the targets
        ends = _incomplete_rows(scores, order).take(index, axis=-1)
        sums = products.take(width * index[:, None] + index, axis=-1)
        sums -= np.ascontiguousarray(ends.mT) @ ends
        np.einsum("...ii->...i", sums)[...] += np.where(index < count, 1, 1e-12)  # keeps it definite
        slopes = np.linalg.cholesky(sums)[..., -tried:, :-tried] * size[..., :tried, None]
        squares = (slopes**2).reshape(*batch, tried, tried, order).sum(axis=-1)
        explained = np.diagonal(squares.cumsum(axis=-1).cumsum(axis=-2), axis1=-2, axis2=-1)
        total = norms[..., order:].sum(axis=-1, keepdims=True)
        mse[..., :tried, order - 1] = np.maximum(total - explained, 1e-11 * total) / (periods - order)
    return mse


def _padded_products(scores: Array, order: int) -> Array:
    """Sums of products of (F_t, …, F_{t-order}) over all t, with zeros before and after the sample."""
    *batch, _, count = scores.shape
    ahead = lagged_products(scores, range(order + 1))
    blocks = np.concatenate([ahead[..., :0:-1, :, :].mT, ahead], axis=-3)
    lags = np.arange(order + 1)
    blocks = blocks[..., order + lags - lags[:, None], :, :]
    return blocks.swapaxes(-3, -2).reshape(*batch, *[(order + 1) * count] * 2)


def _incomplete_rows(scores: Array, order: int) -> Array:
    """The (F_t, …, F_{t-order}) that reach into those zeros."""
    zeros = np.zeros_like(scores[..., :order, :])
    parts = [zeros, scores[..., :order, :]], [scores[..., -order:, :], zeros]
    ends = [np.concatenate([*each, zeros[..., :1, :]], axis=-2) for each in parts]
    return np.concatenate([lagged(each, order + 1) for each in ends], axis=-2)
