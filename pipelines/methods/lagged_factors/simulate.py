"""The designs of section 5 of Guo, Qiao, Wang and Wang."""

from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.linalg import toeplitz

from .... import InputError
from ....ops.curves.bases import Basis
from ....ops.types import Array
from ...config.keywords import Count, NonNegative, checked
from ...smooth.space import Space

FUNCTIONS, NOISY_FUNCTIONS = 50, 20
BURN_IN = 500
MOST_FACTORS = 6
SPARSE_SHARE = 0.8


@checked
def simulate_functional_factors(
    *,
    periods: Count = 100,
    series: Count = 100,
    rank: Count = 4,
    scenario: Literal[1, 2, 3, 4] = 1,
    strength: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 1.0,
    weakness: Annotated[float, Field(ge=0, le=1)] = 0.0,
    sparse: Literal["row", "column"] | None = None,
    seed: NonNegative = 0,
) -> xr.Dataset:
    """Curves Y_t = A X_t + ε_t in 50 Fourier functions: `coefficients`, `loadings`, `factors` and `rank`.

    The noise of `scenario` 1 is white; of 2, unequal in variance; of 4, autocorrelated. Scenario 3 adds to
    `rank` a white factor on which every series loads. `strength` is the paper's κ₀, which scales the factors,
    or in scenario 3 its κ₁, which scales the added one. `weakness` is δ: the loadings shrink as
    series^(-δ/2). `sparse` makes 80% of them zero.

    >>> simulate_functional_factors(periods=60, series=10, seed=1).coefficients.shape
    (60, 10, 50)
    """
    dynamics = toeplitz(0.45 ** np.arange(1, rank + 1))
    loaded = series - int(SPARSE_SHARE * series) if sparse else series
    if rank > min(MOST_FACTORS, loaded):
        cause = (
            "so many factors would be explosive"
            if rank > MOST_FACTORS
            else f"only {loaded} series have loadings"
        )
        raise InputError(f"rank is {rank}, and {cause}. Set it to {min(MOST_FACTORS, loaded)} or less.")
    random = np.random.default_rng(seed)
    loadings = random.uniform(-1, 1, (series, rank)) * np.sqrt(3) * series ** (-weakness / 2)
    if sparse:
        places = np.tile(np.arange(series)[:, None], 1 if sparse == "row" else rank)
        loadings = np.where(random.permuted(places, axis=0) < loaded, loadings, 0)
    shocks = random.normal(size=(BURN_IN + periods, rank, FUNCTIONS)) * np.arange(1, FUNCTIONS + 1) ** -0.75
    for period in range(1, len(shocks)):
        shocks[period] += dynamics @ shocks[period - 1]
    factors = shocks[BURN_IN:] * (1 if scenario == 3 else strength)
    if scenario == 3:
        white = strength * random.normal(size=(periods, 1, FUNCTIONS)) * (np.arange(FUNCTIONS) < 4)
        loadings, factors = np.hstack([loadings, np.ones((series, 1))]), np.hstack([factors, white])
        rank += 1
    coefficients = loadings @ factors
    coefficients[:, :, :NOISY_FUNCTIONS] += _noise(random, periods, series, scenario)
    return xr.Dataset(
        {
            "coefficients": (("time", "series", "basis"), coefficients),
            "loadings": (("series", "factor"), loadings),
            "factors": (("time", "factor", "basis"), factors),
            "rank": rank,
        },
        {
            "time": np.arange(periods),
            "series": np.arange(series),
            "basis": Space(Basis("fourier", FUNCTIONS), 101).coordinate(),
            "factor": np.arange(1, rank + 1),
        },
    )


def _noise(random: np.random.Generator, periods: int, series: int, scenario: int) -> Array:
    noise = random.normal(size=(periods, series, NOISY_FUNCTIONS))
    if scenario == 4:
        noise[0] /= np.sqrt(0.75)
        for period in range(1, periods):
            noise[period] += 0.5 * noise[period - 1]
    noise *= 0.5 ** np.arange(2, NOISY_FUNCTIONS + 2)
    if scenario == 2:
        noise *= random.integers(1, 11, (series, 1)) / 5
    return noise
