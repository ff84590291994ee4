"""The figures hold the numbers of the results that they draw."""

import io
import json
from itertools import pairwise

import matplotlib
import numpy as np
import pytest
import xarray as xr
import zarr
from desk import MARKET, POINTS, Desk, rows
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.text import Text

import curvepanel as cp
from curvepanel.pipelines.config.grid import Grid
from curvepanel.pipelines.report import coverage, style
from curvepanel.pipelines.report.contents import Contents
from curvepanel.pipelines.report.points import Wording
from curvepanel.pipelines.report.tables import Table

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "error::RuntimeWarning",
    "ignore::curvepanel.ModelWarning",
    *(
        ["ignore:Glyph .* missing from"] if matplotlib.__version_info__ < (3, 11) else []
    ),  # no last-resort font
)


def lines(figure, index=0):
    return [line.get_xydata() for line in figure.axes[index].lines]


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.fixture(scope="module")
def curves():
    random = np.random.default_rng(0)
    walk, wave = random.normal(size=80).cumsum(), 3 * np.sin(np.arange(80))
    values = np.stack([walk, wave], 1) @ random.normal(size=(2, 40)) + random.normal(size=(80, 40))
    names = ["$x$", "_hidden", "東京", "$\\frac{"]
    values = xr.DataArray(values.reshape(80, 4, 10), {"series": names}, ("time", "series", "point"))
    return cp.smooth(values, size=4)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Series B arrives after the others, so the store's order is not that of the names."""
    desk = Desk(tmp_path_factory.mktemp("desk"), models={"m": MARKET | {"horizon": 2}})
    cells = rows(range(40), "ACDE")
    cells[35, "D", 6] += 50
    desk.deliver("first", {key: value for key, value in cells.items() if key[:2] != (7, "E")})
    desk.run()
    desk.deliver("second", rows(range(10, 40), "B"))
    desk.run()
    return desk


@pytest.fixture(scope="module")
def stored(desk):
    return cp.figures(desk.store)


def test_coverage_shows_the_missing_curves(desk, stored):
    missing = desk.expected().isnull().all("point").values.T
    np.testing.assert_array_equal(stored["coverage"].axes[0].images[0].get_array(), missing)
    np.testing.assert_allclose(lines(stored["observed"])[0][:, 1], 1 - missing.mean(axis=0))


def test_pooled_coverage_is_the_share_missing_however_it_is_read(desk, monkeypatch):
    monkeypatch.setattr(style, "MOST_COLUMNS", 4)
    monkeypatch.setattr(style, "MOST_ROWS", 2)
    monkeypatch.setattr(coverage, "SLAB_CELLS", 1)
    shares, usable = coverage.count_usable(desk.open()._at, np.array(list("ACDEB"), object))
    np.testing.assert_allclose(shares, [[10 / 20, 0, 0, 0], [1 / 30, 0, 0, 0]])
    assert usable.tolist() == [4] * 7 + [3] + [4] * 2 + [5] * 30


def test_the_worst_fit_is_the_curve_with_the_spike(desk, stored):
    figure, where = stored["worst-fit"], {"series": "D", "time": "2024-04-05"}
    assert figure.get_suptitle() == "The worst fit: D, 2024-04-05"
    dots, smoothed = lines(figure)
    np.testing.assert_array_equal(dots[:, 1], desk.expected().sel(where))
    np.testing.assert_allclose(smoothed[:, 1], cp.evaluate(desk.open().curves(), smoothed[:, 0]).sel(where))


