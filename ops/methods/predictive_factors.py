"""Otto and Salish, "Approximate factor models for functional time series": the estimator on arrays.

`estimate` takes centred curves in any orthonormal coordinates, batched over leading axes.
`estimate_from_gram` takes their Gram matrix instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.linalg import get_blas_funcs, get_lapack_funcs, solve_triangular

from ..linalg.eigen import loading_signs
from ..linalg.operators import lagged_products
from ..stats.diagnostics import is_white
from ..stats.dynamics import fit_ar, fit_var
from ..stats.order_selection import criteria, least_periods, mse_surface
from ..types import Array

MOST_DENSE = 200  # dimensions, beyond which the leading directions are found by iteration
NEGLIGIBLE = 1e-12  # of the largest singular value: what lies below is rounding


@dataclass(frozen=True)
class Settings:
    """The keywords of `predictive_factors`."""

    lags: int = 1
    min_rank: int = 1
    max_rank: int = 8
    max_order: int = 8
    criterion: str = "bic"
    rank: int | None = None
    order: int | None = None
    dynamics: str = "var"
    loadings: str = "predictive"

    @property
    def may_be_empty(self) -> bool:
        """Whether the data decide if there is any factor."""
        return self.rank is None and not self.min_rank

    @property
    def least_rank(self) -> int:
        return self.min_rank if self.rank is None else self.rank

    @property
    def ranks(self) -> int:
        return max(self.max_rank, self.rank or 0)

    @property
    def orders(self) -> int:
        return max(self.max_order, self.order or 0)

    @property
    def lags_used(self) -> range:
        return range(1) if self.loadings == "pca" else range(1, self.lags + 1)

    @property
    def power(self) -> int:
        """Of the singular values of those lags' autocovariances, which makes them the eigenvalues."""
        return 1 if self.loadings == "pca" else 2

    @property
    def least(self) -> int:
        """The fewest periods that can be fitted."""
        return max(self.lags + 2, int(least_periods(self.least_rank or 1, self.order or 1)))


class Fit(NamedTuple):
    """Up to `Settings.ranks` components, of which the first `rank` are the factors."""

    eigenvalues: Array  # (..., component): 0 for a component that the curves do not have
    directions: Array  # (..., coordinate, component), of either sign
    scores: Array  # (..., time, component)
    mse: Array  # (..., component, order tried): NaN where the sample cannot bear the model
    criterion: Array  # as `mse`
    mean_criterion: Array  # (...): that of rank 0, over the periods of the best model with factors
    rank: Array  # (...): 0 too if no model could be tried
    order: Array  # (...): 0 where the rank is
    coefficients: Array  # (..., lag, factor, factor): zero beyond each rank and order


def estimate(values: Array, settings: Settings, width: int | None = None) -> Fit:
    """Fit centred (..., time, coordinate) curves, or the coordinates of curves of some `width`."""
    periods, size = values.shape[-2:]
    if values.ndim == 2 and size > max(periods, MOST_DENSE):
        fit = estimate_from_gram(values @ values.T, settings)
        fit = fit._replace(directions=values.T @ fit.directions)
    else:
        eigenvalues, directions = leading_directions(_autocovariances(values, settings), settings)
        fit = select(eigenvalues, directions, values @ directions, np.vecdot(values, values), settings)
    if not settings.may_be_empty:
        return fit
    white = np.array(fit.rank > 0)
    for lags in sorted({settings.lags, *fit.order[fit.order > settings.lags].tolist()}):
        if (doubted := white & ((fit.order == lags) | (lags == settings.lags))).any():
            white[doubted] = is_white(values[doubted] if doubted.ndim else values, lags, width)
    return without_factors(fit, white)


def without_factors(fit: Fit, white: Array) -> Fit:
    """Rank 0 for curves that are `white` up to the lags and up to their order.

    The criterion takes the errors' variance as constant, so a burst of volatility can buy a factor.
    """
    rank, order = np.where(white, 0, fit.rank), np.where(white, 0, fit.order)
    coefficients = np.where(white[..., None, None, None], 0, fit.coefficients)
    return fit._replace(
        rank=rank, order=order, coefficients=coefficients[..., : order.max(), : rank.max(), : rank.max()]
    )


