"""One slab's part in fitting Y_t = centre + scale · (A F_t + ε_t) robustly, with holes.

A kernel takes (series, time, basis) curves with NaN for the missing ones, and those series' part of the fit.
It returns arrays with a row for each series, and arrays that add up over slabs. F is (factor, time, basis).
"""

import hashlib
from typing import NamedTuple

import numpy as np

from ..types import Array

ROUNDING = 1e-9  # of a series' scale: a smaller residual is none
Found = tuple[tuple[Array, ...], tuple[Array, ...]]


class Fitted(NamedTuple):
    names: Array  # which seed each series' draws
    centre: Array  # (series, basis)
    scale: Array  # (series,): 0 for a series that never moves
    loadings: Array  # (series, factor)


def locate(curves: Array, names: Array) -> Found:
    """Each series' median curve, and the median norm about it of the curves that differ from it."""
    centre = _median(curves.transpose(0, 2, 1))
    moves = curves - centre[:, None]
    norms = np.sqrt(np.vecdot(moves, moves))
    floor = 1e-14 * np.linalg.norm(centre, axis=1, keepdims=True)
    return (names, centre, _median(np.where(norms > floor, norms, np.nan)), centre[:, :0]), ()


def refit(curves: Array, own: Fitted, factors: Array, clip: float, common: float) -> Found:
    """Regress each series on the factors. The sums are the normal equations of each period's step in F, and
    the series' median residuals.

    A far curve's weight is the square of what clips it: under Huber's weights, a factor would turn to fit
    one curve if that were far enough. No residual is far that is not so against the `common` size too, or
    the best explained series would be the first to be given up.
    """
    rest, present = _residuals(curves, own, factors)
    weights, flat = _clipping(rest, present, clip, common)[0] ** 2, _flat(factors)
    shift = (weights[:, None] @ rest)[:, 0] / weights.sum(axis=1, keepdims=True)
    rest -= shift[:, None]
    by_period = factors.transpose(1, 0, 2)
    squares = np.tensordot(weights, by_period @ by_period.mT, 1) + 1e-6 * np.diag(np.vecdot(flat, flat))
    step = np.linalg.solve(squares, (_flat(rest * weights[..., None]) @ flat.T)[..., None])[..., 0]
    rest -= np.tensordot(step, factors, 1)
    loadings, (weights, usual) = own.loadings + step, _clipping(rest, present, clip, common)
    weights **= 2
    rest *= weights[..., None]
    normal = np.tensordot(weights.T, loadings[:, :, None] * loadings[:, None], 1)
    fitted = own._replace(centre=own.centre + shift * own.scale[:, None], loadings=loadings)
    return fitted, (normal, np.tensordot(loadings.T, rest, 1), usual.sum())


def remainder_products(
    curves: Array, own: Fitted, factors: Array, clip: float, vectors: Array, seed: int
) -> Found:
    """R'Rv for (matrix, direction, time · basis) vectors v, and the (series, time · basis) remainder R.

    The first matrix is the remainder itself. The others are copies in which nothing is common: by turns,
    with each curve's sign drawn at random, which keeps the periods' volatility, and with each series moved
    round in time, which keeps its serial dependence. They get back the variance that the fit took away.
    """
    rest, present = _residuals(curves, own, factors)
    rest *= _clipping(rest, present, clip)[0][..., None]
    count, periods, size = rest.shape
    left = (1 - np.minimum(0.9, np.vecdot(own.loadings, own.loadings))) * (
        1 - (1 + len(factors) / size) / periods
    )
    products = np.empty_like(vectors)
    for index, each in enumerate(vectors):
        copy = rest
        if index % 2:
            bits = np.unpackbits(
                _draws(own.names, f"{seed}:{index}", -(-periods // 8)), axis=1, count=periods
            )
            copy = rest * (1 - 2.0 * bits[..., None])
        elif index:
            starts = _draws(own.names, f"{seed}:{index}", 4).view("<u4") % periods
            copy = rest[np.arange(count)[:, None], (starts + np.arange(periods)) % periods]
        products[index] = (each @ _flat(copy).T / (left if index else 1)) @ _flat(copy)
    return (), (products,)


def account(curves: Array, own: Fitted, factors: Array, clip: float) -> Found:
    """For each series: its sum of squares and that of its residuals, after clipping; how many curves were
    clipped; and its largest residual, with the period. The sum is each factor's squares.
    """
    rest, present = _residuals(curves, own, factors)
    weights, norms = _clipping(rest, present, clip)[0], np.sqrt(np.vecdot(rest, rest)) * present
    rest *= weights[..., None]
    left = np.vecdot(_flat(rest), _flat(rest))
    rest += np.tensordot(own.loadings, factors, 1) * present[..., None]
    totals = np.vecdot(_flat(rest), _flat(rest))
    common = np.sum(own.loadings**2 * (present @ np.vecdot(factors, factors).T), axis=0)
    return (totals, left, np.sum(weights < present, axis=1), norms.max(axis=1), norms.argmax(axis=1)), (
        common,
    )


def _residuals(curves: Array, own: Fitted, factors: Array) -> tuple[Array, Array]:
    """In units of the scale, and the (series, time) marks of the curves that there are."""
    present = ~np.isnan(curves[:, :, 0])
    rest = np.subtract(curves, own.centre[:, None], order="C")
    rest /= np.where(own.scale > 0, own.scale, np.inf)[:, None, None]
    rest[~present] = 0
    if len(factors):
        rest -= np.tensordot(own.loadings, factors, 1)
    return rest, present


def _clipping(rest: Array, present: Array, clip: float, least: float = ROUNDING) -> tuple[Array, Array]:
    """(series, time) multipliers that bring residuals down to `clip` times their series' median one, or
    times `least`, and are 0 in a hole; and those medians.
    """
    norms = np.maximum(np.sqrt(np.vecdot(rest, rest)), ROUNDING)
    usual = np.maximum(_median(np.where(present & (norms > ROUNDING), norms, np.nan)), ROUNDING)
    return present * np.minimum(1, clip * np.maximum(usual, least)[:, None] / norms), usual


def _median(values: Array) -> Array:
    """Along the last axis, of what is not NaN; 0 if nothing is. Several times as fast as `nanmedian`."""
    ordered, count = np.sort(values), np.sum(~np.isnan(values), axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis=-1), axis=-1)
    return np.nan_to_num(middle.mean(axis=-1))


def _draws(names: Array, seed: str, size: int) -> Array:
    """(series, size) random bytes, which depend on a series' name and not on its place."""
    drawn = b"".join(hashlib.shake_128(f"{seed}:{name}".encode()).digest(size) for name in names)
    return np.frombuffer(drawn, np.uint8).reshape(-1, size)


def _flat(curves: Array) -> Array:
    return curves.reshape(len(curves), curves.shape[1] * curves.shape[2])
