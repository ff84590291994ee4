"""Price, volume and volatility in one store, against what plain pandas makes of the true history."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from desk import FIELDS, MARKET, Desk, contents
from support import call, call_json

import curvepanel as cp
from curvepanel import InputError

DAYS = pd.bdate_range("2024-04-29", "2024-05-17")
CONFIG = """store = "s"
[source]
files = "raw/*.csv"
adjust = "splits.csv"
symbols = "names.csv"
settle = 0
[curves]
period = "XNYS"
step = "30min"
chunks = [8, 2]
[smooth]
size = 5
[fields.price]
value = "close"
kind = "price"
[fields.volume]
kind = "volume"
[fields.volatility]
of = "price"
kind = "volatility"
[models.flow]
method = "predictive-factors"
field = "volume"
max_rank = 1
max_order = 1
horizon = 1
"""
SPLITS = "series,date,split,factor\nNEW,2024-05-15,4:1,\nB,2024-05-06,,0.99\n"
NAMES = "name,series,start,end\nOLD,NEW,,2024-05-08\nC,C_BEFORE,,2024-05-02\n"


def true_history():
    """Quarter-hour bars in today's shares. Some have no volume, and some are absent."""
    random = np.random.default_rng(0)
    stamps = [day + pd.Timedelta(minutes=570 + 15 * bar) for day in DAYS for bar in range(26)]
    bars = pd.MultiIndex.from_product([["B", "C", "D", "E", "F", "NEW"], stamps], names=["series", "time"])
    bars = bars.to_frame(index=False)
    bars["close"] = 50 * np.exp(random.normal(0, 1e-3, len(bars)).cumsum())
    bars["volume"] = 400 * random.integers(0, 3, len(bars))
    bars.loc[(bars.series == "C") & (bars.time < "2024-05-03"), "series"] = "C_BEFORE"
    return bars[(random.random(len(bars)) > 0.15) | (bars.time.dt.hour.isin([9, 15]))]


def as_delivered(bars):
    bars = bars.assign(symbol=bars.series.replace("C_BEFORE", "C"))
    early = (bars.series == "NEW") & (bars.time < "2024-05-15")
    bars.loc[early, "close"] *= 4
    bars.loc[early, "volume"] //= 4
    bars.loc[(bars.series == "B") & (bars.time < "2024-05-06"), "close"] /= 0.99
    bars.loc[(bars.series == "NEW") & (bars.time < "2024-05-09"), "symbol"] = "OLD"
    return bars[["symbol", "time", "close", "volume"]]


def assert_true(folder, bars):
    point = (bars.time - bars.time.dt.normalize() - pd.Timedelta("9h30min")) // pd.Timedelta("30min")
    steps = bars.groupby([bars.time.dt.normalize(), "series", point.rename("point")])
    price, volume = steps.close.last().unstack(), steps.volume.sum().unstack(fill_value=0)
    store = cp.open(folder / "s")
    for field, table in {
        "price": price,
        "volume": volume,
        "volatility": np.log(price).diff(axis=1).abs(),
    }.items():
        expected, stored = (
            xr.DataArray(table).unstack().transpose("time", "series", "point"),
            store.observations(field),
        )
        assert stored["series"].values.tolist() == sorted(set(bars.series))
        np.testing.assert_allclose(stored, expected.sortby("series"), rtol=1e-12, atol=1e-12, err_msg=field)


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    """The split comes with the second part, by when the first has been deleted."""
    folder, raw = tmp_path_factory.mktemp("fields"), as_delivered(true_history())
    (folder / "raw").mkdir()
    (folder / "panel.toml").write_text(CONFIG)
    (folder / "names.csv").write_text("name,series,start,end\n")
    (folder / "splits.csv").write_text("series,date,split\n")
    raw[raw.time < "2024-05-08 12:00"].to_csv(folder / "raw/first.csv", index=False)
    call_json("ingest", folder / "panel.toml")
    call_json("tag", folder / "s", "first")
    (folder / "raw/first.csv").unlink()
    raw[raw.time >= "2024-05-08 12:00"].to_csv(folder / "raw/second.csv", index=False)
    (folder / "names.csv").write_text(NAMES)
    (folder / "splits.csv").write_text(SPLITS)
    cp.run(folder / "panel.toml")
    return folder


