"""The designs of Gao and Tsay, "Modeling high-dimensional unit-root time series", section 4.1."""

from typing import Annotated

import xarray as xr
from pydantic import Field

from .... import InputError
from ....ops.simulate import designs
from ...config.keywords import Count, NonNegative, checked
from ..common.simulated import simulated


@checked
def simulate_unit_root_factors(
    periods: Count = 500,
    *,
    series: Count = 6,
    trends: NonNegative = 2,
    rank: NonNegative = 2,
    prominent: NonNegative | None = None,
    delta: Annotated[float, Field(ge=0, lt=1)] = 0.0,
    seed: NonNegative = 0,
    design_seed: NonNegative | None = None,
) -> xr.Dataset:
    """Draw a panel of scalars driven by random walks, AR(1) factors and white noise.

    Parameters
    ----------
    periods, series : int
        The size of the panel.
    trends : int
        The number of random walks.
    rank : int
        The number of stationary factors.
    prominent : int, optional
        None gives the paper's example 1. A number gives example 2, with that many strong noises.
    delta : float
        In example 2, a larger one weakens the factors.
    seed : int
        Of the shocks.
    design_seed : int, optional
        Of the loadings and AR coefficients, which it holds while `seed` varies. By default it is `seed`.

    Returns
    -------
    Dataset
        `coefficients(time, series, basis)` with one basis function, and the planted `trends`, `rank`,
        `trend_loadings(series, basis, trend)`, `trend_factors(time, trend)`,
        `loadings(series, basis, factor)` and `factors(time, factor)`.

    References
    ----------
    Gao and Tsay, "Modeling high-dimensional unit-root time series", section 4.1.

    Examples
    --------
    >>> panel = cp.simulate_unit_root_factors(300, series=50, trends=4, rank=6, prominent=2)
    >>> panel.coefficients.shape, panel.loadings.shape
    ((300, 50, 1), (50, 1, 6))
    """
    if trends + rank + (prominent or 0) > series:
        raise InputError("simulate_unit_root_factors: give no fewer series than trends, rank and prominent.")
    design = seed if design_seed is None else design_seed
    mixing, slopes = designs.gao_tsay_design(series, trends, rank, prominent, delta, design)
    curves, latent = designs.gao_tsay(periods, mixing, trends, slopes, seed)
    walks, factors = slice(trends), slice(trends, trends + rank)
    planted = {
        "trends": trends,
        "rank": rank,
        "trend_loadings": (("series", "basis", "trend"), mixing[:, None, walks].copy()),
        "trend_factors": (("time", "trend"), latent[:, walks]),
        "loadings": (("series", "basis", "factor"), mixing[:, None, factors].copy()),
        "factors": (("time", "factor"), latent[:, factors]),
    }
    return simulated(curves, None, **planted)
