"""Each period's sample as a density curve (Nielsen, Seo and Seong, section 4.1)."""

import numpy as np

from ..types import Array
from .blocks import BATCH_VALUES, NO_DATA, TOO_FEW, Recipe, Smoothed, smooth_curves, unfitted

GRID = 401  # points across the support
NARROWEST = 4  # bandwidth in steps of the grid, which could not show a narrower kernel
FEWEST_VALUES = 10


def kernel_densities(samples: Array, low: float, high: float) -> Array:
    """(curve, GRID) Epanechnikov estimates from (curve, value) samples with NaN for no value.

    The bandwidth is 2.3449 σ n^(-1/5). Each kernel is a parabola over a run of grid points, so its three
    coefficients are added where the run starts, taken off where it ends, and summed along the grid.
    """
    curves, step = len(samples), (high - low) / (GRID - 1)
    row, column = np.nonzero(~np.isnan(samples))
    place, count = (samples[row, column] - low) / step, np.bincount(row, minlength=curves)
    spread = place - (np.bincount(row, place, curves) / count)[row]
    deviation = np.sqrt(np.bincount(row, spread**2, curves) / (count - 1))
    width = np.maximum(2.3449 * deviation * count**-0.2, NARROWEST)
    start, stop = (np.clip(np.ceil(place + side * width[row]), 0, GRID).astype(int) for side in (-1, 1))
    place, inside, size = place * (start < stop), start < stop, curves * (GRID + 1)
    start, stop = start + row * (GRID + 1), stop + row * (GRID + 1)
    ones, sums, squares = (
        (np.bincount(start, power, size) - np.bincount(stop, power, size)).reshape(curves, -1).cumsum(axis=1)
        for power in (inside, place, place**2)
    )
    grid = np.arange(GRID + 1)
    total = ones - (ones * grid**2 - 2 * grid * sums + squares) / width[:, None] ** 2
    return np.maximum(total[:, :-1], 0) * (0.75 / (count * width * step))[:, None]


def smooth_samples(samples: Array, low: float, high: float, recipe: Recipe) -> Smoothed:
    """The densities of (curve, value) samples as curves. Each depends on its own sample alone."""
    out = unfitted((len(samples),), recipe.basis.size)
    count = np.count_nonzero(~np.isnan(samples), axis=1)
    out.status[:] = np.where(count, TOO_FEW, NO_DATA)
    usable, batch = (
        np.flatnonzero(count >= FEWEST_VALUES),
        max(16, BATCH_VALUES // max(GRID, samples.shape[1])),
    )
    for rows in (usable[start : start + batch] for start in range(0, len(usable), batch)):
        fitted = smooth_curves(kernel_densities(samples[rows], low, high), np.linspace(0, 1, GRID), recipe)
        for whole, field in zip(out, fitted, strict=True):
            whole[rows] = field
    out.points[:] = count
    return out
