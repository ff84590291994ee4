"""Running fitted dynamics ahead, from many origins at once.

A path is (…, time, d), with any leading axes. Its first `fitted` periods give the parameters; `origins` are
positions in it, of which none lies before the last fitted one. A forecast is (…, origin, horizon, d).
"""

from collections.abc import Callable

import numpy as np

from ..linalg.eigen import eigenpairs
from ..stats.dynamics import fit_var, iterate, least_squares
from ..types import Array

MOST_COMPONENTS = 8
MOST_LAGS = 3


def run_ahead(
    path: Array, origins: Array, horizon: int, coefficients: Array, intercept: Array | None = None
) -> Array:
    """The forecasts of a VAR with (…, order, d, d) coefficients."""
    order = coefficients.shape[-3]
    if not coefficients.size:
        return np.zeros((*path.shape[:-2], len(origins), horizon, path.shape[-1]))
    histories = path[..., origins[:, None] + np.arange(1 - order, 1), :]
    shifts = 0.0 if intercept is None else intercept[..., None, None, :]
    return iterate(coefficients[..., None, :, :, :], histories, horizon, shifts)


def by_var(path: Array, fitted: int, origins: Array, horizon: int, order: int = 1) -> Array:
    """A VAR with an intercept."""
    if not path.shape[-1]:
        return np.zeros((*path.shape[:-2], len(origins), horizon, 0))
    return run_ahead(path, origins, horizon, *fit_var(path[..., :fitted, :], order, True)[:2])


def by_ar(path: Array, fitted: int, origins: Array, horizon: int) -> Array:
    """Each coordinate by its own AR(1) with an intercept."""
    return np.moveaxis(by_var(path.mT[..., None], fitted, origins, horizon)[..., 0], -3, -1)


def by_differences(path: Array, fitted: int, origins: Array, horizon: int) -> Array:
    """A VAR(1) with an intercept on the differences: Gao and Tsay's VARIMA(1, 1, 0)."""
    steps = by_var(np.diff(path, axis=-2), fitted - 1, origins - 1, horizon)
    return path[..., origins, None, :] + steps.cumsum(axis=-2)


def by_components(path: Array, fitted: int, origins: Array, horizon: int) -> Array:
    """A functional autoregression of a centred (time, d) path: a VAR on its principal components.

    Their number and the order have the least functional final prediction error (Aue, Norinho and Hörmann,
    2015).
    """
    if not path.shape[1]:
        return np.zeros((len(origins), horizon, 0))
    variances, vectors = eigenpairs(path[:fitted].T @ path[:fitted] / fitted)
    scores, size = path @ vectors, len(variances)
    least, best = variances.sum(), (0, 0)
    for rank in range(1, min(MOST_COMPONENTS, size) + 1):
        for order in range(1, MOST_LAGS + 1):
            count, used = fitted - order, rank * order + 1
            if 3 * used <= count:
                residuals = fit_var(scores[:fitted, :rank], order, True).residuals
                error = (count + used) / (count - used) * np.sum(residuals**2) / count + variances[
                    rank:
                ].sum()
                least, best = min((least, best), (error, (rank, order)))
    rank, order = best
    if not rank:
        return np.zeros((len(origins), horizon, size))
    return by_var(scores[:, :rank], fitted, origins, horizon, order) @ vectors[:, :rank].T


def by_own_components(
    curves: Array, fitted: int, origins: Array, horizon: int, rule: Callable[..., Array] = by_components
) -> Array:
    """Each (time, factor, basis) factor curve by its own functional autoregression, or other `rule`."""
    ahead = np.zeros((len(origins), horizon, *curves.shape[1:]))
    for factor in range(curves.shape[1]):
        ahead[:, :, factor] = rule(curves[:, factor], fitted, origins, horizon)
    return ahead


def by_error_correction(own: Array, trends: Array, fitted: int, origins: Array, horizon: int) -> Array:
    """Forecasts of each column of `own` (time, d) by its own FECM(1) with the (time, r) trends.

    Banerjee, Marcellino and Masten (2014), in two steps: the column's gap from its regression on the trends
    is the one cointegrating relation; then its change and the trends' are regressed on an intercept, the
    last gap and their last changes.
    """
    regressors = np.insert(trends, 0, 1, axis=1)
    relation = least_squares(regressors[:fitted], own[:fitted])
    gaps = (own - regressors @ relation).T[:, :, None]
    levels = np.concatenate([own.T[:, :, None], np.broadcast_to(trends, (len(gaps), *trends.shape))], axis=2)
    changes = np.diff(levels, axis=1, prepend=levels[:, :1])
    states = np.concatenate([np.ones_like(gaps), gaps, changes], axis=2)
    slopes = least_squares(states[:, 1 : fitted - 1], changes[:, 2:fitted])
    to_gap = np.insert(-relation[1:].T, 0, 1, axis=1)[:, :, None]
    state, steps = states[:, origins], []
    for _ in range(horizon):
        change = state @ slopes
        state = np.concatenate([state[..., :1], state[..., 1:2] + change @ to_gap, change], axis=2)
        steps.append(change[..., 0].T)
    return own[origins, None] + np.stack(steps, axis=1).cumsum(axis=1)
