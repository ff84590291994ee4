"""Regressions that all series share. They are kept as sums, which take in one period at a time."""

import numpy as np
import scipy

from ...types import Array

KEPT = 0.5 ** (1 / 500)  # of the sums, from one period to the next
RIDGE = 5  # in observations, as is the next
TIE = 300  # how strongly a point's coefficients are held to those of all points
OUTLYING = 1.345  # standard errors, beyond which an error counts by its size rather than its square
WILD = 20  # standard errors, beyond which a lone value may be a bad tick
CACHED = 2**16  # values that are multiplied at a time


def precision(variance: Array) -> Array:
    """Each series' weight: 0 where its variance is unknown, and at most twice the typical weight."""
    total = variance + typical(variance)
    return np.where(total > 0, 1 / np.where(total > 0, total, 1), 0)


def typical(variance: Array) -> float:
    moving = variance[variance > 0]
    return float(np.median(moving)) if len(moving) else 0.0


def market(values: Array, weights: Array) -> Array:
    """The (…, 1) weighted mean over the series, of values without NaN."""
    return ratio(np.vecdot(values, weights), weights.sum(axis=-1))[..., None]


def exposure(variance: Array) -> Array:
    """How much of the market's move a series takes: all, unless it is on a far smaller scale."""
    return np.sqrt(np.minimum(1, ratio(9 * np.nan_to_num(variance), np.array(typical(variance)))))


def ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.inf)


def robust(errors: Array, weights: Array) -> Array:
    """Huber's weights, for errors whose variance is about 1 / (2 `weights`); 0 where they are NaN."""
    size = np.abs(errors) * np.sqrt(2 * weights)
    return np.where(np.isnan(errors), 0, weights * OUTLYING / np.maximum(size, OUTLYING))


def wild_bound(variance: Array) -> Array:
    """(series,), and never far below the typical series'; infinite where nothing is known of the errors."""
    total = variance + typical(variance)
    return np.where(total > 0, WILD * np.sqrt(total), np.inf)


def tamed(errors: Array, variance: Array) -> Array:
    """The errors, with lone wild ones bounded. Where most of a curve has moved, it is believed."""
    bound = wild_bound(variance)
    if (suspect := (np.abs(errors) > bound).any(axis=0)).any():
        bound[suspect] = np.maximum(bound[suspect], WILD * np.nanmedian(np.abs(errors[:, suspect]), axis=0))
    return errors.clip(-bound, bound)


def products(inputs: Array, outputs: Array, weights: Array) -> Array:
    """X'W[X Y] for each point, of (point, input, series) and (point, output, series)."""
    size, roots, found = inputs.shape[1], np.sqrt(weights)[:, None], []
    batch = max(1, CACHED // inputs[0].size)
    for top in range(0, len(inputs), batch):
        both = np.concatenate([inputs[top : top + batch], outputs[top : top + batch]], axis=1)
        both *= roots[top : top + batch]
        found.append((both @ both.mT)[:, :size])
    return np.concatenate(found)


def solve(sums: Array) -> Array:
    """(point, input, output) coefficients from summed `products`, each drawn towards those of all points."""
    size = sums.shape[1]
    unit, mean = np.eye(size), sums.mean(axis=0)
    shared = np.linalg.solve(mean[:, :size] + RIDGE * unit, mean[:, size:])
    prior = mean[:, :size] + TIE * unit
    return np.linalg.solve(sums[..., :size] + prior, sums[..., size:] + prior @ shared)


def blend(errors: Array) -> Array:
    """The weights, from 0 and adding up to 1, with the least w'Ew for the candidates' error products E.

    A slight ridge shares a weight evenly among candidates that do not differ.
    """
    values, vectors = np.linalg.eigh(errors)
    if not values[-1] > 0:
        return np.full(len(errors), 1 / len(errors))
    values = values / np.diagonal(errors).clip(1e-12 * values[-1]).min()
    root = np.sqrt(values.clip(0) + 1e-4)[:, None] * vectors.T
    system, wanted = np.vstack([root, np.ones(len(root))]), np.eye(len(root) + 1)[-1]
    weights = scipy.optimize.nnls(system, wanted, maxiter=1000)[0]
    return weights / weights.sum()
