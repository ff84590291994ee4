"""Autoregressions x_t = c + Σ_i A_i x_{t-i} + η_t by least squares, batched over any leading axes."""

from typing import NamedTuple

import numpy as np

from ..types import Array


class Dynamics(NamedTuple):
    coefficients: Array  # (..., order, k, k): [i - 1] is A_i
    intercept: Array  # (..., k)
    residuals: Array  # (..., time - order, k)


def lagged(values: Array, order: int) -> Array:
    """(..., time - order, order · k) regressors x_{t-1}, …, x_{t-order} of (..., time, k) values."""
    periods = values.shape[-2]
    parts = [values[..., order - lag : periods - lag, :] for lag in range(1, order + 1)]
    return np.concatenate(parts, axis=-1) if parts else values[..., :0]


def least_squares(design: Array, targets: Array) -> Array:
    """(..., regressor, target) slopes. Regressors may be zero, collinear or of very different sizes."""
    products = design.mT @ design
    size = np.sqrt(np.diagonal(products, axis1=-2, axis2=-1))[..., None]
    size = np.where(size > 0, size, 1)
    inverse = np.linalg.pinv(products / size / size.mT, rtol=1e-13, hermitian=True)
    return inverse @ (design.mT @ targets / size) / size


def fit_var(values: Array, order: int, intercept: bool = False) -> Dynamics:
    """A vector autoregression of (..., time, k) values, conditional on the first `order` of them."""
    design, targets = lagged(values, order), values[..., order:, :]
    before, after = (each.mean(axis=-2, keepdims=True) * intercept for each in (design, targets))
    if intercept:
        design, targets = design - before, targets - after
    slopes, size = least_squares(design, targets), values.shape[-1]
    coefficients = slopes.reshape(*values.shape[:-2], order, size, size).mT
    return Dynamics(coefficients, (after - before @ slopes)[..., 0, :], targets - design @ slopes)


def fit_ar(values: Array, order: int, intercept: bool = False) -> Dynamics:
    """As `fit_var`, with each of the k series regressed on its own past alone: the A_i are diagonal."""
    own = fit_var(values.mT[..., None], order, intercept)
    coefficients = own.coefficients[..., 0, 0].mT[..., None] * np.eye(values.shape[-1])
    return Dynamics(coefficients, own.intercept[..., 0], own.residuals[..., 0].mT)


def iterate(coefficients: Array, history: Array, horizon: int, shifts: Array | float = 0.0) -> Array:
    """(..., horizon, k) values that follow a (..., time, k) history of at least `order` periods.

    `shifts` is added at each step, and broadcasts to the result: `intercept[..., None, :]` for a forecast,
    innovations for a simulation.
    """
    order, size = coefficients.shape[-3:-1]
    batch = np.broadcast_shapes(coefficients.shape[:-3], history.shape[:-2], np.shape(shifts)[:-2])
    path = np.zeros((*batch, order + horizon, size))
    path[..., :order, :] = history[..., history.shape[-2] - order :, :]
    path[..., order:, :] = shifts
    oldest_first = _side_by_side(coefficients[..., ::-1, :, :])
    for step in range(horizon):
        past = path[..., step : step + order, :].reshape(*batch, order * size, 1)
        path[..., order + step, :] += (oldest_first @ past)[..., 0]
    return path[..., order:, :]


def largest_root(coefficients: Array) -> Array:
    """(...) the spectral radius of the companion matrix: below 1 for a stationary autoregression."""
    top = _side_by_side(coefficients)
    size, width = top.shape[-2:]
    if not width:
        return np.zeros(top.shape[:-2])
    below = np.broadcast_to(np.eye(width - size, width), (*top.shape[:-2], width - size, width))
    return np.abs(np.linalg.eigvals(np.concatenate([top, below], axis=-2))).max(axis=-1)


def _side_by_side(coefficients: Array) -> Array:
    *batch, order, size, _ = coefficients.shape
    return coefficients.swapaxes(-3, -2).reshape(*batch, size, order * size)
