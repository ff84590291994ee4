import numpy as np
import pytest
from desk import Desk, price, rows
from support import call

from curvepanel.pipelines.config.grid import Grid
from curvepanel.pipelines.ingest import checks
from curvepanel.pipelines.ingest.axes import Axes
from curvepanel.pipelines.ingest.splits import scan_tile

FAULTS = {
    "max_empty_periods": (rows([7], "ABCDE"), "No data in 1 period: 2024-03-07", 1),
    "max_stale_share": (rows([6], "ABCD") | dict.fromkeys(rows([6], "E"), 5.0), "as in E, in 1 period", 0.3),
    "max_coverage_drop": (rows([6], "AB"), "Coverage fell by over 50% in 1 period: 2024-03-07", 0.7),
}


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path).deliver_days(range(6))
    assert desk.run()["ingest"]["checks"] == []
    return desk


@pytest.mark.parametrize("key", FAULTS)
def test_a_fault_fails_the_run_until_its_threshold_admits_it(desk, key):
    cells, words, enough = FAULTS[key]
    before = desk.open().snapshot
    desk.deliver("bad", cells)
    desk.configure(checks={"action": "fail"})
    done = call("run", desk.config)
    assert (done.status, desk.open().snapshot) == (2, before)
    assert words in done.err
    assert key in done.err
    desk.configure(checks={key: enough})
    assert desk.run()["ingest"]["checks"] == []
    desk.assert_complete()


def test_a_warning_is_stored_and_is_given_once(desk):
    desk.deliver_days([7])
    assert "Warning: No data in 1 period: 2024-03-07" in call("run", desk.config).out
    assert desk.open().log()[1]["summary"]["checks"]
    assert desk.deliver_days([8]).run()["ingest"]["checks"] == []


def test_a_file_that_never_came_is_noticed_though_nothing_changed(desk, monkeypatch):
    monkeypatch.setattr(checks, "time_ns", lambda: int(np.datetime64("2024-03-08T12", "ns").astype(int)))
    desk.configure(checks={"max_late_periods": 0, "action": "fail"})
    assert "No data yet in 1 ended period: 2024-03-07 " in call("run", desk.config).err
    assert desk.deliver_days([6]).run()["ingest"]["checks"] == []


@pytest.mark.parametrize(
    ("now", "late"),
    [("07-03T12:00", 0), ("07-03T16:59", 0), ("07-03T17:01", 1), ("07-04T22:00", 1), ("07-07T12:00", 2)],
)
def test_lateness_follows_the_exchange_through_a_half_day_and_a_holiday(monkeypatch, now, late):
    monkeypatch.setattr(checks, "time_ns", lambda: int(np.datetime64(f"2024-{now}", "ns").astype(int)))
    found = checks.lateness(checks.Checks(max_late_periods=0), Grid(period="XNYS", step="5min"), "2024-07-02")
    assert [each.split()[4] for each in found] == [str(late)] * bool(late)


def test_another_grid_is_refused_and_names_the_way_to_rebuild(desk):
    before = desk.open().snapshot
    desk.configure(curves={"step": "4h"})
    done = call("run", desk.config)
    assert (done.status, desk.open().snapshot) == (2, before)
    assert "step was '2h', is '4h'" in done.err
    assert "--rebuild" in done.err
    assert call("run", desk.config, "--rebuild").status == 0
    np.testing.assert_array_equal(desk.open().observations(), desk.expected()[..., 1::2])
    assert desk.open(before).observations().sizes["point"] == 12


def test_another_reading_of_files_that_have_gone_is_refused(desk):
    (desk.folder / "raw/day0.csv").unlink()
    desk.configure(source={"stamp": "end"})
    done = call("run", desk.config)
    assert done.status == 2
    assert "raw/day0.csv cannot be found" in done.err
    desk.assert_complete()


def test_start_hides_periods_and_loses_none(desk):
    desk.configure(curves={"start": "2024-03-03"})
    assert desk.run()["ingest"]["panel"]["periods"] == 4
    (desk.folder / "raw/day0.csv").unlink()
    desk.configure(curves={"start": None})
    desk.run()
    desk.assert_complete()


@pytest.mark.parametrize("day", [7, 8])  # within a chunk, and at the start of one
def test_a_likely_split_is_a_warning_on_its_own_night(desk, day):
    desk.configure(checks={"action": "fail"})
    desk.deliver_days(range(6, day)).run()
    found = []
    for night, level in ((day, price(day - 1, "B", 11) / 2), (day + 1, 50)):
        halved = {key: level + key[2] / 100 for key in rows([night], "B")}
        desk.deliver(f"day{night}", rows([night], "ACDE") | halved)
        found.append(desk.run()["ingest"]["checks"])
    assert f"B on 2024-03-0{day + 1} (2 for 1)" in found[0][0]
    assert found[1] == []


def test_a_value_that_the_transform_cannot_take_names_its_file(desk):
    desk.configure(smooth={"transform": "log"})
    desk.deliver("other", rows([6], "AB"))
    desk.deliver("wrong", rows([6], "CDÉ") | {(6, "É", 2): -1.0})
    done = call("run", desk.config)
    assert done.status == 2
    assert done.err.startswith("Error: raw/wrong.csv: É on 2024-03-07")


def test_news_bids_and_stray_prints_are_no_splits():
    values = np.full((2, 4, 12), 10.0)
    values[1] = np.array([5, 5, 15, 5])[:, None]
    values[1, 1, 6], values[:, 3, 1:] = 4, np.nan
    axes = Axes(np.arange(2), np.full(2, 12), np.array(["split", "news", "bid", "thin"]), (), (2, 4))
    assert scan_tile(values, axes).found == [(1, "split", 2)]