@pytest.fixture
def folder(delivered, tmp_path):
    shutil.copytree(delivered, tmp_path, dirs_exist_ok=True)
    (tmp_path / "raw/second.csv").unlink()
    return tmp_path


def test_two_deliveries_with_a_split_and_new_symbols_give_the_true_history(delivered):
    assert_true(delivered, true_history())
    store = cp.open(delivered / "s")
    assert store.fields == ["price", "volume", "volatility"]
    xr.testing.assert_identical(store.observations(), store.observations("price"))
    volume, curves = store.observations("volume"), store.curves("volume")
    assert (volume == 0).any()
    np.testing.assert_array_equal(curves["status"] == 0, volume.notnull().any("point"))
    unfinished = cp.open(delivered / "s", "first").observations("volume").sel(time="2024-05-08", series="B")
    assert unfinished.notnull().values.tolist() == [True] * 5 + [False] * 8


def test_forecasts_of_a_volume_are_in_shares(delivered):
    store = cp.open(delivered / "s")
    ahead = store.forecast("flow").sel(series="B")
    assert 100 < float(ahead["mean"].mean()) < 1600
    assert float(store.forecast("flow")["lower"].min()) == 0
    xr.testing.assert_allclose(cp.forecast(store.model("flow"))["mean"], store.forecast("flow")["mean"])


@pytest.mark.parametrize(
    ("name", "line", "most"),
    [
        ("splits.csv", "D,2024-05-20,2,", 2),
        ("names.csv", "B,A,,", 2),
        ("names.csv", "C,C_BEFORE,2024-05-03,", 4),
    ],
)
def test_a_later_change_redoes_only_its_series_with_no_raw_file(folder, name, line, most):
    bars, path = true_history(), folder / name
    path.write_text(f"{path.read_text()}{line}\n")
    if name == "splits.csv":
        bars.loc[bars.series == "D", ["close", "volume"]] *= [0.5, 2]
    else:
        bars["series"] = bars.series.replace(*line.split(",")[:2])
    assert call_json("run", folder / "panel.toml", "--dry-run")["passes"]
    summary = cp.run(folder / "panel.toml")
    assert_true(folder, bars)
    store = cp.open(folder / "s")
    for field, smoothed in summary["smooth"]["fields"].items():
        assert not smoothed["changed"] or smoothed["blocks"] <= most < smoothed["all_blocks"]
        assert smoothed["curves"]["ok"] == int((store.curves(field)["status"] == 0).sum())
    assert call_json("reproduce", folder / "s", "curves/volume")["reproduced"]
    path.write_text(SPLITS if name == "splits.csv" else NAMES)
    call_json("ingest", folder / "panel.toml")
    assert_true(folder, true_history())


def test_the_commands_know_fields(folder):
    store = folder / "s"
    tree = call_json("lineage", store, "curves/volatility")
    assert tree["inputs"][0]["inputs"][0]["name"] == "observations"
    assert (
        call_json("lineage", store, "flow")["inputs"][0]["inputs"][0]["files"][0]["name"] == "raw/first.csv"
    )
    assert call_json("diff", store, "first")["fields"]["changed"] == ["price", "volume", "volatility"]
    assert call_json("export", store, "observations/volume", folder / "volume.parquet")["rows"] == 6 * 15 * 13
    call_json("gc", store)
    assert call_json("verify", store)["intact"]
    for name in ("observations", "observations/volume", "observations/volatility", "flow", "forecasts/flow"):
        assert call_json("reproduce", store, name)["reproduced"]
    with pytest.raises(InputError, match=r'no field "volum"\. Did you mean "volume"'):
        cp.open(store).curves("volum")


