"""Kills, a full disk and rival writers, with real processes."""

import os
import random
import shutil
import signal
import time

import icechunk
import numpy as np
import psutil
import pytest
import xarray as xr
import zarr
from desk import FIELDS, MARKET, Desk, contents, in_process
from support import call, call_json

from curvepanel import InputError
from curvepanel.pipelines import run as running
from curvepanel.storage.store import writer as writers
from curvepanel.storage.store.repository import Snapshot, open_repository
from curvepanel.storage.store.writer import Transaction, writing


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("desk"), models={"market": MARKET}, curves={"chunks": [8, 8]})
    desk.deliver_days(range(8)).run()
    return desk


@pytest.fixture
def desk(first_night, tmp_path):
    desk = Desk(tmp_path / "desk", **first_night.tables)
    shutil.copytree(first_night.folder, desk.folder, dirs_exist_ok=True)
    desk.files = dict(first_night.files)
    return desk


def run_for(desk, cpu_seconds):
    """Kill a run once it has used this much processor time, which a busy machine does not distort."""
    process, used = in_process("run", desk.config), 0
    while process.is_alive() and used < cpu_seconds:
        try:
            used = sum(psutil.Process(process.pid).cpu_times()[:2]) - process.cpu_at_start
        except psutil.NoSuchProcess:
            break
        time.sleep(0.005)
    if used >= cpu_seconds:
        process.kill()
    process.join()
    return process.exitcode, used


def finished_stages(desk):
    """What a killed run had committed on its scratch branch, beyond `main`."""
    repository = open_repository(str(desk.store))
    if "scratch" not in repository.list_branches():
        return None
    tip = repository.lookup_branch("scratch")
    return next(
        info.metadata["stage"] for info in repository.ancestry(snapshot_id=tip) if "stage" in info.metadata
    )


def test_twenty_kills_lose_nothing(tmp_path):
    models = {"market": MARKET | {"field": "volume"}}
    desk = Desk(tmp_path / "desk", models=models, curves={"chunks": [8, 8]}, **FIELDS)
    desk.deliver_days(range(8)).run()
    status, whole = run_for(desk.deliver_days([8]), np.inf)
    assert status == 0
    draw, day, kills, reached = random.Random(0), 9, 0, set()
    old = desk.expected()
    desk.deliver_days([day])
    while kills < 20:
        status, _ = run_for(desk, whole * (kills * 7 % 20 + draw.random()) / 20)
        assert status in (0, -signal.SIGKILL)
        kills, whole = (kills + 1, whole) if status else (kills, 0.9 * whole)
        reached.add(finished_stages(desk))
        store = desk.open()
        seen = store.observations()
        assert {len(each["time"]) for each in (store.model("market"), *map(store.curves, store.fields))} == {
            len(seen)
        }
        if len(seen) > len(old):
            old, day = desk.expected(), day + 1
            desk.deliver_days([day])
        np.testing.assert_array_equal(seen, old)
        desk.assert_fields(old.values)
    assert reached >= {"fit", "ingest", "smooth"}  # so kills fell in ingest, in smooth and in fit
    desk.run()
    desk.assert_complete()
    once = desk.single_run(tmp_path / "once")
    xr.testing.assert_allclose(desk.open().model("market"), once.open().model("market"), atol=1e-9)
    call_json("gc", desk.store)
    assert call_json("verify", desk.store)["intact"]


@pytest.mark.parametrize("largest_file", [0, 600, 2500])
def test_writes_that_fail_as_on_a_full_disk_leave_the_last_commit(desk, largest_file):
    before, old = desk.open().snapshot, desk.expected()
    process = in_process("run", desk.deliver_days([8]).config, largest_file=largest_file)
    process.join()
    assert process.exitcode == 1
    np.testing.assert_array_equal(desk.open(before).observations(), old)
    assert call_json("verify", desk.store, "--at", desk.open().snapshot)["intact"]
    desk.run()
    desk.assert_complete()


def test_racing_writers_take_turns_while_a_reader_reads(desk):
    reader, old = desk.open(), desk.expected()
    rivals = []
    for day in (8, 9):
        config = desk.folder / f"{day}.toml"
        config.write_text(desk.deliver_days([day]).config.read_text().replace("*.csv", f"day{day}.csv"))
        rivals.append(config)
    processes = [in_process("run", config, "--wait", 300) for config in rivals]
    while any(process.is_alive() for process in processes):
        np.testing.assert_array_equal(reader.observations(), old)
        time.sleep(0.5)
    assert [process.exitcode for process in processes] == [0, 0]
    desk.assert_complete()
    assert [each["stage"] for each in desk.open().log()].count("ingest") == 3


def test_writers_that_race_to_make_a_store_make_one(tmp_path):
    desk = Desk(tmp_path).deliver_days(range(3))
    processes = [in_process("ingest", desk.config, "--wait", 300) for _ in range(2)]
    assert [process.join() or process.exitcode for process in processes] == [0, 0]
    assert len(desk.open().log()) == 1
    desk.assert_complete()


