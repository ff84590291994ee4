"""Nielsen, Seo and Seong, "Inference on the dimension of the nonstationary subspace in functional time
series".
"""

from typing import Annotated, Literal

import xarray as xr
from pydantic import Field

from .... import InputError
from ....ops.methods.stochastic_trends import Deterministic, Settings, Test
from ....ops.stats.trend_tables import MOST_TRENDS
from ...config.keywords import Count, NonNegative, Share, checked, keywords_among, settings_from
from ...panel.source import Curves, as_source
from ..common.spec import Cost, Evidence, MethodSpec
from .fit import NAME, fit_series, fit_stacked, held
from .forecast import FORM
from .simulate import simulate_stochastic_trends


@checked
def stochastic_trends(
    curves: Curves,
    *,
    deterministic: Deterministic = "intercept",
    seasons: Annotated[int, Field(ge=2)] | None = None,
    max_trends: Annotated[int, Field(ge=1, le=MOST_TRENDS)] = 5,
    alpha: Share = 0.05,
    test: Test = "K",
    components: Literal["auto", "all"] | Count = "auto",
    reduction: Literal["differences", "levels"] = "differences",
    directions: Count | None = None,
    trends: NonNegative | None = None,
    fill: Literal["common", "previous"] = "common",
    each: bool = False,
) -> xr.Dataset:
    """Count the stochastic trends in the curves by variance ratio tests, and find the subspace they span.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    deterministic : {"none", "intercept", "trend"}
        The terms that least squares removes first. "trend" is an intercept and a line.
    seasons : int, optional
        The number of seasonal dummies, such as 12. They include the intercept.
    max_trends : int
        The first null, at most 20. The nulls are tested from there down.
    alpha : float
        The level of each test.
    test : {"K", "C", "K*", "C*", "CKP"}
        The operator on whose eigenvectors the test projects. "K" holds its size best, and "C" has more
        power. "CKP" is Chang, Kim and Park's test, for comparison.
    components : {"auto", "all"} or int
        The principal components that are tested. "auto" takes a few of a panel and all of a single series.
    reduction : {"differences", "levels"}
        Whose principal components "auto" takes. Those of the levels find trends among many stationary series.
    directions : int, optional
        The eigenvectors that "K" and "C" project on, the paper's ℓ. By default, the null plus 2.
    trends : int, optional
        A number replaces the count. The tests are still reported.
    fill : {"common", "previous"}
        With missing curves, "common" tests the series that span the sample, and fills the others from their
        trends. "previous" carries curves forward, which makes trends of its own.
    each : bool
        Test every series by itself.

    Returns
    -------
    Dataset
        `trends`; `loadings(series, basis, factor)`, which span them, `factors(time, factor)`,
        `mean(series, basis)` and `eigenvalues(component)`. `statistic`, `critical_value` and `p_value` are
        `(null)`: a small p-value at `null` = s says that there are fewer than s trends. With `each`, all
        but the critical values have a series dimension, as do `status` and `adjusted_trends`.

    References
    ----------
    Nielsen, Seo and Seong, "Inference on the dimension of the nonstationary subspace in functional time
    series".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> walk = rng.normal(size=(300, 1, 1)).cumsum(axis=0)
    >>> model = cp.stochastic_trends(walk * rng.normal(size=(4, 6)) + rng.normal(size=(300, 4, 6)))
    >>> int(model.trends), model.loadings.shape
    (1, (4, 6, 1))
    """
    keywords = keywords_among(locals())
    settings = settings_from(Settings, keywords)
    if isinstance(components, int) and components < max(max_trends, trends or 0, directions or 0):
        raise InputError(f"components is {components}, too few for the trends asked for. Raise it.")
    if directions and test not in ("K", "C"):
        raise InputError(f'The test "{test}" has as many directions as its null. Remove directions.')
    if directions and directions < max_trends:
        raise InputError(
            f"directions is {directions}, fewer than max_trends. Raise it to {max_trends} or more."
        )
    return (fit_series if each else fit_stacked)(as_source(curves), settings, keywords)


SPEC = MethodSpec(
    name=NAME,
    fit=stochastic_trends,
    simulate=simulate_stochastic_trends,
    counts={"trends": ("factor", "component", "null")},
    forms={"factors": FORM},
    cost=Cost(passes=3, held=held),
    stationary=False,
    formerly={"reduction": "levels", "fill": "previous"},
    evidence={
        "p_value": Evidence("p-values of the tests", "alpha"),
        "statistic": Evidence("The sequence of tests"),
    },
)
