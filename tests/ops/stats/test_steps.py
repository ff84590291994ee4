import numpy as np
import pytest
from numpy.testing import assert_allclose

from curvepanel.ops.stats.steps import step_norms, usual_steps, wild_curves


def test_steps_span_holes_and_the_usual_one_ignores_standstills():
    block = np.array([[9, 0, 3, 9, 7, 8], [1, 1, 1, 2, 2, 5], [4, 4, 4, 4, 4, 4]], float).T[..., None]
    norms = step_norms(block, block[..., 0] != 9)
    assert_allclose(norms.T, [[0, 3, 0, 4, 1], [0, 0, 1, 0, 3], [0] * 5])
    assert_allclose(usual_steps(norms), [3, 3, 1])


@pytest.mark.parametrize("trending", [False, True])
@pytest.mark.parametrize("periods", [[0], [1], [40], [40, 41], [99]])
def test_the_wild_curve_is_found_and_not_its_neighbours(periods, trending):
    block = np.random.default_rng(0).standard_t(4, size=(100, 3, 5))
    block, present = block.cumsum(axis=0) if trending else block, np.ones((100, 3), bool)
    present[42:45, 1] = False
    assert wild_curves(block, present) == []
    block[periods, 1] += 300
    assert [each[:2] for each in wild_curves(block, present)] == [(period, 1) for period in periods]
