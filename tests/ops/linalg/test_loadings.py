from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ortho_group

from curvepanel.ops.linalg.eigen import matrix_root
from curvepanel.ops.linalg.loadings import distance, span, varimax
from curvepanel.ops.linalg.sparse import column_sparse, orthogonal_column_sparse, row_sparse


@given(st.integers(0, 999), st.integers(2, 3))
def test_no_rotation_beats_varimax(seed, rank):
    random = np.random.default_rng(seed)
    loadings = np.linalg.qr(random.normal(size=(12, rank)) ** 3)[0]
    rotated = varimax(loadings)
    others = loadings @ ortho_group.rvs(rank, 300, random)
    assert np.var(rotated**2, axis=0).sum() >= np.var(others**2, axis=1).sum(axis=1).max()
    assert_allclose(rotated @ rotated.T, loadings @ loadings.T, atol=1e-12)


@pytest.mark.parametrize("method", [row_sparse, column_sparse, orthogonal_column_sparse])
@given(st.integers(0, 999), st.integers(1, 4), st.integers(0, 8), st.integers(1, 12))
def test_sparse_loadings_keep_their_constraints(method, seed, rank, more, spanned):
    half = np.random.default_rng(seed).normal(size=(12, spanned))
    loadings = method(matrix_root(half @ half.T), rank, rank + more)
    assert_allclose(np.linalg.norm(loadings, axis=0), 1)
    assert np.linalg.cond(loadings) < (20 if method is column_sparse else 1 + 1e-9)
    assert (
        loadings.any(axis=1).sum() if method is row_sparse else (loadings != 0).sum(axis=0).max()
    ) <= rank + more


@pytest.mark.parametrize(("method", "rank"), [(row_sparse, 1), (row_sparse, 2), (column_sparse, 1)])
@pytest.mark.parametrize("seed", range(5))
def test_sparse_loadings_come_near_an_exhaustive_search(method, rank, seed):
    half = np.random.default_rng(seed).normal(size=(9, 9)) * [5, 3, 1, 1, 1, 1, 1, 1, 1]
    matrix = half @ half.T
    best = max(np.linalg.eigvalsh(matrix[np.ix_(s, s)])[-rank:].sum() for s in combinations(range(9), 4))
    loadings = method(matrix_root(matrix), rank, 4)
    assert np.trace(loadings.T @ matrix @ loadings) > 0.95 * best


def test_column_sparse_separates_factors_that_eigenvectors_mix():
    planted = np.repeat(np.eye(3), 4, axis=0) / 2
    loadings = column_sparse(matrix_root(planted @ (np.eye(3) + 0.5) @ planted.T), 3, 4)
    assert_allclose(np.sort(np.abs(planted.T @ loadings)), [[0, 0, 1]] * 3, atol=1e-9)


@pytest.mark.parametrize("sizes", [(1, 1), (2, 1), (1, 5)])
@pytest.mark.parametrize("second", [(0, 0, 1, -1, 1, 1, 0, 0), (0, 0, 1, 2, 1, 1, 0, 0)])
def test_column_sparse_finds_columns_that_overlap_at_any_angle(second, sizes):
    planted = np.array([(1, 1, 1, 1, 0, 0, 0, 0), second]).T / 2
    loadings = column_sparse(matrix_root(planted * sizes @ planted.T), 2, 4)
    assert distance(span(loadings), span(planted)) < 1e-6
