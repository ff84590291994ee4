"""The fit stage: `curves` to `operators` and `models/<name>`, for the models that are out of date."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.types import Array
from ...storage.store.arrays import write_dataset
from ...storage.store.lineage import as_attrs, fingerprint, make_record, read_record
from ...storage.store.repository import Snapshot
from ...storage.store.writer import Transaction, Writer
from ...storage.urls import redact
from ..config.models import Model
from ..config.warnings import silenced
from ..panel.cache import Selection
from ..panel.operators import AUTOCOVARIANCE_DIMS, GRAM_DIMS
from ..panel.reductions import AUTOCOVARIANCE, GRAM
from ..panel.source import Source, stored_source
from ..panel.usable import MOMENTS, Panel, as_panel
from .common.registry import spec_of, specs


def model_fingerprint(curves: str, model: Model) -> str:
    return fingerprint(curves, model.parameters())


def fit_stage(writer: Writer, models: Mapping[str, Model]) -> dict[str, Any]:
    before = writer.head
    curves = read_record(before, "curves")
    if not curves:
        raise InputError(f"{redact(before.location)} has no curves yet. Run `curvepanel smooth`.")
    contents = {name: model_fingerprint(curves["fingerprint"], model) for name, model in models.items()}
    records = {name: read_record(before, f"models/{name}") for name in models}
    due = [name for name in models if records[name].get("fingerprint") != contents[name]]
    summary: dict[str, Any] = {"changed": bool(due)}
    if due:
        source, transaction, own = stored_source(before), Transaction(writer), {}
        for name in due:
            fitted = fit_model(source, name, models[name])
            if operators := spec_of(fitted).operators:
                own |= {
                    f"{key}_{name}": each for key, each in operators(source, models[name].keywords).items()
                }
            parameters, found = models[name].parameters(), describe_model(fitted)
            records[name] = make_record("fit", parameters, before, ["curves"], contents[name], found)
            write_dataset(transaction, f"models/{name}", fitted.assign_attrs(as_attrs(records[name])))
            del fitted  # before the next is fitted
        summary["patched_periods"] = max((gram.patched for _, gram in source.cache.items(GRAM)), default=0)
        summary["operators"] = _keep_operators(transaction, before, source, own, curves["fingerprint"])
        parameters = {name: models[name].parameters() for name in due}
        record = make_record("fit", parameters, before, ["curves"], fingerprint(contents), summary)
        transaction.commit(f"Fit {', '.join(due)}", record)
    return summary | {
        "models": {name: records[name]["summary"] | {"changed": name in due} for name in models}
    }


def fit_model(source: Source, name: str, model: Model) -> xr.Dataset:
    try:
        with silenced():  # the summary carries the warnings
            return specs()[model.method].fit(source, **model.keywords)
    except InputError as error:
        raise InputError(f"[models.{name}] {error}") from None


def describe_model(model: xr.Dataset) -> dict[str, Any]:
    counts = [key for key in spec_of(model).counts if key in model and not model[key].ndim]
    return {
        "method": model.attrs["method"],
        "periods": model.sizes["time"],
        "series": model.sizes["series"],
        **{key: int(model[key]) for key in counts},
        "conclusion": model.attrs["conclusion"],
        "notes": json.loads(model.attrs["notes"]),
        "warnings": json.loads(model.attrs["warnings"]),
    }


def _keep_operators(
    transaction: Transaction, before: Snapshot, source: Source, own: dict[str, Array], curves: str
) -> list[str]:
    """Store what the models were solved from, with what a later run needs to patch it."""
    variables: dict[str, Any] = {}
    for selection, gram in source.cache.items(GRAM):
        if panel := _whole(source, selection):
            variables[selection.name_for(GRAM.name)] = GRAM_DIMS, gram.values
            variables[selection.name_for(MOMENTS.name)] = ("series", "basis"), panel.mean
    long = False
    for selection, lags in source.cache.items(AUTOCOVARIANCE):
        if panel := _whole(source, selection):
            dims, long = (selection.name_for("lag"), *AUTOCOVARIANCE_DIMS[1:]), True
            variables[selection.name_for(AUTOCOVARIANCE.name)] = dims, lags.reshape(-1, *panel.shape[1:] * 2)
    variables |= {name: (GRAM_DIMS, matrix) for name, matrix in own.items()}
    if not variables:
        return []
    panel = as_panel(source)
    kept = xr.Dataset(variables, {"row": ("time", panel.rows), "column": ("series", panel.columns)})
    labels = {"time": panel.time, "time_2": panel.time, "series": panel.series, "series_2": panel.series}
    kept = kept.assign_coords({dim: values for dim, values in labels.items() if dim in kept.dims})
    kept["digests"] = ("time_block", "series_block"), np.asarray(before.array("digests/smoothed")[...])
    record = make_record("fit", {}, before, ["curves"], curves, {"operators": sorted(variables)})
    attrs = as_attrs(record) | {"layout": before.attrs("curves")["layout"]}
    current = read_record(before, "operators").get("fingerprint") == curves
    current = current and before.attrs("operators")["layout"] == attrs["layout"]
    write_dataset(transaction, "operators", kept.assign_attrs(attrs), replace=long or not current)
    return sorted(variables)


def _whole(source: Source, selection: Selection) -> Panel | None:
    """The panel of all the usable periods and series, if that is what was selected."""
    panel = as_panel(source, fill=selection.fill, scale=selection.scaled)
    return panel if panel.selection == selection and selection.fill != "none" else None
