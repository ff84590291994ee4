"""Section 7 of Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series"."""

from typing import Literal

import xarray as xr

from ....ops.forecast.prediction import by_components
from ...config.keywords import Count, Share, checked, keywords_among, settings_from
from ...config.words import counted
from ...panel.source import Curves
from ...panel.usable import as_panel
from ..common.diagnostics import diagnose_fit
from ..common.results import model_result
from ..common.spec import Cost, MethodSpec
from .estimate import EVIDENCE, Ridge, Settings, describe, fit_scalar_factors, form_of
from .residuals import residual_tests
from .simulate import simulate_functional_factors


@checked
def scalar_factors(
    curves: Curves,
    *,
    lags: Count = 4,
    weight: Literal["projected", "none"] = "projected",
    directions: Count = 12,
    rank: Literal["ratio"] | Count = "ratio",
    ridge: Ridge = 0.0,
    scale: bool = False,
    alpha: Share = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """Fit Y_t(u) = A(u) X_t + ε_t(u): a few scalar factors X, loading curves A and white noise ε.

    This is `functional_factors` with each coefficient of each series as a series of its own, and the
    keywords mean the same. With `weight="none"` it is the estimator of Lam and Yao (2012).

    >>> model = scalar_factors(cp.simulate_functional_factors(periods=80, series=30), rank=2)
    >>> model.loadings.shape, model.factors.shape
    ((30, 50, 2), (80, 2))
    """
    keywords = keywords_among(locals())
    settings = settings_from(Settings, keywords)
    panel = as_panel(curves, scale=scale, least=settings.least_periods)
    estimate = fit_scalar_factors(panel, settings)
    variables, coords, how = describe(estimate, settings)
    tests, note = residual_tests(panel, estimate.loadings, estimate.factors, lags, alpha)
    variables |= tests | {
        "loadings": (("series", "basis", "factor"), estimate.loadings),
        "factors": (("time", "factor"), estimate.factors),
        "projection": (("series", "basis", "direction"), estimate.projection),
    }
    return model_result(
        panel,
        SPEC.name,
        keywords,
        variables,
        coords,
        conclusion=f"{counted(variables['rank'], 'scalar factor')}, {how}.",
        evidence=[["eigenvalues", "ratio"]],
        notes=[note],
        diagnostics=diagnose_fit(panel, lags, estimate.whitened, estimate.factors),
    )


SPEC = MethodSpec(
    name="scalar-factors",
    fit=scalar_factors,
    simulate=simulate_functional_factors,
    forms={"factors": form_of(fit_scalar_factors, by_components)},
    cost=Cost(passes=4),
    evidence=EVIDENCE,
)
