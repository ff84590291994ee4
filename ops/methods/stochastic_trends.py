"""Nielsen, Seo and Seong, "Inference on the dimension of the nonstationary subspace in functional time
series", on a (time, d) array of coordinates.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..linalg.eigen import eigenpairs, signs
from ..linalg.operators import lagged_products
from ..stats.trend_tables import MOST_TRENDS, p_values
from ..types import Array

Deterministic = Literal["none", "intercept", "trend"]
Test = Literal["K", "C", "K*", "C*", "CKP"]
SPARE = 5  # components kept beyond the largest null, and the step by which a restart raises it
PERIODS_PER_TREND = 10  # a restart tests no more trends than the periods can tell from noise
NEGLIGIBLE = 1e-11  # a share of the largest singular value that is lost in rounding


@dataclass(frozen=True)
class Settings:
    """The keywords of `stochastic_trends` that concern the estimator. "auto" keeps `SPARE` to spare."""

    deterministic: Deterministic = "intercept"
    seasons: int | None = None
    max_trends: int = 5
    alpha: float = 0.05
    test: Test = "K"
    components: int | Literal["auto", "all"] = "all"
    trends: int | None = None

    @property
    def limit(self) -> str:
        """Whose limiting distribution applies: seasonal dummies count as an intercept (section 5.3)."""
        return "intercept" if self.seasons and self.deterministic == "none" else self.deterministic

    @property
    def least_periods(self) -> int:
        return max(2 * (self.seasons or 0), self.max_trends + SPARE + 2)

    def kept(self, most: int) -> int | None:
        """How many principal components the tests of up to `most` trends run on; None for all."""
        if self.components == "all":
            return None
        return max(most, self.trends or 0) + SPARE if self.components == "auto" else self.components


class TrendFit(NamedTuple):
    trends: int
    statistic: Array  # (null,) for 1, 2, … trends
    p_value: Array
    eigenvalues: Array  # of K, or of C for the tests that project with it
    loadings: Array  # (d, trend): the nonstationary subspace (remark 12)
    factors: Array  # (time, trend): the residuals' scores
    components: int  # that the tests ran on
    open_ended: bool  # whether the sequence ended at its largest null, and there could be more trends


def regressors(settings: Settings, steps: Array, season: Array | None = None) -> Array:
    """(time, ·) deterministic terms at period numbers `steps`, which also give the seasons by default."""
    terms = [np.zeros((len(steps), 0))]
    if settings.seasons:
        season = (steps if season is None else season) % settings.seasons
        terms.append(season[:, None] == np.unique(season))
    elif settings.deterministic != "none":
        terms.append(np.ones((len(steps), 1)))
    if settings.deterministic == "trend":
        terms.append(steps[:, None] - steps.mean())
    return np.hstack(terms)


def residuals(values: Array, terms: Array) -> Array:
    """What least squares on the terms leaves (section 3.4). Any terms span the constant."""
    if not terms.shape[1]:
        return values
    frame, moved = np.linalg.qr(terms)[0], values - values[0]
    left = moved - frame @ (frame.T @ moved)
    return left * (np.abs(left).max() > NEGLIGIBLE * np.abs(moved).max())


def principal_axes(left: Array, count: int | None) -> Array:
    """(d, ·) leading eigenvectors of C, without those that hold only rounding."""
    if count is not None and min(left.shape) > 8 * count:
        squares, axes = eigenpairs(left.T @ left, count)
        if squares[-1] > 1e-8 * squares[0]:  # else the product has lost digits
            return axes
    roots, axes = _right_singular(left)
    return axes[:, roots > NEGLIGIBLE * roots[0]][:, :count]


def _right_singular(matrix: Array) -> tuple[Array, Array]:
    square = np.linalg.qr(matrix, mode="r") if len(matrix) > matrix.shape[1] else matrix
    _, roots, axes = np.linalg.svd(square, full_matrices=False)
    return roots, axes.T


def variance_ratios(scores: Array, most: int, extra: int) -> Array:
    """T² Σ_{j ≤ s} τ_j on the first s + `extra` columns, for s = 1 … most (eq. 3.9)."""
    scores = scores[:, : most + extra]
    whitened = scores @ np.linalg.inv(np.linalg.qr(scores.cumsum(axis=0), mode="r"))
    ratio = len(scores) ** 2 * whitened.T @ whitened
    return np.array(
        [np.linalg.eigvalsh(ratio[: s + extra, : s + extra])[:s].sum() for s in range(1, most + 1)]
    )


def long_run_covariance(steps: Array) -> Array:
    """By Parzen's kernel, with the bandwidth of Andrews (1991) from an AR(1) model of each column."""
    periods = len(steps)
    before, after = steps[:-1], steps[1:]
    slope = np.clip((before * after).sum(axis=0) / (before**2).sum(axis=0), -0.97, 0.97)
    weight = ((after - slope * before) ** 2).mean(axis=0) ** 2 / (1 - slope) ** 4
    curvature = (weight * 4 * slope**2 / (1 - slope) ** 4).sum() / max(weight.sum(), 1e-300)
    bandwidth = 2.6614 * (curvature * periods) ** 0.2
    total, lags = steps.T @ steps, range(1, min(periods, int(np.ceil(bandwidth))))
    for lag, product in zip(lags, lagged_products(steps, lags), strict=True):
        x = lag / bandwidth
        total += (1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * (1 - x) ** 3) * (product + product.T)
    return total / periods


