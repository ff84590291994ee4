import numpy as np
import pytest
from scipy.integrate import quad

from curvepanel.ops.stats.trend_tables import MOST_TRENDS, critical_values, p_values


@pytest.mark.parametrize(
    ("deterministic", "independent"),
    [
        ("none", [49.7, 230, 567, 1107, 1891]),
        ("intercept", [101, 331, 739, 1353, 2251]),
        ("intercept", [98.9, 331, 733, 1367, 2260]),  # Seo's own simulation
        ("trend", [292, 698, 1326, 2204, 3396]),
    ],
)
def test_critical_values_agree_with_other_simulations(deterministic, independent):
    np.testing.assert_allclose(critical_values("K", deterministic, 0.05, 5), independent, rtol=0.03)


@pytest.mark.parametrize(
    ("test", "deterministic", "statistics", "stars"),
    [  # Nielsen, Seo and Seong's tables 5, 7 and 8: a star each for rejection at 10%, 5% and 1%
        ("K", "intercept", [17.67, 156.38, 579.59, 1623.55, 4411.19], [0, 0, 0, 2, 3]),
        ("K", "intercept", [68.92, 393.15, 1369.26, 2809.60, 4820.76], [1, 2, 3, 3, 3]),
        ("K", "trend", [130.43, 426.18, 1401.94, 4381.61, 7107.46], [0, 0, 2, 3, 3]),
        ("CKP", "intercept", [0.0523, 0.0199, 0.0184, 0.0149, 0.0148], [0, 2, 0, 0, 0]),
        ("CKP", "intercept", [0.0188, 0.0187, 0.0190, 0.0102, 0.0075], [3, 2, 0, 2, 3]),
        ("CKP", "trend", [0.1110, 0.0093, 0.0074, 0.0073, 0.0066], [0, 3, 3, 3, 3]),
    ],
)
def test_p_values_give_the_papers_stars(test, deterministic, statistics, stars):
    """Their critical values are simulated too: 68.92 has a star, and its exact p-value is above 0.1.

    One printed star is further off, and is not among these: Gayndah's 1109.67 has two, and earns three.
    """
    found = p_values(test, deterministic, np.outer([0.97, 1.03], statistics))
    fewest, most = np.sort((found[..., None] < [0.1, 0.05, 0.01]).sum(axis=-1), axis=0)
    assert ((fewest <= stars) & (stars <= most)).all()


@pytest.mark.parametrize("test", ["K", "CKP"])
@pytest.mark.parametrize("alpha", [1e-6, 0.013, 0.05, 0.9])
def test_p_values_invert_critical_values(test, alpha):
    critical = critical_values(test, "trend", alpha, MOST_TRENDS)
    assert len(critical) == 20
    np.testing.assert_allclose(p_values(test, "trend", critical), alpha)


@pytest.mark.parametrize("statistic", [15, 68.92, 100, 180])
def test_one_trend_agrees_with_the_exact_distribution(statistic):
    """In cosines, ∫W² - c∫V² is a weighted sum of squared normals, whose tail Imhof's integral gives."""
    squares = (np.pi * np.arange(1, 2001)) ** -2
    weights = squares - statistic * squares**2

    def integrand(u):
        return np.sin(np.arctan(weights * u).sum() / 2) / u / np.exp(np.log1p((weights * u) ** 2).sum() / 4)

    exact = 0.5 + quad(integrand, 0, np.inf, limit=200)[0] / np.pi
    error = np.sqrt(exact * (1 - exact) / 50_000)
    assert p_values("K", "intercept", np.array([statistic]))[0] == pytest.approx(exact, abs=3 * error)
