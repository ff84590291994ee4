"""Chang, Yao and Zhou, "Testing for high-dimensional white noise using maximum cross-correlations".

The statistic is √n times the largest auto- or cross-correlation up to a lag. Its null distribution comes from
multiplying the lagged products by normal draws, which are correlated by the quadratic spectral kernel.
"""

import numpy as np

from ..linalg.operators import lagged_products
from ..linalg.ragged import stack_ragged
from ..types import Array
from .white_noise import Tests

DRAWS = 1000


def largest_correlation_tests(rows: Array, lags: int, alpha: float) -> Tests:
    """On centred (panel, d, time) rows from the first on, from the second on, …, up to one that passes."""
    return Tests(**stack_ragged(enumerate(_sequence(each, lags, alpha)._asdict() for each in rows)))


def _sequence(rows: Array, lags: int, alpha: float) -> Tests:
    """The rows may be picked for their autocorrelation, so their principal components are tested."""
    tests = []
    for rest in (rows[first:] for first in range(len(rows))):
        statistic, drawn = largest_correlation(np.linalg.svd(rest, full_matrices=False)[2], lags)
        critical = np.quantile(drawn, 1 - alpha)
        tests.append((statistic, critical, (1 + np.sum(drawn >= statistic)) / (1 + DRAWS)))
        if statistic < critical:
            break
    return Tests(*np.transpose(tests))


def largest_correlation(rows: Array, lags: int) -> tuple[float, Array]:
    """The statistic of centred (d, time) rows, and draws from its null distribution."""
    periods, used = rows.shape[1], rows.shape[1] - lags
    rows = rows / np.sqrt(np.vecdot(rows, rows) / periods)[:, None]
    statistic = np.abs(lagged_products(rows.T, range(1, lags + 1))).max() / np.sqrt(periods)
    weights = multipliers(used, bandwidth(rows, lags))
    weights = ((weights - weights.mean(axis=1, keepdims=True)) / np.sqrt(used)).astype(np.float32)
    drawn, single = np.zeros(DRAWS), rows.astype(np.float32)
    for lag in range(1, lags + 1):
        for late in single[:, lag : lag + used]:
            drawn = np.maximum(drawn, np.abs((late * single[:, :used]) @ weights.T).max(axis=0))
    return float(statistic), drawn


def bandwidth(rows: Array, lags: int) -> float:
    """Andrews' (1991), from an AR(1) model of each series of lagged products of the (d, time) rows."""
    used, above, below = rows.shape[1] - lags, 0.0, 1e-300
    for lag in range(1, lags + 1):
        late, early = rows[:, lag : lag + used], rows[:, :used]
        means = (late @ early.T / used) ** 2
        variances = np.maximum(late**2 @ early.T**2 / used - means, 1e-30)
        covariances = (late[:, 1:] * late[:, :-1]) @ (early[:, 1:] * early[:, :-1]).T / used - means
        slopes = np.clip(covariances / variances, -0.97, 0.97)
        weights = (variances * (1 - slopes**2)) ** 2 / (1 - slopes) ** 4
        above, below = above + (weights * 4 * slopes**2 / (1 - slopes) ** 4).sum(), below + weights.sum()
    return max(1e-3, 1.3221 * (above / below * used) ** 0.2)


def multipliers(periods: int, width: float) -> Array:
    """(draw, time) normal variables whose correlations are the kernel's of that width, from a fixed seed."""
    x = 6 * np.pi / 5 * np.arange(1, periods + 1) / width
    kernel = np.append(1, 3 * (np.sin(x) / x - np.cos(x)) / x**2)
    spectrum = np.maximum(np.fft.hfft(kernel)[: periods + 1], 0)
    noise = np.random.default_rng(0).normal(size=(DRAWS, 2 * periods))
    return np.fft.irfft(np.fft.rfft(noise) * np.sqrt(spectrum))[:, :periods]
