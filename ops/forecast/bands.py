"""Bands and updates, both learnt from a series' own past forecast errors (origin, series, point).

NaN marks an error that is not known. No series' result depends on another's.
"""

import numpy as np

from ..types import Array

FEWEST_ERRORS = 4
FEWEST_TO_UPDATE = 10
RIDGES = (1, 20, 400)  # in observations
REACHES = (np.inf, 0.2, 0.0)  # how far back an update's averages look, as shares of the points seen


def half_widths(errors: Array, level: float) -> tuple[Array, Array]:
    """(series, point) half widths of the pointwise band, and of the band for the whole curve."""
    return spread_of(errors, level, np.zeros(0))[:2]


def spread_of(errors: Array, level: float, probabilities: Array) -> tuple[Array, Array, Array]:
    """The two `half_widths`, and (probability, series, point) quantiles: the ends of pointwise bands.

    All are multiples of each point's root mean squared error. The multiple is a conformal quantile of the
    errors, each scaled by the others alone: over all points, or over each curve's largest.
    """
    if len(errors) < FEWEST_ERRORS:
        unknown = np.full((2 + len(probabilities), *errors.shape[1:]), np.nan)
        return unknown[0], unknown[1], unknown[2:]
    squares = errors**2
    count, total = np.sum(~np.isnan(squares), axis=0), np.nansum(squares, axis=0)
    count = np.where(count < FEWEST_ERRORS, np.nan, count)
    floor = 1e-12 * total.mean(axis=1, keepdims=True) + 1e-300
    scaled = squares * (count - 1) / (total + floor - squares)
    pooled = scaled.transpose(1, 0, 2).reshape(len(total), -1)
    largest = np.fmax.reduce(scaled, axis=2).T
    pointwise = _conformal(pooled, np.r_[level, np.abs(2 * probabilities - 1)])
    whole = np.maximum(pointwise[0], _conformal(largest, np.array([level]))[0])
    widths, sides = np.sqrt(pointwise * total / count), np.sign(probabilities - 0.5)[:, None, None]
    return widths[0], np.sqrt(whole * total / count), sides * widths[1:]


def _conformal(scores: Array, levels: Array) -> Array:
    """(level, row, 1): the ⌈(n + 1)·level⌉-th smallest of each row's n scores, or else the largest."""
    count = np.sum(~np.isnan(scores), axis=1, keepdims=True)
    place = np.minimum(np.ceil((count + 1) * levels - 1e-9).clip(1), count).astype(int) - 1
    return np.take_along_axis(np.sort(scores, axis=1), place, axis=1).T[:, :, None]


def surprises(errors: Array, seen: Array) -> Array:
    """(origin, series, 3) averages of the errors at the (series, point) places seen so far.

    They are over all of them, over the recent ones, and over the latest; NaN where none is known.
    """
    behind = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] - 1.0
    reach = np.maximum(np.maximum(1, seen.sum(axis=1))[:, None] * np.array(REACHES), 0.25)
    weights = np.exp(-np.maximum(behind, 0)[:, :, None] / reach[:, None]) * seen[:, :, None]
    by_series = errors.transpose(1, 0, 2)
    mass = ~np.isnan(by_series) @ weights
    return (np.nan_to_num(by_series) @ weights / np.where(mass > 0, mass, np.nan)).transpose(1, 0, 2)


def update_rule(surprise: Array, errors: Array) -> tuple[Array, Array]:
    """Regress each point's errors on the surprises, with the ridge that serves each series best.

    Returns (series, 3, point) coefficients, and the errors that each origin would have kept had it been
    left out. A series with too few origins gets no update.
    """
    usable = ~np.isnan(surprise).any(axis=2) & ~np.isnan(errors).all(axis=2)
    usable &= usable.sum(axis=0) >= FEWEST_TO_UPDATE
    inputs = np.where(usable[:, :, None], surprise, 0).transpose(1, 0, 2)
    count = np.maximum(1, usable.sum(axis=0))[:, None, None]
    known = np.maximum(1, np.sum(usable[:, :, None] & ~np.isnan(errors), axis=0))[:, None]
    products = inputs.mT @ inputs
    ridge = np.trace(products, axis1=1, axis2=2)[:, None, None] / count / len(REACHES)
    unit, outputs = np.where(ridge > 0, ridge, 1) * np.eye(len(REACHES)), np.nan_to_num(errors).swapaxes(0, 1)
    best, left, least = np.zeros((len(count), len(REACHES), errors.shape[2])), errors.copy(), np.inf
    for weight in RIDGES:
        solved = np.linalg.solve(products + weight * unit, inputs.mT)
        coefficients = solved @ outputs * (count / known)
        leverage = np.vecdot(inputs, solved.mT).T[:, :, None]
        residuals = (errors - correction(inputs.swapaxes(0, 1), coefficients)) / (1 - leverage)
        squares = np.nansum(residuals**2, axis=(0, 2))
        better, least = squares < least, np.minimum(squares, least)
        best[better], left[:, better] = coefficients[better], residuals[:, better]
    return best, left


def correction(surprise: Array, coefficients: Array) -> Array:
    """(origin, series, point): what an update adds to the forecast."""
    return (np.nan_to_num(surprise).transpose(1, 0, 2) @ coefficients).transpose(1, 0, 2)


def pinball(errors: Array, probabilities: Array) -> Array:
    """(2, probability): the summed losses of (probability, …) errors of quantiles, and how many are known."""
    flat = errors.reshape(len(probabilities), -1)
    losses = flat * (probabilities[:, None] - (flat < 0))
    return np.array([np.nansum(losses, axis=1), np.sum(~np.isnan(flat), axis=1)])
