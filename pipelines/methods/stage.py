"""The fit stage: `curves` to `operators` and `models/<name>`, for the models that are out of date."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.types import Array
from ...storage.store.arrays import write_dataset
from ...storage.store.fields import field_of, field_view, held_view, view_of
from ...storage.store.lineage import as_attrs, fingerprint, make_record, read_record
from ...storage.store.repository import Snapshot
from ...storage.store.writer import Transaction, Writer
from ...storage.urls import redact
from ..config.file import Config
from ..config.models import Model
from ..config.warnings import silenced
from ..execution.spill import spilling
from ..panel.cache import Selection
from ..panel.operators import AUTOCOVARIANCE_DIMS, GRAM_DIMS
from ..panel.reductions import AUTOCOVARIANCE, GRAM
from ..panel.source import Source, stored_source
from ..panel.usable import MOMENTS, Panel, as_panel
from .common.registry import spec_of, specs


def model_fingerprint(curves: str, model: Model, covariates: Sequence[str] = ()) -> str:
    """From the fingerprints of its curves, and of the observations of its covariates."""
    return fingerprint(curves, model.parameters(), *covariates)


def _inputs(before: Snapshot, config: Config, model: Model) -> tuple[list[str], str]:
    """The groups that a model is fitted to, and its fingerprint."""
    groups = [held_view(before, config.field_of(model)).path("curves")]
    groups += [held_view(before, name).path("observations") for name in model.covariates]
    records = [read_record(before, group) for group in groups]
    if not all(records):
        raise InputError(f"{redact(before.location)} has no curves yet. Run `curvepanel smooth`.")
    curves, *covariates = (each["fingerprint"] for each in records)
    return groups, model_fingerprint(curves, model, covariates)


@spilling()
def fit_stage(writer: Writer, config: Config) -> dict[str, Any]:
    before, models = writer.head, config.models
    if not read_record(field_view(before), "curves"):
        raise InputError(f"{redact(before.location)} has no curves yet. Run `curvepanel smooth`.")
    wanted = {name: _inputs(before, config, model) for name, model in models.items()}
    records = {name: read_record(before, f"models/{name}") for name in models}
    due = [
        name
        for name, each in records.items()
        if (each.get("inputs"), each.get("fingerprint")) != wanted[name]
    ]
    summary: dict[str, Any] = {"changed": bool(due)}
    if due:
        transaction, patched, kept = Transaction(writer), [0], set()
        for group in dict.fromkeys(
            wanted[name][0][0] for name in due
        ):  # a field's models share its operators
            view = view_of(before, group)
            source, own = stored_source(view), {}
            for name in (name for name in due if wanted[name][0][0] == group):
                fitted = fit_model(source, name, models[name])
                if operators := spec_of(fitted).operators:
                    own |= {
                        f"{key}_{name}": each
                        for key, each in operators(source, models[name].keywords).items()
                    }
                found = describe_model(fitted) | ({"field": field_of(view).name} if config.fields else {})
                records[name] = make_record("fit", models[name].parameters(), before, *wanted[name], found)
                write_dataset(transaction, f"models/{name}", fitted.assign_attrs(as_attrs(records[name])))
                del fitted  # before the next is fitted
            patched += [gram.patched for _, gram in source.cache.items(GRAM)]
            kept.update(_keep_operators(transaction, view, source, own))
        summary |= {"patched_periods": max(patched), "operators": sorted(kept)}
        parameters = {name: models[name].parameters() for name in due}
        inputs = list(dict.fromkeys(group for name in due for group in wanted[name][0]))
        content = fingerprint({name: each for name, (_, each) in wanted.items()})
        transaction.commit(
            f"Fit {', '.join(due)}", make_record("fit", parameters, before, inputs, content, summary)
        )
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
    transaction: Transaction, before: Snapshot, source: Source, own: dict[str, Array]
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
    curves = read_record(before, "curves")["fingerprint"]
    record = make_record("fit", {}, before, [before.path("curves")], curves, {"operators": sorted(variables)})
    attrs = as_attrs(record) | {"layout": before.attrs("curves")["layout"]}
    current = read_record(before, "operators").get("fingerprint") == curves
    current = current and before.attrs("operators")["layout"] == attrs["layout"]
    write_dataset(
        transaction, before.path("operators"), kept.assign_attrs(attrs), replace=long or not current
    )
    return sorted(variables)


def _whole(source: Source, selection: Selection) -> Panel | None:
    """The panel of all the usable periods and series, if that is what was selected."""
    panel = as_panel(source, fill=selection.fill, scale=selection.scaled)
    return panel if panel.selection == selection and selection.fill != "none" else None
