import numpy as np
import pytest
import xarray as xr

from curvepanel.storage.store.arrays import CHUNK_BYTES, read_dataset, row_chunks, write_dataset
from curvepanel.storage.store.export import write_export
from curvepanel.storage.store.writer import Transaction, writing

AWKWARD = xr.Dataset(
    {
        "rank": ((), 0),
        "loadings": (("series", "factor"), np.zeros((2, 0))),
        "verdict": ("series", ["", "größer als eins"]),
        "passed": ("series", [True, False]),
        "score": ("time", [np.nan, -np.inf]),
    },
    {
        "series": ["007", "=cmd()"],
        "time": np.array(["1700-01-01", "2247-01-01"], "M8[ns]"),
        "stamp": ("time", np.array(["2024-01-01T00:00:00.000000001", "NaT"], "M8[ns]")),
    },
)


@pytest.mark.filterwarnings("error")
def test_empty_text_missing_and_distant_values_survive_a_store(tmp_path):
    with writing(str(tmp_path / "store"), create=True) as writer:
        for replace in (True, False):
            transaction = Transaction(writer)
            write_dataset(transaction, "models/a", AWKWARD, replace=replace)
            snapshot = transaction.commit("Write", {"stage": "fit"})
            xr.testing.assert_equal(read_dataset(snapshot, "models/a").load(), AWKWARD)


@pytest.mark.parametrize("ending", ["zarr", "nc", "csv", "parquet"])
def test_they_survive_an_export(tmp_path, ending):
    path = tmp_path / f"out.{ending}"
    facts = write_export(AWKWARD, path, sparse=False, force=False)
    if "rows" in facts:
        assert facts["rows"] == 7
    else:
        with xr.open_dataset(path, **({"consolidated": False} if ending == "zarr" else {})) as read:
            xr.testing.assert_equal(read.load(), AWKWARD)


def test_no_chunk_outgrows_what_blosc_takes():
    assert np.prod(row_chunks((3, 2000, 16, 2000, 16), 8)) * 8 <= CHUNK_BYTES
