"""The operators as public functions."""

import xarray as xr

from ...ops.methods.functional_factors import random_projection
from ..config.keywords import Count, NonNegative, checked
from ..config.warnings import warn
from .labels import label_with
from .reductions import autocovariance_of, gram_of, require_room, whitened_projection
from .source import Curves
from .usable import Panel, as_panel, omissions

GRAM_DIMS = ("time", "time_2")
AUTOCOVARIANCE_DIMS = ("lag", "series", "basis", "series_2", "basis_2")


def gram(curves: Curves) -> xr.DataArray:
    """The inner products of the centred, stacked curves of every two periods.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.

    Returns
    -------
    DataArray
        `gram(time, time_2)`, which is Σ_j ∫ Y_tj Y_sj over the series j.

    Examples
    --------
    >>> cp.gram(np.random.default_rng(0).normal(size=(30, 4, 6))).shape
    (30, 30)
    """
    panel = as_panel(curves)
    return _labelled(panel, "gram", GRAM_DIMS, gram_of(panel).copy())


@checked
def weighted_gram(curves: Curves, *, directions: Count = 12, seed: int = 0) -> xr.DataArray:
    """The inner products of every two periods under the projected weight W of `functional_factors`.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    directions : int
        The number of random directions among the series that W projects on.
    seed : int
        Of those directions.

    Returns
    -------
    DataArray
        `weighted_gram(time, time_2)`, which is ∫ Y_t(v)' W(v) Y_s(v) dv for the centred curves.

    References
    ----------
    Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series".

    Examples
    --------
    >>> cp.weighted_gram(np.random.default_rng(0).normal(size=(30, 4, 6)), directions=2).shape
    (30, 30)
    """
    panel = as_panel(curves)
    require_room(panel, "The Gram matrix", panel.shape[0] ** 2, 1)
    whitened = whitened_projection(panel, random_projection(panel.series, directions, seed))
    return _labelled(panel, "weighted_gram", GRAM_DIMS, whitened @ whitened.T)


@checked
def autocovariance(curves: Curves, *, lags: NonNegative = 1) -> xr.DataArray:
    """The autocovariances of the stacked curves. Their size is the square of a period's, so take few series.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    lags : int
        The largest lag k. Lag 0 is the covariance.

    Returns
    -------
    DataArray
        `autocovariance(lag, series, basis, series_2, basis_2)`: the mean of the n − k terms Y_t Y'_{t−k} of
        the centred curves.

    Examples
    --------
    >>> cp.autocovariance(np.random.default_rng(0).normal(size=(30, 4, 6)), lags=2).shape
    (3, 4, 6, 4, 6)
    """
    panel = as_panel(curves, least=lags + 2)
    values = autocovariance_of(panel, lags).reshape(lags + 1, *panel.shape[1:] * 2)
    return _labelled(panel, "autocovariance", AUTOCOVARIANCE_DIMS, values).assign_coords(lag=range(lags + 1))


def _labelled(panel: Panel, name: str, dims: tuple[str, ...], values: object) -> xr.DataArray:
    warn([" ".join(omissions(panel))])
    return label_with(panel, {name: (dims, values)})[name]
