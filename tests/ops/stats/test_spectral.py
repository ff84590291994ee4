import numpy as np
import pytest

from curvepanel.ops.stats import spectral


def resampled(values, periods):
    """The distance for the products that end in `periods`, about their mean unless that is all, once each."""
    total = 0
    for lag in range(1, min(101, len(values))):
        products = np.einsum("ta,tb->tab", values[lag:], values[:-lag])
        drawn = products if periods is None else (products - products.mean(0))[periods[periods >= lag] - lag]
        total += np.sum((drawn.sum(axis=0) + drawn.sum(axis=0).T) ** 2) / lag**2
    return total


@pytest.mark.parametrize(("periods", "length"), [(25, 1), (150, 2)])
def test_it_is_the_block_bootstrap(periods, length, monkeypatch):
    values = np.random.default_rng(1).normal(size=(periods, 3))
    values -= values.mean(axis=0)
    counts, later = spectral.block_counts(periods, 0)[:59], np.arange(1, periods)
    draws = [
        resampled(values, np.repeat(later, 1 + each[(later - 1) // length].astype(int))) for each in counts
    ]
    beyond = np.count_nonzero(draws >= resampled(values, None))
    assert 0 < beyond < 59
    monkeypatch.setattr(spectral, "block_counts", lambda *_: counts)
    assert spectral.spectral_test(values[None], np.ones((1, periods)), 0) == (1 + beyond) / 60
