"""Thresholding and sparse principal components, tuned by blockwise cross-validation (Guo et al., §4, §5.2).

The norm of every pair's autocovariance is found tile by tile. For M it is formed only for the exceptions: the
pairs kept by a series that drops most, or dropped by one that keeps most.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from .... import InputError
from ....ops.linalg.eigen import eigenpairs, matrix_root
from ....ops.linalg.operators import gram
from ....ops.methods import thresholding as ops
from ....ops.methods.sparse_loadings import Candidate, Sparse, Sparsity, choose
from ....ops.types import Array
from ...panel.cache import Cache
from ...panel.reductions import require_room
from ...panel.usable import COPIES, Panel
from .matrix import Projected, Slabs, matrix_m, split

SPARE = 8  # eigenvectors beyond the rank that stand for M in cross-validation


def sparse_loadings(panel: Panel, lags: int, weight: Projected, asked: Sparsity) -> Sparse:
    """The paper's thresholds minimise the error of the autocovariances. That can ruin the loadings, since
    dropping the weak pairs of a matrix of low rank raises its rank. So they must beat no threshold at all
    on the measure that also chooses the count: the distance to the loadings of the held-out blocks.
    """
    periods, series, _ = panel.shape
    rank, validated = asked.rank, asked.threshold is None or asked.nonzero is None
    copies = (asked.folds + 1) * (2 + 2 * panel.source.engine.budget.lanes) if asked.threshold != 0 else 4
    require_room(panel, "The sparse model", series**2, copies)
    edges = np.arange(asked.folds + 1) * periods // asked.folds
    blocks = [slice(*ends) for ends in pairwise(edges)] * validated
    candidates, thresholds = [], np.zeros(lags)
    if not asked.threshold:
        rests = (matrix_on(panel, np.delete(panel.rows, block), lags, weight) for block in blocks)
        roots = [matrix_root(matrix, rank + SPARE) for matrix in rests]
        whole = partial(matrix_m, panel, lags, weight)
        candidates.append(Candidate(thresholds, np.arange(series), roots, whole))
    if asked.threshold != 0:
        thresholds, kept = kept_pairs(panel, lags, edges, asked.threshold)
        if (left := kept[:, -1].any(axis=(0, 2)).sum()) >= rank:
            rows, matrices = thresholded_matrices(panel, weight, edges, kept[:, -1 - len(blocks) :])
            roots = [matrix_root(matrix, rank + SPARE) for matrix in matrices[:-1]]
            candidates.append(Candidate(thresholds, rows, roots, matrices[-1].copy))
        elif asked.threshold:
            raise InputError(
                f"threshold = {asked.threshold:g} leaves {left} series, and the rank is {rank}. Lower it."
            )
    held_out = [eigenpairs(matrix_on(panel, panel.rows[block], lags, weight), rank)[1] for block in blocks]

    found = choose(candidates, held_out, asked, series)
    return found._replace(declined=thresholds) if thresholds.any() and not found.thresholds.any() else found


def matrix_on(panel: Panel, rows: Array, lags: int, weight: Projected) -> Array:
    """M on some of the source's periods, with the weight and the scales of the whole panel."""
    scale = panel.moments.scale[:, None]
    part = replace(panel, source=replace(panel.source, cache=Cache()), rows=rows, scaled=False)
    return matrix_m(part, lags, Projected(weight.projection / scale, weight.root)) / scale / scale.T


def kept_pairs(panel: Panel, lags: int, edges: Array, threshold: float | None = None) -> tuple[Array, Array]:
    """Each lag's threshold, by default of least risk, and the (lag, sample, i, j) pairs that reach it."""
    periods, series, size = panel.shape
    engine = panel.source.engine
    top = np.concatenate(panel.map_series("variances", ops.squares)).max() / periods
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
    line = 8 * len(rows) * (2 * periods + (2 * kept.shape[1] + 2) * len(weight.root))
    parts = split(np.arange(size), line, engine.task_bytes // 2, 1)
    slabs = _slabs(panel)
    tasks = [
        partial(_terms, slabs, rows, part, mask, weight, edges, lag)
        for lag, mask in enumerate(kept[:, :, rows], 1)
        if mask.any()
        for part in parts
    ]
    return rows, engine.sum("thresholded matrix M", tasks)


def _slabs(panel: Panel) -> Slabs:
    return panel.series_slabs(panel.source.engine.task_bytes // (2 * COPIES))


def _gather(slabs: Slabs, series: Array, take: Callable[[Array], Array]) -> Array:
    """`take` of the centred curves of some series, given by rising positions."""
    parts = []
    for slab, cut in slabs:
        if len(own := series[(series >= cut.start) & (series < cut.stop)] - cut.start):
            part = replace(slab, columns=slab.columns[own], present=slab.present[:, own])
            parts.append(take(part.centred()[0]))
    return np.concatenate(parts, axis=1)


def _grade(slabs: Slabs, rows: Array, top: float, edges: Array, lags: int) -> tuple[Array, Array]:
    single = partial(ops.in_units, top=top)
    later = _gather(slabs, rows, single)
    graded = (ops.grade(later, single(slab.centred()[0]), edges, lags) for slab, _ in slabs)
    levels, changes = zip(*graded, strict=True)
    return np.concatenate(levels, axis=3), np.sum(changes, axis=0)


def _terms(
    slabs: Slabs, rows: Array, part: Array, kept: Array, weight: Projected, edges: Array, lag: int
) -> Array:
    """One lag's terms of M for `part` of the later curve's coordinates, over which M is a sum."""
    projection, whitened, cuts = weight.projection, weight.whitened, ops.block_cuts(edges, lag)
    full = (kept.mean(axis=(0, 2)) > 0.5) & (whitened is not None)  # the series that start from all pairs
    signs = kept.astype(np.int8) - full[:, None]
    active, wanted = np.flatnonzero(signs.any(axis=(0, 2))), np.flatnonzero(signs.any(axis=(0, 1)))
    later = _gather(slabs, rows, partial(np.take, indices=part, axis=2))
    sums = np.zeros((len(kept), len(active), len(part), slabs[0][0].data.shape[2], projection.shape[1]))
    for slab, cut in slabs:
        if len(own := wanted[(wanted >= cut.start) & (wanted < cut.stop)]):
            earlier = _gather([(slab, cut)], own, np.asarray)
            ops.add_pairs(sums, later[:, active], earlier, signs[:, :, own][:, active], projection[own], cuts)
    plain = [] if whitened is None else ops.unthresholded(later[:, full], whitened, cuts, len(kept))
    terms = np.empty((len(kept), len(rows), len(rows)))
    for sample, count in enumerate(ops.sample_sizes(edges, lag)[-len(kept) :]):
        products = np.zeros((len(rows), len(part), weight.root.shape[1]))
        products[full] = plain[sample] if plain else 0
        products[active] += ops.whiten_pairs(sums[sample], weight.root)
        terms[sample] = gram(products) / count**2
    return terms