def test_a_stored_forecast_follows_its_past(desk, stored):
    forecast, past = desk.open().forecast("m").sel(series="B"), desk.expected().sel(series="B")
    mean, previous = lines(stored["m/forecast-2"])
    np.testing.assert_array_equal(mean[:, 1], forecast["mean"][0])
    np.testing.assert_array_equal(previous[:, 1], past[-1])
    for drawn, prefix in zip(stored["m/forecast-2"].axes[0].collections, ("", "curve_"), strict=True):
        edges = {*forecast[f"{prefix}lower"].values[0], *forecast[f"{prefix}upper"].values[0]}
        assert set(drawn.get_paths()[0].vertices[:, 1]) == edges
    ahead, before = lines(stored["m/forecast-path-2"])
    np.testing.assert_array_equal(ahead[:, 1], forecast["mean"][:, POINTS // 2])
    np.testing.assert_array_equal(before[:, 1], past[-30:, POINTS // 2])


def test_only_a_few_curves_are_read(desk, monkeypatch):
    read, getitem = {}, zarr.Array.__getitem__

    def counting(array, key):
        found = getitem(array, key)
        read[array.path] = read.get(array.path, 0) + np.size(found)
        return found

    monkeypatch.setattr(zarr.Array, "__getitem__", counting)
    list(Contents(cp.open(desk.store)._at).data_charts())
    assert read["observations/value"] == 2 * POINTS
    assert read["curves/coefficients"] == 2 * 5


def test_functional_factors_with_awkward_names(curves):
    model = cp.functional_factors(curves, rank=2)
    before = dict(matplotlib.rcParams)
    figures = cp.figures(model)
    assert dict(matplotlib.rcParams) == before
    assert all(type(each) is Figure and each.canvas.manager is None for each in figures.values())
    scree, chosen = lines(figures["eigenvalues"])
    np.testing.assert_array_equal(scree[:, 1], model["eigenvalues"])
    np.testing.assert_array_equal(chosen, scree[1:2])
    axes = figures["loadings-2"].axes[0]
    assert set(model["series"].values) <= texts(figures["loadings-2"])
    bars = {
        name.get_text(): bar.get_width()
        for name, bar in zip(axes.get_yticklabels(), axes.patches, strict=True)
    }
    assert bars == model["loadings"].sel(factor=2).to_series().to_dict()
    average = cp.evaluate(model["factors"], np.linspace(0, 1, 2000)).mean("point").sel(factor=2)
    np.testing.assert_allclose(
        lines(figures["factors"], 1)[0][:, 1], average, atol=0.001 * np.ptp(average.values)
    )


def test_a_name_with_an_underscore_stays_in_the_legend(curves):
    model = cp.predictive_factors(curves.sel(series=["_hidden", "東京"]), rank=1)
    assert {"_hidden", "東京"} <= texts(cp.figures(model)["loadings-1"])


def test_the_error_surface_marks_the_choice(curves):
    model = cp.predictive_factors(curves, max_rank=4, max_order=3)
    figure = cp.figures(model)["mse"]
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), model["mse"])
    assert lines(figure)[0].tolist() == [[int(model["order"]) - 1, int(model["rank"]) - 1]]


def test_statistics_are_drawn_against_their_critical_values(curves):
    model = cp.stochastic_trends(curves)
    statistic, critical, *_ = lines(cp.figures(model)["statistic"])
    np.testing.assert_array_equal(statistic, np.column_stack([model["null"], model["statistic"]]))
    np.testing.assert_array_equal(critical[:, 1], model["critical_value"])


def test_a_model_that_found_nothing_shows_only_its_evidence():
    model = cp.unit_root_factors(np.random.default_rng(1).normal(size=(200, 5)))
    assert (model["trends"], model["rank"]) == (0, 0)
    figures = cp.figures(model)
    assert set(figures) == {"eigenvalues", "autocorrelation", "statistic", "p_value"}
    assert "threshold = 0.3" in texts(figures["autocorrelation"])


@pytest.mark.parametrize("method", ["predictive_factors", "stochastic_trends", "unit_root_factors"])
def test_models_of_each_series_count_the_series_that_were_fitted(curves, method):
    holed = curves["coefficients"].where(curves["series"] != "$x$")
    model = getattr(cp, method)(holed, each=True)
    name = "rank" if "rank" in model else "trends"
    figures = cp.figures(model)
    bars = {round(bar.get_center()[0]): bar.get_height() for bar in figures[name].axes[0].patches}
    assert bars == model[name].to_series().value_counts().to_dict()
    assert sum(bars.values()) == 3
    assert any(key.endswith("loadings") for key in figures)


def test_the_paths_of_a_late_starter_share_its_span(curves):
    late = curves["coefficients"].where(np.arange(80)[:, None, None] >= 30)
    late[:, 1] = curves["coefficients"][:, 1]
    lanes = cp.figures(cp.predictive_factors(late, each=True, rank=2, order=1))["factors"].axes
    assert lanes[0].get_xlim() == lanes[1].get_xlim() == pytest.approx((30, 79), abs=1)


def test_an_unknown_method_is_drawn_from_its_evidence():
    model = xr.Dataset(
        {"width": 3, "novel_score": ("width_tried", [4.0, 2, 1, 3]), "tiny": ("series", [1, 1 + 1e-15])},
        {"width_tried": [1, 2, 3, 4]},
        {"evidence": json.dumps([["novel_score"], ["tiny"]])},
    )
    figures = cp.figures(model)
    assert {"Novel score", "width = 3"} <= texts(figures["novel_score"])
    assert sum(bar.get_height() for bar in figures["tiny"].axes[0].patches) == 2


def test_forecasts_and_backtests_need_no_store(curves):
    model = cp.predictive_factors(curves, rank=2, order=1)
    forecast = cp.forecast(model, today=np.zeros((4, 3)))
    mean, seen = lines(cp.figures(forecast.sel(series="東京"))["forecast-1"])
    np.testing.assert_array_equal(mean[:, 1], forecast["mean"][0, 2])
    assert np.isfinite(seen[:, 1]).tolist() == [True] * 3 + [False] * 7
    backtest = cp.backtest(model, start=70, refit=10)
    figures, rmse = cp.figures(backtest), backtest["rmse"].values[:, 0]
    assert [bar.get_width() for bar in figures["backtest"].axes[0].patches] == rmse.tolist()
    ends = [each[-1, 1] for each in lines(figures["backtest-gains"])[1:]]
    np.testing.assert_allclose(ends, (rmse[1:] ** 2 - rmse[0] ** 2) * backtest.sizes["origin"])


def test_densities_are_not_drawn_over_their_sample(tmp_path):
    desk = Desk(tmp_path, smooth={"transform": "density", "support": [80, 120]}).deliver_days(range(2), "AB")
    desk.run()
    figures = cp.figures(desk.open())
    assert "typical-fit" not in figures
    for curve in lines(figures["densities"]):
        assert np.trapezoid(curve[:, 1], curve[:, 0]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("wrong", [xr.Dataset({"a": 1}), np.zeros(3)])
def test_anything_else_is_refused(wrong):
    with pytest.raises(cp.InputError, match="Pass"):
        cp.figures(wrong)


@pytest.mark.parametrize(
    ("grid", "day", "length", "points"),
    [
        ({"period": "XNYS"}, "2024-07-01", 78, {"10:00": 6, "15:00": 66}),
        ({"period": "XNYS"}, "2024-07-03", 42, {"10:00": 6, "12:00": 30}),
        ({"period": "day", "hours": "09:00-11:30,12:30-15:00"}, "2024-07-01", 60, {"11:00": 24, "13:00": 36}),
    ],
)
def test_times_of_day_fall_on_their_points(grid, day, length, points):
    axis = Figure().add_subplot().xaxis
    Wording(grid=Grid(step="5min", **grid)).label_points(axis, False, (np.datetime64(day), length))
    ticks = {text.get_text(): text.get_position()[0] * (length - 1) for text in axis.get_ticklabels()}
    assert {time: ticks[time] for time in points} == pytest.approx(points)


def test_a_thinned_line_keeps_its_spikes():
    y = np.random.default_rng(0).normal(size=200_000)
    y[[77, 123_456]], y[5000:9000] = (-40, 50), np.nan
    drawn = style.line(Figure().add_subplot(), np.arange(len(y)), y).get_xydata()
    assert len(drawn) < 700
    assert [77, -40] in drawn.tolist() and [123_456, 50] in drawn.tolist()
    assert np.isnan(drawn[:, 1]).any()


@given(st.integers(1, 400), st.sampled_from(["ms", "s", "m", "h", "D", "W", "M"]), st.integers(0, 600))
def test_time_ticks_lie_among_the_periods(count, unit, start):
    time = (np.datetime64("1990-01-01", unit) + start + np.arange(count)).astype("M8[ns]")
    style.time_axis(axes := Figure().add_subplot(), time)
    ticks, labels = axes.get_xticks(), [each.get_text() for each in axes.get_xticklabels()]
    assert 1 <= len(ticks) == len(labels) <= 8
    assert date2num(time[0]) <= ticks[0] and ticks[-1] <= date2num(time[-1])
    assert all(left != right for left, right in pairwise(labels))


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=5))
def test_table_cells_read_back_as_their_numbers(values):
    cells = [
        float(cell.replace(",", "").replace("−", "-"))
        for (cell,) in Table("", ["x"], [[each] for each in values]).cells
    ]
    np.testing.assert_allclose(cells, values, rtol=0, atol=6e-4 * max(map(abs, values)))
    assert np.sign(cells).tolist() == np.sign(values).tolist()
