"""Runs and stores in sentences."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...storage.store.fields import ONLY, views
from ...storage.store.lineage import read_record
from ...storage.store.repository import Snapshot
from ...storage.urls import redact
from ..config.words import counted, listed
from ..forecast.sentences import backtest_lines, describe_forecasts, forecast_lines

Summary = dict[str, Any]
EVIDENCE_ROWS = 12


def describe_store(snapshot: Snapshot) -> Summary:
    """What a store holds, in the form of a run's summary."""
    described: Summary = {"store": redact(snapshot.location), "snapshot": snapshot.id}
    fields = views(snapshot)
    for stage, describe in (("ingest", _stored_observations), ("smooth", _stored_curves)):
        if found := {name: each for name, view in fields.items() if (each := describe(view))}:
            described[stage] = next(iter(found.values())) | (
                {} if list(fields) == [ONLY] else {"fields": found}
            )
    models = {
        name: read_record(snapshot, f"models/{name}")["summary"] for name in snapshot.children("models")
    }
    return described | ({"fit": {"models": models}} if models else {}) | describe_forecasts(snapshot)


def _stored_observations(view: Snapshot) -> Summary:
    if not (found := read_record(view, "observations").get("summary")):
        return {}
    return {"panel": found["panel"]} | ({"of": found["of"]} if "of" in found else {"read": found["panel"]})


def _stored_curves(view: Snapshot) -> Summary:
    found = read_record(view, "curves").get("summary")
    return {key: found[key] for key in ("basis", "size", "settings", "curves")} if found else {}


def summary_lines(summary: Summary) -> Iterator[str]:
    """Headings, each followed by its indented sentences."""
    for stage, (heading, lines) in SECTIONS.items():
        if stage in summary and (body := list(_gathered(lines, summary[stage]))):
            yield heading + (" (up to date)" if summary[stage].get("changed") is False else "")
            yield from (f"  {line}" for line in body)
    ending = "Nothing to commit. " if summary.get("changed") is False else ""
    yield f"{ending}{summary['store']} is at snapshot {summary['snapshot']}."


def shared_remarks(models: dict[str, Summary]) -> tuple[dict[str, Summary], dict[str, Summary]]:
    """The models with only their own notes and warnings; and the others, under the names that share them."""
    own = {name: model | {"notes": [], "warnings": []} for name, model in models.items()}
    shared: dict[str, Summary] = {}
    for kind in ("notes", "warnings"):
        for text in dict.fromkeys(text for model in models.values() for text in model[kind]):
            names = [name for name, model in models.items() if text in model[kind]]
            title = "All models" if len(names) == len(models) else listed(names, 8)
            place = (
                own[names[0]] if len(names) == 1 else shared.setdefault(title, {"notes": [], "warnings": []})
            )
            place[kind].append(text)
    return own, shared


def _gathered(lines: Callable[[Summary], Iterator[str]], stage: Summary) -> Iterator[str]:
    own, shared = shared_remarks(stage.get("models", {}))
    yield from lines(stage | {"models": own})
    for title, remarks in shared.items():
        yield f"{title}:"
        yield from (f"  {line}" for line in remarks["notes"])
        yield from (f"  Warning: {line}" for line in remarks["warnings"])


def _by_field(lines: Callable[[Summary], Iterator[str]], fields: dict[str, Summary]) -> Iterator[str]:
    """The lines that all the fields share, once; the others under each field's name."""
    found = {name: list(lines(each)) for name, each in fields.items()}
    for name, own in found.items():
        for line in own:
            if not all(line in other for other in found.values()):
                yield f"{name}: {line.strip()}"
            elif name == next(iter(found)):
                yield line


def _ingest_lines(summary: Summary) -> Iterator[str]:
    fields = summary.get("fields", {ONLY: summary})
    yield from _by_field(_observed_lines, {name: each for name, each in fields.items() if "of" not in each})
    yield from (f"{name}: Derived from {each['of']}." for name, each in fields.items() if "of" in each)
    if summary.get("waiting"):
        yield f"Left for the next run, as still being written: {listed(summary['waiting'])}."
    if summary.get("matched") == 0:
        yield "Warning: no file matches files under [source]. The store keeps what it had."
    yield from (f"Warning: {finding}" for finding in summary.get("checks", ()))


