"""gc and verify."""

import json
import shutil
import time
from datetime import UTC, datetime

import icechunk
import numpy as np
import pytest
from desk import MARKET, Desk, contents, rows
from support import call, call_json

from curvepanel.storage.store import collect


def noise(days, seed):
    """Values that do not compress, so that chunks are files of their own and not part of a manifest."""
    random = np.random.default_rng(seed)
    return {key: random.normal() for key in rows(days, "ABCD")}


@pytest.fixture(scope="module")
def nightly(tmp_path_factory):
    """Four nights. The model `dropped` was last fitted on the first, and the second is tagged."""
    desk = Desk(tmp_path_factory.mktemp("desk"), curves={"chunks": [8, 4]})
    desk.nights, desk.panels = [], []
    for night in range(4):
        desk.configure(models={"market": MARKET} | ({} if night else {"dropped": MARKET}))
        desk.deliver("history", noise(range(8), 0) | noise([2], night))
        desk.deliver(f"night{night}", noise([8 + night], night))
        desk.nights.append(desk.run()["snapshot"])
        desk.panels.append(desk.expected())
    call_json("tag", desk.store, "audit", "--at", desk.nights[1])
    return desk


@pytest.fixture
def desk(nightly, tmp_path):
    desk = Desk(tmp_path / "desk", **nightly.tables)
    shutil.copytree(nightly.folder, desk.folder, dirs_exist_ok=True)
    desk.files, desk.nights, desk.panels = dict(nightly.files), nightly.nights, nightly.panels
    return desk


def assert_all_that_matters_is_kept(desk):
    for name, at in (("market", []), ("dropped", []), ("market", ["--at", "audit"]), ("curves", [])):
        assert call_json("reproduce", desk.store, name, *at)["reproduced"]
    assert "raw/history.csv" in call("lineage", desk.store, "dropped").out
    np.testing.assert_array_equal(desk.open("audit").observations(), desk.panels[1])
    assert call_json("verify", desk.store)["intact"]


def test_gc_keeps_what_models_and_tags_depend_on_and_frees_the_rest(desk):
    before = contents(desk.store)
    planned = call_json("gc", desk.store, "--dry-run")
    assert contents(desk.store) == before
    done = call_json("gc", desk.store)
    assert (done["kept"], done["freed"]) == (planned["kept"], planned["freed"])
    assert len(done["kept"]) == 8  # three of the last night and of the tag, and two that `dropped` read
    assert done["bytes"] > 0
    assert {path.name for path in (desk.store / "snapshots").iterdir()} >= set(done["kept"])
    assert len(list((desk.store / "snapshots").iterdir())) == 9  # with Icechunk's first
    assert sorted(each["snapshot"] for each in desk.open().log()) == done["kept"]
    assert_all_that_matters_is_kept(desk)
    assert call("show", desk.store, "--at", desk.nights[2]).status == 2
    assert call_json("gc", desk.store)["bytes"] == 0
    desk.deliver("night4", noise([12], 4))
    desk.run()
    call_json("tag", desk.store, "audit", "--delete")
    assert len(call_json("gc", desk.store)["kept"]) == 5
    desk.assert_complete()
    assert "stays taken" in call("tag", desk.store, "audit").err


def test_after_gc_a_time_never_finds_a_snapshot_that_was_not_current(desk):
    third = desk.open(desk.nights[2]).log()[0]["time"]
    days = (datetime.now(UTC) - datetime.fromisoformat(third)).total_seconds() / 86400
    call_json("gc", desk.store, "--keep-days", days + 1e-5)
    assert desk.open(third).snapshot == desk.nights[2]
    stale = call_json("lineage", desk.store, "curves")["inputs"][0]["snapshot"]
    call_json("gc", desk.store)
    assert "does not reach back" in call("show", desk.store, "--at", third).err
    assert "which `gc` has freed" in call("reproduce", desk.store, "market", "--at", stale).err


@pytest.mark.parametrize("step", ["create_branch", "expire_snapshots", "garbage_collect"])
def test_gc_cut_short_loses_nothing(desk, monkeypatch, step):
    original, calls = getattr(icechunk.Repository, step), []

    def fail_after(*arguments):
        calls.append(original(*arguments))
        if len(calls) > (step != "expire_snapshots"):
            raise OSError("cut short")
        return calls[-1]

    with monkeypatch.context() as patch:
        patch.setattr(icechunk.Repository, step, fail_after)
        assert call("gc", desk.store).status == 1
    assert len(call_json("gc", desk.store)["kept"]) == 8
    assert call_json("reproduce", desk.store, "dropped")["reproduced"]
    np.testing.assert_array_equal(desk.open("audit").observations(), desk.panels[1])


def test_without_a_lock_gc_spares_all_since_a_live_writer_began(desk):
    repository = icechunk.Repository.open(icechunk.local_filesystem_storage(str(desk.store)))
    live, dead = int(time.time()) - 3600, int(time.time()) - 8 * 86400
    for began in (live, dead):
        repository.create_branch(f"scratch-{began}-name", desk.nights[0])
    since, gone = collect._writers(repository, "s3://bucket/prefix")
    assert (since.timestamp(), gone) == (live, [f"scratch-{dead}-name"])


def test_a_reader_of_a_freed_snapshot_gets_an_error_and_no_empty_values(desk):
    values = desk.open(desk.nights[2]).observations()
    call_json("gc", desk.store)
    with pytest.raises(icechunk.IcechunkError):
        values.compute()


def test_verify_reads_every_chunk_file_of_every_snapshot(desk):
    """All files are damaged at once but for the ledger's index, without which the rest cannot be found."""
    files = {path: data for path, data in contents(desk.store / "chunks").items() if b"PAR1" not in data[:16]}
    for path, data in files.items():
        path.write_bytes(data[:99] + bytes([data[99] ^ 1]) + data[100:])
    done = call("verify", desk.store, "--json")
    assert done.status == 1
    assert len(json.loads(done.out)["damaged"]) >= len(files) > 20


@pytest.mark.parametrize("harm", ["cut", "delete", "swap"])
def test_verify_names_the_damaged_chunk(desk, harm):
    from zarr.core.buffer import default_buffer_prototype
    from zarr.core.sync import sync

    def file_of(night):
        store = desk.open(desk.nights[night])._at.session.store
        data = sync(store.get("observations/value/c/0/0/0", default_buffer_prototype())).to_bytes()
        return next(path for path, held in contents(desk.store / "chunks").items() if held == data)

    path, other = file_of(2), file_of(3).read_bytes()
    data = path.read_bytes()
    path.unlink()
    if harm != "delete":
        path.write_bytes({"cut": data[:-9], "swap": other}[harm])
    copy = shutil.copytree(desk.store, desk.folder / "copy")  # which no cache in this process has seen
    done = call("verify", copy)
    assert done.status == 1
    assert done.out.count("Damaged: ") == 1
    assert f"Damaged: observations/value/c/0/0/0, at snapshot {desk.nights[2]}" in done.out
    assert "Only older snapshots" in done.out
    assert call("verify", copy, "--at", desk.nights[3]).status == 0


def test_verify_reports_a_lost_list_of_chunks(desk):
    max((desk.store / "manifests").iterdir(), key=lambda path: path.stat().st_size).write_bytes(b"lost")
    done = call("verify", desk.store)
    assert (done.status, "Damaged: " in done.out) == (1, True)
