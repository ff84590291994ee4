import numpy as np
import pytest
from scipy import signal, stats

from curvepanel.ops.stats import white_noise


def literal_tsay(values, lags):
    n, d = values.shape
    scores = values @ np.linalg.eigh(values.T @ values)[1]
    ranks = stats.rankdata(scores.round(9), axis=0) - (n + 1) / 2
    found = []
    for lag in range(1, lags + 1):
        matrix = 12 / (n * (n**2 - 1)) * np.einsum("ti,tj->ij", ranks[lag:], ranks[:-lag])
        matrix += (n - lag) / (n * (n - 1)) * np.eye(d)
        found.append(np.sqrt(5 * n**2 / (5 * (n - lag) - 4)) * np.abs(matrix).max())
    return max(found)


def sequence(values, lags):
    return white_noise.Tests(*(field[0] for field in white_noise.tsay_tests(values.T[None], lags, 0.05)))


def centred(values):
    return values - values.mean(axis=0)


def test_the_published_critical_value():
    assert white_noise.tsay_critical_value(100, 10, 0.05) == pytest.approx(5.0463, abs=1e-4)
    assert white_noise.tsay_p_value(np.array(5.0463), 100, 10) == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize(("width", "dependent", "size"), [(1, 1, 1), (6, 3, 1), (70, 8, 5), (70, 8, 0.05)])
def test_the_sequence_decides_as_whole_statistics_do(width, dependent, size):
    """Large factors are caught by the screen of leading components, and small ones only after it."""
    values = np.random.default_rng(width).normal(size=(300, width))
    values[:, :dependent] = size * signal.lfilter([1], [1, -0.7], values[:, :dependent], axis=0)
    values = centred(values)
    tests = sequence(values, 4)
    whole = np.array([literal_tsay(values[:, first:], 4) for first in range(len(tests.statistic))])
    assert (whole >= tests.critical_value).tolist() == [True] * dependent + [False] * (dependent < width)
    assert ((tests.p_value <= 0.05) == (whole >= tests.critical_value)).all()
    assert (tests.statistic <= whole + 1e-9).all()
    np.testing.assert_allclose(tests.statistic[[0, -1]], whole[[0, -1]])


def test_equal_periods_share_their_rank():
    rng = np.random.default_rng(0)
    values = centred(rng.normal(size=(400, 3)) * (rng.random((400, 1)) < 0.4))
    tests = sequence(values, 5)
    assert tests.statistic == pytest.approx([literal_tsay(values, 5)])


def test_a_batch_equals_its_panels_alone():
    panels = np.random.default_rng(2).normal(size=(4, 200, 55))
    for dependent, (values, size) in enumerate(zip(panels, (1, 5, 0.05, 5), strict=True)):
        values[:, :dependent] = size * signal.lfilter([1], [1, -0.7], values[:, :dependent], axis=0)
        values -= values.mean(axis=0)
    together = white_noise.tsay_tests(panels.mT, 4, 0.05).statistic
    for found, values in zip(together, panels, strict=True):
        np.testing.assert_allclose(found[~np.isnan(found)], sequence(values, 4).statistic)


def test_sizes_on_white_noise():
    draws = np.stack([centred(each).T for each in np.random.default_rng(1).normal(size=(400, 200, 8))])
    tsay = np.mean(white_noise.tsay_tests(draws, 10, 0.05).p_value[:, 0] < 0.05)
    box = white_noise.ljung_box_tests(white_noise.ljung_box(draws, 10), 10, 0.05)
    assert 0.005 < tsay < 0.075
    assert 0.04 < np.mean(box.p_value < 0.05) < 0.07
