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
    """The inner products of the centred, stacked curves of every two periods: (time, time_2).

    >>> gram(np.random.default_rng(0).normal(size=(30, 4, 6))).shape
    (30, 30)
    """
    panel = as_panel(curves)
    return _labelled(panel, "gram", GRAM_DIMS, gram_of(panel).copy())


@checked
def weighted_gram(curves: Curves, *, directions: Count = 12, seed: int = 0) -> xr.DataArray:
    """∫ Y_t(v)' W(v) Y_s(v) dv for the projected weight W of `functional_factors`: (time, time_2).

    >>> weighted_gram(np.random.default_rng(0).normal(size=(30, 4, 6)), directions=2).shape
    (30, 30)
    """
    panel = as_panel(curves)
    require_room(panel, "The Gram matrix", panel.shape[0] ** 2, 1)
    whitened = whitened_projection(panel, random_projection(panel.series, directions, seed))
    return _labelled(panel, "weighted_gram", GRAM_DIMS, whitened @ whitened.T)


@checked
def autocovariance(curves: Curves, *, lags: NonNegative = 1) -> xr.DataArray:
    """The mean of Y_t Y'_{t-k} over its n − k terms, k = 0 … lags: (lag, series, basis, series_2, basis_2).

    >>> autocovariance(np.random.default_rng(0).normal(size=(30, 4, 6)), lags=2).shape
    (3, 4, 6, 4, 6)
    """
    panel = as_panel(curves, least=lags + 2)
    values = autocovariance_of(panel, lags).reshape(lags + 1, *panel.shape[1:] * 2)
    return _labelled(panel, "autocovariance", AUTOCOVARIANCE_DIMS, values).assign_coords(lag=range(lags + 1))


def _labelled(panel: Panel, name: str, dims: tuple[str, ...], values: object) -> xr.DataArray:
    warn([" ".join(omissions(panel))])
    return label_with(panel, {name: (dims, values)})[name]
