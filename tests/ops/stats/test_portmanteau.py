import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import chi2, spearmanr

from curvepanel.ops.stats.portmanteau import (
    lagged_sums,
    portmanteau,
    portmanteau_of_gram,
    wild_portmanteau,
    wild_portmanteau_of_gram,
)


def centred(values):
    return values - values.mean(axis=-2, keepdims=True)


@pytest.mark.parametrize("kind", ["plain", "one large", "heavy tails", "changing volatility"])
@pytest.mark.parametrize("shape", [(100, 1), (80, 12), (50, 45), (30, 900)])
def test_size_on_white_noise(kind, shape):
    random = np.random.default_rng(0)
    values = random.normal(size=(400, *shape))
    if kind == "one large":
        values[..., 0] *= (4 * shape[1]) ** 0.25
    elif kind == "heavy tails":
        values /= np.sqrt(random.chisquare(4, (400, shape[0], 1)))
    elif kind == "changing volatility":
        values *= np.exp(lfilter([0.25], [1, -0.9], random.normal(size=(400, shape[0], 1)), axis=1))
    p_values = portmanteau(centred(values), 4)
    assert 0.02 < np.mean(p_values < 0.05) < 0.09
    assert 0.42 < p_values.mean() < 0.58


@pytest.mark.parametrize("width", [1, 10, 500])
def test_finds_weak_dependence(width):
    values = lfilter([1], [1, -0.35], np.random.default_rng(1).normal(size=(50, 200, width)), axis=1)
    for test in (portmanteau, wild_portmanteau):
        assert np.mean(test(centred(values), 2) < 0.05) > 0.9


def test_is_box_pierce_for_a_long_scalar_series():
    values = centred(np.random.default_rng(2).normal(size=(20, 20_000, 1)))
    correlations = [(values[:, h:] * values[:, :-h]).sum(axis=(1, 2)) for h in (1, 2, 3)]
    statistic = 20_000 * np.sum(np.square(correlations / (values**2).sum(axis=(1, 2))), axis=0)
    assert_allclose(portmanteau(values, 3), chi2.sf(statistic, 3), atol=0.02)


def test_both_sides_agree_in_any_unit():
    values = centred(np.random.default_rng(3).normal(size=(40, 150, 8)) / np.arange(1, 9))
    by_sums, by_gram = portmanteau(values * 1e-9, 3), portmanteau_of_gram(1e18 * values @ values.mT, 3)
    assert_allclose(by_sums, by_gram, atol=0.02)
    assert spearmanr(by_sums, by_gram)[0] > 0.99


@given(st.integers(1, 19), st.integers(1, 5))
def test_sums_add_up_over_stretches(cut, lags):
    values, overlap = np.random.default_rng(4).normal(size=(2, 20, 3)), min(cut, lags)
    parts = lagged_sums(values[:, :cut], lags), lagged_sums(values[:, cut - overlap :], lags, overlap)
    for whole, first, second in zip(lagged_sums(values, lags), *parts, strict=True):
        assert_allclose(first + second, whole, atol=1e-10)


@pytest.mark.parametrize("width", [2, 50])
def test_a_constant_series_has_no_p_value(width):
    assert np.isnan(portmanteau(np.zeros((20, width)), 2))
    assert np.isnan(wild_portmanteau(np.zeros((100, width)), 2))


def garch(random, shape):
    """(panel, time, coordinate) white noise in which each coordinate has its own GARCH(1, 1)."""
    values, variance = random.normal(size=(shape[1] + 200, shape[0], shape[2])), 1
    for row in values:
        row *= np.sqrt(variance)
        variance = 0.01 + 0.2 * row**2 + 0.79 * variance
    return values[200:].swapaxes(0, 1)


@pytest.mark.parametrize("shape", [(1000, 8), (300, 1), (100, 16), (60, 200)])
def test_the_wild_bootstrap_holds_its_size_when_each_coordinate_has_its_own_volatility(shape):
    values = centred(garch(np.random.default_rng(0), (400, *shape)))
    assert 0.02 < np.mean(wild_portmanteau(values, 2) < 0.05) < 0.08
    if shape == (1000, 8):
        assert np.mean(portmanteau(values, 2) < 0.05) > 0.1


def test_the_wild_bootstrap_agrees_with_drawing_the_signs():
    random = np.random.default_rng(1)
    for values in centred(lfilter([1], [1, -0.04], garch(random, (6, 900, 5)), axis=1)):
        products = np.einsum("ti,tj->tij", values[1:], values[:-1]).reshape(899, -1)
        signs = random.choice([-1, 1], (4000, 64))[:, np.arange(899) % 64]
        drawn = np.mean(((signs @ products) ** 2).sum(axis=1) > (products.sum(axis=0) ** 2).sum())
        assert wild_portmanteau(1e-9 * values, 1) == pytest.approx(drawn, abs=0.04)
        assert wild_portmanteau_of_gram(values @ values.T, 1) == pytest.approx(drawn, abs=0.04)


@pytest.mark.parametrize("shape", [(300, 40, 5), (300, 70, 2), (300, 30, 40)])
def test_a_large_batch_gives_each_series_own_bootstrap(shape):
    values = np.random.default_rng(0).normal(size=shape)
    values -= values.mean(axis=1, keepdims=True)
    alone = [wild_portmanteau(each, 2) for each in values]
    assert_allclose(wild_portmanteau(values, 2), alone)
    if shape[1] < 64:
        assert_allclose(wild_portmanteau_of_gram(values @ values.mT, 2), alone)
