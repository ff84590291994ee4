"""Simulated intraday volumes."""

import numpy as np
import pandas as pd
import xarray as xr

from ....ops.simulate.volumes import log_volumes
from ...config.keywords import Count, NonNegative, checked
from ...smooth.curves import smooth


@checked
def simulate_volumes(
    *, periods: Count = 200, series: Count = 20, points: Count = 26, seed: NonNegative = 0
) -> xr.Dataset:
    """Curves of volume with auctions at both ends, a market's level and each series' own.

    Parameters
    ----------
    periods, series, points : int
        The size of the panel. The periods are weekdays.
    seed : int
        The same seed gives the same panel.

    Returns
    -------
    Dataset
        Curves as from `smooth`, with the `volume(time, series, point)` that they were made of.

    Examples
    --------
    >>> cp.simulate_volumes(periods=30).volume.shape
    (30, 20, 26)
    """
    values = np.exp(log_volumes(np.random.default_rng(seed), periods, series, points)).round()
    labels = {"time": pd.bdate_range("2024-01-01", periods=periods), "series": np.arange(series)}
    volume = xr.DataArray(values, labels, ("time", "series", "point"), attrs={"kind": "volume"})
    return smooth(volume, transform="log1p").assign(volume=volume)
