"""Regressions of one series' curve on its earlier curves and on covariates, for a long history.

The inputs are those of Lago, Marcjasz, De Schutter and Weron (2021), on a scale that rolls with them. A
row depends on its own past alone, so one Cholesky factor holds the fit at every origin.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ...curves.gaps import carry_forward
from ...types import Array

CYCLES = 4  # weeks, or the like, that a row looks back
FEWEST = 56  # rows before the first forecast
EPOCH = 728  # a fit holds the rows of this epoch so far, and of the two before it
BATCH = 14  # rows after which the pointwise regressions are solved again
NOISE = 0.1  # the kernel regression's ridge, where each part of the kernel is about 1
RIDGE = 3  # the pointwise regressions', in rows
WILD = 5  # on the asinh scale, which no forecast may pass


class Rows(NamedTuple):
    curves: Array  # (row, input, point)
    flags: Array  # (row, flag)
    centre: Array  # (row, 1)
    scale: Array


Predict = Callable[[Rows, Array], Array]  # (row, point), given how many of the fitted rows each may use


def rows_of(past: Array, covariates: Array, flags: Array) -> Rows:
    """From the (row, lag, point) curves before each row, and (row, covariate, 3, point) `standardised`."""
    cycle = past.shape[1] // CYCLES
    centre = np.median(past[:, -cycle:], axis=(1, 2))[:, None]
    scale = np.abs(past - np.median(past, axis=(1, 2), keepdims=True)).mean(axis=(1, 2))[:, None]
    scale = np.where(scale > 0, scale, 1e-9 * np.abs(centre) + 1e-100)
    scaled = np.arcsinh((past - centre[:, None]) / scale[:, None])
    means = np.stack([scaled[:, -cycle:].mean(axis=1), scaled[:, ::cycle].mean(axis=1)], axis=1)
    known = covariates.reshape(len(past), 3 * covariates.shape[1], past.shape[2])
    return Rows(np.concatenate([scaled[:, [-1, -2, -3, -cycle]], means, known], axis=1), flags, centre, scale)


def standardised(covariates: Array, cycle: int) -> Array:
    """(time, covariate, 3, point): a period's own, the last and that a cycle ago, on the recent scale."""
    reach = CYCLES * cycle
    padded = np.concatenate([covariates[:1].repeat(reach, axis=0), covariates])
    windows = np.moveaxis(np.lib.stride_tricks.sliding_window_view(padded, reach + 1, axis=0), 3, 2)
    centre = windows[:, :, -1 - cycle : -1].mean(axis=(2, 3), keepdims=True)
    scale = windows.std(axis=(2, 3), keepdims=True)
    scale = np.where(scale > 1e-12 * np.abs(centre), scale, np.inf)
    return np.nan_to_num((windows[:, :, [-1, -2, -1 - cycle]] - centre) / scale)


def _flat(rows: Rows) -> Array:
    curves = rows.curves.reshape(len(rows.flags), -1) / np.sqrt(rows.curves.shape[2])
    return np.concatenate([curves, rows.flags / 2], axis=1)


def _kernel(one: Array, other: Array, width: float) -> Array:
    """Linear plus Gaussian."""
    inner = one @ other.T
    distance = np.vecdot(one, one)[:, None] + np.vecdot(other, other) - 2 * inner
    return inner / width + np.exp(-distance / (2 * width)) + 1


def kernel_ridge(rows: Rows, outputs: Array, trust: Array) -> tuple[Predict, Array]:
    """The forecast rule, and the weight of each row: less where it was forecast badly."""
    inputs = _flat(rows)
    width = float(2 * inputs[:FEWEST].var(axis=0).sum() + 1)  # about the squared distance between rows
    gram = _kernel(inputs, inputs, width)

    def factor(weights: Array) -> tuple[Array, Array]:
        lower = cholesky(gram + np.diag(NOISE / weights.clip(1e-12)), lower=True, check_finite=False)
        return lower, solve_triangular(lower, outputs, lower=True, check_finite=False)

    lower, whitened = factor(trust)
    size = np.sqrt(np.mean(whitened**2, axis=1))
    usual = np.cumsum(size * trust) / np.maximum(1, np.cumsum(trust))
    weights = trust * ((2 * usual**2 + 1e-24) / (usual**2 + size**2 + 1e-24))
    lower, whitened = factor(weights)

    def predict(new: Rows, allowed: Array) -> Array:
        loadings = solve_triangular(lower, _kernel(inputs, _flat(new), width), lower=True, check_finite=False)
        return (loadings.T * (np.arange(len(lower)) < allowed[:, None])) @ whitened

    return predict, weights


