"""Filling the holes of a (time, series, basis) block from what its series have in common.

A series' previous curve, carried through a hole, is a trend of its own, and its mean breaks the trends that
it shares. Its regression on those trends does neither.
"""

from collections.abc import Callable

import numpy as np

from ..curves.gaps import previous_index
from ..types import Array
from .eigen import leading_vectors
from .operators import stacked

MOST_RANK = 8


def longest_gaps(present: Array) -> Array:
    """Each series' longest run of missing periods, from (time, series) marks."""
    rows = np.arange(len(present), dtype=np.int32)[:, None]
    return (rows - np.maximum.accumulate(np.where(present, rows, -1), axis=0)).max(axis=0)


def carried(block: Array, present: Array) -> Array:
    """A new block in which a hole has the series' previous curve, or before the first that one."""
    return block[previous_index(present, 0), np.arange(block.shape[1])]


def slopes_on(paths: Array, block: Array, present: Array) -> Array:
    """(series, path, basis) least squares on (time, path) paths, over each series' own periods."""
    sizes = np.linalg.norm(paths, axis=0)
    sizes[sizes == 0] = 1
    unit = paths / sizes
    products = np.tensordot(present.astype(float), unit[:, :, None] * unit[:, None], (0, 0))
    sums = np.tensordot(unit, np.where(present[..., None], block, 0), (0, 0)).swapaxes(0, 1)
    return np.linalg.pinv(products, rtol=1e-10, hermitian=True) @ sums / sizes[:, None]


def refill(block: Array, present: Array, paths: Array, slopes: Array) -> None:
    """Put each series' regression into its holes."""
    for series in np.flatnonzero(~present.all(axis=0)):
        holes = ~present[:, series]
        block[holes, series] = paths[holes] @ slopes[series]


def low_rank_fill(block: Array, present: Array, terms: Array, rank: int) -> Array:
    """A new block, filled from (time, ·) terms and `rank` principal components: Stock and Watson's EM."""
    block, frame = carried(block, present), np.linalg.qr(terms)[0]
    flat, paths = stacked(block), None
    rounds = 5 + 100 * int(longest_gaps(present).max()) // len(block)  # a long gap is slow to settle
    for _ in range(rounds if rank else 1):
        left = flat - frame @ (frame.T @ flat)
        axes = leading_vectors(left, rank)[1] if paths is None else np.linalg.qr(left.T @ paths)[0]
        paths = left @ axes
        both = np.hstack([frame, paths])
        refill(block, present, both, slopes_on(both, block, present))
    return block


def completed(block: Array, present: Array, terms: Array, count: Callable[[Array], int]) -> Array:
    """(time, d) values, filled by the least rank that accounts for all the trends that `count` then finds.

    A higher rank would carry noise through the holes, where it would pass for another trend. Only the periods
    of the `terms` are fitted and counted. A later hole takes the previous curve.
    """
    if present.all():
        return stacked(block)
    fitted, values = len(terms), carried(block, present)
    terms, most = terms if terms.shape[1] else np.ones((fitted, 1)), min(MOST_RANK, fitted // 10)
    for rank in range(most + 1):
        values[:fitted] = low_rank_fill(block[:fitted], present[:fitted], terms, rank)
        if rank == most or count(stacked(values[:fitted])) <= rank:
            break
    return stacked(values)
