from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from curvepanel.pipelines.panel.reductions import GRAM, gram_of
from curvepanel.pipelines.panel.scores import principal_scores
from curvepanel.pipelines.panel.usable import as_panel


@given(st.tuples(st.integers(3, 60), st.integers(1, 8), st.integers(1, 6)), st.none() | st.integers(1, 9))
@example((12, 4, 3), None)
@example((13, 4, 3), None)
def test_scores_and_their_directions_are_those_of_the_svd(shape, count):
    values = 1e6 + np.random.default_rng(shape).normal(size=shape) / 100
    flat = (values - values[0]).reshape(shape[0], -1)
    flat -= flat.mean(axis=0)
    left, singular, _ = np.linalg.svd(flat, full_matrices=False)
    kept = min(count or shape[0], shape[0] - 1, flat.shape[1])
    expected = (left * singular)[:, :kept]
    expected *= np.sign(expected[np.abs(expected).argmax(axis=0), range(kept)])
    scores = principal_scores(as_panel(values), count)
    assert_allclose(scores.values, expected, atol=1e-9)
    assert_allclose(scores.squares, singular[:kept] ** 2, rtol=1e-7)

    directions = np.linalg.qr(np.random.default_rng(0).normal(size=(kept, kept)))[0]
    curves, flips = scores.lift(directions)
    curves = curves.reshape(-1, kept)
    assert_allclose(curves.T @ curves, np.eye(kept), atol=1e-7)
    assert_allclose(flat @ curves, expected @ directions * flips, atol=1e-9)
    assert (curves.max(axis=0) > -curves.min(axis=0)).all()


@pytest.mark.parametrize("periods", [5, 40])
def test_signs_ignore_the_order_of_mirrored_series(periods):
    one = np.random.default_rng(0).normal(size=(periods, 1, 4))
    pair = np.hstack([one, -one])
    forth, back = (principal_scores(as_panel(each)).lift(np.eye(4))[0] for each in (pair, pair[:, ::-1]))
    assert_allclose(back[::-1], forth, atol=1e-10)


def test_models_share_the_scores_and_a_tall_panel_has_no_gram_matrix():
    panel = as_panel(np.random.default_rng(0).normal(size=(200_000, 2, 3)))
    few, every, again = (principal_scores(panel, count).values for count in (2, None, 3))
    assert_allclose(every[:, :2], few, atol=1e-9)
    assert np.shares_memory(every, again)
    assert not list(panel.source.cache.items(GRAM))


def test_a_selection_does_not_get_the_whole_panels_operators():
    values = np.random.default_rng(0).normal(size=(20, 6, 5))
    whole = as_panel(values)
    gram_of(whole)
    for rows, columns in ((whole.rows[:10], whole.columns), (whole.rows, whole.columns[:3])):
        part = values[rows][:, columns].reshape(len(rows), -1)
        part = part - part.mean(axis=0)
        np.testing.assert_allclose(
            gram_of(replace(whole, rows=rows, columns=columns)), part @ part.T, atol=1e-12
        )