def test_a_second_writer_is_refused_under_any_name_of_the_store(desk):
    (desk.folder / "link").symlink_to(desk.store)
    with writing(str(desk.folder / "link")):
        for command in (["run", desk.config], ["gc", desk.store], ["tag", desk.store, "now"]):
            done = call(*command)
            assert (done.status, "--wait" in done.err) == (2, True)
        assert call("show", desk.store).status == 0


def test_without_a_lock_the_later_writer_loses_and_says_so(desk):
    repository = open_repository(str(desk.store))
    with (
        pytest.raises(InputError, match="another writer committed first"),
        writing(str(desk.store)) as writer,
    ):
        Transaction(writer).commit("Mine", {"stage": "mine"})
        rival = repository.writable_session("main")
        zarr.open_group(rival.store).attrs["by"] = "rival"
        won = rival.commit("Theirs")
    assert repository.lookup_branch("main") == won


def test_a_lost_reply_is_no_lost_race(desk, monkeypatch):
    reset = icechunk.Repository.reset_branch

    def twice(repository, branch, *arguments, **options):
        for _ in range(1 + (branch == "main")):
            reset(repository, branch, *arguments, **options)

    monkeypatch.setattr(icechunk.Repository, "reset_branch", twice)
    with writing(str(desk.store)) as writer:
        mine = Transaction(writer).commit("Mine", {"stage": "mine"})
    assert desk.open().snapshot == mine.id


def test_files_reach_the_disk_before_main_moves(desk, monkeypatch):
    flushed, had, before = set(), set(contents(desk.store)), desk.open().snapshot
    ref = desk.store / "refs/branch.main/ref.json"
    monkeypatch.setattr(
        os, "fsync", lambda file: before in ref.read_text() and flushed.add(os.fstat(file).st_ino)
    )
    desk.deliver_days([8]).run()
    new = {path.stat().st_ino for path in set(contents(desk.store)) - had}
    assert len(new) > 10
    assert new <= flushed


@pytest.mark.parametrize(("fault", "kept"), [(InputError("bad"), 8), (OSError("passing"), 9)])
def test_bad_input_publishes_no_stage_and_another_fault_the_finished(desk, monkeypatch, fault, kept):
    def fail(*_):
        raise fault

    monkeypatch.setitem(running.STAGES, "smooth", fail)
    assert call("run", desk.deliver_days([8]).config).status
    assert len(desk.open().observations()) == kept


def test_a_newer_format_is_refused_and_left_untouched(desk):
    session = open_repository(str(desk.store)).writable_session("main")
    zarr.open_group(session.store).attrs[writers.FORMAT_KEY] = writers.FORMAT + 1
    session.commit("Upgrade")
    before = contents(desk.store)
    for command in (
        ["run", desk.config],
        ["gc", desk.store],
        ["verify", desk.store],
        ["tag", desk.store, "a"],
    ):
        done = call(*command)
        assert (done.status, "Upgrade curvepanel" in done.err) == (2, True)
    assert contents(desk.store) == before


@pytest.mark.parametrize("name", ["notes.txt", "config.yaml", "snapshots/holiday.jpg", "zarr.json"])
def test_a_folder_that_is_no_store_is_refused_and_left_untouched(tmp_path, name):
    desk = Desk(tmp_path).deliver_days([0])
    (desk.store / name).parent.mkdir(parents=True)
    (desk.store / name).write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for command in (["run", desk.config], ["gc", desk.store], ["verify", desk.store]):
        done = call(*command)
        assert (done.status, "no store" in done.err) == (2, True)
    assert sorted(tmp_path.rglob("*")) == before


def test_what_a_creation_cut_short_leaves_does_not_block(tmp_path):
    desk = Desk(tmp_path).deliver_days([0])
    for name in ("writer.lock", ".curvepanel-draft/refs/x", f"snapshots/{'A' * 20}", f"chunks/{'B' * 20}#1"):
        (desk.store / name).parent.mkdir(parents=True, exist_ok=True)
        (desk.store / name).write_text("")
    desk.run()
    desk.assert_complete()
    call_json("gc", desk.store)
    assert not list(desk.store.rglob("*#*"))


@pytest.mark.parametrize("was_there", [False, True])
def test_a_first_run_on_bad_input_leaves_no_store(tmp_path, was_there):
    desk = Desk(tmp_path)
    if was_there:
        desk.store.mkdir()
    before = sorted(tmp_path.rglob("*"))
    assert call("run", desk.config).status == 2
    assert sorted(tmp_path.rglob("*")) == before


def test_a_snapshot_does_not_print_its_credentials():
    assert repr(Snapshot("s3://key:se/cret@bucket/panel", "A")) == "Snapshot('s3://bucket/panel', 'A')"
