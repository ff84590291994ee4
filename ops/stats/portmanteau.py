"""The white-noise test for curves of Kokoszka, Rice and Shang, made to hold its size in wide panels.

From "Inference for the autocovariance of a functional time series under conditional heteroscedasticity".
With G the Gram matrix of the periods, the statistic is Σ_h Σ_{a≠b} G[a,b] G[a-h,b-h]: the squared norms of
the autocovariances, less their null mean. Three things differ from the paper:

- G is U-centred (Székely and Rizzo). Plain centring adds a bias that grows as dimensions over periods.
- Changing volatility enters the variance through the periods' norms alone, which costs no n × n matrix.
- The χ² matches three moments, not two, which matters when a few components dominate.

The norms miss a volatility that each coordinate has for itself, and `portmanteau` then rejects too often.
`wild_portmanteau` takes the moments from a wild bootstrap of the lagged products instead.
"""

import numpy as np
from scipy.special import chdtrc

from ..linalg.operators import lagged_cuts, lagged_products
from ..types import Array

GROUPS = 64  # of interleaved periods, whose lagged products share a sign in the bootstrap
MOST_VALUES = 2**19  # in each array of the bootstrap, which for short series far outgrow the series


def portmanteau(values: Array, lags: int) -> Array:
    """The p-values of centred (…, time, dimension) series; NaN for a constant one."""
    periods, width = values.shape[-2:]
    if width >= periods:
        return portmanteau_of_gram(values @ values.mT, lags)
    return portmanteau_of_sums(*lagged_sums(values, lags), periods)


def lagged_sums(values: Array, lags: int, overlap: int = 0) -> tuple[Array, Array]:
    """The (…, lag, d, d) sums of x_t x'_{t-h}, h = 0 … lags, and `norm_sums`, past the first `overlap`."""
    norms = np.einsum("...d,...d->...", values, values)
    return lagged_products(values, range(lags + 1), overlap), norm_sums(norms, lags, overlap)


def norm_sums(norms: Array, lags: int, overlap: int = 0) -> Array:
    """The (…, lag, 3) sums of w, w·g_t and w², where w = g_t g_{t-h} and g are (…, time) squared norms."""
    sums = []
    for lag in range(lags + 1):
        late, early = lagged_cuts(norms.shape[-1], lag, overlap)
        both = norms[..., late] * norms[..., early]
        sums.append(
            np.stack([both.sum(axis=-1), np.vecdot(both, norms[..., late]), np.vecdot(both, both)], -1)
        )
    return np.stack(sums, axis=-2)


def portmanteau_of_gram(gram: Array, lags: int) -> Array:
    """The p-values from (…, time, time) Gram matrices of centred series."""
    periods, (norms, centred) = gram.shape[-1], _u_centred(gram)
    statistic = np.sum(
        [_dot(centred[..., h:, h:], centred[..., :-h, :-h]) for h in range(1, lags + 1)], axis=0
    )
    single = centred.astype(np.float32)  # the third moment needs few digits
    square, cube = _dot(centred, centred), _dot(single @ single.mT, single)
    return _p_value(statistic, norm_sums(norms, lags), square, cube, periods)


def portmanteau_of_sums(products: Array, sums: Array, periods: int) -> Array:
    """The p-values from `lagged_sums`, which add up over stretches of time.

    For more periods than dimensions, where the U-centring may ignore the ends of the sample.
    """
    unit = _unit(np.einsum("...dd->...", products[..., 0, :, :]) / periods)[..., None, None]
    sums, covariance = sums / unit ** np.arange(2, 5), products[..., 0, :, :] / unit
    terms, half = np.maximum(0, periods - np.arange(sums.shape[-2])), periods / (2 * periods - 2)
    shifts = (terms - 2) * (sums[..., 0] - terms * half * (2 - half)) + (terms * (1 - half)) ** 2
    squares = (
        _dot(products, products) / unit[..., 0] ** 2 - sums[..., 0] - 2 * shifts / max(1, periods - 2) ** 2
    )
    cube = _dot(covariance @ covariance, covariance) - sums[..., 0, 1]
    cube -= 3 * squares[..., 0] * sums[..., 0, 0] / periods
    return _p_value(squares[..., 1:].sum(axis=-1), sums, squares[..., 0], cube, periods)


