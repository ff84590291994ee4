"""The stages from `models/<name>` to `forecasts/<name>` and to `backtests/<name>`."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ... import InputError
from ...storage.settings import suggest
from ...storage.store.arrays import read_dataset, write_dataset
from ...storage.store.lineage import (
    Record,
    as_attrs,
    fingerprint,
    make_record,
    model_view,
    publishable,
    read_record,
)
from ...storage.store.repository import Snapshot
from ...storage.store.writer import Transaction, Writer
from ...storage.urls import redact
from ..config.file import Config
from ..config.warnings import silenced
from ..config.words import label
from ..execution.spill import spilling
from ..methods.common.registry import specs
from ..methods.common.sequential import Sequential
from ..methods.common.spec import Form
from ..panel.source import fetch
from .backtest import backtest
from .forecast import make_forecast
from .history import History, form_of, history_of
from .result import Asked

Summary = dict[str, Any]


def forecast_stage(writer: Writer, config: Config) -> Summary:
    """Forecast the models that have a `horizon`."""
    wanted = {
        name: model.forecasting.model_dump(exclude_none=True)
        for name, model in config.models.items()
        if model.forecasting.horizon
    }
    return _update(writer, config, "forecast", wanted)


def backtest_stage(writer: Writer, config: Config, only: str | None, keywords: Mapping[str, Any]) -> Summary:
    """Backtest one model or all. `keywords` are those of `backtest`; a model's table gives the defaults."""
    if only is not None and only not in config.models and config.models:
        raise InputError(f'The configuration has no model "{only}". {suggest(only, config.models)}')
    if held := {"keep", "observations"} & set(keywords):
        raise InputError(f"A stored backtest takes no {min(held)}. Remove it, or call backtest from Python.")
    wanted = {
        name: {"horizon": asked.horizon or 1}
        | asked.model_dump(include={"level", "form", "quantiles"}, exclude_none=True)
        | dict(keywords)
        for name, model in config.models.items()
        for asked in [model.forecasting]
        if name == only or (only is None and specs()[model.method].forms)
    }
    if not wanted:
        raise InputError("The configuration has no model that forecasts. Add one, as in [models.market].")
    return _update(writer, config, "backtest", wanted)


@spilling()
def _update(writer: Writer, config: Config, stage: str, wanted: Mapping[str, dict[str, Any]]) -> Summary:
    """One commit for the results that are out of date."""
    before, records, due, transaction = writer.head, {}, [], None
    for name, parameters in wanted.items():
        fitted = read_record(before, f"models/{name}")
        if fitted.get("parameters") != publishable(config.models[name].parameters()):
            raise InputError(
                f"{redact(before.location)} has no fit of [models.{name}] as it stands. Run `curvepanel fit`."
            )
        observations = model_view(before, name).path("observations")
        content = fingerprint(
            fitted["fingerprint"], read_record(before, observations)["fingerprint"], parameters
        )
        records[name] = read_record(before, f"{stage}s/{name}")
        if records[name].get("fingerprint") != content:
            result = recompute(before, name, {"stage": stage, "parameters": parameters})
            summary = describe(result) | {"model": fitted["fingerprint"]}
            inputs = [f"models/{name}", *fitted["inputs"], observations]
            records[name] = make_record(stage, parameters, before, inputs, content, summary)
            transaction = transaction or Transaction(writer)
            write_dataset(transaction, f"{stage}s/{name}", result.assign_attrs(as_attrs(records[name])))
            due.append(name)
            del result  # before the next is made
    if transaction:
        content = fingerprint([records[name]["fingerprint"] for name in due])
        parameters, inputs = {name: wanted[name] for name in due}, [f"models/{name}" for name in due]
        record = make_record(stage, parameters, before, inputs, content, {"changed": True})
        transaction.commit(f"{stage.capitalize()} {', '.join(due)}", record)
    models = {name: record["summary"] | {"changed": name in due} for name, record in records.items()}
    return {"changed": bool(due), "models": models}


def recompute(snapshot: Snapshot, name: str, record: Record) -> xr.Dataset:
    """The forecast or backtest that a record describes, from the snapshot that it read."""
    model, asked = read_dataset(snapshot, f"models/{name}"), record["parameters"]
    model.encoding["curves"] = model_view(snapshot, name)
    try:
        with silenced():  # the summary carries the warnings
            if record["stage"] == "backtest":
                found = backtest(model, **asked)  # an earlier release may have had fewer baselines
                known = record.get("summary", {}).get("rmse", found["forecaster"].values)
                return found.sel(forecaster=[name for name in found["forecaster"].values if name in known])
            form, history = form_of(model, asked["form"]), history_of(model)
            today = _today(history, model, form) if asked["update"] else None
            wanted = Asked(asked["horizon"], asked["level"], asked.get("quantiles", ()))
            return make_forecast(model, history, wanted, today, form)
    except InputError as error:
        raise InputError(f"[models.{name}] {error}") from None


def _today(history: History, model: xr.Dataset, form: Form | Sequential) -> xr.DataArray | None:
    """What has been observed of the period after the model's last, if anything."""
    if history.transform.sample:
        raise InputError("A density is not seen point by point, so it cannot be updated. Remove update.")
    source, observed = history.source, history.observed
    row = history.rows(form)[-1:] + 1
    if observed is None or row[0] >= observed.observations.shape[0]:
        return None
    values = fetch(observed.observations, row, np.arange(len(source.series)))[0]
    today = xr.DataArray(values, {"series": source.series}, ("series", "point")).sel(series=model["series"])
    return today if today.notnull().any() else None


def describe(result: xr.Dataset) -> Summary:
    summary = {key: result.attrs[key] for key in ("method", "level", "conclusion")}
    summary |= {key: json.loads(result.attrs.get(key, "[]")) for key in ("notes", "warnings")}
    summary |= {"series": result.sizes["series"], "horizons": result["horizon"].values.tolist()}
    if "forecaster" not in result.dims:
        return summary | {
            "origin": result.attrs["origin"],
            "periods": list(map(label, result["time"].values)),
        }
    names = result["forecaster"].values.tolist()
    for name, variable in result.data_vars.items():
        if variable.dims == ("forecaster", "horizon"):
            summary[str(name)] = dict(zip(names, variable.values.tolist(), strict=True))
        elif variable.dims == ("horizon",):
            summary[str(name)] = variable.values.tolist()
    summary["pinball"] = result["pinball"].values.mean(axis=1).tolist()
    return summary | {"origins": result.sizes["origin"], "seen": json.loads(result.attrs["keywords"])["seen"]}
