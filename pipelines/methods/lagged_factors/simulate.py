"""The designs of section 5 of Guo, Qiao, Wang and Wang."""

from typing import Annotated, Literal

import xarray as xr
from pydantic import Field

from .... import InputError
from ....ops.simulate import designs
from ...config.keywords import Count, NonNegative, checked
from ...smooth.space import Space
from ..common.simulated import simulated

MOST_FACTORS = 6


@checked
def simulate_functional_factors(
    *,
    periods: Count = 100,
    series: Count = 100,
    rank: Count = 4,
    scenario: Literal[1, 2, 3, 4, 5] = 1,
    strength: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 1.0,
    weakness: Annotated[float, Field(ge=0, le=1)] = 0.0,
    sparse: Literal["row", "column"] | None = None,
    seed: NonNegative = 0,
) -> xr.Dataset:
    """Draw curves Y_t = A X_t + ε_t in 50 Fourier functions, whose factors follow a VAR(1).

    Parameters
    ----------
    periods, series : int
        The size of the panel.
    rank : int
        The number of factor curves, 6 at most.
    scenario : {1, 2, 3, 4, 5}
        The noise of 1 is white; of 2, unequal in variance; of 4, autocorrelated; of 5, also correlated
        between neighbouring series. Scenario 3 adds to `rank` a white factor on which every series loads.
    strength : float
        The paper's κ₀, which scales the factors, or in scenario 3 its κ₁, which scales the added one.
    weakness : float
        The paper's δ: the loadings shrink as series^(-δ/2).
    sparse : {"row", "column"}, optional
        Makes 80% of the loadings zero: those of the same series for all factors ("row"), or not ("column").
    seed : int
        Of every draw.

    Returns
    -------
    Dataset
        `coefficients(time, series, basis)`, and the planted `rank`, `loadings(series, factor)` and
        `factors(time, factor, basis)`.

    References
    ----------
    Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series", section 5.

    Examples
    --------
    >>> cp.simulate_functional_factors(periods=60, series=10, seed=1).coefficients.shape
    (60, 10, 50)
    """
    loaded = designs.loaded_series(series) if sparse else series
    if rank > (most := min(MOST_FACTORS, loaded)):
        cause = "so many would be explosive" if rank > MOST_FACTORS else f"only {loaded} series have loadings"
        raise InputError(f"rank is {rank}, and {cause}. Set it to {most} or less.")
    curves, loadings, factors = designs.guo(periods, series, rank, scenario, strength, weakness, sparse, seed)
    planted = {
        "loadings": (("series", "factor"), loadings),
        "factors": (("time", "factor", "basis"), factors),
    }
    return simulated(curves, Space(designs.GUO_BASIS, 101), "factor", **planted, rank=loadings.shape[1])
