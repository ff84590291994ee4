"""What holds for every method in the list, and for the one that CONTRIBUTING.md adds."""

import inspect
import pickle
import re
import shutil
import sys
from importlib import invalidate_caches
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import call, call_json

import curvepanel as cp
from curvepanel.ops import methods as mathematics
from curvepanel.pipelines import methods
from curvepanel.pipelines.execution.engine import Engine, using
from curvepanel.pipelines.execution.memory import Budget
from curvepanel.pipelines.methods.common.registry import specs

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

GUIDE = (Path(__file__).parents[3] / "CONTRIBUTING.md").read_text("utf-8")
ADDED = "leading-components"
CASES = [(name, {}) for name in [*specs(), ADDED]]
CASES += [
    (name, {"each": True})
    for name, spec in specs().items()
    if "each" in inspect.signature(spec.fit).parameters
]
CASES += [("stochastic-trends", {"deterministic": "none"}), ("functional-factors", {"scale": True})]
CASES += [
    ("stochastic-trends", {"deterministic": "trend", "seasons": 5, "each": each}) for each in (False, True)
]
PERIODS, SERIES, POINTS = 64, 14, 12


@pytest.fixture(scope="module", autouse=True)
def added(tmp_path_factory):
    """The guide's two files, put where it says, and its line."""
    files = re.findall(r"```python\n# (\w+)/methods/(\w+)\.py\n(.*?)```", GUIDE, re.S)
    assert [folder for folder, *_ in files] == ["ops", "pipelines"]
    with pytest.MonkeyPatch.context() as patch:
        for package, (folder, name, text) in zip((mathematics, methods), files, strict=True):
            place = tmp_path_factory.mktemp(folder)
            (place / f"{name}.py").write_text(text, "utf-8")
            patch.setattr(package, "__path__", [*package.__path__, str(place)])
        patch.setattr(methods, "METHODS", [*methods.METHODS, re.search(r'`"(\.\w+)",` to', GUIDE)[1]])
        invalidate_caches()
        yield
    for folder, name, _ in files:
        sys.modules.pop(f"curvepanel.{folder}.methods.{name}", None)


@pytest.fixture(scope="module")
def values():
    """A trend, a cycle and noise. One series lists late, one ends early and one has a hole."""
    rng = np.random.default_rng(0)
    paths = np.stack([rng.normal(size=PERIODS).cumsum(), 2 * np.sin(np.arange(PERIODS) * 0.9)], axis=1)
    shapes = np.stack([1 + np.linspace(0, 1, POINTS), np.cos(np.linspace(0, 3, POINTS))])
    values = 20 + np.einsum("tk,jk,kp->tjp", paths, 1 + rng.normal(size=(SERIES, 2)), shapes)
    values += 0.3 * rng.normal(size=values.shape)
    values[:9, 2] = values[-3:, 5] = values[30, 7] = np.nan
    labels = {"time": pd.bdate_range("2024-01-01", periods=PERIODS), "series": list("ABCDEFGHIJKLMN")}
    return xr.DataArray(
        values, labels | {"point": np.arange(POINTS, dtype=float)}, ("time", "series", "point")
    )


@pytest.fixture(
    scope="module", params=CASES, ids=lambda case: "-".join(map(str, [case[0], *case[1].values()]))
)
def case(request, added, values):
    spec, keywords = specs()[request.param[0]], request.param[1]

    def fit(values):
        return spec.fit(cp.smooth(values, size=5), **keywords)

    model = fit(values)
    return SimpleNamespace(spec=spec, keywords=keywords, fit=fit, model=model, ahead=cp.forecast(model, 3))


def spanned(model):
    """Of the directions along which the curves never move, only the span is defined."""
    if "relation" not in model.dims:
        return model
    frame = model["cointegrating"].fillna(0)
    twin = frame.rename({dim: f"{dim}_2" for dim in ("series", "basis")})
    return model.assign(cointegrating=frame.dot(twin, "relation").sortby("series_2"))


