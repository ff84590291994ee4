"""White-noise tests of what a factor model leaves of each series."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ....ops.linalg import operators
from ....ops.stats.discovery import discoveries
from ....ops.stats.portmanteau import lagged_sums, portmanteau, portmanteau_of_sums
from ....ops.types import Array
from ...config.words import some_names
from ...panel.usable import Panel

ROUNDING = 1e-18  # of a series' sum of squares: a smaller residual is not tested
BATCH_VALUES = 2**18


def residual_tests(
    panel: Panel, loadings: Array, factors: Array, lags: int, alpha: float
) -> tuple[dict[str, Any], str]:
    """A model's variables on its residuals, and a sentence. `loadings` are orthonormal."""
    p_values = residual_p_values(panel, loadings, factors, lags)
    dependent, tested = discoveries(p_values, alpha), int((~np.isnan(p_values)).sum())
    variables = {"residual_p_value": ("series", p_values), "residual_dependent": ("series", dependent)}
    rate = f"at a false discovery rate of {100 * alpha:g}%"
    if not tested:
        return variables, "The factors leave no residuals to test."
    if not dependent.any():
        return variables, f"No series' residuals depart from white noise, {rate}."
    names = some_names(panel.series[dependent])
    return variables, (
        f"The residuals of {dependent.sum():,} of {tested:,} series are serially dependent, {rate}: {names}. "
        "A higher rank may take that up."
    )


def residual_p_values(panel: Panel, loadings: Array, factors: Array, lags: int) -> Array:
    """For (series, factor) loadings of factor curves, or (series, basis, factor) loadings of scalars."""
    periods, series, size = panel.shape
    if not panel.tall:
        return np.concatenate(
            panel.map_series("testing residuals", partial(_test, factors=factors, lags=lags), loadings)
        )
    packed = panel.sum_time("testing residuals", partial(_sums, loadings=loadings, lags=lags), lags)
    products, sums = packed[..., :-4].reshape(series, -1, size, size), packed[..., -4:-1]
    left = np.einsum("jbb->j", products[:, 0])
    return np.where(_testable(left, packed[:, 0, -1]), portmanteau_of_sums(products, sums, periods), np.nan)


def _batches(block: Array, loadings: Array, factors: Array) -> Iterator[tuple[Array, Array]]:
    """A few series at a time: their (series, time, basis) residuals, and their own sums of squares."""
    step = max(1, BATCH_VALUES // block[:, 0].size)
    by_factor = np.ascontiguousarray(factors.swapaxes(0, 1))
    for start in range(0, len(loadings), step):
        part, weights = (
            block[:, start : start + step].transpose(1, 0, 2).copy(),
            loadings[start : start + step],
        )
        squares = np.vecdot(operators.stacked(part), operators.stacked(part))
        part -= np.tensordot(weights, by_factor, 1) if loadings.ndim == 2 else factors @ weights.mT
        yield part, squares


def _test(block: Array, loadings: Array, factors: Array, lags: int) -> Array:
    p_values = []
    for part, squares in _batches(block, loadings, factors):
        left = np.vecdot(operators.stacked(part), operators.stacked(part))
        p_values.append(np.where(_testable(left, squares), portmanteau(part, lags), np.nan))
    return np.concatenate(p_values)


def _sums(block: Array, overlap: int, loadings: Array, lags: int) -> Array:
    """(series, lag, ·): the residuals' products and sums of norms, and the curves' own squares."""
    factors = (operators.project if loadings.ndim == 2 else operators.score)(block, loadings)
    packed = []
    for part, squares in _batches(block, loadings, factors):
        products, sums = lagged_sums(part, lags, overlap)
        squares = np.broadcast_to(squares[:, None, None], (*sums.shape[:2], 1))
        packed.append(np.concatenate([products.reshape(*sums.shape[:2], -1), sums, squares], axis=2))
    return np.concatenate(packed)


def _testable(left: Array, squares: Array) -> Array:
    return (left > ROUNDING * squares) & (squares > 0)
