"""White-noise tests of what a factor model leaves of each series."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ....ops.linalg.loadings import dual
from ....ops.methods import factor_residuals as ops
from ....ops.stats.discovery import discoveries
from ....ops.stats.portmanteau import portmanteau, wild_portmanteau
from ....ops.stats.spectral import spectral_test
from ....ops.types import Array
from ...config.words import some_names
from ...panel.usable import Panel
from ..common.results import NoDynamics
from ..common.spec import Keywords
from .estimate import Estimate

Test = Literal["bootstrap", "zhang", "portmanteau"]
ROUNDS = 5  # of refilling the holes


def residual_tests(
    panel: Panel, estimate: Estimate, keywords: Keywords, diagnostics: list[str]
) -> tuple[dict[str, Any], str]:
    """A model's variables on its residuals, and a sentence."""
    p_values, alpha = _p_values(panel, estimate, keywords), keywords["alpha"]
    dependent, tested = discoveries(p_values, alpha), int((~np.isnan(p_values)).sum())
    variables = {"residual_p_value": ("series", p_values), "residual_dependent": ("series", dependent)}
    rate = f"at a false discovery rate of {100 * alpha:g}%"
    if not tested:
        return variables, "The factors leave no residuals to test."
    if not dependent.any():
        return variables, f"No series' residuals depart from white noise, {rate}."
    names, white = some_names(panel.series[dependent]), any(isinstance(d, NoDynamics) for d in diagnostics)
    advice = "" if white else " A higher rank may take that up."
    return variables, (
        f"The residuals of {dependent.sum():,} of {tested:,} series are serially dependent, {rate}: {names}."
        f"{advice}"
    )


def _p_values(panel: Panel, estimate: Estimate, keywords: Keywords) -> Array:
    """A mean fill shrinks its series' loadings and its period's factors, and so leaves some of the factors'
    dynamics in every residual. With holes, both are found again from the curves that exist.
    """
    factors, sliced = estimate.factors, (panel.present.T, estimate.loadings)
    if keywords["test"] != "portmanteau" and not panel.present.all():
        factors, sliced = _completed(panel, estimate), sliced[:1]
    test = partial(_test, keywords["test"], keywords["lags"], keywords["seed"])
    kernel = partial(ops.p_values, factors=factors, test=test)
    return np.concatenate(panel.map_series("testing residuals", kernel, *sliced))


def _completed(panel: Panel, estimate: Estimate) -> Array:
    """The factors as they would be if each hole held its common component, by the EM algorithm."""
    holed, factors = ~panel.present.all(axis=0), estimate.factors
    part = replace(panel, columns=panel.columns[holed])
    for _ in range(ROUNDS):
        kernel, before = partial(ops.missed_factors, factors=factors), factors
        missed = part.sum_series("filling holes", kernel, part.present.T, dual(estimate.loadings)[holed])
        factors = estimate.factors + missed
        if np.linalg.norm(factors - before) < 1e-3 * np.linalg.norm(factors):
            break
    return factors


def _test(name: Test, lags: int, seed: int, residuals: Array, present: Array) -> Array:
    if name == "zhang":
        return spectral_test(residuals, present, seed)
    return (wild_portmanteau if name == "bootstrap" else portmanteau)(residuals, lags)
