import numpy as np
import pytest
from literal_guo import planted
from scipy.signal import lfilter
from scipy.stats import rankdata

from curvepanel.ops.stats.diagnostics import is_white, judge, scores_p_value
from curvepanel.ops.stats.portmanteau import portmanteau
from curvepanel.pipelines.methods.common import diagnostics
from curvepanel.pipelines.panel.reductions import GRAM
from curvepanel.pipelines.panel.usable import as_panel

SHAPES = [(200, 300, 5), (450, 100, 5), (600, 6, 3), (300, 1, 4)]


def findings(values, **keywords):
    doubts = " ".join(diagnostics.diagnose(as_panel(values), 2, **keywords))
    return [word for word in ("no serial dependence", "unit_root_factors") if word in doubts]


@pytest.mark.parametrize("sketched", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_noise_and_trends_are_told_from_stationary_factors(monkeypatch, shape, sketched):
    if sketched:
        monkeypatch.setattr(diagnostics, "MOST_SIDE", 1)
    assert findings(planted(0, *shape, memory=0)[0]) == ["no serial dependence"]
    assert findings(planted(1, *shape, memory=0.8)[0]) == []
    assert findings(planted(2, *shape, memory=1)[0]) == ["unit_root_factors"]
    assert findings(planted(2, *shape, memory=1)[0], stationary=False) == []


def test_many_unrelated_stationary_series_do_not_trend():
    values = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(300, 3000)), axis=0)
    assert findings(values) == []


def test_a_weak_factor_is_seen_beside_a_large_white_one():
    random = np.random.default_rng(1)
    white = 10 * random.normal(size=(200, 1)) * random.normal(size=2000)
    weak = 0.15 * lfilter([1], [1, -0.6], random.normal(size=200))[:, None] * random.normal(size=2000)
    noise = random.normal(size=(200, 2000))
    assert findings(noise + white) == ["no serial dependence"]
    assert findings(noise + white + weak) == []


@pytest.mark.parametrize("shape", [(200, 400), (600, 200)])
def test_dependence_beyond_the_leading_scores_is_seen(shape):
    values = np.random.default_rng(2).normal(size=shape)
    values[:, :12] *= 4
    assert findings(values) == ["no serial dependence"]
    values[:, 12:] = lfilter([1], [1, -0.6], values[:, 12:], axis=0)
    assert findings(values) == []


def test_a_tall_panel_forms_no_gram_matrix():
    panel = as_panel(planted(0, 500, 4, 3, memory=0)[0])
    assert diagnostics.diagnose(panel, 2)
    assert not list(panel.source.cache.items(GRAM))


def test_series_are_judged_one_by_one():
    values = np.stack([planted(3, 300, 1, 4, memory=memory)[0][:, 0] for memory in (0, 0.6, 1, 0)])
    verdict = judge(values - values.mean(axis=1, keepdims=True), 2)
    white, trending = diagnostics.diagnose_each(np.array(list("abcd")), verdict, 2)
    assert "2 of 4 series (a, d) show no serial dependence" in white
    assert "1 of 4 series (c) trend" in trending


@pytest.mark.parametrize("shape", [(60, 200, 4), (60, 30, 40)])
def test_the_short_way_to_white_noise_gives_the_same_verdicts(shape):
    noise = np.random.default_rng(0).normal(size=shape)
    values = noise[:, 1:] + np.linspace(0, 0.5, len(noise))[:, None, None] * noise[:, :-1]
    values -= values.mean(axis=1, keepdims=True)
    white = judge(values, 2).white
    assert 0 < white.sum() < len(white)
    assert is_white(values, 2).tolist() == [bool(is_white(each, 2)) for each in values] == white.tolist()


@pytest.mark.parametrize("decimals", [0, 9])
def test_scores_are_tested_on_their_average_ranks(decimals):
    scores = np.random.default_rng(0).normal(size=(20, 80, 1)).round(decimals)
    assert np.allclose(scores_p_value(scores, 2), portmanteau(rankdata(scores, axis=1) - 40.5, 2))
