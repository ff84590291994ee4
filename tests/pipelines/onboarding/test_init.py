import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import call, call_json

from curvepanel.storage.files import find_files


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, days=("2024-03-14", "2024-03-15"), hours=("09:30", "15:30"), zone=None, stamps_in=None):
    times = pd.DatetimeIndex(
        [time for day in days for time in pd.date_range(*(f"{day} {at}" for at in hours), freq="30min")]
    )
    times = times.tz_localize(zone).tz_convert(stamps_in).tz_localize(None) if zone else times
    prices = 100 + np.random.default_rng(list(name.encode())).normal(size=len(times)).cumsum() / 10
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"time": times, "close": prices}).to_csv(name, index=False)


def test_a_folder_goes_through_init_and_run_to_a_model():
    for name in "ABCD":
        write(f"raw/{name}.csv", pd.bdate_range("2024-03-01", "2024-03-28").date)
    Path("raw/README.txt").write_text("Prices")
    done = call("init", "raw")
    assert "America/New_York" in done.out and "2024-03-01 09:30:00" in done.out
    assert tomllib.loads(Path("panel.toml").read_text())["source"]["files"] == "raw/{series}.csv"
    summary = call_json("run")
    assert [summary["ingest"]["panel"][key] for key in ("periods", "series", "points")] == [20, 4, 13]
    assert summary["fit"]["models"]["factors"]["method"] == "principal-factors"


@pytest.mark.parametrize(
    ("names", "series"),
    [
        (["AAPL_5min.csv", "BRK.B_5min.csv"], ["AAPL", "BRK.B"]),
        (["A/2024/03/14.csv", "A/2024/03/15.csv", "B/2024/03/14.csv"], ["A", "A", "B"]),
        (["BRK_A_2024.csv", "BRK_B_2024.csv", "IBM_2024.csv"], ["BRK_A", "BRK_B", "IBM"]),
        (["BTC-USD-2024-03-14.csv", "ETH-EUR-2024-03-14.csv"], ["BTC-USD", "ETH-EUR"]),
        (["date=2024-03-14/symbol=A/0.csv", "date=2024-03-14/symbol=B/0.csv"], ["A", "B"]),
        (["2002.csv", "7203.csv"], ["2002", "7203"]),
        (["[x] y/A.csv", "[x] y/B.csv"], ["A", "B"]),
    ],
)
def test_series_are_found_in_the_paths(names, series):
    for name in names:
        write(f"raw/{name}")
    pattern = call_json("init", "raw")["tables"]["source"]["files"]
    assert [file.series for file in find_files([pattern], Path())] == series


@pytest.mark.parametrize("names", [["SPY/2024-03-14.csv", "SPY/2024-03-15.csv"], ["SPY_1.csv", "SPY_2.csv"]])
def test_files_that_follow_one_another_are_one_series(names):
    for name, day in zip(names, ["2024-03-14", "2024-03-15"], strict=True):
        write(name, [day])
    assert call_json("init", *names)["tables"]["source"]["name"] == "SPY"


def test_only_the_files_named_are_taken_and_paths_are_from_the_configuration():
    for name in "ABC":
        write(f"raw/{name}.csv")
    Path("work").mkdir()
    found = call_json("init", "raw/A.csv", "raw/B.csv", "--out", "work/two.toml")
    assert found["tables"]["source"]["files"] == ["../raw/A.csv", "../raw/B.csv"]
    assert call_json("run", "work/two.toml")["ingest"]["panel"]["series"] == 2


@pytest.mark.parametrize(
    ("written", "curves", "source"),
    [
        ({"zone": "America/New_York", "stamps_in": "UTC"}, {"period": "XNYS"}, {"timezone": "UTC"}),
        ({"hours": ("10:00", "16:00")}, {"period": "XNYS"}, {"stamp": "end"}),
        ({"hours": ("04:00", "19:30")}, {"period": "XNYS"}, {"timezone": "America/New_York"}),
        ({"hours": ("08:00", "16:00")}, {"period": "XLON"}, {"timezone": "Europe/London"}),
        ({"hours": ("00:00", "23:30")}, {"period": "day"}, {}),
        ({"days": ("2024-03-16", "2024-03-17")}, {"period": "day", "hours": "09:30-16:00"}, {}),
    ],
)
def test_the_calendar_is_found_from_the_times(written, curves, source):
    write("a.csv", **written)
    tables = call_json("init", "a.csv")["tables"]
    assert tables["curves"] == curves | {"step": "30min"}
    assert source.items() <= tables["source"].items()


def test_an_existing_file_is_replaced_only_on_request():
    write("a.csv")
    Path("panel.toml").write_text("mine")
    done = call("init", "a.csv")
    assert (done.status, Path("panel.toml").read_text()) == (2, "mine") and "--force" in done.err
    assert call("init", "a.csv", "--force").status == 0


def test_what_cannot_be_guessed_is_asked_and_can_be_set():
    Path("a.csv").write_text('date,"x ""1""",y\n03/04/2025,1,2\n')
    done = call("init", "a.csv")
    assert done.status == 2 and "dayfirst" in done.err and "--set" in done.err
    assert not Path("panel.toml").exists()
    found = call_json("init", "a.csv", "--set", "dayfirst=true", "--set", 'value=x "1"')
    assert found["rows"] == [{"series": "a", "time": "2025-04-03", "value": 1}]
    assert call("run").status == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nothing"], "No data file"),
        (["a.csv", "--set", "vlaue=x"], '"value"'),
        (["a.csv", "--set", "step=x"], "no span"),
    ],
)
def test_bad_arguments(arguments, words):
    write("a.csv")
    done = call("init", *arguments)
    assert done.status == 2 and words in done.err


@pytest.mark.parametrize(
    ("path", "shape"),
    [
        ("prices/etf_5min", [19, 3, 78]),
        ("layouts/alphavantage", [5, 1, 390]),
        ("layouts/binance", [2, 1, 1440]),
        ("layouts/lean/equity/usa/minute", [2, 1, 390]),
        ("layouts/metatrader/EURUSD_M15.csv", [32, 1, 96]),
        ("yields/treasury_par_yields_2023.csv", [244, 1, 13]),
        ("ontario/PUB_Demand_2010.csv", [365, 2, 24]),
        ("uk", [62, 22, 12]),
        ("electricity", [2542, 3, 24]),
    ],
)
def test_what_init_writes_for_real_files_runs(path, shape, data):
    call_json("init", data / path)
    panel = call_json("run")["ingest"]["panel"]
    assert [panel[key] for key in ("periods", "series", "points")] == shape


def test_thin_stocks_on_a_foreign_clock_show_their_exchange(data):
    found = call_json("init", data / "prices/nasdaq_5min")["tables"]
    assert found["curves"] == {"period": "XNYS", "step": "5min"}
    assert (found["source"]["timezone"], found["source"].get("stamp")) == ("Europe/Berlin", None)
