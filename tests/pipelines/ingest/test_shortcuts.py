"""Small files read together, a large one read in parts, and a night that keeps to its pages of the index."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from desk import Desk, rows
from hypothesis import given
from hypothesis import strategies as st
from reading import ingest
from support import call_json

import curvepanel as cp
from curvepanel import InputError
from curvepanel.pipelines.ingest import deliver, receive
from curvepanel.storage.store import ledger, pieces
from curvepanel.storage.store.packing import as_decimals, from_decimals, pack, steps, summed, unpack

CURVES = {"period": "XNYS", "step": "30min"}
STAMPS = pd.date_range("2024-05-01 09:00", periods=120, freq="30min")


def spy(monkeypatch, module, name):
    """The list to which a function's results are added."""
    function, results = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *given: results.append(function(*given)) or results[-1])
    return results


@pytest.mark.parametrize("header", ["time,close\n", ""])
def test_files_read_together_give_what_they_give_alone(tmp_path, monkeypatch, header):
    ends = ["", "\r\n", "\n\n", "\n2024-05-06 10:00:00,", "\nTotal,3", "\n2024-05-01 10:00:00,99", "\n"]
    for at in range(60):
        lines = (f"{stamp},{at + row / 100}" for row, stamp in enumerate(STAMPS[: 120 - at]))
        (tmp_path / f"S{at:02}.csv").write_text(header + "\n".join(lines) + ends[at % 7])
    for name in ("empty", "void"):
        (tmp_path / f"{name}.csv").write_text("")
    groups = spy(monkeypatch, deliver, "read_together")
    together, panel = ingest(tmp_path, {"files": "*.csv"}, CURVES)
    assert 30 < sum(each.whole.sum() for each in groups) < 50
    assert "2 files have no rows: empty.csv, void.csv." in together["read"]["notes"]
    with monkeypatch.context() as patch:
        patch.setattr(deliver, "small_text", lambda *_: None)
        alone, expected = ingest(tmp_path, {"files": "*.csv"}, CURVES, "alone.store")
    np.testing.assert_array_equal(panel, expected)
    assert together == alone
    (tmp_path / "S01.csv").unlink()
    (tmp_path / "S00.csv").write_text(f"{header}2024-05-01 10:00:00,7\n2024-05-01 10:30:00,7\n")
    corrected = ingest(tmp_path, {"files": "*.csv"}, CURVES)[1]
    assert float(corrected[:, 0].sum()) == 14
    np.testing.assert_array_equal(corrected[:, 1:], expected[:, 1:])
    assert call_json("reproduce", tmp_path / "test.store", "observations")["reproduced"]


@pytest.mark.parametrize(
    ("source", "curves"),
    [
        ({"ties": "file-order"}, {"period": "day", "step": "6h", "reduce": "first"}),
        ({}, {"period": "day", "step": "6h", "hours": "06:00-18:00"}),
        ({"point": "strike"}, {"period": "day", "reduce": "mean"}),
    ],
    ids=["file order", "hours", "points"],
)
def test_a_files_pieces_owe_nothing_to_its_neighbours(tmp_path, monkeypatch, source, curves):
    """Files in either order of time, with repeats, conflicts, and rows that lie decades off."""
    random = np.random.default_rng(0)
    for at in range(12):
        hours = np.sort(random.integers(0, 240, 60)) + 24 * at
        hours[: at % 3] -= 24 * 365 * 20
        columns = {
            "symbol": random.choice([f"S{at}", f"S{at + 1}"], 60),
            "time": np.datetime64("2024-05-01T00") + hours,
            "strike": random.integers(0, 3, 60) + at,
            "close": 100 + random.integers(0, 3, 60) / 100,
        }
        pd.DataFrame(columns)[:: (-1) ** at].to_csv(tmp_path / f"{at}.csv", index=False)

    def stored(name):
        summary, panel = ingest(tmp_path, {"files": "*.csv", "series": "symbol"} | source, curves, name)
        index = ledger.read_index(cp.open(tmp_path / name)._at).drop("blob", "start")
        return summary["panel"], panel.values.tobytes(), index.sort("slot", "digest").rows()

    monkeypatch.setattr(pieces, "PIECE_ROWS", 16)
    monkeypatch.setattr(receive, "batches", lambda jobs, _: [jobs])
    groups = spy(monkeypatch, deliver, "read_together")
    together = stored("together.store")
    assert [each.whole.sum() for each in groups] == [12]
    monkeypatch.setattr(deliver, "small_text", lambda *_: None)
    monkeypatch.setattr(pieces, "JOINED_ROWS", 0)
    assert together == stored("alone.store")
    assert together[0]["strays"] and together[0]["set_aside"]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_file_read_in_parts_gives_what_it_gives_whole(tmp_path, monkeypatch, name):
    random = np.random.default_rng(0)
    table = pl.DataFrame(
        {"symbol": list("ABC") * 120, "time": STAMPS.repeat(3).to_numpy(), "close": random.random(360)}
    )
    getattr(table, f"write_{name[2:]}")(tmp_path / name)
    whole, expected = ingest(tmp_path, {"files": name}, CURVES, "whole.store")
    monkeypatch.setattr(receive, "PART_BYTES", 1500)
    tallies = spy(monkeypatch, deliver, "read_part"), spy(monkeypatch, deliver, "read_fields")
    parted, panel = ingest(tmp_path, {"files": name}, CURVES)
    assert (len(tallies[0]) > 2, len(tallies[1])) == (True, 0)
    np.testing.assert_array_equal(panel, expected)
    assert parted == whole
    if name == "a.csv":
        lines = (tmp_path / name).read_text().split("\n")
        (tmp_path / name).write_text("\n".join([*lines[:300], "A,never,1", *lines[300:]]))
        with pytest.raises(InputError, match=r"a\.csv, line 301"):
            ingest(tmp_path, {"files": name, "max_unreadable": 0}, CURVES)


def test_a_night_reads_and_writes_only_the_last_pages_of_the_index(tmp_path, monkeypatch):
    desk = Desk(tmp_path, curves={"chunks": [16, 2]})
    for first in range(0, 300, 50):
        desk.deliver(f"from{first}", rows(range(first, first + 50), "A", [0]))
    call_json("ingest", desk.config)
    before = ledger.read_table(desk.open()._at, "pages")
    read = spy(monkeypatch, ledger, "read_pages")
    call_json("ingest", desk.deliver_days([300], "AB").config)
    assert (len(before), set(pl.concat(read)["slot"])) == (6, {before["highest"][-1], 7})
    assert ledger.read_table(desk.open()._at, "pages")[:5].equals(before[:5])
    desk.assert_complete()


@given(
    st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.decimals(0, 999, places=2).map(float),
        min_size=1,
    ),
    st.lists(st.integers(0, 12)),
)
def test_packing_loses_no_bit(numbers, cuts):
    values, edges = np.array(numbers), np.unique(np.clip([0, *cuts, len(numbers)], 0, len(numbers)))
    scales, whole, rest = as_decimals(values, edges)
    runs = [pack(each, edges) for each in (steps(whole, edges), rest, steps(values.view(np.int64), edges))]
    whole, rest, bits = (unpack(each, edges) for each in runs)
    assert from_decimals(scales, summed(whole, edges), rest, edges).tobytes() == values.tobytes()
    assert summed(bits, edges).tobytes() == values.tobytes()
    last, own = values[edges[-2] :], edges[-2:] - edges[-2]
    assert pack(steps(as_decimals(last, own)[1], own), own) == runs[0][-1:]  # whatever its neighbours are
