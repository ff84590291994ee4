import json

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from support import call

import curvepanel as cp
from curvepanel.pipelines.execution.cluster import local_cluster
from curvepanel.pipelines.execution.engine import Engine, using
from curvepanel.pipelines.execution.memory import Budget

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


def planted(seed, strengths=(1, 1, 1), spread=0, shape=(150, 30, 4)):
    rng, (periods, series, size) = np.random.default_rng(seed), shape
    loadings = rng.normal(size=(series, len(strengths)))
    factors = rng.normal(size=(periods, len(strengths), size)) * np.array(strengths)[:, None]
    sizes = np.exp(spread * rng.normal(size=(series, 1)))
    return (loadings @ factors + rng.normal(size=shape)) * sizes, loadings * sizes


def spoilt(values, size=500):
    values[100, 3] += size * values[:, 3].std()
    return values


def holed(values):
    values[np.random.default_rng(0).random(values.shape[:2]) < 0.15] = np.nan
    values[:55, 0] = values[110:, 1] = np.nan
    return values


def test_unclipped_it_is_the_eigenproblem_of_the_scaled_curves():
    values = planted(0, (3, 2, 1), spread=2)[0]
    model = cp.principal_factors(values, rank=3, clip=1e9)
    scale = np.median(np.linalg.norm(values - np.median(values, axis=0), axis=2), axis=0)
    scaled = (values - values.mean(axis=0)) / scale[:, None]
    matrix = np.einsum("tib,tjb->ij", scaled, scaled) / len(values)
    eigenvalues, vectors = (each[..., ::-1][..., :3] for each in np.linalg.eigh(matrix))
    np.testing.assert_allclose(model["scale"], scale)
    np.testing.assert_allclose(model["mean"], values.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(model.eigenvalues[:3], eigenvalues, rtol=1e-5)
    np.testing.assert_allclose(np.abs(vectors.T @ model.loadings.values), np.eye(3), atol=1e-3)
    np.testing.assert_allclose(model.factors, model.loadings.values.T @ scaled, atol=1e-2)
    np.testing.assert_allclose(model.share, eigenvalues / matrix.trace(), rtol=1e-4)
    np.testing.assert_allclose(model.series_share, vectors**2 @ eigenvalues / matrix.diagonal(), atol=1e-3)


@pytest.mark.parametrize(
    "design",
    [
        lambda seed: planted(seed, (5, 1, 1))[0],
        lambda seed: planted(seed, (5, 1, 1), shape=(300, 40, 1))[0],
        lambda seed: planted(seed, spread=3)[0],
        lambda seed: spoilt(planted(seed)[0]),
        lambda seed: holed(planted(seed, (5, 1, 1))[0]),
    ],
    ids=["dominant", "scalars", "unequal", "wild curve", "holes"],
)
def test_three_factors_are_found(design):
    assert [int(cp.principal_factors(design(seed))["rank"]) for seed in range(4)] == [3] * 4


@pytest.mark.parametrize(
    "design",
    [
        lambda rng: rng.standard_t(3, (150, 30, 4)),
        lambda rng: rng.lognormal(size=(60, 150, 2)),
        lambda rng: lfilter([1], [1, -0.9], rng.normal(size=(200, 40, 4)), axis=0),
        lambda rng: rng.normal(size=(80, 100, 3)) * rng.lognormal(size=(80, 1, 1)),
        lambda rng: rng.normal(size=(20, 6)),
    ],
    ids=["heavy tails", "skewed", "persistent", "common volatility", "tiny"],
)
def test_unrelated_series_have_none(design):
    panels = (design(np.random.default_rng(seed)) for seed in range(4))
    assert [int(cp.principal_factors(each)["rank"]) for each in panels] == [0] * 4


@pytest.mark.parametrize("harm", [holed, spoilt, lambda values: spoilt(values, 1e7)])
def test_holes_and_wild_curves_move_no_loading(harm):
    values, loadings = planted(1, (3, 3, 3), spread=1)
    model = cp.principal_factors(harm(values))
    found = (model.loadings * model["scale"]).values
    found = found @ np.linalg.lstsq(found, loadings)[0]
    np.testing.assert_allclose(
        np.linalg.norm(found[:4], axis=1), np.linalg.norm(loadings[:4], axis=1), rtol=0.1
    )
    assert cp.subspace_distance(model.loadings.values, loadings / model["scale"].values[:, None]) < 0.08
    assert harm is holed or "The farthest is 3 on 100" in model.attrs["notes"]


def test_with_no_factor_it_says_so_draws_and_forecasts_the_mean():
    model = cp.principal_factors(5 + np.random.default_rng(0).normal(size=(60, 12, 3)))
    assert model.attrs["conclusion"].startswith("No principal factor")
    np.testing.assert_allclose(cp.forecast(model)["mean"][0], model["mean"])
    assert "noise_ratio" in cp.figures(model)


def test_degenerate_panels_are_explained():
    values = planted(2)[0]
    values[:, 4] = 7.0
    values[:100, 5] = 0  # a thin stock, flat on most days
    model = cp.principal_factors(values, max_rank=2)
    assert not model.loadings[4].round(12).any() and np.isnan(model.series_share[4])
    assert all(each in model.attrs["notes"] for each in ("never move: 4", "Raise max_rank"))
    assert "trend" in cp.principal_factors(values.cumsum(axis=0)).attrs["warnings"]
    with pytest.raises(cp.InputError, match="the curves allow 4"):
        cp.principal_factors(values[:, :4], rank=5)
    with pytest.raises(cp.InputError, match="same in every period"):
        cp.principal_factors(np.ones((20, 4, 3)))


def test_a_wide_panel_needs_no_matrix_of_its_series():
    values = planted(3, (1,), shape=(12, 20_000, 1))[0]  # that matrix would take 3.2 GB
    with using(Engine(Budget(2**24, 2, 0))):
        assert int(cp.principal_factors(values)["rank"]) == 1


def test_a_real_exchange_has_a_market_and_sectors_and_shuffled_has_none(nasdaq):
    model = cp.open(nasdaq).model("factors")
    assert (model.loadings.sel(factor=1) > 0).mean() > 0.9
    strongest = model.loadings.isel(factor=slice(1, None)).to_pandas().abs().rank(ascending=False)
    for sector in (["LKFN", "MCBS", "NWBI"], ["WIX", "MANH", "PCTY"]):  # small banks, and software
        assert (strongest.loc[[f"{name}.US" for name in sector]].max() <= 25).any()
    shown, figures = call("show", nasdaq, "factors").out, cp.figures(model)
    for factor in model["factor"].values:
        loadings = model.loadings.sel(factor=factor).to_series()
        assert f"Factor {factor} has {float(model.share.sel(factor=factor)):.1%}" in shown
        assert f"Highest: {loadings.idxmax()}" in shown and f"Lowest: {loadings.idxmin()}" in shown
        assert f"factor-{factor}" in figures
    assert not json.loads(model.attrs["warnings"])
    values, rng = cp.open(nasdaq).curves().coefficients.values, np.random.default_rng(0)
    shuffled = np.stack([rng.permutation(each) for each in values.swapaxes(0, 1)], axis=1)
    assert int(cp.principal_factors(xr.DataArray(shuffled, dims=("time", "series", "basis")))["rank"]) == 0


def test_worker_processes_reading_a_store_give_the_same(tmp_path):
    curves = cp.simulate_principal_factors(40, series=24, strengths=[2, 1])
    values = cp.evaluate(curves, np.linspace(0, 1, 9)).drop_vars("point")
    config = {"store": str(tmp_path / "p.store"), "source": {"data": values}, "curves": {"chunks": [16, 5]}}
    store = cp.open(cp.run(config)["store"])
    expected = cp.principal_factors(store.curves())

    class Tight(Budget):
        task_bytes = 2**16

    with local_cluster(2) as client, using(Engine(Tight(2**30, 2, 0), client)):
        found = cp.principal_factors(store.curves())
    assert int(found["rank"]) == 2
    xr.testing.assert_allclose(found, expected, atol=1e-8)