def assert_same(one, other):
    one, other = spanned(one), spanned(other)
    for name, expected in one.data_vars.items():
        if expected.dtype.kind == "f":
            size = np.abs(np.nan_to_num(expected.values)).max(initial=0)
            np.testing.assert_allclose(other[name], expected, rtol=1e-6, atol=1e-6 * size, err_msg=name)
        else:
            np.testing.assert_array_equal(other[name], expected, err_msg=name)


def test_it_is_offered_by_name_and_fits_its_own_design(case):
    assert getattr(cp, case.spec.fit.__name__) is case.spec.fit
    assert case.model.attrs["method"] == case.spec.name
    curves = case.spec.simulate(periods=60, seed=1)
    xr.testing.assert_identical(curves, case.spec.simulate(periods=60, seed=1))
    assert set(case.spec.counts) <= set(case.spec.fit(curves, **case.keywords))


def test_chunks_change_nothing(case, values):
    class Tight(Budget):
        task_bytes = 2**15

    with using(Engine(Tight(2**30, 2, 0))):
        curves = cp.smooth(values, size=5).chunk(time=16, series=4)
        assert_same(case.model, case.spec.fit(curves, **case.keywords))


def test_the_order_of_series_changes_nothing(case, values):
    shuffled = case.fit(values.isel(series=np.random.default_rng(1).permutation(SERIES)))
    assert_same(case.model, shuffled.sortby("series"))
    assert_same(case.ahead, cp.forecast(shuffled, 3).sortby("series"))


def test_it_forecasts_with_bands(case):
    ahead = case.ahead.drop_sel(series="F")
    assert ahead["mean"].shape == (3, SERIES - 1, POINTS)
    assert ((ahead.lower < ahead["mean"]) & (ahead["mean"] < ahead.upper)).all()


def test_it_is_a_value(case, values, tmp_path):
    case.model.to_netcdf(tmp_path / "model.nc")
    packed = pickle.dumps(case.model)
    assert len(packed) < case.model.nbytes + values.nbytes / 4
    for copy in (pickle.loads(packed), xr.load_dataset(tmp_path / "model.nc")):
        with pytest.warns(cp.ModelWarning, match="bands are NaN"):
            alone = cp.forecast(copy, 3)
        xr.testing.assert_allclose(alone["mean"], case.ahead["mean"], rtol=1e-12)


def test_it_never_looks_ahead(case, values):
    """A backtest fits its windows by another route than a model, so this holds the two together too."""
    origin = PERIODS - 2
    spoilt = values.copy()
    spoilt[origin:] += 50 * np.random.default_rng(2).normal(size=spoilt[origin:].shape)
    test = cp.backtest(case.fit(spoilt), 2, start=origin, keep=True)
    live = cp.forecast(case.fit(values[:origin]), 2)
    np.testing.assert_allclose(test["mean"][0], live["mean"], rtol=1e-7)


def test_it_stores_reproduces_and_reports(case, values, tmp_path):
    store, table = tmp_path / "panel.store", {"method": case.spec.name, "horizon": 3, **case.keywords}
    config = {"store": str(store), "source": {"data": values}, "smooth": {"size": 5}, "models": {"it": table}}
    summary = cp.run(config)["fit"]["models"]["it"]
    assert summary["conclusion"] == case.model.attrs["conclusion"]
    stored = cp.open(store).model("it")
    assert_same(case.model, stored)
    np.testing.assert_allclose(cp.open(store).forecast("it")["mean"], case.ahead["mean"], rtol=1e-7)
    for name in ("models/it", "forecasts/it"):
        assert call_json("reproduce", store, name)["reproduced"]
    assert call("show", store, "it").status == 0
    if not case.keywords:
        page = cp.report(store, tmp_path / "report.html").read_text("utf-8")
        assert case.spec.name in page
        assert all(chart.title in page for chart in (case.spec.figures or (lambda _: ()))(stored))
    stored.to_netcdf(tmp_path / "model.nc")
    packed = pickle.dumps(stored)
    shutil.rmtree(store)
    for copy in (pickle.loads(packed), xr.load_dataset(tmp_path / "model.nc")):
        np.testing.assert_allclose(cp.forecast(copy, 3)["mean"], case.ahead["mean"], rtol=1e-7)