def test_adding_a_field_redoes_nothing_of_the_others_and_needs_its_files(tmp_path):
    desk = Desk(tmp_path, **FIELDS).deliver_days(range(9))
    full, tables = desk.config.read_text(), desk.tables
    single = Desk(tmp_path / "single", models={"market": MARKET}).config.read_text()
    desk.config.write_text(single)
    desk.run()
    (tmp_path / "raw/day3.csv").rename(tmp_path / "day3.csv")
    desk.configure(models={"market": MARKET})
    before = desk.open().snapshot
    with pytest.raises(InputError, match=r"\[fields.volume\] must be read from every file, but raw/day3.csv"):
        desk.run()
    assert desk.open().snapshot == before
    (tmp_path / "day3.csv").rename(tmp_path / "raw/day3.csv")
    summary = desk.run()
    assert summary["ingest"]["fields"]["price"]["read"]["files"] == 0
    assert summary["smooth"]["fields"]["price"]["blocks"] == 0
    desk.assert_complete()

    desk.config.write_text(full.partition("[fields.volume]")[0])
    assert "volume has left the configuration" in str(desk.deliver_days([9], "AZ").run()["ingest"]["checks"])
    assert desk.open().fields == ["price"]
    desk.configure(**tables)
    fields = desk.run()["ingest"]["fields"]
    assert (fields["price"]["changed"], fields["volume"]["read"]["files"]) == (False, 1)
    desk.assert_complete()


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("panel.toml", 'field = "volume"', 'field = "volum"', ["[models.flow]", 'Did you mean "volume"']),
        ("panel.toml", 'of = "price"', 'of = "volatility"', ["[fields.volatility]", "the field itself"]),
        ("panel.toml", "settle", 'value = "close"\nsettle', ["[source] value", "[fields.NAME]"]),
        ("panel.toml", 'kind = "volume"', 'kind = "volume"\nsize = 0', ["[fields.volume] size"]),
        ("raw/new.csv", ",300", ",-300", ["raw/new.csv, line 2", "-300", "missing"]),
        ("raw/new.csv", "volume", "vol", ["raw/new.csv", '"volume"', "value under [fields.volume]"]),
        ("names.csv", "C,C_", "OLD,X,2024-05-08,\nC,C_", ["names.csv, lines 2 and 3", '"OLD"']),
        ("names.csv", ",,2024-05-02", ",soon,", ["names.csv, line 3"]),
    ],
)
def test_bad_input_names_its_place_and_changes_nothing(folder, name, old, new, words):
    (folder / "raw/new.csv").write_text("symbol,time,close,volume\nB,2024-05-20 10:00,50,300\n")
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    before = contents(folder / "s/refs")
    done = call("run", folder / "panel.toml")
    assert done.status == 2
    assert all(word in done.err for word in words), done.err
    assert contents(folder / "s/refs") == before


def test_a_dataset_gives_a_field_for_each_variable(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 48, 2))
    labels = {"time": pd.date_range("2024-01-01", periods=48, freq="h"), "series": ["A", "B"]}
    cube = xr.Dataset({"load": (list(labels), values[0]), "wind": (list(labels), values[1])}, labels)
    cube["load"][24:] = np.nan  # the wind is known a day ahead
    cube.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    for name, source in {"a": {"data": cube}, "b": {"files": str(tmp_path / "cube.nc"), "settle": 0}}.items():
        tables = {
            "source": source,
            "curves": {"period": "day", "step": "1h"},
            "fields": {"load": {}, "wind": {}},
        }
        assert not cp.run({"store": str(tmp_path / name)} | tables)["ingest"]["checks"]
        for field in cube:
            stored = cp.open(tmp_path / name).observations(field).transpose("time", "point", "series")
            np.testing.assert_array_equal(stored.values.reshape(48, 2), cube[field])
