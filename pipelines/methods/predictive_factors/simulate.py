"""The designs of Otto and Salish, "Approximate factor models for functional time series", section 4."""

from typing import Literal

import xarray as xr

from ....ops.simulate import designs
from ...config.keywords import Count, NonNegative, checked
from ...smooth.space import Space
from ..common.simulated import simulated


@checked
def simulate_predictive_factors(
    periods: Count = 200,
    *,
    design: Literal["M1", "M2", "M3", "M4", "M5"] = "M5",
    series: Count = 1,
    burn_in: NonNegative = 200,
    seed: NonNegative = 0,
) -> xr.Dataset:
    """Draw curves in 20 Fourier functions, of which a few follow a VAR and the rest are white noise.

    The l-th function's innovations have variance 1/l, so the noise may be larger than the factors.

    Parameters
    ----------
    periods : int
        The length of each series.
    design : {"M1", "M2", "M3", "M4", "M5"}
        A row of the paper's table 1. "M1" to "M3" have one factor, "M4" has two and "M5" three.
    series : int
        The number of independent draws, for `each=True`.
    burn_in : int
        The VAR starts from zero this many periods before the sample.
    seed : int
        Of every draw.

    Returns
    -------
    Dataset
        `coefficients(time, series, basis)`, and the planted `rank`, `order`,
        `loadings(series, basis, factor)`, `factors(time, series, factor)` and
        `transition(lag, factor, factor_2)`.

    References
    ----------
    Otto and Salish, "Approximate factor models for functional time series", section 4.

    Examples
    --------
    >>> curves = cp.simulate_predictive_factors(100, design="M4", series=3)
    >>> curves.coefficients.shape, int(curves["rank"]), int(curves.order)
    ((100, 3, 20), 2, 3)
    """
    curves, loadings, factors, transition = designs.otto_salish(periods, series, design, burn_in, seed)
    planted = {
        "rank": factors.shape[2],
        "order": len(transition),
        "loadings": (("series", "basis", "factor"), loadings),
        "factors": (("time", "series", "factor"), factors),
        "transition": (("lag", "factor", "factor_2"), transition),
    }
    return simulated(curves, Space(designs.OTTO_BASIS, 51), "factor", "factor_2", "lag", **planted)
