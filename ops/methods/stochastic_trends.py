"""Nielsen, Seo and Seong, "Inference on the dimension of the nonstationary subspace in functional time
series", on a (time, d) array of coordinates.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ..linalg.completion import completed
from ..linalg.eigen import eigenpairs, signs
from ..linalg.operators import lagged_products
from ..stats.diagnostics import is_white
from ..stats.persistence import most_trends, step_axes
from ..stats.steps import step_scales
from ..stats.trend_tables import MOST_TRENDS, p_values
from ..types import Array

Deterministic = Literal["none", "intercept", "trend"]
Test = Literal["K", "C", "K*", "C*", "CKP"]
SPARE = 5  # components kept beyond the largest null, and the step by which a restart raises it
PERIODS_PER_TREND = 10  # a restart tests no more trends than the periods can tell from noise
JUDGED_LAGS = 2  # of the check for any dynamics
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
    reduction: Literal["differences", "levels"] = "differences"
    directions: int | None = None
    trends: int | None = None
    fill: Literal["common", "previous"] = "common"
    gated: bool = False  # no keyword: whether all components stand in for "auto"

    @property
    def reduces(self) -> bool:
        """Whether the tests run on `step_axes`."""
        return self.components == "auto" and self.reduction == "differences"

    def alone(self, size: int, periods: int) -> "Settings":
        """For a single series, which gets the paper's test if it has more periods than coordinates."""
        whole = self.components == "auto" and size < periods
        return replace(self, components="all", gated=self.reduces) if whole else self

    def given(self, white: Array | bool) -> "Settings":
        """A trend is serial dependence. In a short sample the tests cannot rule one out; its absence can."""
        untested = white and (self.components == "auto" or self.gated) and self.trends is None
        return replace(self, trends=0) if untested else self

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
        needed = max(most, self.trends or 0, self.directions or 0)
        return needed + SPARE if self.components == "auto" else self.components


class TrendFit(NamedTuple):
    trends: int
    statistic: Array  # (null,) for 1, 2, … trends
    p_value: Array
    eigenvalues: Array  # of K, or of C for the tests that project with it
    loadings: Array  # (d, trend): the nonstationary subspace (remark 12)
    factors: Array  # (time, trend): the residuals' scores
    components: int  # that the tests ran on
    open_ended: bool  # whether the sequence ended at its largest null, and there could be more trends
    plausible: int  # the largest null that may stand


class PanelTrends(NamedTuple):
    """The trends of some series, in coordinates of their own."""

    fit: TrendFit
    white: bool
    paths: Array  # (time, trend), with their deterministic terms still in them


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


def variance_ratios(scores: Array, widths: Array) -> Array:
    """T² Σ_{j ≤ s} τ_j for s = 1, 2, … (eq. 3.9), each on as many of the first columns as its width, ℓ."""
    scores = scores[:, : widths.max(initial=0)]
    whitened = scores @ np.linalg.inv(np.linalg.qr(scores.cumsum(axis=0), mode="r"))
    ratio = len(scores) ** 2 * whitened.T @ whitened
    return np.array(
        [np.linalg.eigvalsh(ratio[:width, :width])[:s].sum() for s, width in enumerate(widths, 1)]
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
    count = settings.kept(MOST_TRENDS)
    axes = step_axes(left, count) if settings.reduces and count else principal_axes(left, count)
    scores, most = left @ axes, settings.max_trends
    ceiling = min(MOST_TRENDS, len(left) // PERIODS_PER_TREND, settings.directions or np.inf, axes.shape[1])
    while True:
        own, tested = axes[:, : settings.kept(most)], scores[:, : settings.kept(most)]
        if settings.reduces and tested.size:
            turn = principal_axes(tested, None)
            own, tested = own @ turn, tested @ turn
        fit = _test(tested, most, settings)
        if not fit.open_ended or most >= ceiling or settings.test == "CKP":
            sign = signs(loadings := own @ fit.loadings)
            return fit._replace(loadings=loadings * sign, factors=fit.factors * sign)
        most = int(min(most + SPARE, ceiling))


def panel_trends(block: Array, present: Array, terms: Array, settings: Settings) -> PanelTrends:
    """Test a (time, series, basis) block with holes, which it overwrites, over the periods of the `terms`."""
    fitted = len(terms)
    if terms.shape[1]:
        block -= block[present.argmax(axis=0), np.arange(block.shape[1])]
    if settings.reduces:
        block /= step_scales(block[:fitted], present[:fitted])[:, None]
    values = completed(
        block, present, terms, lambda past: fit_trends(residuals(past, terms), settings).trends
    )
    past = values[:fitted]
    white = bool(is_white(past - past.mean(axis=0), JUDGED_LAGS))
    fit = fit_trends(residuals(past, terms), settings.given(white))
    return PanelTrends(fit, white, values @ fit.loadings)


def orthonormal_loadings(slopes: Array, paths: Array) -> tuple[Array, Array]:
    """Loadings and factors, the largest first, whose product is that of (…, trend) slopes and paths."""
    frame, small = np.linalg.qr(paths)
    left, roots, right = np.linalg.svd(slopes.reshape(-1, paths.shape[1]) @ small.T, full_matrices=False)
    return left.reshape(slopes.shape), frame @ right.T * roots


def _test(scores: Array, most: int, settings: Settings) -> TrendFit:
    """One sequence of tests on principal scores."""
    width, test = scores.shape[1], settings.test
    most = min(most, width)
    if test in ("K", "K*") and width:
        roots, axes = _right_singular(scores.cumsum(axis=0))
    else:
        roots, axes = np.linalg.norm(scores, axis=0), np.eye(width)
    leading = scores @ axes[:, : settings.directions or most + 2]
    if test == "CKP":
        statistic = chang_kim_park(leading, most)
    else:
        widths = np.arange(1, most + 1) + (0 if test.endswith("*") else 2)
        statistic = variance_ratios(leading, np.full(most, settings.directions or widths))
    p_value = p_values(test, settings.limit, statistic)
    plausible = most_trends(scores, settings.deterministic == "trend") if settings.reduces else width
    trends = int(top_down(p_value[:plausible], settings.alpha))
    trends = trends if settings.trends is None else min(settings.trends, width)
    open_ended = settings.trends is None and trends == most and (most < width or width == settings.components)
    loadings = axes[:, :trends]
    return TrendFit(
        trends, statistic, p_value, roots**2, loadings, scores @ loadings, width, open_ended, plausible
    )