def wild_portmanteau(values: Array, lags: int) -> Array:
    """The p-values of centred (…, time, dimension) series under any volatility; NaN for a constant one."""
    periods, width = values.shape[-2:]
    by_gram = periods <= max(GROUPS, 8 * width)
    if runs := _runs(values, max(GROUPS, periods) ** 2 if by_gram else GROUPS * max(GROUPS, width**2)):
        return np.concatenate([wild_portmanteau(run, lags) for run in runs])
    if by_gram:
        return wild_portmanteau_of_gram(values @ values.mT, lags)
    unit = _unit(_dot(values, values) / periods)[..., None, None]
    bias, pairs = values.mT @ values / periods**2, []  # what centring takes from each product
    for lag in range(1, min(lags + 1, periods)):
        late, early = (_grouped(values[..., cut, :]) for cut in lagged_cuts(periods, lag))
        sums = late.mT @ early
        sums += (periods - lag) / GROUPS * bias[..., None, :, :]
        del late, early  # before the next lag's are made
        sums = sums.reshape(*sums.shape[:-2], -1) / unit
        pairs.append(sums @ sums.mT)
    return _bootstrap_p_value(pairs)


def wild_portmanteau_of_gram(gram: Array, lags: int) -> Array:
    """The same from (…, time, time) Gram matrices."""
    if runs := _runs(gram, max(GROUPS, gram.shape[-1]) ** 2):
        return np.concatenate([wild_portmanteau_of_gram(run, lags) for run in runs])
    centred, pairs = _u_centred(gram)[1], []
    for lag in range(1, min(lags + 1, gram.shape[-1])):
        terms = centred[..., lag:, lag:] * centred[..., :-lag, :-lag]
        pairs.append(_grouped(_grouped(terms).sum(axis=-2).mT).sum(axis=-2))
    return _bootstrap_p_value(pairs)


def _runs(batch: Array, each: int) -> list[Array]:
    """A batch of series that take `each` values apiece, cut up if it is too large. Else none."""
    most = max(1, MOST_VALUES // each)
    return np.split(batch, range(most, len(batch), most)) if batch.ndim == 3 and len(batch) > most else []


def _grouped(values: Array) -> Array:
    """(…, group, member, d) from (…, time, d), filled up with zeros."""
    *batch, periods, width = values.shape
    padded = np.zeros((*batch, -(-periods // GROUPS) * GROUPS, width))
    padded[..., :periods, :] = values
    return padded.reshape(*batch, -1, GROUPS, width).swapaxes(-3, -2)


def _bootstrap_p_value(pairs: list[Array]) -> Array:
    """Of Σ_{a≠b} H[a,b], summed over a (…, group, group) H for each lag.

    With a random sign for each group, its variance is 2 tr H² and its third moment 8 tr H³: no draws.
    """
    off = np.stack(pairs) * (1 - np.eye(GROUPS))
    variance, third = 2 * _dot(off, off).sum(axis=0), 8 * _dot(off @ off, off).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        score = off.sum(axis=(0, -2, -1)) / np.sqrt(np.where(variance > 1e-20, variance, np.nan))
        return _chi_square_tail(score, 8 / np.maximum(third / variance**1.5, 0.01) ** 2)


def _u_centred(gram: Array) -> tuple[Array, Array]:
    """The squared norms, and the matrix with a zero diagonal, in units in which the norms average 1."""
    periods, norms = gram.shape[-1], np.diagonal(gram, axis1=-2, axis2=-1)
    unit = _unit(norms.mean(axis=-1))[..., None]
    norms, centred = norms / unit, gram / unit[..., None]
    shift = (norms - norms.sum(axis=-1, keepdims=True) / (2 * periods - 2)) / max(1, periods - 2)
    centred += shift[..., None]
    centred += shift[..., None, :]
    np.einsum("...aa->...a", centred)[...] = 0
    return norms, centred


def _chi_square_tail(score: Array, freedom: Array) -> Array:
    return chdtrc(freedom, np.maximum(0, freedom + score * np.sqrt(2 * freedom)))


def _dot(left: Array, right: Array) -> Array:
    return np.vecdot(left, right).sum(axis=-1, dtype=float)


def _unit(mean: Array) -> Array:
    return np.where(mean > 0, mean, 1)


def _p_value(statistic: Array, sums: Array, square: Array, cube: Array, periods: int) -> Array:
    """`square` and `cube` are the traces of those powers of G with a zero diagonal; the norms average 1."""
    pairs = np.maximum(0, sums[..., 1:, 0] ** 2 - sums[..., 1:, 2])
    with np.errstate(divide="ignore", invalid="ignore"):
        score = statistic / (np.sqrt(2 * pairs.sum(axis=-1)) * square / (periods**2 - sums[..., 0, 0]))
        skew = np.clip(cube / square**1.5, 0.03, 1)
        freedom = pairs.sum(axis=-1) ** 3 / (pairs**1.5).sum(axis=-1) ** 2 / skew**4
        return _chi_square_tail(score, freedom)