def chang_kim_park(scores: Array, most: int) -> Array:
    """The least eigenvalue of C / T² against the long-run covariance of the differences, on the first
    s = 1 … most principal scores (Chang, Kim and Park, "Nonstationarity in time series of state densities").
    """
    steps, norms = np.diff(scores[:, :most], axis=0), np.linalg.norm(scores[:, :most], axis=0)
    scaled = (long_run_covariance(steps[:, :s]) / np.outer(norms[:s], norms[:s]) for s in range(1, most + 1))
    return 1 / (len(scores) ** 2 * np.array([np.linalg.eigvalsh(each)[-1] for each in scaled]))


def top_down(p_value: Array, alpha: float) -> Array:
    """The largest null that stands, else 0, along the last axis (theorem 2). NaN marks a null not tested."""
    return ((p_value >= alpha) * np.arange(1, p_value.shape[-1] + 1)).max(axis=-1, initial=0)


def fit_trends(left: Array, settings: Settings) -> TrendFit:
    """Test (time, d) `residuals` from the top down, starting again higher while the top null stands.

    The CKP test loses power as the null rises, so it is never restarted (section 5.4).
    """
    axes = principal_axes(left, settings.kept(MOST_TRENDS))
    scores, most = left @ axes, settings.max_trends
    ceiling = min(MOST_TRENDS, len(left) // PERIODS_PER_TREND, axes.shape[1])
    while True:
        fit = _test(scores[:, : settings.kept(most)], most, settings)
        if not fit.open_ended or most >= ceiling or settings.test == "CKP":
            loadings = axes[:, : fit.components] @ fit.loadings
            sign = signs(loadings)
            return fit._replace(loadings=loadings * sign, factors=fit.factors * sign)
        most = min(most + SPARE, ceiling)


def _test(scores: Array, most: int, settings: Settings) -> TrendFit:
    """One sequence of tests on principal scores."""
    width, test = scores.shape[1], settings.test
    most = min(most, width)
    if test in ("K", "K*") and width:
        roots, axes = _right_singular(scores.cumsum(axis=0))
    else:
        roots, axes = np.linalg.norm(scores, axis=0), np.eye(width)
    leading = scores @ axes[:, : most + 2]
    if test == "CKP":
        statistic = chang_kim_park(leading, most)
    else:
        statistic = variance_ratios(leading, most, 0 if test.endswith("*") else 2)
    p_value = p_values(test, settings.limit, statistic)
    trends = (
        int(top_down(p_value, settings.alpha)) if settings.trends is None else min(settings.trends, width)
    )
    open_ended = settings.trends is None and trends == most and (most < width or width == settings.components)
    loadings = axes[:, :trends]
    return TrendFit(trends, statistic, p_value, roots**2, loadings, scores @ loadings, width, open_ended)
