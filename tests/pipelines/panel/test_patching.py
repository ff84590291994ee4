"""A patched Gram matrix against one multiplied out from the stored curves."""

import numpy as np
import pandas as pd
import pytest
from desk import MARKET, Desk, rows

from curvepanel.pipelines.panel.reductions import gram_of
from curvepanel.pipelines.panel.source import stored_source
from curvepanel.pipelines.panel.usable import as_panel

NAMES = "ABCDEF"  # with 5 basis functions, more dimensions than there are periods


def plain_gram(store, fill="mean"):
    values = store.curves()["coefficients"].values
    table = pd.DataFrame(values.reshape(len(values), -1))
    table = table.fillna(table.mean()) if fill == "mean" else table.ffill().bfill()
    centred = (table - table.mean()).to_numpy()
    return centred @ centred.T


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, models={"market": MARKET | {"weight": "none"}})
    desk.deliver("history", rows(range(1, 5), NAMES[1:]) | rows([0, *range(5, 20)], NAMES))
    desk.run()
    return desk


def patched(desk):
    periods = desk.run()["fit"]["patched_periods"]
    expected = plain_gram(desk.open())
    np.testing.assert_allclose(desk.open().operators()["gram"], expected, atol=1e-11 * expected.max())
    return periods


def test_new_days_corrections_holes_and_series_are_patched_in(desk):
    assert patched(desk.deliver_days([20], NAMES)) == 1
    assert patched(desk.deliver_days([21], NAMES[:-1])) == 2
    desk.deliver("history", desk.files["history"] | rows([9], "C", version=1))
    assert patched(desk) == 4
    desk.deliver("late", rows(range(12, 22), "G"))  # too short to be a model's, until the next delivery
    desk.run()
    desk.deliver("later", rows([22, 23, 24], NAMES + "G"))
    assert patched(desk) == 5


def test_a_corrected_wild_value_leaves_no_rounding_behind(desk):
    desk.deliver("day20", rows([20], NAMES) | {(20, "B", 3): 1e12})
    desk.run()
    assert patched(desk.deliver_days([20], NAMES)) == 0


def test_a_removed_series_or_a_backfill_builds_the_matrix_anew(desk):
    assert patched(desk.deliver_days([-1], NAMES)) == 0
    desk.deliver("history", {key: value for key, value in desk.files["history"].items() if key[1] != "C"})
    desk.deliver_days([-1], NAMES.replace("C", ""))
    assert desk.run()["fit"]["patched_periods"] == 0


def test_holes_filled_with_the_previous_curve_are_patched_too(desk):
    keywords = {"trends": 1, "rank": 1, "terms": 2, "fill": "previous"}
    desk.configure(models={"trends": {"method": "unit-root-factors", **keywords}})
    desk.run()
    desk.deliver_days([20], NAMES[:-1])
    assert desk.run()["fit"]["patched_periods"] == 1
    kept = gram_of(as_panel(stored_source(desk.open()._at), fill="previous"))
    np.testing.assert_allclose(kept, plain_gram(desk.open(), "previous"), atol=1e-9)
