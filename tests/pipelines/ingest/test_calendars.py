"""A calendar that is revised between two runs, or that ends."""

from datetime import time

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar
from reading import ingest

import curvepanel as cp
from curvepanel import InputError
from curvepanel.storage.store.ledger import read_table
from curvepanel.storage.store.writer import Transaction, writing

CURVES = {"period": "REVISED", "step": "30min"}
DAY = pd.DatetimeIndex(["2024-05-02"])
MISTAKES = {
    "late close": {"special_closes_adhoc": [(time(16, 30), DAY)]},
    "late open": {"special_opens_adhoc": [(time(10, 30), DAY)]},
    "holiday": {"adhoc_holidays": list(DAY)},
}
MISTAKES["shift"] = {"special_closes_adhoc": [(time(17), DAY)]} | MISTAKES["late open"]


@pytest.fixture
def install():
    """Make a version of New York's calendar the one that is installed."""

    def register(mistake=None):
        kind = type("Revised", (XNYSExchangeCalendar,), MISTAKES.get(mistake, {}))
        exchange_calendars.register_calendar(
            "REVISED", kind(start="2024-04-01", end="2024-06-01"), force=True
        )

    yield register
    exchange_calendars.deregister_calendar("REVISED")


def deliver(folder, days):
    """A file for each day. A value tells its series, day and half hour, up to one beyond the close."""
    for day in days:
        stamps = pd.date_range(f"2024-05-0{day} 09:30", periods=14, freq="30min")
        lines = (
            f"{name},{at},{level + 20 * day + point}\n"
            for name, level in (("A", 1000), ("B", 2000))
            for point, at in enumerate(stamps)
        )
        (folder / f"{day}.csv").write_text("symbol,time,price\n" + "".join(lines))


def without_sessions(store):
    """As format 1 has it."""
    with writing(str(store)) as writer:
        transaction = Transaction(writer)
        del transaction.root["ledger"].attrs["sessions"]
        transaction.commit("Forget", {"stage": "ingest"})


@pytest.mark.parametrize(
    ("mistake", "recorded"), [*((each, True) for each in MISTAKES), ("late close", False), ("holiday", False)]
)
def test_the_files_of_a_revised_day_are_read_again_or_asked_for(tmp_path, install, mistake, recorded):
    install(mistake)
    deliver(tmp_path, [1, 2, 3])
    ingest(tmp_path, {"files": "*.csv"}, CURVES)
    if not recorded:
        without_sessions(tmp_path / "test.store")
    install()
    (tmp_path / "2.csv").unlink()
    deliver(tmp_path, [6])
    with pytest.raises(
        InputError, match=r"calendar REVISED has changed on 2024-05-02 .* 2\.csv must be read"
    ):
        ingest(tmp_path, {"files": "*.csv"}, CURVES)
    deliver(tmp_path, [2])
    if recorded:
        (tmp_path / "1.csv").unlink()
    _, panel = ingest(tmp_path, {"files": "*.csv"}, CURVES)
    expected = 20 * np.array([1, 2, 3, 6])[:, None, None] + np.array([[1000], [2000]]) + np.arange(13)
    np.testing.assert_array_equal(panel, expected)
    assert len(read_table(cp.open(tmp_path / "test.store")._at, "sessions")) > 4


def test_the_day_after_a_calendar_ends_is_no_holiday(tmp_path):
    last = exchange_calendars.exchange_calendar_xbom.XBOMExchangeCalendar.bound_max()
    days = pd.date_range(end=last + pd.Timedelta(days=1), periods=6)
    (tmp_path / "a.csv").write_text("time,price\n" + "".join(f"{day:%Y-%m-%d} 10:00,1\n" for day in days))
    with pytest.raises(InputError, match=r"a\.csv has rows beyond the calendar XBOM"):
        ingest(tmp_path, {"files": "a.csv"}, {"period": "XBOM", "step": "5min"})
