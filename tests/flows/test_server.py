"""The Prefect server that commands start for themselves."""

import sqlite3
from contextlib import closing

import pytest

from curvepanel import InputError
from curvepanel.flows.server import local_server


def test_records_of_a_newer_prefect_are_named(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as records:
        records.executescript("CREATE TABLE alembic_version AS SELECT 'of_next_year' AS version_num")
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    with pytest.raises(InputError, match=r"newer Prefect.*set PREFECT_HOME"), local_server(lasting=False):
        pass
