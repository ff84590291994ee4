"""White-noise tests of what a factor model leaves of each series."""

from functools import partial
from typing import Any

import numpy as np

from ....ops.methods import factor_residuals as ops
from ....ops.stats.discovery import discoveries
from ....ops.types import Array
from ...config.words import some_names
from ...panel.usable import Panel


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
    what = "testing residuals"
    if panel.tall:
        packed = panel.sum_time(what, partial(ops.residual_sums, loadings=loadings, lags=lags), lags)
        return ops.p_values_of_sums(packed, panel.shape[0], panel.shape[2])
    return np.concatenate(panel.map_series(what, partial(ops.p_values, factors=factors, lags=lags), loadings))
