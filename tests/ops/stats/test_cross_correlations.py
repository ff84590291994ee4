import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from curvepanel.ops.stats.cross_correlations import bandwidth, largest_correlation, largest_correlation_tests


def kernel(x):
    y = 6 * np.pi * x / 5
    return 25 / (12 * np.pi**2 * x**2) * (np.sin(y) / y - np.cos(y))


def centred(rows):
    return rows - rows.mean(axis=-1, keepdims=True)


def test_agrees_with_the_papers_bootstrap():
    random, (n, lags) = np.random.default_rng(0), (200, 3)
    rows = random.normal(size=(5, n)) * np.exp(lfilter([0.2], [1, -0.9], random.normal(size=n)))
    rows[:2] = lfilter([1], [1, -0.8], random.normal(size=(2, n)))
    rows = centred(rows) / rows.std(axis=1, keepdims=True)
    statistic, drawn = largest_correlation(7 * rows, lags)
    largest = max(np.abs(rows[:, k:] @ rows[:, :-k].T).max() for k in range(1, lags + 1))
    np.testing.assert_allclose(statistic, largest / np.sqrt(n))

    products = [[np.outer(rows[:, t + k], rows[:, t]) for k in range(1, lags + 1)] for t in range(n - lags)]
    f = centred(np.reshape(products, (n - lags, -1)).T)
    rho = np.sum(f[:, 1:] * f[:, :-1], axis=1) / np.sum(f**2, axis=1)
    s4 = np.mean((f[:, 1:] - rho[:, None] * f[:, :-1]) ** 2, axis=1) ** 2
    curvature = np.sum(4 * rho**2 * s4 / (1 - rho) ** 8) / np.sum(s4 / (1 - rho) ** 4)
    width = 1.3221 * ((n - lags) * curvature) ** 0.2
    np.testing.assert_allclose(bandwidth(rows, lags), width, rtol=0.03)
    theta = toeplitz(np.append(1, kernel(np.arange(1, n - lags) / width)))
    eta = random.multivariate_normal(np.zeros(n - lags), theta, 4000, method="eigh")
    expected = np.abs(eta @ f.T).max(axis=1) / np.sqrt(n - lags)
    np.testing.assert_allclose(*(np.quantile(each, [0.5, 0.95]) for each in (drawn, expected)), rtol=0.06)


def test_white_noise_is_seldom_rejected():
    rows = centred(np.random.default_rng(1).normal(size=(100, 4, 150)))
    p_values = largest_correlation_tests(rows, 2, 0.05).p_value[:, 0]
    assert np.mean(p_values < 0.05) < 0.09
    assert 0.4 < p_values.mean() < 0.65
