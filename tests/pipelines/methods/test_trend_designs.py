import numpy as np
import pytest
import xarray as xr
from scipy.linalg import subspace_angles

import curvepanel as cp

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


def angle(model, truth, name):
    spans = (each[name].values.reshape(-1, each[name].shape[-1]) for each in (model, truth))
    return subspace_angles(*spans).max()


@pytest.mark.parametrize("simulate", [cp.simulate_unit_root_factors, cp.simulate_stochastic_trends])
def test_the_seed_decides(simulate):
    xr.testing.assert_identical(simulate(50, seed=1), simulate(50, seed=1))
    assert not simulate(50, seed=1)["coefficients"].equals(simulate(50, seed=2)["coefficients"])
    with pytest.raises(cp.InputError):
        simulate(50, trends=9)


def test_the_unit_root_truth_is_recovered():
    panel = cp.simulate_unit_root_factors(20_000, series=12, trends=2, rank=3, prominent=1)
    model = cp.unit_root_factors(panel)
    assert (model["trends"], model["rank"]) == (2, 3)
    assert max(angle(model, panel, "trend_loadings"), angle(model, panel, "loadings")) < 0.05


def test_the_nonstationary_subspace_is_recovered():
    panel = cp.simulate_stochastic_trends(10_000, trends=2)
    model = cp.stochastic_trends(panel)
    assert model["trends"] == 2
    assert angle(model, panel, "loadings") < 0.05


def test_shocks_are_brownian_bridges():
    values = cp.evaluate(cp.simulate_stochastic_trends(5000, trends=0, theta=0), [0.2, 0.5]).values[:, 0]
    np.testing.assert_allclose(np.cov(values.T), [[0.16, 0.1], [0.1, 0.25]], atol=0.015)
