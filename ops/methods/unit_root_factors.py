"""Gao and Tsay, "Modeling high-dimensional unit-root time series", on (time, d) arrays.

y_t = mean + A₁ x_t + A₂U₁ z_t + noise, with unit-root trends x and stationary factors z.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..linalg.completion import MOST_RANK, completed
from ..linalg.eigen import leading_axes, signs
from ..linalg.operators import lagged_products
from ..stats.cross_correlations import largest_correlation_tests
from ..stats.diagnostics import LEADING, count_standing_out
from ..stats.panel_criteria import bai, bai_ng
from ..stats.ranks import eigenvalue_ratios, ratio_rank
from ..stats.white_noise import autocorrelations, ljung_box, ljung_box_tests, tsay_tests
from ..types import Array

TrendRule = Literal["signed", "bai"]
RankRule = Literal["ljung-box", "tsay", "chang-yao-zhou", "ratio", "bai-ng"]
SMALL = 10  # dimensions below which the paper's forms for a fixed p apply
TESTED_SHARE = 0.75  # of the periods: how many components are tested when there are no fewer than periods
MOST_PROMINENT = 10
NEGLIGIBLE = 1e-13  # a share of the largest variance that is lost in rounding


@dataclass(frozen=True)
class Settings:
    """The keywords of `unit_root_factors` that concern the estimator."""

    lags: int = 2
    threshold: float = 0.3
    gap: int = 3
    terms: int = 10
    alpha: float = 0.05
    trends: int | TrendRule | None = None
    rank: int | RankRule | None = None
    test_lags: int = 10
    reorder: bool = True
    prominent: int | None = None
    components: int | Literal["all"] = "all"
    screen: bool = True
    fill: Literal["common", "previous"] = "common"

    @property
    def kept(self) -> int | None:
        """How many principal components the estimator runs on; None for all."""
        return None if self.components == "all" else self.components

    @property
    def least_periods(self) -> int:
        longest = 1 + (self.terms - 1) * self.gap if self.trends in (None, "signed") else 0
        return max(self.lags, self.test_lags, longest) + 2

    def rule(self, dimensions: int) -> int | RankRule:
        """What gives the number of stationary factors."""
        return self.rank if self.rank is not None else "ljung-box" if dimensions < SMALL else "tsay"

    def counted_as(self, fit: "UnitRootFit") -> "Settings":
        """With the counts of another fit, where none is given."""
        trends = self.trends if isinstance(self.trends, int) else int(fit.trends)
        return replace(self, trends=trends, rank=self.rank if isinstance(self.rank, int) else int(fit.rank))


class UnitRootFit(NamedTuple):
    """Directions are columns, in the coordinates of the values. Counts never exceed the values' own rank.

    In a batch, every field has a further first axis. The evidence of a selector that did not run is empty.
    """

    mean: Array  # (d,)
    trends: Array  # r₁
    eigenvalues: Array  # of M₁
    autocorrelation: Array  # S_i(l, m) / m for each of them
    trend_criterion: Array  # Bai's, for 0, 1, … trends
    trend_loadings: Array  # (d, r₁): A₁
    trend_factors: Array  # (time, r₁): (values − mean) @ trend_loadings
    cointegrating: Array  # (d, ·): A₂
    rank: Array  # r₂
    stationary_eigenvalues: Array  # of M₂
    statistic: Array  # of the white-noise tests, for ranks 0, 1, …
    critical_value: Array
    p_value: Array
    white_p_value: Array  # of one test of all the stationary components, where white-noise tests are the rule
    criterion: Array  # ratios for ranks 1, 2, …, or Bai and Ng's for ranks 0, 1, …
    loadings: Array  # (d, r₂): A₂U₁
    factors: Array  # (time, r₂): (values − mean) @ weights
    weights: Array  # (d, r₂): A₂V₂(U₁'V₂)⁻¹
    white: Array  # (d, v): A₂V₁
    noise_eigenvalues: Array  # of S
    prominent: Array  # K


def fit_unit_roots(
    values: Array, settings: Settings, dimensions: int | None = None, rest: float = 0.0
) -> UnitRootFit:
    """Fit (time, d) values. If they are a panel's leading scores, `dimensions` is its width and `rest` the
    sum of squares that they leave out.
    """
    [(_, fit)] = fit_batch(values[None], settings, dimensions or values.shape[1], np.array([rest]))
    return UnitRootFit(*(field[0] for field in fit))


def fit_leading(values: Array, settings: Settings, dimensions: int) -> UnitRootFit:
    """Fit the leading components of centred (time, d) values; loadings and weights are in all d."""
    axes, rest = leading_axes(values, settings.kept)
    if axes is None:
        return fit_unit_roots(values, settings, dimensions)
    fit = fit_unit_roots(values @ axes, settings, dimensions, rest)
    return fit._replace(
        trend_loadings=axes @ fit.trend_loadings, loadings=axes @ fit.loadings, weights=axes @ fit.weights
    )


def panel_roots(block: Array, present: Array, fitted: int, settings: Settings) -> tuple[UnitRootFit, Array]:
    """Fit the first periods of a (time, series, basis) block with holes, which it overwrites.

    Also gives the (time, ·) paths of the trends and of the first stationary factors.
    """
    block -= block[present.argmax(axis=0), np.arange(block.shape[1])]
    width, brief = block[0].size, replace(settings, rank=0, components=min(settings.kept or 64, 64))

    def count(past: Array) -> int:
        return int(fit_leading(past - past.mean(axis=0), brief, width).trends)

    values = completed(block, present, np.ones((fitted, 1)), count)
    values = values - values[:fitted].mean(axis=0)
    fit = fit_leading(values[:fitted], settings, width)
    return fit, values @ np.hstack([fit.trend_loadings, fit.weights[:, : min(MOST_RANK, fitted // 10)]])


def truncate(batch: Array, count: int | None) -> tuple[Array, Array]:
    """Centred (panel, time, d) values cut to their leading components, and the squares that are left out."""
    cuts = [leading_axes(values, count) for values in batch]
    if axes := [each for each, _ in cuts if each is not None]:
        batch = np.stack([values @ each @ each.T for values, each in zip(batch, axes, strict=True)])
    return batch, np.array([rest for _, rest in cuts])


def complete_relations(trends: Array, relations: Array) -> Array:
    """The (d, ·) cointegrating directions, with those along which the values never move."""
    moving = np.hstack([trends, relations])
    return np.hstack([relations, np.linalg.qr(moving, mode="complete")[0][:, moving.shape[1] :]])


def fit_batch(
    values: Array, settings: Settings, dimensions: int, rest: Array
) -> Iterator[tuple[Array, UnitRootFit]]:
    """Fit (panel, time, d) values. Yields the panels that came to the same counts, and their fits."""
    count, periods, width = values.shape
    rows = np.subtract(values.mT, values[:, 0, :, None], order="C")
    offset = rows.mean(axis=2)
    rows -= offset[..., None]
    frame = np.linalg.qr(rows)[0] if width > periods else None
    rows = rows if frame is None else frame.mT @ rows

    covariances = autocovariances(rows, settings.lags)
    roots, vectors = left_singular(np.concatenate(covariances, axis=2))  # eq. 2.8
    directions = vectors if frame is None else frame @ vectors
    sign = signs(directions)
    directions, rows = directions * sign, (vectors * sign).mT @ rows
    spans = np.count_nonzero(roots > NEGLIGIBLE * roots[:, :1], axis=1)
    each = autocorrelations(rows, range(1, settings.terms * settings.gap + 1, settings.gap))
    persistence = (each if settings.trends == "signed" else np.abs(each)).mean(axis=2)  # eq. 2.14
    criterion = np.zeros((count, 0))
    if settings.trends == "bai":
        criterion = bai(periods * _variances(covariances[0]), rest, periods, dimensions)
        counts = criterion.argmin(axis=1)
    elif isinstance(settings.trends, int):
        counts = np.full(count, settings.trends)
    else:
        counts = np.logical_and.accumulate(persistence >= settings.threshold, axis=1).sum(axis=1)
        if settings.screen:  # among many stationary series, the leading components are slow by chance
            counts = np.where(spans < 2 * LEADING, counts, np.minimum(counts, count_standing_out(roots)))

    for (trends, span), alike in _groups(np.minimum(counts, spans), spans):
        shared = {
            "mean": values[alike, 0] + offset[alike],
            "trends": np.minimum(counts, spans)[alike],
            "eigenvalues": roots[alike, :span] ** 2,
            "autocorrelation": persistence[alike, :span],
            "trend_criterion": criterion[alike],
            "trend_loadings": directions[alike, :, :trends],
            "trend_factors": rows[alike, :trends].mT.copy(),
            "cointegrating": directions[alike, :, trends:span],
        }
        stationary = rows[alike, trends:span]
        order, found = _select_rank(stationary, settings, dimensions, trends, rest[alike])
        for (rank,), some in _groups(found["rank"]):
            fields = {name: field[some] for name, field in (shared | found).items()}
            fields |= _recover(
                stationary[some], order[some], fields["cointegrating"], rank, settings, dimensions
            )
            yield np.arange(count)[alike][some], UnitRootFit(**fields)


def _groups(*counts: Array) -> Iterator[tuple[list[int], Any]]:
    """Each combination of the counts, and an index of the panels that have it."""
    table = np.column_stack(counts)
    for row in np.unique(table, axis=0):
        chosen = (table == row).all(axis=1)
        yield row.tolist(), slice(None) if chosen.all() else chosen


def autocovariances(rows: Array, lags: int) -> list[Array]:
    """(panel, d, d) matrices for lags 0 … k₀, each divided by the number of periods (eq. 2.6)."""
    return list(lagged_products(rows.mT, range(lags + 1)).swapaxes(0, 1) / rows.shape[2])


def left_singular(matrices: Array) -> tuple[Array, Array]:
    """The roots of the eigenvalues of AA', and its eigenvectors. Forming AA' would lose the small ones."""
    if matrices.shape[2] > matrices.shape[1]:
        matrices = np.asarray(np.linalg.qr(matrices.mT, mode="r")).mT
    vectors, roots, _ = np.linalg.svd(matrices, full_matrices=False)
    return roots, vectors


def _select_rank(
    rows: Array, settings: Settings, dimensions: int, trends: int, rest: Array
) -> tuple[Array, dict[str, Array]]:
    """The eigenvectors of M₂ with the factors' first, and r₂ with its evidence (section 2.3)."""
    (count, width, periods), rule, lags = rows.shape, settings.rule(dimensions), settings.test_lags
    covariances = autocovariances(rows, settings.lags)
    roots, vectors = left_singular(np.concatenate(covariances[1:], axis=2))  # eq. 2.11
    found = dict.fromkeys(("statistic", "critical_value", "p_value", "criterion"), np.zeros((count, 0)))
    found |= {"stationary_eigenvalues": roots**2, "white_p_value": np.full(count, np.nan)}
    if not width:
        return vectors, found | {"rank": np.zeros(count, int)}
    vectors *= signs(vectors)
    if rule == "ratio":
        ratios = np.array([eigenvalue_ratios(each, width // 2) for each in roots**2])
        return vectors, found | {"rank": np.array([*map(ratio_rank, ratios)]), "criterion": ratios}
    if rule == "bai-ng":
        criterion = bai_ng(periods * _variances(covariances[0]), rest, periods, dimensions - trends)
        return vectors, found | {"rank": criterion.argmin(axis=1), "criterion": criterion}

    tested = vectors[..., : int(TESTED_SHARE * periods) if dimensions - trends >= periods else width]
    statistics = ljung_box(tested.mT @ rows, lags)
    if settings.reorder:  # by the statistics, since their p-values underflow
        order = np.argsort(-statistics, kind="stable")
        tested[:] = np.take_along_axis(tested, order[:, None], axis=2)
        statistics = np.take_along_axis(statistics, order, axis=1)
    if isinstance(rule, int):
        return vectors, found | {"rank": np.full(count, min(rule, width))}
    if rule == "ljung-box":  # M₂ seeks out autocorrelation, so these cannot judge the components as a whole
        tests = ljung_box_tests(statistics, lags, settings.alpha)
        whole = tsay_tests(tested.mT @ rows, lags, settings.alpha, 1)
    else:
        sequence = tsay_tests if rule == "tsay" else largest_correlation_tests
        tests = whole = sequence(tested.mT @ rows, lags, settings.alpha)
    rejected = tests.statistic >= tests.critical_value
    rank = (rejected * np.arange(1, rejected.shape[1] + 1)).max(axis=1)
    return vectors, found | tests._asdict() | {"rank": rank, "white_p_value": whole.p_value[:, 0]}


def _recover(
    rows: Array, vectors: Array, outer: Array, rank: int, settings: Settings, dimensions: int
) -> dict[str, Array]:
    """Projected PCA (eqs. 2.12 and 2.13): V₂ spans U₁ less its part along K leading eigenvectors of S."""
    common, white = vectors[..., :rank], vectors[..., rank:]
    common = common * signs(outer @ common)
    roots, noise = left_singular(autocovariances(rows, 0)[0] @ white)
    prominent = np.array([count_prominent(each, settings.prominent, dimensions) for each in roots**2])
    noise *= np.arange(roots.shape[1]) < prominent[:, None, None]
    weights = np.linalg.pinv(common - noise @ (noise.mT @ common)).mT
    return {
        "loadings": outer @ common,
        "factors": rows.mT @ weights,
        "weights": outer @ weights,
        "white": outer @ white,
        "noise_eigenvalues": roots**2,
        "prominent": prominent,
    }


def count_prominent(eigenvalues: Array, given: int | None, dimensions: int) -> int:
    """K: in a small dimension all the noise, else up to the steepest fall in the eigenvalues of S."""
    if given is not None:
        return min(given, len(eigenvalues))
    if dimensions < SMALL or not len(eigenvalues):
        return len(eigenvalues)
    return ratio_rank(eigenvalue_ratios(eigenvalues, min(MOST_PROMINENT, len(eigenvalues) // 2)))


def _variances(covariances: Array) -> Array:
    return np.maximum(np.linalg.eigvalsh(covariances)[:, ::-1], 0)
