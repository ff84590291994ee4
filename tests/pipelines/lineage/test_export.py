import csv

import numpy as np
import polars as pl
import pytest
import xarray as xr
from desk import MARKET, Desk
from support import call, call_json

from curvepanel.storage.store import arrays

NAMES = ["=cmd()", "Zürich", "@SUM", "007"]
MODELS = {
    "market": MARKET | {"horizon": 2},
    "own": {"method": "predictive-factors", "each": True, "max_order": 1},
}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("desk"), models=MODELS).deliver_days(range(14), NAMES[:2])
    desk.run()
    desk.deliver_days(range(1, 14), NAMES).run()
    return desk


def stored(desk, name):
    store = desk.open()
    return {
        "observations": lambda: store.observations().to_dataset(name="value"),
        "curves": store.curves,
        "operators": lambda: store.operators().drop_vars("digests"),
        "forecasts/market": lambda: store.forecast("market"),
    }.get(name, lambda: store.model(name))()


@pytest.mark.parametrize("name", ["observations", "curves", "operators", "market", "own", "forecasts/market"])
def test_every_group_reads_back_from_every_format(desk, tmp_path, name):
    expected = stored(desk, name)
    for ending, options in ((".zarr", {"consolidated": False}), (".nc", {})):
        call_json("export", desk.store, name, tmp_path / f"out{ending}")
        with xr.open_dataset(tmp_path / f"out{ending}", **options) as read:
            xr.testing.assert_equal(read.load(), expected)
            assert read.attrs["snapshot"] == desk.open().snapshot
    total = sum(
        np.nansum(each.values[np.isfinite(each.values)])
        for each in expected.values()
        if each.dtype.kind in "biuf"
    )
    for ending, reader in (
        (".parquet", pl.read_parquet),
        (".csv", lambda path: pl.read_csv(path, infer_schema=False)),
    ):
        rows = call_json("export", desk.store, name, tmp_path / f"out{ending}")["rows"]
        table = reader(tmp_path / f"out{ending}")
        values = table.select("value" if "value" in table else list(expected)).cast(pl.Float64).to_numpy()
        assert len(table) == rows
        assert values[np.isfinite(values)].sum() == pytest.approx(total)


def test_each_row_of_a_table_carries_its_own_labels(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 4 * 4 * 12 * 3)  # many slabs
    call_json("export", desk.store, "observations", tmp_path / "out.parquet")
    table = pl.read_parquet(tmp_path / "out.parquet")
    found = {(row["time"].day - 1, row["series"], row["point"]): row["value"] for row in table.to_dicts()}
    assert len(table) == len(found)
    assert found == {key: value for cells in desk.files.values() for key, value in cells.items()}


def test_a_formula_stays_text_and_a_negative_number_a_number(desk, tmp_path):
    done = call("export", desk.store, "market", tmp_path / "out.csv", "--variable", "projection")
    assert "Put an apostrophe before 4 cells" in done.out
    with (tmp_path / "out.csv").open(encoding="utf-8") as stream:
        table = list(csv.DictReader(stream))
    assert {row["series"] for row in table} == {"'=cmd()", "Zürich", "'@SUM", "007"}
    values = desk.open().model("market")["projection"].values.ravel()
    assert [float(row["projection"]) for row in table] == values.tolist()
    assert values.min() < 0


def test_nothing_is_overwritten_unasked(desk, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr/notes").write_text("mine")
    (tmp_path / "old.csv").write_text("mine")
    for path, flags, words in [
        (tmp_path / "old.csv", [], "--force"),
        (tmp_path / "mine.zarr", ["--force"], "holds no export"),
        (tmp_path / "out.xlsx", [], "names no format"),
        (tmp_path / "out.csv", ["--variable", "loading"], 'Did you mean "loadings"'),
        (desk.store / "out.csv", [], "inside it"),
    ]:
        done = call("export", desk.store, "market", path, *flags)
        assert (done.status, words in done.err) == (2, True), done.err
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine", "mine"]
    for path in ("old.csv", "new.zarr", "new.zarr"):
        call_json("export", desk.store, "market", tmp_path / path, "--force")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.zarr", "new.zarr", "old.csv"]
