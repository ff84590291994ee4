"""However files arrive, the store ends as one run over the final files would leave it."""

import random

import numpy as np
import pytest
import xarray as xr
from desk import FIELDS, MARKET, POINTS, Desk, rows


class Vendor:
    """Each method is one kind of delivery. No two files ever hold the same cell."""

    def __init__(self, desk, seed):
        self.desk, self.random = desk, random.Random(seed)
        self.names, self.first, self.last, self.halves = ["M", "C", "T"], 0, 0, []

    def cells(self, days, points=range(POINTS)):
        return rows(days, self.random.sample(self.names, len(self.names)), points)

    def present(self):
        return self.random.choice(sorted(path.stem for path in (self.desk.folder / "raw").iterdir()))

    def new_days(self):
        days = range(self.last + 1, self.last + self.random.choice([2, 2, 7]))
        self.last = days[-1]
        self.desk.deliver(f"day{self.last}", self.cells(days))

    def after_a_gap(self):
        self.last += self.random.choice([1, 9])
        self.new_days()

    def half_day(self):
        self.last += 1
        self.halves.append(self.last)
        self.desk.deliver(f"day{self.last}", self.cells([self.last], range(POINTS // 2)))

    def rest_of_day(self, grow=False):
        if not self.halves:
            self.half_day()
            self.desk.run()
        day = self.halves.pop()
        name, rest = f"{'day' if grow else 'rest'}{day}", self.cells([day], range(POINTS // 2, POINTS))
        self.desk.deliver(name, self.desk.files.get(name, {}) | rest)

    def growth(self):
        self.rest_of_day(grow=True)

    def correction(self):
        name = self.present()
        cells = self.desk.files[name]
        self.desk.deliver(name, {key: round(v + (self.random.random() < 0.3), 4) for key, v in cells.items()})

    def rows_removed(self):
        name = self.present()
        cells, axis = self.desk.files[name], self.random.randrange(3)
        gone = self.random.choice(list(cells))[axis]
        self.desk.deliver(name, {key: v for key, v in cells.items() if key[axis] != gone} or cells)

    def backfill(self):
        self.first -= self.random.choice([1, 5])
        self.desk.deliver(f"day{self.first}", self.cells([self.first]))

    def new_symbol(self):
        self.names.append(self.random.choice("AZ") + "LONGER" * len(self.names) + str(self.last))
        self.new_days()

    def delisting(self):
        self.names = self.names[1:] or self.names
        self.new_days()

    def old_file_deleted(self):
        (self.desk.folder / "raw" / f"{self.present()}.csv").unlink()
        self.new_days()


KINDS = [name for name in vars(Vendor) if name[0] != "_" and name not in ("cells", "present")]


@pytest.mark.parametrize("seed", range(3))
def test_random_sequences_of_deliveries_equal_one_run(tmp_path, seed):
    desk = Desk(tmp_path / "nightly", curves={"reduce": ["last", "mean"][seed % 2]})
    if seed == 2:
        desk.configure(**FIELDS)
    vendor = Vendor(desk, seed)
    desk.deliver("single", rows([0], "M", [3]))
    desk.run()
    for kind in vendor.random.sample(KINDS, len(KINDS)):
        getattr(vendor, kind)()
        if vendor.random.random() < 0.7:
            desk.run()
            desk.assert_complete()
    nightly, once = desk.run(), desk.single_run(tmp_path / "once")
    desk.assert_complete()
    single = once.run()
    for field in desk.open().fields:
        xr.testing.assert_allclose(desk.open().curves(field), once.open().curves(field), rtol=1e-9, atol=1e-9)
        for stage, key in (("smooth", "curves"), ("ingest", "panel")):
            ours, theirs = (
                each[stage].get("fields", {}).get(field, each[stage]) for each in (nightly, single)
            )
            assert ours[key] == theirs[key]


def test_a_model_does_not_depend_on_the_order_in_which_series_arrived(tmp_path):
    desk = Desk(tmp_path / "nightly", models={"market": MARKET}).deliver_days(range(12), "XYZ")
    desk.run()
    desk.deliver("late", rows(range(12), "BA"))
    desk.run()
    once = desk.single_run(tmp_path / "once")
    xr.testing.assert_allclose(desk.open().model("market"), once.open().model("market"), atol=1e-9)


def test_a_new_day_reads_one_file_and_smooths_one_row_of_blocks(tmp_path):
    desk = Desk(tmp_path).deliver_days(range(13))
    desk.run()
    summary = desk.deliver_days([13]).run()
    assert summary["ingest"]["read"]["files"] == 1
    assert (summary["smooth"]["blocks"], summary["smooth"]["all_blocks"]) == (3, 12)
    desk.deliver("day2", desk.files["day2"] | {(2, "C", 4): 7.0})
    assert desk.run()["smooth"]["blocks"] == 1
    assert desk.open().observations().sel(series="C")[2, 4] == 7


def test_an_unchanged_file_is_not_opened_and_a_touched_one_commits_nothing(tmp_path, monkeypatch):
    from curvepanel.pipelines.ingest import arrivals

    desk = Desk(tmp_path).deliver_days(range(3))
    first, hashed, sha256 = desk.run(), [], arrivals.sha256
    monkeypatch.setattr(arrivals, "sha256", lambda file: hashed.append(file.name) or sha256(file))
    assert not desk.run()["changed"]
    assert hashed == []
    assert desk.deliver_days([1]).run()["snapshot"] == first["snapshot"]
    assert hashed == ["raw/day1.csv"]


def test_a_change_that_keeps_size_and_date_is_seen(tmp_path):
    desk = Desk(tmp_path)
    for value in (1.5, 2.5):
        desk.deliver("only", {(0, "A", 0): value})
        desk.run()
        desk.assert_complete()


def test_a_file_that_is_open_for_writing_waits_for_the_next_run(tmp_path):
    desk = Desk(tmp_path).deliver_days(range(3))
    with (tmp_path / "raw" / "day2.csv").open("a") as stream:
        stream.write("2024-03-0")
        stream.flush()
        summary = desk.run()["ingest"]
    assert (summary["waiting"], summary["panel"]["periods"]) == (["raw/day2.csv"], 2)
    desk.deliver_days([2]).run()
    desk.assert_complete()


def test_a_file_that_changes_while_it_is_read_keeps_its_old_rows(tmp_path, monkeypatch):
    from curvepanel.pipelines.ingest import stage

    desk = Desk(tmp_path).deliver_days(range(3))
    desk.run()
    before, receive = desk.expected(), stage.receive
    desk.deliver_days([1], version=1)
    with monkeypatch.context() as patch:
        patch.setattr(stage, "receive", lambda *given: desk.deliver_days([1], version=2) and receive(*given))
        assert desk.run()["ingest"]["waiting"] == ["raw/day1.csv"]
    np.testing.assert_array_equal(desk.open().observations(), before)
    desk.run()
    desk.assert_complete()


def test_a_file_moved_to_another_folder_is_not_read_again_and_can_be_corrected(tmp_path):
    desk = Desk(tmp_path, source={"files": "raw/**/*.csv"}).deliver_days(range(3))
    desk.run()
    (tmp_path / "raw/old").mkdir()
    (tmp_path / "raw/day1.csv").rename(tmp_path / "raw/old/day1.csv")
    assert desk.run()["ingest"]["read"]["files"] == 0
    del desk.files["day1"]
    desk.deliver("old/day1", rows([1], "A"))
    desk.run()
    desk.assert_complete()


def test_a_pattern_that_captures_other_names_reads_the_files_again(tmp_path):
    desk = Desk(tmp_path, source={"files": "raw/{series}.csv", "series": None})
    desk.deliver("A_5min", rows([0], "A"))
    desk.run()
    desk.configure(source={"files": "raw/{series}_5min.csv"})
    desk.run()
    desk.assert_complete()


def test_a_panel_that_outgrows_its_chunks_is_laid_out_again_without_its_files(tmp_path):
    desk = Desk(tmp_path, curves={"chunks": None}).deliver_days(range(3))
    desk.run()
    for path in (tmp_path / "raw").iterdir():
        path.unlink()
    desk.deliver_days([3], "ABCDEFGHIJ").run()
    desk.assert_complete()
    assert int((desk.open().curves()["status"] == 0).sum()) == 25
