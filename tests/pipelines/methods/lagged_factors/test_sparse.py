import literal_guo as literal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal_guo import as_curves, cramped, panels, planted
from numpy.testing import assert_allclose

import curvepanel as cp
from curvepanel.ops.methods import thresholding
from curvepanel.ops.methods.functional_factors import random_projection
from curvepanel.pipelines.methods.lagged_factors import sparse
from curvepanel.pipelines.methods.lagged_factors.matrix import projected_weight
from curvepanel.pipelines.panel.usable import as_panel

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


@settings(max_examples=16)
@given(panels([(24, 9, 4), (18, 30, 1), (70, 5, 3), (45, 1, 5), (50, 6, 1)]), st.integers(2, 3))
def test_thresholding_matches_the_paper(panel, folds):
    values, basis, curves = panel
    periods, lags = np.arange(len(values)), 2
    edges = np.arange(folds + 1) * len(values) // folds
    with cramped(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(thresholding, "TILE_ENTRIES", 100 * folds**4)
        patch.setattr(thresholding, "STRETCH", 5)
        ours = as_panel(curves)
        projection = random_projection(ours.series, 3, 0)
        thresholds, kept = sparse.kept_pairs(ours, lags, edges)
        if kept.any():
            rows, matrices = sparse.thresholded_matrices(ours, projected_weight(ours, 3, 0), edges, kept)

    grid, weights = literal.on_grid(values, basis, 40 if basis.size > 1 else 1)
    blocks, expected = np.split(periods, edges[1:-1]), 0
    candidates = values.var(axis=0).sum(axis=1).max() * thresholding.thresholds()
    for lag in range(1, lags + 1):
        held_out = [literal.autocovariance(grid, lag, block) for block in blocks]
        samples = [literal.autocovariance(grid, lag, np.setdiff1d(periods, block)) for block in [*blocks, []]]
        sizes = np.array([literal.norms(each, weights) for each in samples])
        if_kept = np.array([literal.norms(a - b, weights) for a, b in zip(samples, held_out, strict=False)])
        if_zero = np.array([literal.norms(each, weights) for each in held_out])
        risks = [np.sum(np.where(sizes[:-1] >= each, if_kept, if_zero) ** 2) for each in candidates]
        assert_allclose(thresholds[lag - 1], candidates[np.argmin(risks)])
        masks = sizes >= thresholds[lag - 1]
        assert np.array_equal(kept[lag - 1], masks)
        middle = literal.weight_matrices(grid, projection)
        expected += np.array(
            [literal.double_integral(a * b, middle, weights) for a, b in zip(samples, masks, strict=True)]
        )
    if kept.any():
        assert_allclose(matrices, expected[:, rows][:, :, rows], atol=1e-4 * expected.max())
        assert not np.delete(expected, rows, axis=1).any()


@pytest.mark.parametrize("share", [0.03, 0.5, 0.97, 1])
def test_m_is_right_whatever_share_of_the_pairs_is_kept(share):
    values = planted(0, 30, 20, 3)[0]
    curves, basis = as_curves(values)
    kept, panel = np.random.default_rng(0).random((1, 3, 20, 20)) < share, as_panel(curves)
    weight = projected_weight(panel, 3, 0)
    rows, matrices = sparse.thresholded_matrices(panel, weight, np.array([0, 15, 30]), kept)
    grid, weights = literal.on_grid(values - values.mean(axis=0), basis, 40)
    middle = literal.weight_matrices(grid, weight.projection)
    for found, mask, periods in zip(matrices, kept[0], (range(15, 30), range(15), range(30)), strict=True):
        expected = literal.double_integral(literal.autocovariance(grid, 1, periods) * mask, middle, weights)
        assert_allclose(found, expected[np.ix_(rows, rows)], atol=1e-6 * expected.max())


@pytest.mark.parametrize("periods", [60, 300])
def test_a_held_out_block_is_fitted_with_the_whole_panels_weight_and_scales(periods):
    values = planted(0, periods, 8, 3)[0] * np.arange(1, 9)[:, None]
    curves, basis = as_curves(values)
    panel, block = as_panel(curves, scale=True), slice(periods // 3, 2 * periods // 3)
    projection = random_projection(panel.series, 3, 0)
    found = sparse.matrix_on(panel, panel.rows[block], 1, projected_weight(panel, 3, 0))
    values = (values - values.mean(axis=0)) / np.sqrt(values.var(axis=0).sum(axis=1))[:, None]
    middle = literal.weight_matrices(literal.on_grid(values, basis)[0], projection)
    grid, weights = literal.on_grid(values[block] - values[block].mean(axis=0), basis)
    matrix = literal.double_integral(literal.autocovariance(grid, 1, range(periods // 3)), middle, weights)
    assert_allclose(found, matrix, atol=1e-9)


@pytest.mark.parametrize("kind", ["row", "column"])
def test_sparse_loadings_beat_plain_ones_on_the_papers_design(kind):
    truth = cp.simulate_functional_factors(series=60, rank=2, sparse=kind, seed=1)
    curves = truth.coefficients[:, :, :6]
    plain, model = (cp.functional_factors(curves, rank=2, sparse=each) for each in (None, kind))
    errors = [cp.subspace_distance(each.loadings, truth.loadings) for each in (plain, model)]
    assert errors[1] < 0.85 * errors[0]
    assert model.nonzero == model.validation_distance.idxmin() < 30
    assert ((model.loadings != 0).sum("series") <= model.nonzero).all()
    centred = (curves - curves.mean("time")).values
    assert_allclose(model.factors, np.linalg.pinv(model.loadings.values) @ centred, atol=1e-9)
    given_count = cp.functional_factors(curves, rank=2, sparse=kind, nonzero=int(model.nonzero))
    assert_allclose(given_count.loadings, model.loadings, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_true_count_halves_the_error_of_column_sparse_loadings(seed):
    truth = cp.simulate_functional_factors(sparse="column", seed=seed)
    curves, asked = truth.coefficients[:, :, :6], {"sparse": "column", "threshold": 0, "nonzero": 20}
    plain, model, greedy = (
        cp.functional_factors(curves, rank=4, **each) for each in ({}, asked, asked | {"orthogonal": True})
    )
    errors = [cp.subspace_distance(each.loadings, truth.loadings) for each in (plain, model)]
    assert errors[1] < 0.6 * errors[0]
    assert ((model.loadings != 0).sum("series") == 20).all()
    assert_allclose(greedy.loadings.values.T @ greedy.loadings.values, np.eye(4), atol=1e-12)


def test_a_given_threshold_is_applied_as_it_stands():
    values = planted(3, 40, 12, 3)[0]
    curves, basis = as_curves(values)
    grid, weights = literal.on_grid(values - values.mean(axis=0), basis, 30)
    kernel = literal.autocovariance(grid, 1, range(40))
    threshold = np.quantile(literal.norms(kernel, weights), 0.7)
    model = cp.functional_factors(
        curves, lags=1, directions=3, rank=2, sparse="row", threshold=threshold, nonzero=12
    )
    middle = literal.weight_matrices(grid, model.projection.values)
    matrix = literal.double_integral(kernel * (literal.norms(kernel, weights) >= threshold), middle, weights)
    assert model.threshold == threshold
    assert cp.subspace_distance(model.loadings, np.linalg.eigh(matrix)[1][:, -2:]) < 1e-7
    with pytest.raises(cp.InputError, match="leaves 0 series"):
        cp.functional_factors(curves, sparse="row", threshold=1e3)


def test_thresholds_that_do_harm_are_declined_with_a_note():
    truth = cp.simulate_functional_factors(series=50, sparse="row")
    model = cp.functional_factors(truth.coefficients[:, :, :6], rank=4, sparse="row")
    assert not model.threshold.any()
    assert "No autocovariance was thresholded" in model.attrs["notes"]
    assert np.array_equal(model.loadings.any("factor"), truth.loadings.any("factor"))
