"""A panel of any market, on any clock and in any layout, comes back through `init` and `ingest`."""

import random
import uuid
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from support import call, call_json

import curvepanel as cp

MARKETS = ["XNYS", "XLON", "XETR", "XTKS", "XHKG", "XSHG", "XBOM", "XASX", "XWAR", "CMES", "XTAI", "BVMF"]
FOREIGN = ["Europe/Warsaw", "America/Los_Angeles", "Asia/Singapore"]
NAMES = [["ALDR", "BRK_B", "SYM"], ["0700", "2002", "600901"], ["AGE", "MID", "NA"]]
DATES = ["%Y-%m-%d", "%Y%m%d", "%d%m%Y", "%b_%d-%m-%Y"]
LAYOUTS = {  # and whether the rows must name their series
    "{name}.csv": False,
    "{name}/{date}.csv": False,
    "{date}/{name}.csv": False,
    "{name}_{date}.csv": False,
    "date={date}/symbol={name}/part-{fresh}-0.csv": False,
    "bars.csv": True,
    "bars_{date}.csv": True,
    "date={date}/{fresh}.csv": True,
}
CLOCKS = {
    "own": lambda times, zone, _: times.dt.tz_convert(zone).dt.tz_localize(None),
    "offsets": lambda times, zone, _: times.dt.tz_convert(zone),
    "epoch": lambda times, *_: times.dt.as_unit("ms").astype("int64"),
    "utc": lambda times, *_: times.dt.tz_localize(None),
    "foreign": lambda times, _, other: times.dt.tz_convert(other).dt.tz_localize(None),
}


def bars_of(market, minutes):
    """Each bar's session, point, start and end, over weeks in which clocks change."""
    calendar = exchange_calendars.get_calendar(market, start="2024-03-06", end="2024-04-03")
    step, rows = pd.Timedelta(minutes=minutes), []
    for session, (opens, pauses, resumes, closes) in calendar.schedule.iterrows():
        spans = [(opens, closes)] if pd.isna(pauses) else [(opens, pauses), (resumes, closes)]
        starts = [
            (start, end)
            for first, end in spans
            for start in pd.date_range(first, end, freq=step, inclusive="left")
        ]
        rows += [(session, point, start, min(start + step, end)) for point, (start, end) in enumerate(starts)]
    return pd.DataFrame(rows, columns=["session", "point", "start", "end"]), calendar.tz


def deliver(rows, layout, date, wide):
    days = rows["session"].dt.strftime(date)
    paths = [
        layout.format(name=name, date=day, fresh="{}") for name, day in zip(rows["symbol"], days, strict=True)
    ]
    fresh = uuid.UUID(int=random.Random(len(rows)).getrandbits(128)).hex
    for path, own in rows.groupby(np.array(paths)):
        path = Path("data", path.format(fresh))
        path.parent.mkdir(parents=True, exist_ok=True)
        table = own[["time", "symbol", "close"]] if LAYOUTS[layout] else own[["time", "close"]]
        table = table.pivot(index="time", columns="symbol", values="close").reset_index() if wide else table
        table.to_csv(path, index=False)


@pytest.mark.parametrize("seed", range(len(MARKETS)))
def test_the_panel_comes_back_and_grows(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    market, layout = MARKETS[seed % len(MARKETS)], list(LAYOUTS)[seed * 3 % len(LAYOUTS)]
    clock = list(CLOCKS)[seed % len(CLOCKS)]
    if (market, clock) == ("XWAR", "foreign"):  # only large exchanges are tried abroad
        clock = "own"
    names, date, stamp = pick.choice(NAMES), pick.choice(DATES), pick.choice(["start", "end"])
    bars, zone = bars_of(market, pick.choice([5, 15, 30]))
    bars["time"] = CLOCKS[clock](bars[stamp], zone, pick.choice(FOREIGN))
    walks = (level * np.exp(rng.normal(0, 0.002, len(bars)).cumsum()) for level in (40, 310, 1250))
    rows = pd.concat(
        bars.assign(symbol=name, close=walk.round(2)) for name, walk in zip(names, walks, strict=True)
    )
    rows = rows[rng.random(len(rows)) > pick.choice([0, 0.1])]
    wide = LAYOUTS[layout] and pick.random() < 0.5

    deliver(rows[rows["session"] < rows["session"].max()], layout, date, wide)
    done = call("init", "data", "--set", "settle=0")
    assert done.status == 0, done.err
    deliver(
        rows if "{date}" not in layout else rows[rows["session"] == rows["session"].max()], layout, date, wide
    )
    assert call_json("ingest")["ingest"]["read"]["set_aside"].keys() <= {"with no value"}, done.out
    panel = cp.open("panel.store").observations().to_series().dropna()
    expected = rows.set_index(["session", "symbol", "point"])["close"]
    assert panel.to_dict() == expected.to_dict(), done.out
