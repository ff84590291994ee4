"""The designs of Otto and Salish, "Approximate factor models for functional time series", section 4."""

from typing import Literal

import numpy as np
import xarray as xr

from .... import InputError
from ....ops.curves.bases import Basis
from ....ops.stats.dynamics import iterate
from ...config.keywords import Count, NonNegative, checked
from ...smooth.space import Space

SPACE = Space(Basis("fourier", 20), points=51)
# Their table 1: which Fourier functions load, counted from 1, and the matrices A_1, A_2, … of the VAR.
DESIGNS = {
    "M1": ([1], [[[0.4]], [[0.4]]]),
    "M2": ([2], [[[0.4]], [[0.4]]]),
    "M3": ([4], [[[0.4]], [[0.4]]]),
    "M4": ([2, 3], [[[0.6, -0.2], [0, 0.2]], [[-0.25, -0.1], [0, -0.1]], [[0.6, -0.25], [0, 0.85]]]),
    "M5": ([3, 4, 5], [[[-0.05, -0.23, 0.76], [0.8, -0.05, 0.04], [0.04, 0.76, 0.23]]]),
}


@checked
def simulate_predictive_factors(
    periods: int = 200,
    *,
    design: Literal["M1", "M2", "M3", "M4", "M5"] = "M5",
    series: Count = 1,
    burn_in: NonNegative = 200,
    seed: NonNegative = 0,
) -> xr.Dataset:
    """Curves in 20 Fourier functions, of which a few follow a VAR and the rest are white noise.

    The l-th function's innovations have variance 1/l, so the noise may be larger than the factors. Series
    are independent draws, for `each=True`. The VAR starts `burn_in` periods before the sample. Beside
    `coefficients`, returns the planted `rank`, `order`, `loadings`, `factors` and `transition`.

    >>> curves = simulate_predictive_factors(100, design="M4", series=3)
    >>> curves.coefficients.shape, int(curves["rank"]), int(curves.order)
    ((100, 3, 20), 2, 3)
    """
    if not isinstance(periods, int | np.integer) or periods < 1:
        raise InputError(f"simulate_predictive_factors: periods cannot be {periods!r}. Give 1 or more.")
    loaded, transition = np.array(DESIGNS[design][0]) - 1, np.array(DESIGNS[design][1])
    order, rank, size = len(transition), len(loaded), SPACE.basis.size
    random, spread = np.random.default_rng(seed), np.arange(1, size + 1) ** -0.5
    coefficients = random.normal(size=(periods, series, size)) * spread
    shocks = random.normal(size=(series, burn_in + periods, rank)) * spread[loaded]
    factors = iterate(transition, np.zeros((order, rank)), burn_in + periods, shocks)[:, burn_in:].swapaxes(
        0, 1
    )
    coefficients[..., loaded] = factors
    variables = {
        "coefficients": (("time", "series", "basis"), coefficients),
        "rank": rank,
        "order": order,
        "loadings": (("series", "basis", "factor"), np.tile(np.eye(size)[:, loaded], (series, 1, 1))),
        "factors": (("time", "series", "factor"), factors),
        "transition": (("lag", "factor", "factor_2"), transition),
    }
    counts = {"factor": rank, "factor_2": rank, "lag": order}
    coords = {"time": np.arange(periods), "series": np.arange(series), "basis": SPACE.coordinate()}
    return xr.Dataset(variables, coords | {dim: np.arange(1, count + 1) for dim, count in counts.items()})