def estimate_from_gram(gram: Array, settings: Settings) -> Fit:
    """Fit centred curves X from XX'. The directions are (time, component) weights w: the loadings are X'w.

    A pivoted Cholesky root of XX' holds the curves in orthonormal coordinates, as their principal scores
    do, for a small part of the cost.
    """
    norms = np.diagonal(gram)
    cholesky: Any = get_lapack_funcs("pstrf")
    root, pivots, size, _ = cholesky(gram.T, tol=1e-13 * norms.max(), lower=True)
    for column in range(len(gram)):
        root[: column if column < size else None, column] = 0
    pivots, places = pivots - 1, np.argsort(pivots)
    if size > max(MOST_DENSE, 4 * settings.ranks):
        eigenvalues, directions = _iterated(
            _product_by_gram(gram, root, pivots, settings), len(gram), settings
        )
    else:
        eigenvalues, directions = _dense(_autocovariances(root[places, :size], settings), settings)
    directions = np.pad(directions[:size], ((0, len(gram) - size), (0, 0)))
    scores, weights = (root @ directions)[places], np.zeros_like(directions)
    np.fill_diagonal(root[size:, size:], 1)
    weights[pivots] = solve_triangular(root, directions, trans=1, lower=True, check_finite=False)
    return select(eigenvalues, weights, scores, norms, settings)


def leading_directions(operators: Array, settings: Settings) -> tuple[Array, Array]:
    """Eigenpairs of D = Σ C_τ C_τ' (eq. 8), from the (..., lag, d, d) C_τ of `settings.lags_used`."""
    if operators.ndim > 3 or operators.shape[-1] <= max(MOST_DENSE, 4 * settings.ranks):
        return _dense(operators, settings)

    def multiply(vector: Array) -> Array:
        if settings.loadings == "pca":
            return operators[0] @ vector
        return np.sum([each @ (vector @ each) for each in operators], axis=0)

    return _iterated(multiply, operators.shape[-1], settings)


def select(eigenvalues: Array, directions: Array, scores: Array, norms: Array, settings: Settings) -> Fit:
    """Choose rank and order together (eq. 12, 13), and fit the factors' dynamics (eq. 9).

    `norms` are the (..., time) squared norms of the centred curves.
    """
    mse = np.where(eigenvalues[..., None] > 0, mse_surface(scores, norms, settings.orders), np.nan)
    ranks, orders = np.arange(1, scores.shape[-1] + 1)[:, None], np.arange(1, settings.orders + 1)
    criterion, of_mean = criteria(mse, scores, norms, settings.criterion)
    allowed = ~np.isnan(mse) & (orders == (settings.order or orders))
    allowed &= ranks >= settings.min_rank if settings.rank is None else ranks == settings.rank
    tried = np.where(allowed, criterion, np.inf).reshape(*mse.shape[:-2], -1)
    row, column = np.divmod(tried.argmin(axis=-1), settings.orders)
    of_mean = np.take_along_axis(of_mean, np.asarray(column)[..., None], axis=-1)[..., 0]
    found = tried.min(axis=-1) < (of_mean if settings.may_be_empty else np.inf)
    rank, order = np.where(found, row + 1, 0), np.where(found, column + 1, 0)
    coefficients = np.zeros((*rank.shape, order.max(), rank.max(), rank.max()))
    for size, depth in set(zip(rank[rank > 0].tolist(), order[rank > 0].tolist(), strict=True)):
        alike = (rank == size) & (order == depth)
        fitted = (fit_ar if settings.dynamics == "ar" else fit_var)(scores[..., :size][alike], depth)
        coefficients[..., :depth, :size, :size][alike] = fitted.coefficients
    return Fit(eigenvalues, directions, scores, mse, criterion, of_mean, rank, order, coefficients)


