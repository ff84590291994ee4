"""A store with three fields, a split and a new symbol. Every later release must pass this as it stands."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from desk import volume
from support import call_json

HERE = Path(__file__).parents[1]
MADE = runpy.run_path(str(HERE / "make_format_2.py"))


@pytest.fixture
def desk(tmp_path):
    """With its raw files deleted."""
    desk = MADE["configured"](tmp_path)
    MADE["first_delivery"](desk)
    MADE["second_delivery"](desk)
    for path in (tmp_path / "raw").iterdir():
        path.unlink()
    desk.files["OLD"] = {(day, "C", point): value for (day, _, point), value in desk.files["OLD"].items()}
    shutil.copytree(HERE / "format_2", desk.store)
    return desk


def test_it_opens_whole_and_is_reproduced(desk):
    prices, first = desk.expected().values[:12], desk.open("first")
    split = np.ones((12, 3, 1))
    split[:4, 1] = 4
    assert first.fields == ["price", "volume", "volatility"]
    np.testing.assert_array_equal(first.observations(), prices / split)
    np.testing.assert_array_equal(first.observations("volume"), np.vectorize(volume)(prices) * split)
    assert call_json("verify", desk.store)["intact"]
    for name in ("observations/volume", "observations/volatility", "curves/volume", "flow", "forecasts/flow"):
        assert call_json("reproduce", desk.store, name)["reproduced"]


def test_it_takes_a_new_day_and_loses_its_split_without_its_old_files(desk):
    (desk.folder / "splits.csv").write_text("series,date,split\n")
    desk.deliver_days([13], "ABC").run()
    desk.assert_complete()
