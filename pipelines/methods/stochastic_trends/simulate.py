"""The functional AR(1) design of Nielsen, Seo and Seong, section 4.3."""

from typing import Annotated

import xarray as xr
from pydantic import Field

from ....ops.simulate import designs
from ...config.keywords import Count, NonNegative, checked
from ...smooth.space import Space
from ..common.simulated import simulated


@checked
def simulate_stochastic_trends(
    periods: Count = 200,
    *,
    series: Count = 1,
    trends: Annotated[int, Field(ge=0, le=designs.SMOOTHEST)] = 2,
    theta: Annotated[float, Field(ge=0, lt=1)] = 0.5,
    permute: bool = True,
    seed: NonNegative = 0,
) -> xr.Dataset:
    """Draw independent series of curves, each with unit roots along a few Legendre polynomials.

    The shocks are Brownian bridges, and the curves are given in 41 Fourier functions.

    Parameters
    ----------
    periods, series : int
        The size of the panel.
    trends : int
        The number of unit roots in each series, 8 at most.
    theta : float
        The other polynomials have the AR coefficients θ, θ², …
    permute : bool
        Draws each series' trends among the 8 smoothest polynomials. Otherwise they are the smoothest of all.
    seed : int
        Of every draw.

    Returns
    -------
    Dataset
        `coefficients(time, series, basis)`, the planted `trends`, and `loadings(series, basis, factor)`,
        which span each series' nonstationary subspace.

    References
    ----------
    Nielsen, Seo and Seong, "Inference on the dimension of the nonstationary subspace in functional time
    series", eq. 4.5.

    Examples
    --------
    >>> panel = cp.simulate_stochastic_trends(100, series=3, trends=2)
    >>> panel.coefficients.shape, panel.loadings.shape
    ((100, 3, 41), (3, 41, 2))
    """
    curves, loadings = designs.nielsen_seo_seong(periods, series, trends, theta, permute, seed)
    space = Space(designs.NIELSEN_BASIS, 101)
    return simulated(curves, space, trends=trends, loadings=(("series", "basis", "factor"), loadings))
