"""Giving arrays the labels of a panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .usable import Panel


def label_with(panel: Panel, variables: Mapping[str, Any], coords: Mapping[str, Any] = {}) -> xr.Dataset:
    """Give the dimensions time, series and basis, and those such as `time_2`, the panel's labels.

    Series come back in the order in which they were given.
    """
    dataset, source = xr.Dataset(variables, coords), panel.source
    shown = np.argsort(np.argsort(source.order)[panel.columns])
    for dim in map(str, list(dataset.dims)):
        kind = dim.removesuffix("_2")
        if kind == "time":
            dataset = dataset.assign_coords({dim: (dim, panel.time, source.time.attrs)})
        elif kind == "series":
            dataset = dataset.assign_coords({dim: panel.series})
            dataset = dataset.isel({dim: shown}) if (np.diff(shown) < 0).any() else dataset
        elif kind == "basis":
            attrs = source.space.coordinate().attrs if source.space else {}
            dataset = dataset.assign_coords({dim: (dim, np.arange(panel.shape[2]), attrs)})
    return dataset
