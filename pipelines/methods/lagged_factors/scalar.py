"""Section 7 of Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series"."""

from typing import Literal

import xarray as xr

from ....ops.forecast.arma import by_arma, by_own_arma
from ....ops.forecast.prediction import by_components
from ...config.keywords import Count, Share, checked, keywords_among, settings_from
from ...config.words import counted
from ...panel.source import Curves
from ...panel.usable import as_panel
from ..common.diagnostics import diagnose_fit
from ..common.results import model_result
from ..common.spec import Cost, MethodSpec
from .estimate import EVIDENCE, Ridge, Settings, describe, fit_scalar_factors, form_of
from .residuals import Test, residual_tests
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
    test: Test = "bootstrap",
    alpha: Share = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """Fit Y_t(u) = A(u) X_t + ε_t(u): a few scalar factors X, loading curves A and white noise ε.

    This is `functional_factors` with each coefficient of each series as a series of its own.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    lags : int
        The number of autocovariances whose weighted squares are summed.
    weight : {"projected", "none"}
        "projected" is the inverse covariance of a few random projections. "none" gives the estimator of Lam
        and Yao (2012).
    directions : int
        The number of random projections in the weight, which should outnumber the factors.
    rank : int or "ratio"
        The number of factors, or "ratio" for where the ratio of successive eigenvalues is least.
    ridge : float or "auto"
        Added to each eigenvalue in that ratio. "auto" is the largest over the number of periods.
    scale : bool
        Gives every series unit variance first. Loadings and factors are then in those units.
    test : {"bootstrap", "zhang", "portmanteau"}
        Of each series' residuals for white noise. "bootstrap" looks `lags` periods back, and Zhang's test at
        all lags. The plain "portmanteau" is misled by clusters of volatility and by missing curves.
    alpha : float
        The false discovery rate of those tests.
    seed : int
        Of the random projections, with each series' name, and of Zhang's bootstrap.

    Returns
    -------
    Dataset
        `rank`, `loadings(series, basis, factor)`, `factors(time, factor)`, `eigenvalues(component)`,
        `ratio(component)`, `projection(series, basis, direction)`, `mean(series, basis)`, `scale(series)`,
        `residual_p_value(series)` and `residual_dependent(series)`.

    References
    ----------
    Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series", section 7.

    Examples
    --------
    >>> model = cp.scalar_factors(cp.simulate_functional_factors(periods=80, series=30), rank=2)
    >>> model.loadings.shape, model.factors.shape
    ((30, 50, 2), (80, 2))
    """
    keywords = keywords_among(locals())
    settings = settings_from(Settings, keywords)
    panel = as_panel(curves, scale=scale, least=settings.least_periods)
    estimate = fit_scalar_factors(panel, settings)
    variables, coords, how = describe(estimate, settings)
    diagnostics = diagnose_fit(panel, lags, estimate.whitened, estimate.factors)
    tests, note = residual_tests(panel, estimate, keywords, diagnostics)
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
        diagnostics=diagnostics,
    )


SPEC = MethodSpec(
    name="scalar-factors",
    fit=scalar_factors,
    simulate=simulate_functional_factors,
    forms={
        "factors": form_of(fit_scalar_factors, by_components),
        "arma": form_of(fit_scalar_factors, by_arma),
        "idiosyncratic": form_of(fit_scalar_factors, by_arma, by_own_arma),
    },
    cost=Cost(passes=5),
    evidence=EVIDENCE,
    formerly={"test": "portmanteau"},
)
