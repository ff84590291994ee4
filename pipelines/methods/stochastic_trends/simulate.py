"""The functional AR(1) design of Nielsen, Seo and Seong, section 4.3."""

from functools import cache
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.signal import lfilter

from .... import InputError
from ....ops.curves.bases import Basis, design, quadrature
from ....ops.types import Array
from ...config.keywords import Count, NonNegative, checked
from ...smooth.space import Space

POLYNOMIALS, SMOOTHEST = 21, 8
SINES = 200  # terms of a Brownian bridge's expansion
SPACE = Space(Basis("fourier", 41), 101)


@checked
def simulate_stochastic_trends(
    periods: int = 200,
    *,
    series: Count = 1,
    trends: Annotated[int, Field(ge=0, le=SMOOTHEST)] = 2,
    theta: Annotated[float, Field(ge=0, lt=1)] = 0.5,
    permute: bool = True,
    seed: NonNegative = 0,
) -> xr.Dataset:
    """Independent series of curves, each with unit roots along `trends` Legendre polynomials (eq. 4.5).

    The other polynomials have AR coefficients θ, θ², …, and the shocks are Brownian bridges. Without
    `permute` the trends lie along the smoothest. Returns `coefficients` in 41 Fourier functions, and
    `loadings`, which span each series' nonstationary subspace.

    >>> panel = simulate_stochastic_trends(100, series=3, trends=2)
    >>> panel.coefficients.shape, panel.loadings.shape
    ((100, 3, 41), (3, 41, 2))
    """
    if periods < 1:
        raise InputError(f"simulate_stochastic_trends: periods cannot be {periods}. Set it to 1 or more.")
    rng, (polynomials, bridge) = np.random.default_rng(seed), _coordinates()
    slopes = theta ** np.maximum(0, np.arange(1, POLYNOMIALS + 1) - trends)
    curves = np.empty((periods, series, SPACE.basis.size))
    loadings = np.empty((series, SPACE.basis.size, trends))
    for each in range(series):
        groups = np.split(np.arange(POLYNOMIALS), [SMOOTHEST])
        order = np.concatenate([rng.permutation(group) if permute else group for group in groups])
        shocks = rng.normal(size=(periods, len(bridge))) @ bridge
        along, smoothed = shocks[:, order], shocks[:, POLYNOMIALS:]
        carried = np.column_stack([lfilter([0, s], [1, -s], x) for s, x in zip(slopes, along.T, strict=True)])
        # The mean is added outside the recursion, where it would become a drift along each trend.
        curves[:, each] = smoothed + (carried + rng.normal(size=POLYNOMIALS)) @ polynomials[order]
        loadings[each] = polynomials[order[:trends]].T
    variables = {
        "coefficients": (("time", "series", "basis"), curves),
        "trends": trends,
        "loadings": (("series", "basis", "factor"), loadings),
    }
    coords = {"time": np.arange(periods), "series": np.arange(series), "basis": SPACE.coordinate()}
    return xr.Dataset(variables, coords)


@cache
def _coordinates() -> tuple[Array, Array]:
    """The polynomials in the Fourier basis, and an R for which `normal draws @ R` are a Brownian bridge's
    inner products with the polynomials and then with the Fourier functions.
    """
    nodes, weights = quadrature(SPACE.basis, 24)
    degrees, speeds = np.arange(POLYNOMIALS), np.pi * np.arange(1, SINES + 1)
    polynomials = np.polynomial.legendre.legvander(2 * nodes - 1, POLYNOMIALS - 1) * np.sqrt(2 * degrees + 1)
    fourier, sines = design(SPACE.basis, nodes), np.sqrt(2) * np.sin(np.outer(nodes, speeds)) / speeds
    bridge = (sines.T * weights) @ np.hstack([polynomials, fourier])
    return (polynomials.T * weights) @ fourier, np.asarray(np.linalg.qr(bridge, mode="r"))
