"""Sparse principal components of a matrix M, given by a root whose columns fall in size."""

import numpy as np

from ..types import Array
from .loadings import varimax

ROUNDS, SWEEPS = 30, 100
STARTS = 8  # for each factor
LEAST_NOVELTY = 0.05  # the squared sine of a column's angle to the others, below which it repeats them


def row_sparse(root: Array, rank: int, nonzero: int) -> Array:
    """Orthonormal K with `nonzero` rows that makes tr K'MK large, for M = root·root', largest column first.

    Alternates between the best rows for the present scores and the best K on those rows, so the trace rises.
    """
    loadings, image, before = np.zeros((len(root), rank)), root[:, :rank], None
    for _ in range(ROUNDS):
        rows = _largest(np.vecdot(image, image), nonzero)
        if before is not None and np.array_equal(rows, before):
            break
        left, _, right = np.linalg.svd(root[rows], full_matrices=False)
        loadings[:], image, before = 0, root @ right[:rank].T, rows
        loadings[rows] = left[:, :rank]
    return loadings


def column_sparse(root: Array, rank: int, nonzero: int) -> Array:
    """Unit columns of `nonzero` entries each, whose span has a large share of M = root·root'.

    This is eq. 21 of Guo et al. with τ = 0, where only the span need have an orthonormal basis. Each column
    in turn is improved given all the others, by the generalised deflation of Mackey (2009).
    """
    loadings = _sparsest_basis(np.linalg.svd(root[:, :rank], full_matrices=False)[0], nonzero)
    most, before = np.sum(root[:, :rank] ** 2), np.inf
    for _ in range(SWEEPS):
        for column in range(rank):
            others = np.linalg.qr(np.delete(loadings, column, axis=1))[0]
            loadings[:, column] = _improved(root, loadings[:, column], others, nonzero)
        lost = most - np.sum((np.linalg.qr(loadings)[0].T @ root) ** 2)
        if before - lost <= 1e-3 * lost + 1e-14 * most:
            break
        before = lost
    return loadings


def _sparsest_basis(vectors: Array, nonzero: int) -> Array:
    """A basis of the span of orthonormal vectors, whose columns lose little outside `nonzero` entries.

    The problem has local maxima, so it has many starts: the varimax rotation, and the longest rows, since a
    series that loads on one factor alone points to that factor.
    """
    rank, lengths = vectors.shape[1], np.linalg.norm(vectors, axis=1)
    rows = np.argsort(-lengths, kind="stable")[: min(STARTS * rank, np.count_nonzero(lengths > 1e-9))]
    turns = np.hstack([vectors.T @ varimax(vectors, 1e-6), vectors[rows].T / lengths[rows]])
    for _ in range(10):
        turns = vectors.T @ _truncated(vectors @ turns, nonzero)
        turns /= np.linalg.norm(turns, axis=0)
    lost, fresh, chosen = 1 - np.sum(_truncated(vectors @ turns, nonzero) ** 2, axis=0), turns.copy(), []
    for _ in range(rank):
        novelty = np.sum(fresh**2, axis=0)
        if novelty.max() < LEAST_NOVELTY:
            return vectors @ np.linalg.svd(turns[:, chosen])[0]
        cost = np.where(novelty < LEAST_NOVELTY, np.inf, np.log((lost + 1e-6) / (novelty + 1e-30)))
        chosen.append(best := int(cost.round(6).argmin()))
        fresh -= np.outer(fresh[:, best], fresh[:, best] @ fresh) / novelty[best]
    return vectors @ turns[:, chosen]


def _truncated(columns: Array, nonzero: int) -> Array:
    np.put_along_axis(columns, np.argpartition(-np.abs(columns), nonzero - 1, axis=0)[nonzero:], 0, axis=0)
    return columns


def _improved(root: Array, column: Array, others: Array, nonzero: int) -> Array:
    """A power step towards the sparse v that adds most to the span of the orthonormal `others`."""
    own = column - others @ (others.T @ column)
    scores = own @ root
    image = root @ scores * (own @ own) / (scores @ scores) if scores.any() else own
    image = image - others @ (others.T @ image)
    rows = _largest(np.abs(image + column - own), nonzero)
    shared, cosines, _ = np.linalg.svd(others[rows], full_matrices=False)
    novelty = 1 - cosines**2
    gains = np.where(novelty > LEAST_NOVELTY, 1 / np.maximum(novelty, LEAST_NOVELTY), 0)
    improved = np.zeros_like(column)
    improved[rows] = image[rows] + shared @ ((gains - 1) * (image[rows] @ shared))
    return improved / np.linalg.norm(improved)


def orthogonal_column_sparse(root: Array, rank: int, nonzero: int) -> Array:
    """As `column_sparse`, but greedily: each column is found once, exactly orthogonal to those before.

    That misses sparse columns that overlap, unless they happen to be orthogonal.
    """
    starts = varimax(np.linalg.svd(root[:, :rank], full_matrices=False)[0], 1e-2)
    starts = starts[:, np.argsort(-np.linalg.norm(root.T @ starts, axis=0))]
    loadings = np.zeros_like(starts)
    for column, image in enumerate(starts.T):
        earlier, best, before = loadings[:, :column], -1.0, None
        for _ in range(ROUNDS):
            rows = _largest(np.abs(image - earlier @ (earlier.T @ image)), nonzero)
            if before is not None and np.array_equal(rows, before):
                break
            vector = _best_orthogonal(root[rows], earlier[rows])
            scores = vector @ root[rows]
            if scores @ scores <= best * (1 + 1e-9):
                break
            loadings[:, column], image, best, before = 0, root @ scores, scores @ scores, rows
            loadings[rows, column] = vector
    return loadings


def _best_orthogonal(root: Array, others: Array) -> Array:
    """The unit v with the largest ‖v'root‖ among those orthogonal to the columns of `others`."""
    taken, sizes, _ = np.linalg.svd(others, full_matrices=False)
    taken = taken[:, sizes > 1e-13]
    free = root - taken @ (taken.T @ root)
    if np.abs(free).max() <= 1e-10 * np.abs(root).max():  # nothing is left, so any direction will do
        free = np.eye(len(root)) - taken @ taken.T
    if len(free) < free.shape[1]:
        vector = np.linalg.eigh(free @ free.T)[1][:, -1]
    else:
        vector = free @ np.linalg.eigh(free.T @ free)[1][:, -1]
    vector -= taken @ (taken.T @ vector)
    return vector / np.linalg.norm(vector)


def _largest(sizes: Array, count: int) -> Array:
    return np.sort(np.argsort(-sizes, kind="stable")[:count])
