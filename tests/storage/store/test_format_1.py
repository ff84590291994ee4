"""A store that the first release wrote. Every later release must pass this as it stands."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from desk import Desk, contents
from support import call_json

HERE = Path(__file__).parents[1]
MADE = runpy.run_path(str(HERE / "make_format_1.py"))


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, curves={"chunks": [32, 2]}, smooth={"size": 4, "penalty": "gcv"})
    shutil.copytree(HERE / "format_1", desk.store)
    return desk


def test_it_opens_whole(desk):
    MADE["first_delivery"](desk)
    np.testing.assert_array_equal(desk.open("first").observations(), desk.expected())
    MADE["second_delivery"](desk)
    desk.assert_complete()
    assert desk.open().models == sorted(MADE["MODELS"])
    assert call_json("verify", desk.store)["intact"]
    assert set(call_json("show", desk.store)["evidence"]) == set(MADE["MODELS"])
    assert (
        call_json("lineage", desk.store, "trends")["inputs"][0]["inputs"][0]["files"][0]["name"]
        == "raw/A.csv"
    )


@pytest.mark.parametrize(
    "name", ["observations", "curves", *MADE["MODELS"], "forecasts/functional", "backtests/predictive"]
)
def test_its_results_are_reproduced(desk, name):
    assert call_json("reproduce", desk.store, name)["reproduced"]


def test_it_takes_a_new_day_without_its_old_files(desk):
    for delivery in ("first_delivery", "second_delivery"):
        MADE[delivery](desk)
    shutil.rmtree(desk.folder / "raw")
    (desk.folder / "raw").mkdir()
    desk.deliver_days([40], MADE["NAMES"]).run()
    desk.assert_complete()
    assert call_json("reproduce", desk.store, "functional", "--at", "first")["reproduced"]
    assert call_json("reproduce", desk.store, "observations")["reproduced"]
    assert call_json("verify", desk.store)["intact"]


def test_it_is_not_written_until_something_changes_and_takes_a_derived_field_without_its_files(desk):
    before = contents(desk.store)
    assert not call_json("ingest", desk.config)["changed"]
    assert {path: each for path, each in contents(desk.store).items() if path.name != "writer.lock"} == before
    prices = desk.open().observations().values
    fields = {"fields.price": {}, "fields.swing": {"of": "price", "kind": "volatility"}}
    desk.configure(source={"value": None}, **fields)
    assert not call_json("ingest", desk.config)["ingest"]["fields"]["price"]["changed"]
    np.testing.assert_array_equal(desk.open().observations("swing")[..., 1:], np.abs(np.diff(np.log(prices))))
    assert desk.open().curves("price").sizes["time"] == 40