def _by_point(rows: Rows) -> Array:
    """(point, row, input): a point's own inputs, and a few that sum up the curves."""
    last = rows.curves[:, 0]
    summary = [last[:, -1], last.min(axis=1), last.max(axis=1), np.ones(len(last))]
    shared = np.column_stack([*summary, rows.curves.mean(axis=2), rows.flags])
    own = rows.curves.transpose(2, 0, 1)
    return np.concatenate([own, np.broadcast_to(shared, (len(own), *shared.shape))], axis=2)


def point_ridge(rows: Rows, outputs: Array, weights: Array) -> Predict:
    """The forecast rule of a small ridge regression for each point."""
    inputs = _by_point(rows)
    both, size = np.concatenate([inputs, outputs.T[:, :, None]], axis=2), inputs.shape[2]
    sums, solved = np.zeros((len(inputs), size, size + 1)), []
    for top in range(0, len(outputs) + 1, BATCH):
        solved.append(np.linalg.solve(sums[..., :size] + RIDGE * np.eye(size), sums[..., size:])[..., 0])
        batch = slice(top, top + BATCH)
        sums = 0.5 ** (BATCH / EPOCH) * sums + (inputs[:, batch].mT * weights[batch]) @ both[:, batch]
    table = np.stack(solved)
    return lambda new, allowed: np.vecdot(_by_point(new).swapaxes(0, 1), table[allowed // BATCH])


def paths(
    values: Array, covariates: Array, flags: Array, cycle: int, steps: int, furthest: int
) -> tuple[Array, Array]:
    """The two regressions' (origin, step, 2, point) forecasts, and the last origin's up to `furthest` steps.

    They are NaN until there are rows to fit. `values` is (time, point); `covariates` (time, covariate, point)
    and `flags` (time, flag) go on for `furthest` periods more. In the inputs a hole takes the value before
    it, and a curve that lacks a quarter of its points is not fitted to.
    """
    periods, points = values.shape
    found, last = np.full((periods, steps, 2, points), np.nan), np.full((furthest, 2, points), np.nan)
    listed, reach = int(np.isnan(values).all(axis=1).argmin()), CYCLES * cycle
    top = listed + reach  # the period of the first row
    if periods < top + FEWEST:
        return found, last
    trust, values = (np.isnan(values[top:]).mean(axis=1) < 0.25).astype(float), _carried(values[listed:])
    values[np.isnan(values)] = np.nanmean(values[0])
    before, count = np.lib.stride_tricks.sliding_window_view(values, reach, axis=0).mT, periods - top
    known, flags = standardised(_carried(covariates), cycle)[top:], flags[top:]
    for first in [FEWEST, *range(3 * EPOCH, count + 1, EPOCH)]:
        stop = max(3 * EPOCH, first + EPOCH)
        start, targets = stop - 3 * EPOCH, np.arange(first, min(stop, count + 1))
        fitted = slice(start, targets[-1])
        rows = rows_of(before[fitted], known[fitted], flags[fitted])
        outputs = np.arcsinh((values[reach:][fitted] - rows.centre) / rows.scale).clip(-WILD, WILD)
        kernel, weights = kernel_ridge(rows, outputs, trust[fitted])
        rules, past = (kernel, point_ridge(rows, outputs, weights)), before[targets]
        for step in range(furthest):
            new = rows_of(past, known[targets + step], flags[targets + step])
            scaled = np.stack([rule(new, targets - start) for rule in rules], axis=1)
            ahead = new.centre[:, None] + new.scale[:, None] * np.sinh(scaled.clip(-WILD, WILD))
            past, last[step] = np.concatenate([past[:, 1:], ahead.mean(axis=1)[:, None]], axis=1), ahead[-1]
            if step < steps:
                found[targets + top - 1, step] = ahead
            if step + 1 == steps:
                past, targets = past[-1:], targets[-1:]
    return found, last


def _carried(values: Array) -> Array:
    return carry_forward(values.reshape(len(values), -1).T).T.reshape(values.shape)
