"""Sparse loadings, and the cross-validation that chooses among them (Guo et al., sections 4 and 5.2)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..linalg.eigen import matrix_root
from ..linalg.loadings import distance, span
from ..linalg.sparse import column_sparse, orthogonal_column_sparse, row_sparse
from ..types import Array


class Sparsity(NamedTuple):
    kind: str
    rank: int
    threshold: float | None  # None: by cross-validation
    nonzero: int | None
    folds: int
    orthogonal: bool


class Sparse(NamedTuple):
    loadings: Array  # (series, factor)
    thresholds: Array  # (lag,)
    nonzero: int
    distances: dict[int, float]  # of cross-validation, by the counts tried
    declined: Array | None = None  # the thresholds of least risk, where none did better


class Candidate(NamedTuple):
    thresholds: Array
    rows: Array  # the series for which M is not zero
    roots: list[Array]  # of M without each block, cut to its leading eigenvectors
    matrix: Callable[[], Array]


def choose(candidates: list[Candidate], held_out: list[Array], asked: Sparsity, series: int) -> Sparse:
    """The candidate and count whose loadings are nearest, over the blocks, to the `held_out` eigenvectors."""
    rank, by_column = asked.rank, orthogonal_column_sparse if asked.orthogonal else column_sparse

    def solve(candidate: Candidate, root: Array, count: int) -> Array:
        loadings = np.zeros((series, rank))
        loadings[candidate.rows] = (row_sparse if asked.kind == "row" else by_column)(root, rank, count)
        return loadings

    def loss(candidate: Candidate, count: int) -> float:
        pairs = zip(candidate.roots, held_out, strict=True)
        return float(np.mean([distance(span(solve(candidate, root, count)), held) for root, held in pairs]))

    best, nonzero, distances = candidates[0], asked.nonzero or series, {}
    if held_out:
        searches = [
            _search(partial(loss, each), asked.nonzero or rank, asked.nonzero or len(each.rows))
            for each in candidates
        ]
        winner = int(np.argmin([losses[count] for count, losses in searches]))
        best, (nonzero, distances) = candidates[winner], searches[winner]
    loadings = solve(best, matrix_root(best.matrix()), nonzero)
    return Sparse(loadings, best.thresholds, nonzero, distances)


def _search(loss: Callable[[int], float], least: int, most: int) -> tuple[int, dict[int, float]]:
    """The count of least loss on a geometric grid, then on finer ones about that; and all that were tried."""
    losses: dict[int, float] = {}
    best = most
    for points in (7, 5, 5, 5):
        grid = np.unique(np.geomspace(least, most, points).round().astype(int)).tolist()
        losses |= {count: loss(count) for count in grid if count not in losses}
        tried = sorted(losses)
        place = int(np.argmin(np.round([losses[count] for count in tried], 10)))
        least, best, most = tried[max(0, place - 1)], tried[place], tried[min(len(tried) - 1, place + 1)]
    return best, dict(sorted(losses.items()))
