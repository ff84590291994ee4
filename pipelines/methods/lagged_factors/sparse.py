"""Thresholding and sparse principal components, tuned by blockwise cross-validation (Guo et al., §4, §5.2).

The autocovariance of every pair of series is formed twice, tile by tile: once for its norm, and where that
passes the threshold, once more for M. Only (series, series) matrices are ever whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .... import InputError
from ....ops.linalg import operators
from ....ops.linalg.eigen import eigenpairs, matrix_root
from ....ops.linalg.loadings import column_sparse, distance, row_sparse
from ....ops.methods import thresholding as ops
from ....ops.types import Array
from ...panel.cache import Cache
from ...panel.reductions import require_room
from ...panel.usable import COPIES, Panel, Slab
from .matrix import Projected, matrix_m, split

SPARE = 8  # eigenvectors beyond the rank that stand for M in cross-validation
Slabs = list[tuple[Slab, slice]]


class Sparsity(NamedTuple):
    kind: str
    rank: int
    threshold: float | None  # None: by cross-validation
    nonzero: int | None
    folds: int


class Sparse(NamedTuple):
    loadings: Array  # (series, factor)
    thresholds: Array  # (lag,)
    nonzero: int
    distances: dict[int, float]  # of cross-validation, by the counts tried
    declined: Array | None  # the thresholds of least risk, where none did better


class _Candidate(NamedTuple):
    thresholds: Array
    rows: Array  # the series for which M is not zero
    roots: list[Array]  # of M without each block, cut to its leading eigenvectors
    matrix: Callable[[], Array]


def sparse_loadings(panel: Panel, lags: int, weight: Projected, asked: Sparsity) -> Sparse:
    """The paper's thresholds minimise the error of the autocovariances. That can ruin the loadings, since
    dropping the weak pairs of a matrix of low rank raises its rank. So they must beat no threshold at all
    on the measure that also chooses the count: the distance to the loadings of the held-out blocks.
    """
    periods, series, _ = panel.shape
    rank, validated = asked.rank, asked.threshold is None or asked.nonzero is None
    copies = (asked.folds + 1) * (2 + 2 * panel.source.engine.lanes) if asked.threshold != 0 else 4
    require_room(panel, "The sparse model", series**2, copies)
    edges = np.arange(asked.folds + 1) * periods // asked.folds
    blocks = [slice(*ends) for ends in pairwise(edges)] * validated
    candidates, thresholds = [], np.zeros(lags)
    if not asked.threshold:
        rests = (matrix_on(panel, np.delete(panel.rows, block), lags, weight) for block in blocks)
        roots = [matrix_root(matrix, rank + SPARE) for matrix in rests]
        candidates.append(
            _Candidate(thresholds, np.arange(series), roots, partial(matrix_m, panel, lags, weight))
        )
    if asked.threshold != 0:
        thresholds, kept = kept_pairs(panel, lags, edges, asked.threshold)
        if (left := kept[:, -1].any(axis=(0, 2)).sum()) >= rank:
            rows, matrices = thresholded_matrices(panel, weight, edges, kept[:, -1 - len(blocks) :])
            roots = [matrix_root(matrix, rank + SPARE) for matrix in matrices[:-1]]
            candidates.append(_Candidate(thresholds, rows, roots, matrices[-1].copy))
        elif asked.threshold:
            raise InputError(
                f"threshold = {asked.threshold:g} leaves {left} series, and the rank is {rank}. Lower it."
            )
    held_out = [eigenpairs(matrix_on(panel, panel.rows[block], lags, weight), rank)[1] for block in blocks]

    def solve(candidate: _Candidate, root: Array, count: int) -> Array:
        loadings = np.zeros((series, rank))
        loadings[candidate.rows] = (row_sparse if asked.kind == "row" else column_sparse)(root, rank, count)
        return loadings

    def loss(candidate: _Candidate, count: int) -> float:
        pairs = zip(candidate.roots, held_out, strict=True)
        return float(np.mean([distance(solve(candidate, root, count), vectors) for root, vectors in pairs]))

    best, nonzero, distances = candidates[0], asked.nonzero or series, {}
    if validated:
        searches = [
            _search(partial(loss, each), asked.nonzero or rank, asked.nonzero or len(each.rows))
            for each in candidates
        ]
        winner = int(np.argmin([losses[count] for count, losses in searches]))
        best, (nonzero, distances) = candidates[winner], searches[winner]
    loadings = solve(best, matrix_root(best.matrix()), nonzero)
    declined = thresholds if thresholds.any() and not best.thresholds.any() else None
    return Sparse(loadings, best.thresholds, nonzero, distances, declined)


def matrix_on(panel: Panel, rows: Array, lags: int, weight: Projected) -> Array:
    """M on some of the source's periods, with the weight and the scales of the whole panel."""
    scale = panel.moments.scale[:, None]
    part = replace(panel, source=replace(panel.source, cache=Cache()), rows=rows, scaled=False)
    return matrix_m(part, lags, Projected(weight.projection / scale, weight.root)) / scale / scale.T