def signed(fit: Fit, loadings: Array, total: Array) -> dict[str, Array]:
    """A model's variables for one fit or a batch, with signs fixed, and NaN beyond each rank and order."""
    most = int(fit.rank.max())
    loadings, factors = loadings[..., :most], fit.scores[..., :most]
    kept = np.arange(most) < fit.rank[..., None]
    flips = np.where(kept, loading_signs(loadings, factors), np.nan)[..., None, :]
    lags = np.where(np.arange(fit.order.max()) < fit.order[..., None], 1, np.nan)[..., None, None]
    shares = np.einsum("...tc,...tc->...c", fit.scores, fit.scores) / total[..., None]
    return {
        "rank": fit.rank,
        "order": fit.order,
        "eigenvalues": fit.eigenvalues,
        "explained": np.where(fit.eigenvalues > 0, shares, np.nan),
        "mse": fit.mse,
        "criterion": fit.criterion,
        "mean_criterion": fit.mean_criterion,
        "loadings": loadings * flips,
        "factors": factors * flips,
        "transition": fit.coefficients * lags * (flips.mT * flips)[..., None, :, :],
    }


def _autocovariances(values: Array, settings: Settings) -> Array:
    return lagged_products(values, settings.lags_used) / values.shape[-2]


def _dense(operators: Array, settings: Settings) -> tuple[Array, Array]:
    """By the SVD of [C_1 C_2 …], which keeps the small eigenvalues that D itself would lose."""
    joined = np.concatenate(np.unstack(operators, axis=-3), axis=-1)
    vectors, values, _ = np.linalg.svd(joined, full_matrices=False)
    values = np.where(values > NEGLIGIBLE * values[..., :1], values, 0)[..., : settings.ranks]
    return values**settings.power, vectors[..., : settings.ranks]


def _iterated(multiply: Callable[[Array], Array], size: int, settings: Settings) -> tuple[Array, Array]:
    """By Lanczos. One run resolves ten digits of eigenvalues; the next goes on without the pairs found."""
    values, vectors, found = np.zeros(settings.ranks), np.zeros((size, settings.ranks)), 0
    start = np.random.default_rng(0).normal(size=size)
    solvers: Any = scipy.sparse.linalg  # loaded on first use

    def deflated(vector: Array, unit: float = 1) -> Array:
        image = multiply(vector - vectors @ (vector @ vectors))
        return (image - vectors @ (image @ vectors)) / unit

    while found < settings.ranks:
        unit = float(np.abs(deflated(start)).max())  # ARPACK's tolerance has an absolute floor
        if unit <= values[0] * NEGLIGIBLE**settings.power:
            break
        operator = solvers.LinearOperator((size, size), partial(deflated, unit=unit), dtype=float)
        count = settings.ranks - found
        more, axes = solvers.eigsh(operator, count, which="LA", v0=start, ncv=2 * count + 32, tol=1e-9)
        good = np.flatnonzero(more > 1e-10 * more[-1])[::-1]
        if not len(good):
            break
        new = slice(found, found := found + len(good))
        values[new], vectors[:, new] = more[good] * unit, axes[:, good]
    return np.where(values > values[0] * NEGLIGIBLE**settings.power, values, 0), vectors


def _product_by_gram(gram: Array, root: Array, pivots: Array, settings: Settings) -> Callable[[Array], Array]:
    """a ↦ Da in the coordinates of `root`, where D = X'HX and H sums the Gram matrix shifted by each lag."""
    periods, places = len(gram), np.argsort(pivots)
    triangular: Any = get_blas_funcs("trmv")  # each reads half of its matrix, and reading is the whole cost
    symmetric: Any = get_blas_funcs("symv")

    def multiply(vector: Array) -> Array:
        scores = triangular(root, vector, lower=True)[places]
        weights = scores
        if settings.loadings != "pca":
            weights = np.zeros(periods)
            for lag in settings.lags_used:
                shifted = np.concatenate([scores[lag:], np.zeros(lag)])
                weights[lag:] += symmetric(1 / periods, gram.T, shifted)[:-lag]
        return triangular(root, weights[pivots] / periods, lower=True, trans=True)

    return multiply
