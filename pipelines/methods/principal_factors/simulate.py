"""A simulated market."""

from typing import Annotated

import xarray as xr
from pydantic import Field

from ....ops.curves.bases import Basis
from ....ops.simulate.market import market
from ...config.keywords import Count, NonNegative, checked
from ...smooth.space import Space
from ..common.simulated import simulated

Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]
BASIS = Basis("fourier", 7)


@checked
def simulate_principal_factors(
    periods: Count = 300,
    *,
    series: Count = 100,
    strengths: tuple[Size, ...] = (0.5, 0.5, 0.5),
    spread: Size = 0.0,
    seed: NonNegative = 0,
) -> xr.Dataset:
    """Draw curves Y_t = A F_t + ε_t in 7 Fourier functions, with no serial dependence.

    Parameters
    ----------
    periods, series : int
        The size of the panel.
    strengths : sequence of float
        The size of each factor, where the noise has size 1. The loadings of the first are about 1, and the
        others are standard normal.
    spread : float
        The standard deviation of the logarithms of the series' sizes.
    seed : int
        Of every draw.

    Returns
    -------
    Dataset
        `coefficients(time, series, basis)`, and the planted `rank`, `loadings(series, factor)` and
        `factors(time, factor, basis)`.

    Examples
    --------
    >>> cp.simulate_principal_factors(60, series=10, strengths=[2, 1]).factors.shape
    (60, 2, 7)
    """
    curves, loadings, factors = market(periods, series, BASIS.size, list(strengths), spread, seed)
    planted = {
        "loadings": (("series", "factor"), loadings),
        "factors": (("time", "factor", "basis"), factors),
    }
    return simulated(curves, Space(BASIS, 101), "factor", **planted, rank=len(strengths))