def kept_pairs(panel: Panel, lags: int, edges: Array, threshold: float | None = None) -> tuple[Array, Array]:
    """Each lag's threshold, by default of least risk, and the (lag, sample, i, j) pairs that reach it."""
    periods, series, size = panel.shape
    engine = panel.source.engine
    top = np.concatenate(panel.map_series("variances", _squares)).max() / periods
    top, level = ops.grid_through(threshold, top) if threshold else (top, None)
    slabs = _slabs(panel)
    line = 4 * periods * size + lags * len(edges) * series
    groups = split(np.arange(series), line, engine.task_bytes // 4, engine.lanes)
    parts = engine.map("thresholding", [partial(_grade, slabs, rows, top, edges, lags) for rows in groups])
    risks = np.sum([changes for _, changes in parts], axis=0).cumsum(axis=1)
    best = risks.argmin(axis=1) if level is None else np.full(lags, level)
    kept = np.concatenate([levels <= best[:, None, None, None] for levels, _ in parts], axis=2)
    return top * ops.thresholds()[best], kept


def thresholded_matrices(panel: Panel, weight: Projected, edges: Array, kept: Array) -> tuple[Array, Array]:
    """The series that keep a pair, and among them each sample's M of eq. 20: (sample, series, series)."""
    periods, _, size = panel.shape
    engine, rows = panel.source.engine, np.flatnonzero(kept.any(axis=(0, 1, 3)))
    line = 8 * len(rows) * (periods + (kept.shape[1] + 2) * len(weight.root))
    parts = split(np.arange(size), line, engine.task_bytes // 2, 1)
    slabs, directions = _slabs(panel), weight.projection.shape[1]
    root = weight.root.reshape(directions, size, -1).transpose(1, 0, 2).reshape(weight.root.shape)
    tasks = [
        partial(_terms, slabs, rows, part, mask, weight.projection, root, edges, lag)
        for lag, mask in enumerate(kept[:, :, rows], 1)
        if mask.any()
        for part in parts
    ]
    return rows, engine.sum("thresholded matrix M", tasks)


def _slabs(panel: Panel) -> Slabs:
    return panel.series_slabs(panel.source.engine.task_bytes // (2 * COPIES))


def _squares(block: Array) -> Array:
    return np.einsum("tjb,tjb->j", block, block)


def _gather(slabs: Slabs, series: Array, take: Callable[[Array], Array]) -> Array:
    """`take` of the centred curves of some series, given by rising positions."""
    parts = []
    for slab, cut in slabs:
        if len(own := series[(series >= cut.start) & (series < cut.stop)] - cut.start):
            parts.append(
                take(replace(slab, columns=slab.columns[own], present=slab.present[:, own]).centred()[0])
            )
    return np.concatenate(parts, axis=1)


def _grade(slabs: Slabs, rows: Array, top: float, edges: Array, lags: int) -> tuple[Array, Array]:
    def single(block: Array) -> Array:
        """Norms are only graded, so half the digits will do."""
        return np.multiply(block, top**-0.5, out=np.empty(block.shape, np.float32))

    later = _gather(slabs, rows, single)
    parts = [ops.grade(later, single(slab.centred()[0]), edges, lags) for slab, _ in slabs]
    return np.concatenate([levels for levels, _ in parts], axis=3), np.sum(
        [each for _, each in parts], axis=0
    )


def _terms(
    slabs: Slabs,
    rows: Array,
    part: Array,
    kept: Array,
    projection: Array,
    root: Array,
    edges: Array,
    lag: int,
) -> Array:
    """One lag's terms of M for `part` of the later curve's coordinates, over which M is a sum."""
    active, wanted = np.flatnonzero(kept.any(axis=(0, 2))), np.flatnonzero(kept.any(axis=(0, 1)))
    later, kept = _gather(slabs, rows[active], partial(np.take, indices=part, axis=2)), kept[:, active]
    sums = np.zeros(
        (len(kept), len(active), len(part), len(root) // projection.shape[1], projection.shape[1])
    )
    for slab, cut in slabs:
        if len(own := wanted[(wanted >= cut.start) & (wanted < cut.stop)]):
            earlier = _gather([(slab, cut)], own, np.asarray)
            ops.add_kept(sums, later, earlier, kept[:, :, own], projection[own], ops.block_cuts(edges, lag))
    terms = np.zeros((len(kept), len(rows), len(rows)))
    for term, each, count in zip(terms, sums, ops.sample_sizes(edges, lag)[-len(kept) :], strict=True):
        whitened = (each.reshape(-1, len(root)) @ root).reshape(len(active), -1)
        term[np.ix_(active, active)] = operators.gram(whitened) / count**2
    return terms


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
