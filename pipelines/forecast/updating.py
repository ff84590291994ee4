"""What updating would have done in a backtest, for a method that has no rule of its own for it."""

from typing import NamedTuple

import numpy as np

from ...ops.forecast import bands
from ...ops.types import Array
from ..panel.observed import firsts_of
from .passes import turns


class Update(NamedTuple):
    """(origin, series, point) errors, and the band round 0 that should hold the later ones."""

    before: Array
    after: Array  # NaN where there was no update, or nothing left to forecast
    low: Array
    high: Array


def after_some(first: Array, errors: Array, seen: int, step: int, level: float) -> Update:
    """The errors `step` periods ahead, given the `first` period's at its first `seen` points."""
    surprise = bands.surprises(first, np.broadcast_to(np.arange(first.shape[2]) < seen, first.shape[1:]))
    rest, (after, width) = slice(seen if step == 1 else 0, None), np.full((2, *errors.shape), np.nan)
    for old, new in turns(level, step, len(errors)):
        coefficients, left = bands.update_rule(surprise[old], errors[old, :, rest])
        correction = bands.correction(surprise[: len(errors)][new], coefficients)
        after[new, :, rest] = errors[new, :, rest] - correction
        width[new, :, rest] = bands.half_widths(left, level)[0]
    return Update(errors, after, -width, width)


def after_each(errors: Array, lengths: Array, level: float) -> tuple[Update, Array]:
    """Each point's errors given those of the points before it; and the corrections, which need no value."""
    origins, series, points = errors.shape
    surprise = np.stack(
        [bands.surprises(errors, np.tile(np.arange(points) < seen, (series, 1))) for seen in range(points)], 2
    )
    for origin in np.flatnonzero(lengths < points):
        surprise[origin] = surprise[origin][:, firsts_of(lengths[origin], points)]
    surprise, apart = surprise.reshape(origins, series * points, -1), errors.reshape(origins, -1, 1)
    corrections, width = np.full((2, *errors.shape), np.nan)
    for old, new in turns(level, 1, origins):
        coefficients, left = bands.update_rule(surprise[old], apart[old])
        corrections[new] = bands.correction(surprise[new], coefficients).reshape(-1, series, points)
        width[new] = bands.half_widths(left.reshape(-1, series, points), level)[0]
    return Update(errors, errors - corrections, -width, width), np.nan_to_num(corrections)
