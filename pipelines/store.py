"""Reading a store."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import xarray as xr

from .. import InputError
from ..storage.settings import suggest
from ..storage.store.fields import field_of, field_view, views
from ..storage.store.lineage import model_view
from ..storage.store.repository import Snapshot, commits, find_snapshot, open_repository
from ..storage.urls import redact, resolve
from .panel.stored import lazy_group, stored_group
from .smooth.curves import Link


@dataclass(frozen=True, repr=False)
class Store:
    """A store as it was at one snapshot, from `open`. Later commits do not change what it shows.

    Attributes
    ----------
    snapshot : str
        The snapshot's id.
    fields, models, forecasts, backtests : list of str
        The names of those that it holds.

    Examples
    --------
    >>> store = cp.open("demo.store")
    >>> cp.open("demo.store", at=store.snapshot).forecasts
    ['flow', 'market']
    """

    _at: Snapshot

    @property
    def snapshot(self) -> str:
        return self._at.id

    @property
    def fields(self) -> list[str]:
        return list(views(self._at))

    @property
    def models(self) -> list[str]:
        return self._at.children("models")

    @property
    def forecasts(self) -> list[str]:
        return self._at.children("forecasts")

    @property
    def backtests(self) -> list[str]:
        return self._at.children("backtests")

    def observations(self, field: str | None = None) -> xr.DataArray:
        """The values as read, before any transform, lazily.

        Parameters
        ----------
        field : str, optional
            The NAME of `[fields.NAME]`; by default the only field, or the first.

        Returns
        -------
        DataArray
            `value(time, series, point)`, NaN where there is none.

        Examples
        --------
        >>> cp.open("demo.store").observations().sel(series="SIM07", time="2024-06-03").shape
        (78,)
        """
        view = field_view(self._at, field)
        values, kind = lazy_group(view, "observations", "ingest")["value"], field_of(view).kind
        return values.assign_attrs(kind=kind) if kind else values

    def curves(self, field: str | None = None) -> xr.Dataset:
        """The smoothed curves, lazily.

        Parameters
        ----------
        field : str, optional
            As for `observations`.

        Returns
        -------
        Dataset
            As from `smooth`: `coefficients(time, series, basis)`, and each curve's quality.

        Examples
        --------
        >>> cp.open("demo.store").curves().coefficients.shape
        (200, 40, 12)
        """
        curves = lazy_group(field_view(self._at, field), "curves", "smooth")
        curves.encoding["observations"] = Link(self.observations(field), self.observations)
        return curves

    def operators(self, field: str | None = None) -> xr.Dataset:
        """The reductions that the models were solved from.

        Parameters
        ----------
        field : str, optional
            As for `observations`.

        Returns
        -------
        Dataset
            Those that the latest fit needed, such as a Gram matrix `(time, time_2)`.

        Examples
        --------
        >>> cp.open("demo.store").operators().sizes["time"]
        200
        """
        return stored_group(field_view(self._at, field), "operators", "fit")

    def model(self, name: str) -> xr.Dataset:
        """A fitted model, which `forecast` and `backtest` take.

        Parameters
        ----------
        name : str
            The NAME of `[models.NAME]`.

        Returns
        -------
        Dataset
            As from the model's method.

        Examples
        --------
        >>> int(cp.open("demo.store").model("market")["rank"])
        3
        """
        model = self._named("models", name, "fit")
        model.encoding["curves"] = model_view(self._at, name)  # with its record, the way back to its curves
        return model

    def forecast(self, name: str) -> xr.Dataset:
        """The forecast stored for a model that has a `horizon`.

        Parameters
        ----------
        name : str
            The NAME of `[models.NAME]`.

        Returns
        -------
        Dataset
            As from `forecast`.

        Examples
        --------
        >>> cp.open("demo.store").forecast("market")["mean"].shape
        (1, 40, 78)
        """
        return self._named("forecasts", name, "forecast")

    def backtest(self, name: str) -> xr.Dataset:
        """The scores that `curvepanel backtest` stored for a model.

        Parameters
        ----------
        name : str
            The NAME of `[models.NAME]`.

        Returns
        -------
        Dataset
            As from `backtest`.

        Examples
        --------
        After `curvepanel backtest --start 190`:

        >>> cp.open("demo.store").backtest("market").sizes["origin"]
        10
        """
        return self._named("backtests", name, "backtest")

    def log(self) -> list[dict[str, Any]]:
        """The commits up to this snapshot, newest first.

        Returns
        -------
        list of dict
            Each has its `snapshot`, `time` and `message`, and the keys of its stage's record.

        Examples
        --------
        >>> store = cp.open("demo.store")
        >>> store.log()[0]["snapshot"] == store.snapshot
        True
        """
        return [
            {"snapshot": info.id, "time": info.written_at.isoformat(), "message": info.message}
            | (info.metadata or {})
            for info in commits(open_repository(self._at.location), self.snapshot)
        ]

    def _unread(self, folder: str, name: str, stage: str) -> xr.Dataset:
        known = self._at.children(folder)
        if known and name not in known:
            raise InputError(
                f'{redact(self._at.location)} has no "{name}" among its {folder}. {suggest(name, known)}'
            )
        return stored_group(self._at, f"{folder}/{name}", stage)

    def _named(self, folder: str, name: str, stage: str) -> xr.Dataset:
        result = self._unread(folder, name, stage).load()
        texts = {key: each for key, each in result.variables.items() if each.dtype.kind == "T"}
        return result.assign({key: each.to_base_variable().astype(object) for key, each in texts.items()})

    def __repr__(self) -> str:
        from .report.summary import describe_store, summary_lines

        return "\n".join(summary_lines(describe_store(self._at)))


def open(store: str | Path, at: str | datetime | None = None) -> Store:
    """Open a store for reading.

    Parameters
    ----------
    store : path or str
        A folder, or s3://bucket/prefix.
    at : str or datetime, optional
        A snapshot id, a tag or a time, by default in UTC: the store as it was then.

    Returns
    -------
    Store
        At that snapshot, or the latest.

    Examples
    --------
    >>> cp.open("demo.store").models
    ['flow', 'market']
    """
    return Store(find_snapshot(resolve(str(store), Path.cwd()), at))
