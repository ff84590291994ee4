"""The steps from each curve of a series to its next, which measure its size whether or not it trends."""

import numpy as np

from ..curves.gaps import previous_index
from ..types import Array

WILD = 40  # usual steps: 57 standard deviations of white noise
FEWEST_STEPS = 8


def step_norms(block: Array, present: Array) -> Array:
    """(time − 1, series) distances of each curve of a (time, series, basis) block from the one before.

    A step spans any hole, and is 0 for a curve that is missing.
    """
    steps, latest = np.diff(block, axis=0), previous_index(present, 0)
    rows, columns = np.nonzero(~(present[1:] & present[:-1]))
    steps[rows, columns] = block[latest[rows + 1, columns], columns] - block[latest[rows, columns], columns]
    return np.sqrt(np.einsum("tjb,tjb->tj", steps, steps))


def usual_steps(norms: Array) -> Array:
    """Each series' median step, among those that are not 0; or 1 if it never moves."""
    moves = norms > 1e-12 * norms.max(axis=0, initial=0)
    middle = len(norms) - 1 - np.maximum(moves.sum(axis=0) - 1, 0) // 2
    return np.where(moves.any(axis=0), np.sort(norms, axis=0)[middle, np.arange(norms.shape[1])], 1)


def wild_curves(block: Array, present: Array) -> list[tuple[int, int, float]]:
    """The period, series and size in usual steps of each curve that lies `WILD` of them from a neighbour.

    Of the two ends of such a step, the wild one is the farther from the series' median curve.
    """
    if len(block) <= FEWEST_STEPS:
        return []
    norms, found = step_norms(block, present), {}
    sizes = norms / usual_steps(norms) * (np.count_nonzero(norms, axis=0) >= FEWEST_STEPS)
    for series in np.flatnonzero((sizes > WILD).any(axis=0)).tolist():
        rows = np.flatnonzero(present[:, series])
        curves, own = block[rows, series], sizes[rows[1:] - 1, series]
        distances = np.linalg.norm(curves - np.median(curves, axis=0), axis=1)
        for step in np.flatnonzero(own > WILD):
            found[int(rows[step + distances[step : step + 2].argmax()]), series] = float(own[step])
    return [(*place, size) for place, size in found.items()]


def step_scales(block: Array, present: Array) -> Array:
    """Each series' root mean square step, or 1. Unlike the median, it shrinks a series with a wild curve."""
    squares = (step_norms(block, present) ** 2).sum(axis=0) / np.maximum(1, present.sum(axis=0) - 1)
    return np.sqrt(np.where(squares > 0, squares, 1))
