"""Holes in arrays: finding the neighbours, carrying forward, bridging."""

from collections.abc import Iterator

import numpy as np

from ..types import Array


def previous_index(present: Array, axis: int) -> Array:
    """Along `axis`, the index of the latest present entry; before the first, the first."""
    shape = [-1 if each == axis else 1 for each in range(present.ndim)]
    index = np.arange(present.shape[axis], dtype=np.int32).reshape(shape)
    first = present.argmax(axis=axis, keepdims=True).astype(np.int32)
    return np.maximum.accumulate(np.where(present, index, first), axis=axis)


def carry_forward(values: Array) -> Array:
    """(curve, point) values with each hole after a curve's first point given the value before it."""
    index = np.minimum(previous_index(~np.isnan(values), axis=1), np.arange(values.shape[1]))
    return np.take_along_axis(values, index, axis=1)


def bridge(values: Array, points: Array) -> Array:
    """(curve, point) values with holes bridged by straight lines, and held level at the ends."""
    width = values.shape[1]
    flat = values.flatten()
    holes = np.flatnonzero(np.isnan(flat))
    if not len(holes):
        return values
    column = holes % width
    opens = (np.diff(holes, prepend=-2) > 1) | (column == 0)
    run = np.cumsum(opens) - 1
    left, right = column[opens] - 1, column[np.roll(opens, -1)] + 1
    left, right = np.where(left < 0, right, left)[run], np.where(right == width, left, right)[run]
    span = points[right] - points[left]
    share = (points[column] - points[left]) / np.where(span > 0, span, np.inf)
    start = holes - column
    flat[holes] = flat[start + left] * (1 - share) + flat[start + right] * share
    return flat.reshape(values.shape)


def spans(present: Array) -> tuple[Array, Array]:
    """For (time, series) marks, each series' first period with a curve, and the one after its last."""
    return present.argmax(axis=0), (len(present) - present[::-1].argmax(axis=0)) * present.any(axis=0)


def same_spans(present: Array, chosen: Array, most: int) -> Iterator[tuple[Array, int, int]]:
    """Batches of the chosen series that share a span, of about `most` curves: positions, first and stop."""
    first, stop = spans(present)
    for start, end in np.unique(np.column_stack([first, stop])[chosen], axis=0).tolist():
        alike = np.flatnonzero(chosen & (first == start) & (stop == end))
        batches = -(-len(alike) // max(1, most // (end - start)))
        yield from ((members, start, end) for members in np.array_split(alike, batches))
