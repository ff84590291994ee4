"""Reading a store."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import xarray as xr

from .. import InputError
from ..storage.settings import suggest
from ..storage.store.repository import Snapshot, commits, find_snapshot, open_repository
from ..storage.urls import redact, resolve
from .panel.stored import lazy_group, stored_group


@dataclass(frozen=True, repr=False)
class Store:
    """A store as it was at one snapshot. Later commits do not change what it shows."""

    _at: Snapshot

    @property
    def snapshot(self) -> str:
        return self._at.id

    @property
    def models(self) -> list[str]:
        return self._at.children("models")

    @property
    def forecasts(self) -> list[str]:
        return self._at.children("forecasts")

    @property
    def backtests(self) -> list[str]:
        return self._at.children("backtests")

    def observations(self) -> xr.DataArray:
        """The values as read (time, series, point), lazily; NaN where there are none."""
        return lazy_group(self._at, "observations", "ingest")["value"]

    def curves(self) -> xr.Dataset:
        """`coefficients` (time, series, basis) and each curve's quality, lazily."""
        return lazy_group(self._at, "curves", "smooth")

    def operators(self) -> xr.Dataset:
        """The Gram matrices and autocovariances that the models were solved from."""
        return stored_group(self._at, "operators", "fit")

    def model(self, name: str) -> xr.Dataset:
        """The fitted model of `[models.NAME]`."""
        model = self._named("models", name, "fit")
        model.encoding["curves"] = self._at  # with the model's record, the way back to its curves
        return model

    def forecast(self, name: str) -> xr.Dataset:
        """The forecast stored for a model that has a `horizon`."""
        return self._named("forecasts", name, "forecast")

    def backtest(self, name: str) -> xr.Dataset:
        """The scores that `curvepanel backtest` stored for a model."""
        return self._named("backtests", name, "backtest")

    def log(self) -> list[dict[str, Any]]:
        """The commits up to this snapshot, newest first."""
        return [
            {"snapshot": info.id, "time": info.written_at.isoformat(), "message": info.message}
            | (info.metadata or {})
            for info in commits(open_repository(self._at.location), self.snapshot)
        ]

    def _named(self, folder: str, name: str, stage: str) -> xr.Dataset:
        known = self._at.children(folder)
        if known and name not in known:
            raise InputError(
                f'{redact(self._at.location)} has no "{name}" among its {folder}. {suggest(name, known)}'
            )
        return stored_group(self._at, f"{folder}/{name}", stage).load()

    def __repr__(self) -> str:
        from .report.summary import describe_store, summary_lines

        return "\n".join(summary_lines(describe_store(self._at)))


def open(store: str | Path, at: str | datetime | None = None) -> Store:
    """Open a store for reading: as it is now, or `at` a snapshot id, a tag or a time (UTC by default).

    >>> store = open("demo.store")
    >>> store.observations().sel(series="SIM07", time="2024-06-03").shape
    (78,)
    """
    return Store(find_snapshot(resolve(str(store), Path.cwd()), at))
