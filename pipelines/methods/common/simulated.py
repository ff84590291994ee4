"""Labels for what a simulator draws."""

from typing import Any

import numpy as np
import xarray as xr

from ....ops.types import Array
from ...smooth.space import Space


def simulated(coefficients: Array, space: Space | None, *counted: str, **planted: Any) -> xr.Dataset:
    """Periods and series are numbered from 0, and the `counted` dimensions from 1."""
    panel = xr.Dataset({"coefficients": (("time", "series", "basis"), coefficients)} | planted)
    coords = {dim: np.arange(panel.sizes[dim]) + (dim in counted) for dim in ("time", "series", *counted)}
    return panel.assign_coords(coords | ({"basis": space.coordinate()} if space else {}))
