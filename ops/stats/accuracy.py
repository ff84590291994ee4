"""Comparing the accuracy of forecasts."""

import numpy as np
from scipy.special import stdtr

from ..types import Array


def diebold_mariano(difference: Array, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value for equal accuracy, from the differences of two series of losses.

    Diebold and Mariano (1995), with the small-sample form of Harvey, Leybourne and Newbold (1997). Where
    the sum of `horizon − 1` autocovariances is not positive they get Bartlett's weights.
    """
    difference = difference[~np.isnan(difference)]
    count = len(difference)
    if count < 2 * horizon + 1 or not np.ptp(difference):
        return np.nan, np.nan
    centred, lags = difference - difference.mean(), np.arange(horizon)
    terms = np.array([(2 - (lag == 0)) * centred[lag:] @ centred[: count - lag] for lag in lags]) / count
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / horizon)
    effective = count + 1 - 2 * horizon + horizon * (horizon - 1) / count
    statistic = float(difference.mean() * np.sqrt(effective / variance))
    return statistic, float(2 * stdtr(count - 1, -abs(statistic)))
