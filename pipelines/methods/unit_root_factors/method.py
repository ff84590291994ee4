"""Gao and Tsay, "Modeling high-dimensional unit-root time series"."""

from typing import Literal

import xarray as xr

from ....ops.methods.unit_root_factors import (
    RankRule,
    Settings,
    TrendRule,
)
from ...config.keywords import Count, NonNegative, Share, checked, keywords_among, settings_from
from ...config.models import Offer
from ...panel.source import Curves
from ..common.spec import Cost, Evidence, MethodSpec
from .fit import NAME, REMEDY, fit_series, fit_stacked, held
from .forecast import FORMS
from .simulate import simulate_unit_root_factors


@checked
def unit_root_factors(
    curves: Curves,
    *,
    lags: Count = 2,
    threshold: Share = 0.3,
    gap: Count = 3,
    terms: Count = 10,
    alpha: Share = 0.05,
    trends: NonNegative | TrendRule | None = None,
    rank: NonNegative | RankRule | None = None,
    components: Count | Literal["all"] = 512,
    test_lags: Count = 10,
    reorder: bool = True,
    prominent: NonNegative | None = None,
    screen: bool = True,
    fill: Literal["common", "previous"] = "common",
    each: bool = False,
) -> xr.Dataset:
    """Split the curves into unit-root trends, stationary factors and white noise.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    lags : int
        The autocovariances whose sums give the loadings.
    threshold : float
        The least mean absolute autocorrelation of a trend: the paper's c₀.
    gap, terms : int
        That mean is over `terms` lags, `gap` apart: the paper's m and l.
    alpha : float
        The level of the white-noise tests.
    trends : int or {"signed", "bai"}, optional
        A number; the autocorrelations with their signs; or Bai's criterion.
    rank : int or {"ljung-box", "tsay", "chang-yao-zhou", "ratio", "bai-ng"}, optional
        The number of stationary factors, or the rule for it. By default, Ljung-Box tests below ten
        dimensions and Tsay's rank tests from there.
    components : int or "all"
        The leading principal components that the method runs on, which bound its cost.
    test_lags : int
        The lags of the white-noise tests.
    reorder : bool
        Test the components in the order of their Ljung-Box statistics, not of their eigenvalues.
    prominent : int, optional
        The strongest directions of the noise, which projected PCA keeps clear of: the paper's K.
    screen : bool
        From 40 dimensions on, count as trends only components that stand out from those after them. Without
        this the threshold finds trends among many slow but stationary series.
    fill : {"common", "previous"}
        With missing curves, "common" counts on the series that span the sample, and fills the others from
        their trends and factors. "previous" carries curves forward, which makes trends of its own.
    each : bool
        Fit every series by itself.

    Returns
    -------
    Dataset
        `trends`, with `trend_loadings(series, basis, trend)` and `trend_factors(time, trend)`; `rank`, with
        `loadings(series, basis, factor)` and `factors(time, factor)`; `mean(series, basis)`,
        `noise(time, noise_component)` and, up to 512 dimensions, `cointegrating(series, basis, relation)`.
        The evidence is `eigenvalues` and `autocorrelation`, both `(component)`, and the tests' `statistic`,
        `critical_value` and `p_value`, all `(null)`. With `each`, all have a series dimension, as does
        `status`, and there is no `noise`.

    References
    ----------
    Gao and Tsay, "Modeling high-dimensional unit-root time series".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> walk = rng.normal(size=(300, 1, 1)).cumsum(axis=0)
    >>> model = cp.unit_root_factors(walk * rng.normal(size=(4, 6)) + rng.normal(size=(300, 4, 6)))
    >>> int(model.trends), int(model["rank"]), model.trend_loadings.shape
    (1, 0, (4, 6, 1))
    """
    keywords = keywords_among(locals())
    return (fit_series if each else fit_stacked)(curves, settings_from(Settings, keywords), keywords)


SPEC = MethodSpec(
    name=NAME,
    fit=unit_root_factors,
    simulate=simulate_unit_root_factors,
    counts={"trends": ("trend", "component"), "rank": ("factor", "null")},
    forms=FORMS,
    cost=Cost(held=held, remedy=REMEDY),
    stationary=False,
    evidence={
        "autocorrelation": Evidence("Persistence of the components", "threshold"),
        "criterion": Evidence("Information criterion"),
        "p_value": Evidence("p-values of the tests", "alpha"),
        "statistic": Evidence("The sequence of tests"),
    },
    offer=Offer("scalars", series=2, periods=50),
    formerly={"screen": False, "fill": "previous"},
)
