"""ARMA forecasts, with orders by BIC. Paths, origins and forecasts are as in `prediction`."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..linalg.eigen import eigenpairs
from ..stats.dynamics import fit_var, iterate, lagged, largest_root, least_squares
from ..types import Array
from .prediction import MOST_COMPONENTS, MOST_LAGS, run_ahead

MOST_SHOCKS = 2  # the largest order of the moving average
EXPLAINED = 0.9  # of the curves' variance, by the principal components that are forecast
BATCH_VALUES = 2**18


class Arma(NamedTuple):
    """x_t = c + Σ_i A_i x_{t-i} + e_t + Σ_i B_i e_{t-i}, with zeros beyond the orders chosen."""

    intercept: Array  # (…, k)
    ar: Array  # (…, MOST_LAGS, k, k)
    ma: Array


def fit_arma(values: Array) -> tuple[Arma, Array]:
    """The model of least BIC for each (…, time, k) series, and that BIC.

    As in Hannan and Rissanen (1982), the residuals of a long autoregression stand for the shocks. Each model
    is judged by its own one-step errors, and one that is explosive or not invertible is passed over.
    """
    *batch, periods, size = values.shape
    count, zeros = periods - MOST_LAGS, np.zeros((*batch, MOST_LAGS, size, size))
    best, least = Arma(np.zeros((*batch, size)), zeros, zeros.copy()), np.full(batch, np.inf)
    long, shocks = min(round(1.5 * np.log(periods)), periods // (3 * size + 1)), np.zeros_like(values)
    shocks[..., long:, :] = fit_var(values, long, True).residuals
    for p, q in product(range(MOST_LAGS + 1), range(MOST_SHOCKS + 1)):
        if 3 * (1 + size * (p + q)) > count:
            continue
        model = _regress(values, shocks, p, q)
        usable = (largest_root(model.ar[..., :p, :, :]) < 1 + 2 / periods) & (
            largest_root(-model.ma[..., :q, :, :]) < 1
        )
        model.ma[~usable] = 0
        errors = one_step_errors(values, model)[..., MOST_LAGS:, :]
        bic = count * np.linalg.slogdet(errors.mT @ errors / count)[1]
        bic += np.log(count) * size * (size * (p + q) + (size + 3) / 2)
        better = usable & (bic < least)
        least = np.where(better, bic, least)
        for held, found in zip(best, model, strict=True):
            held[better] = found[better]
    return best, least


def _regress(values: Array, shocks: Array, p: int, q: int) -> Arma:
    *batch, _, size = values.shape
    targets, (past, hits) = values[..., MOST_LAGS:, :], (lagged(each, MOST_LAGS) for each in (values, shocks))
    design = np.concatenate(
        [np.ones_like(targets[..., :1]), past[..., : p * size], hits[..., : q * size]], -1
    )
    slopes, (ar, ma) = least_squares(design, targets), np.zeros((2, *batch, MOST_LAGS, size, size))
    matrices = slopes[..., 1:, :].reshape(*batch, p + q, size, size).mT
    ar[..., :p, :, :], ma[..., :q, :, :] = np.split(matrices, [p], axis=-3)
    return Arma(slopes[..., 0, :], ar, ma)


def one_step_errors(path: Array, model: Arma) -> Array:
    """The (…, time, k) shocks e_t, of which the first `MOST_LAGS` are taken as zero."""
    errors = np.zeros_like(path)
    slopes = model.ar.mT.reshape(*path.shape[:-2], -1, path.shape[-1])
    moves = path[..., MOST_LAGS:, :] - model.intercept[..., None, :] - lagged(path, MOST_LAGS) @ slopes
    errors[..., MOST_LAGS:, :] = (
        iterate(-model.ma, errors, moves.shape[-2], moves) if model.ma.any() else moves
    )
    return errors


def _run_ahead(path: Array, origins: Array, horizon: int, model: Arma) -> Array:
    """The values and the shocks together follow a VAR, in which future shocks are zero."""
    size = path.shape[-1]
    if path.shape[-2] <= MOST_LAGS or origins[0] < MOST_LAGS:
        return np.zeros((*path.shape[:-2], len(origins), horizon, size))
    top = np.concatenate([model.ar, model.ma], axis=-1)
    both = np.concatenate([path, one_step_errors(path, model)], axis=-1)
    intercept = np.concatenate([model.intercept, 0 * model.intercept], axis=-1)
    return run_ahead(both, origins, horizon, np.concatenate([top, 0 * top], axis=-2), intercept)[..., :size]


def by_arma(path: Array, fitted: int, origins: Array, horizon: int) -> Array:
    """Each coordinate by its own ARMA."""
    alone = path.mT[..., None]
    ahead = _run_ahead(alone, origins, horizon, fit_arma(alone[..., :fitted, :])[0])
    return np.moveaxis(ahead[..., 0], -3, -1)


def by_functional_arma(path: Array, fitted: int, origins: Array, horizon: int) -> Array:
    """A vector ARMA on the principal components of a centred (time, d) path (Klepsch, Klüppelberg and Wei).

    BIC also chooses how many of the leading components share that model. Each of the rest has its own.
    """
    axes = _leading_axes(path[:fitted])
    scores = path @ axes
    own = fit_arma(scores[:fitted].T[..., None])[1]
    ahead, least = by_arma(scores, fitted, origins, horizon), own.sum()
    for count in range(2, axes.shape[1] + 1):
        model, bic = fit_arma(scores[:fitted, :count])
        if (total := bic + own[count:].sum()) < least:
            ahead[..., :count], least = _run_ahead(scores[:, :count], origins, horizon, model), total
    return ahead @ axes.T


def by_own_arma(curves: Array, fitted: int, origins: Array, horizon: int) -> Array:
    """Each of many centred (time, series, basis) curves, by an ARMA for each of its principal components."""
    ahead, step = np.zeros((len(origins), horizon, *curves.shape[1:])), 1 + BATCH_VALUES // curves[:, 0].size
    for start in range(0, curves.shape[1], step):
        paths = curves[:, start : start + step].swapaxes(0, 1)
        axes = [_leading_axes(path[:fitted]) for path in paths]
        scores = np.hstack([path @ own for path, own in zip(paths, axes, strict=True)])
        ends = np.cumsum([own.shape[1] for own in axes])
        parts = np.split(by_arma(scores, fitted, origins, horizon), ends[:-1], axis=-1)
        for series, (part, own) in enumerate(zip(parts, axes, strict=True), start):
            ahead[:, :, series] = part @ own.T
    return ahead


def _leading_axes(values: Array) -> Array:
    variances, vectors = eigenpairs(values.T @ values)
    count = np.count_nonzero(variances.cumsum() < EXPLAINED * variances.sum()) + 1
    return vectors[:, : min(count, MOST_COMPONENTS)]
