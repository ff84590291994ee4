"""How far an estimated loading space is from a planted one."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .... import InputError
from ....ops.linalg.loadings import distance, span
from ....ops.types import Array


def subspace_distance(first: xr.DataArray | ArrayLike, second: xr.DataArray | ArrayLike) -> float:
    """Measure how far apart two loading spaces are.

    Parameters
    ----------
    first, second : DataArray or array
        Loadings. The last axis counts the directions, which need not be orthonormal, and the others are
        stacked. Labelled loadings are matched by their series.

    Returns
    -------
    float
        √(1 - tr(P₁P₂) / max(r₁, r₂)), where P projects on the span of one argument's r directions: 0 for
        equal spaces and 1 for orthogonal ones.

    References
    ----------
    Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series".

    Examples
    --------
    >>> round(cp.subspace_distance([[1, 0], [0, 1], [0, 0]], [2, 2, 0]), 4)
    0.7071
    """
    if isinstance(first, xr.DataArray) and isinstance(second, xr.DataArray):
        first, second = (
            each.transpose("series", "basis", ..., missing_dims="ignore") for each in (first, second)
        )
        if "series" in first.indexes and "series" in second.indexes:
            if set(first["series"].values) != set(second["series"].values):
                raise InputError(
                    "subspace_distance: the two have different series. Select those that they share."
                )
            second = second.sel(series=first["series"])
    left, right = _columns(first), _columns(second)
    if len(left) != len(right):
        raise InputError(
            f"subspace_distance: the directions have {len(left)} and {len(right)} coordinates. "
            "Pass loadings of one kind, with the factors along the last axis."
        )
    return distance(left, right)


def _columns(loadings: xr.DataArray | ArrayLike) -> Array:
    values = np.asarray(loadings, float)
    if not np.isfinite(values).all():
        raise InputError("subspace_distance: some loadings are missing or infinite. Leave out those series.")
    if values.ndim < 2 or (isinstance(loadings, xr.DataArray) and loadings.dims[-1] == "basis"):
        values = values[..., None]
    return span(values)