def _observed_lines(summary: Summary) -> Iterator[str]:
    panel = summary["panel"]
    if read := summary.get("read"):
        yield f"Read {counted(read['rows'], 'row')} from {counted(read['files'], 'file')}."
        yield from (f"Set aside {counted(count, 'row')}: {why}." for why, count in read["set_aside"].items())
        yield from (f"  {example}" for example in read["examples"])
        yield from read["notes"]
    yield (
        f"{counted(panel['periods'], 'period')} ({panel['first']} to {panel['last']}) by {panel['series']:,} "
        f"series by {counted(panel['points'], 'point')}."
    )
    if short := panel["short_periods"]:
        yield f"{counted(len(short), 'short period')}, such as half days, not missing data: {listed(short)}."
    if panel["strays"]:
        yield f"Set aside {counted(panel['strays'], 'row')} stamped years away from the rest."
    if panel["duplicates"]:
        yield f"Counted {counted(panel['duplicates'], 'exact duplicate')} once."
    if panel["conflicts"]:
        conflicts = counted(panel["conflicts"], "conflict")
        yield f"Settled {conflicts} between rows of one stamp (ties under [source])."
    if panel.get("zeros"):
        yield f"Took {counted(panel['zeros'], 'step')} with no row as no volume."


def _smooth_lines(summary: Summary) -> Iterator[str]:
    return _by_field(_curve_lines, summary.get("fields", {ONLY: summary}))


def _curve_lines(summary: Summary) -> Iterator[str]:
    curves, settings = dict(summary["curves"]), summary["settings"]
    basis = f"{summary['size']} {summary['basis']} functions, penalty {settings['penalty']}"
    basis = basis if summary["size"] > 1 else "one value each"
    yield f"{counted(curves.pop('ok'), 'curve')}: transform {settings['transform']}, {basis}."
    if missing := [f"{count:,} {status}" for status, count in curves.items() if count]:
        yield f"Missing: {', '.join(missing)}."
    if summary.get("changed") and summary["blocks"] < summary["all_blocks"]:
        yield f"Smoothed the {summary['blocks']:,} of {summary['all_blocks']:,} blocks that changed."


def fitted_to(model: Summary) -> str:
    shape = f"{counted(model['periods'], 'period')} by {model['series']:,} series"
    return f"{model['field']}, {shape}" if "field" in model else shape


def _fit_lines(summary: Summary) -> Iterator[str]:
    for name, model in summary["models"].items():
        yield f"{name}: {model['method']} on {fitted_to(model)}"
        yield from (f"  {line}" for line in (model["conclusion"], *model["notes"]))
        yield from (f"  Warning: {line}" for line in model["warnings"])
    if summary.get("patched_periods"):
        yield f"Patched the stored Gram matrix in {counted(summary['patched_periods'], 'period')}."


SECTIONS: dict[str, tuple[str, Callable[[Summary], Iterator[str]]]] = {
    "ingest": ("Observations", _ingest_lines),
    "smooth": ("Curves", _smooth_lines),
    "fit": ("Models", _fit_lines),
    "forecast": ("Forecasts", forecast_lines),
    "backtest": ("Backtests", backtest_lines),
}


def evidence_tables(model: xr.Dataset) -> list[dict[str, Any]]:
    """The first rows of each table of a model's evidence; a variable of two dimensions is a grid."""
    tables = []
    for names in json.loads(model.attrs["evidence"]):
        first = model[names[0]]
        dims = [str(dim) for dim in first.dims]
        if len(dims) == 2:
            header = [f"{dims[0]} \\ {dims[1]}", *map(str, first[dims[1]].values)]
            columns, title = list(first.values.T), names[0]
        else:
            header, columns, title = [dims[0], *names], [model[name].values for name in names], ""
        cells = [np.asarray(column)[:EVIDENCE_ROWS].tolist() for column in (first[dims[0]].values, *columns)]
        rows = [[None if cell != cell else cell for cell in row] for row in zip(*cells, strict=True)]
        tables.append({"title": title, "columns": header, "rows": rows, "more": len(first) - len(rows)})
    return tables
