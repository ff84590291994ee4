import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from curvepanel.ops.stats.discovery import adjusted_p_values, discoveries


@given(st.integers(1, 40), st.integers(0, 99))
def test_agrees_with_scipy_on_the_tests_that_were_made(count, seed):
    random = np.random.default_rng(seed)
    p_values = (random.random((count, 3)) ** 3).round(2)
    p_values[1:][random.random((count - 1, 3)) < 0.2] = np.nan
    adjusted = adjusted_p_values(p_values)
    for given_, found in zip(p_values.T, adjusted.T, strict=True):
        made = ~np.isnan(given_)
        assert_allclose(found[made], false_discovery_control(given_[made]))
        assert np.isnan(found[~made]).all()


def test_a_later_rejection_carries_the_earlier_ones():
    assert discoveries(np.array([0.03, np.nan, 0.02, 0.9]), 0.05).tolist() == [True, False, True, False]
