"""Which charts a store, a model, a forecast or a backtest has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.curves.transforms import TRANSFORMS
from ...ops.types import Array
from ...storage.store.arrays import read_dataset
from ...storage.store.fields import views
from ...storage.store.lineage import FOLDERS, model_view
from ...storage.store.repository import Snapshot
from ...storage.store.schema import OBSERVATIONS
from ..config.words import label
from ..ingest.axes import Axes, read_axes
from ..methods.common.registry import spec_of
from ..methods.common.spec import Chart
from .components import component_charts
from .coverage import count_usable, coverage_chart, observed_chart, values_per_period
from .evidence import evidence_charts
from .forecast_figures import backtest_charts, forecast_charts
from .points import Wording, wording_of
from .samples import raw_chart, smoothed_charts

PAST_PERIODS = 120


def dataset_charts(dataset: xr.Dataset) -> list[Chart]:
    if {"horizon", "series", "point"} <= set(dataset.coords) and "mean" in dataset:
        selected = [dim for dim in ("horizon", "series", "point") if dim not in dataset.dims]
        return list(forecast_charts(dataset.expand_dims(selected), Wording()))
    if "forecaster" in dataset.dims and "rmse" in dataset:
        return list(backtest_charts(dataset))
    if "evidence" in dataset.attrs:
        return _model_charts(dataset, Wording())
    raise InputError(
        "figures: this Dataset is no whole model, forecast or backtest. Pass one as it came, or a store."
    )


def _model_charts(model: xr.Dataset, wording: Wording) -> list[Chart]:
    own = spec_of(model).figures
    return [*(own(model) if own else ()), *evidence_charts(model), *component_charts(model, wording)]


@dataclass(frozen=True)
class Contents:
    """Groups are opened lazily, so that a chart reads only what it draws."""

    snapshot: Snapshot

    @cached_property
    def axes(self) -> Axes:
        return read_axes(self.snapshot)

    @cached_property
    def wording(self) -> Wording:
        return wording_of(self.snapshot, self.axes.time, self.axes.lengths)

    @cached_property
    def names(self) -> list[str]:
        return sorted({name for folder in FOLDERS for name in self.snapshot.children(folder)})

    def group(self, path: str) -> xr.Dataset | None:
        return read_dataset(self.snapshot, path) if self.snapshot.attrs(path) else None

    def data_charts(self) -> Iterator[Chart]:
        """The first field's, and for each other field its first three."""
        fields = views(self.snapshot)
        for index, (name, view) in enumerate(fields.items()):
            for chart in islice(Contents(view)._field_charts(), 3 if index else None):
                title = f"{chart.title} ({name})" if len(fields) > 1 else chart.title
                yield replace(chart, name=f"{name}-{chart.name}" if index else chart.name, title=title)

    def _field_charts(self) -> Iterator[Chart]:
        values, curves, fits = values_per_period(self.snapshot), self.group("curves"), []
        if curves is not None:
            series = curves["series"].values.astype(object)
            missing, usable = count_usable(self.snapshot, series)
            yield coverage_chart(curves["time"].values, series, missing, usable)
            fits = list(smoothed_charts(self.snapshot, self.axes, curves, usable, self.wording))
        complete = (values == self.axes.lengths * len(self.axes.series)).all()
        if curves is None or not complete:  # beside a full map, a line at 100% would say nothing
            yield observed_chart(self.axes, values)
        if complete or not fits:
            yield raw_chart(self.snapshot, self.axes, values, self.wording)
        yield from fits

    def charts(self, folder: str, name: str) -> list[Chart]:
        dataset = self.group(f"{folder}/{name}")
        if dataset is None:
            return []
        field = Contents(model_view(self.snapshot, name))
        if folder == "forecasts":
            return list(forecast_charts(dataset, field.wording, partial(field._past, dataset)))
        if folder == "backtests":
            return list(backtest_charts(dataset))
        return _model_charts(dataset, field.wording)

    def _past(self, forecast: xr.Dataset, series: str) -> tuple[Array, Array] | None:
        """A series' observations up to a forecast's origin, in its units and at its points."""
        axes, units = self.axes, forecast.attrs.get("units", "data")
        columns = np.flatnonzero(axes.series == series)
        origin = np.flatnonzero(axes.time < forecast["time"].values[0])
        origin = [
            row for row in origin[-PAST_PERIODS:] if label(axes.time[row]) == forecast.attrs.get("origin")
        ]
        transform = TRANSFORMS["none" if units == "data" else units]
        if not len(columns) or not origin or axes.shape[2] != forecast.sizes["point"] or transform.sample:
            return None
        rows = slice(max(0, origin[0] + 1 - PAST_PERIODS), origin[0] + 1)
        with np.errstate(all="ignore"):
            values = transform.apply(np.asarray(self.snapshot.array(OBSERVATIONS)[rows, int(columns[0])]))
        whole = np.linspace(0, 1, values.shape[1])
        for row, length in zip(values, axes.lengths[rows], strict=True):
            if length < len(whole):  # a short period is stretched, as its curve is
                row[:] = np.interp(whole, np.linspace(0, 1, length), row[:length])
        return axes.time[rows], values
