"""The designs of Gao and Tsay, "Modeling high-dimensional unit-root time series", section 4.1."""

from functools import lru_cache
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.signal import lfilter

from .... import InputError
from ....ops.types import Array
from ...config.keywords import Count, NonNegative, checked

BURN_IN = 200


@checked
def simulate_unit_root_factors(
    periods: int = 500,
    *,
    series: Count = 6,
    trends: NonNegative = 2,
    rank: NonNegative = 2,
    prominent: NonNegative | None = None,
    delta: Annotated[float, Field(ge=0, lt=1)] = 0.0,
    seed: NonNegative = 0,
    design_seed: NonNegative | None = None,
) -> xr.Dataset:
    """A panel of scalars driven by random walks, AR(1) factors and white noise.

    This is the paper's example 1, or with a number of `prominent` noises its example 2, in which a larger
    `delta` weakens the factors. `design_seed` holds the loadings and AR coefficients while `seed` varies.
    Returns `coefficients`, and the true `trend_loadings`, `trend_factors`, `loadings` and `factors`.

    >>> panel = simulate_unit_root_factors(300, series=50, trends=4, rank=6, prominent=2)
    >>> panel.coefficients.shape, panel.loadings.shape
    ((300, 50, 1), (50, 1, 6))
    """
    if periods < 1 or trends + rank + (prominent or 0) > series:
        raise InputError(
            "simulate_unit_root_factors: give one period or more, and no fewer series than trends, rank and "
            "prominent together."
        )
    design = seed if design_seed is None else design_seed
    mixing, slopes = _design(series, trends, rank, prominent, delta, design)
    shocks = np.random.default_rng([1, seed]).normal(size=(BURN_IN + periods, series))
    for column, slope in enumerate(slopes, trends):
        shocks[:, column] = lfilter([1], [1, -slope], shocks[:, column])
    latent = shocks[BURN_IN:]
    latent[:, :trends] = latent[:, :trends].cumsum(axis=0)
    walks, factors = slice(trends), slice(trends, trends + rank)
    variables = {
        "coefficients": (("time", "series", "basis"), (latent @ mixing.T)[..., None]),
        "trends": trends,
        "rank": rank,
        "trend_loadings": (("series", "basis", "trend"), mixing[:, None, walks].copy()),
        "trend_factors": (("time", "trend"), latent[:, walks]),
        "loadings": (("series", "basis", "factor"), mixing[:, None, factors].copy()),
        "factors": (("time", "factor"), latent[:, factors]),
    }
    return xr.Dataset(variables, {"time": np.arange(periods), "series": np.arange(series)})


@lru_cache(maxsize=1)
def _design(
    series: int, trends: int, rank: int, prominent: int | None, delta: float, seed: int
) -> tuple[Array, Array]:
    """[A₁, A₂U₂₂], and the diagonal of Φ. A is drawn as in example 2: the estimates only rotate with it."""
    rng = np.random.default_rng([0, seed])
    frame = np.linalg.svd(rng.uniform(-2, 2, (series, series)))[0]
    inner = rng.uniform(-1, 1, (series - trends, series - trends))
    if prominent is None:
        inner[:, rank:] /= np.sqrt(series)
    else:
        # Only A₁ is scaled: U₂₂ has the strength of assumption 4 already, and A₂ would double it.
        frame[:, :trends] *= series ** ((1 - delta) / 2)
        inner[:, : rank + prominent] /= series ** (delta / 2)
        inner[:, rank + prominent :] /= series
    return np.hstack([frame[:, :trends], frame[:, trends:] @ inner]), rng.uniform(0.5, 0.9, rank)
