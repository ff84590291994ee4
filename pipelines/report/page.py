"""One HTML page about a store, which needs no script and no network."""

import base64
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2

from ... import __version__
from ...storage.store.fields import view_of, views
from ...storage.store.lineage import FOLDERS, Record, results_in
from ...storage.urls import redact
from ..config.words import counted, listed, printable
from ..methods.common.spec import Chart
from .charts import INCHES, to_svg
from .contents import Contents
from .forecast_figures import backtest_tables
from .provenance import files_table, outdated, steps
from .style import heading
from .summary import SECTIONS, describe_store, evidence_tables, fitted_to, shared_remarks
from .tables import Table

WARNING = "Warning: "


def render(contents: Contents) -> str:
    snapshot = contents.snapshot
    summary, records = describe_store(snapshot), results_in(snapshot)
    data = [
        line
        for stage in ("ingest", "smooth")
        if stage in summary
        for line in SECTIONS[stage][1](summary[stage])
    ]
    data += [
        WARNING + each
        for view in views(snapshot).values()
        for each in records[view.path("observations")]["summary"].get("checks", ())
    ]
    stale = [group for group in outdated(view_of(snapshot, ""), records) if not group.endswith("operators")]
    models = [_model(contents, name, records) for name in contents.names]
    return _template().render(
        title=re.split(r"[/\\]", redact(snapshot.location).rstrip("/\\"))[-1],
        snapshot=snapshot.id,
        made=max(record.get("made", "") for record in records.values())[:16].replace("T", " "),
        panel=summary["ingest"]["panel"],
        facts=_facts(summary),
        stale=listed(stale, 6),
        data=_sentences(data),
        charts=list(contents.data_charts()),
        models=models,
        shared=_take_shared(models),
        steps=list(steps(records)),
        files=files_table(snapshot),
        version=__version__,
        size=[round(100 * inches) for inches in INCHES],
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["picture"] = _picture
    return environment.get_template("page.html.j2")


def _picture(chart: Chart) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(to_svg(chart).encode()).decode()


def _sentences(lines: Iterable[str]) -> dict[str, list[str]]:
    lines = list(dict.fromkeys(line.strip() for line in lines))
    return {
        "notes": [line for line in lines if not line.startswith(WARNING)],
        "warnings": [line.removeprefix(WARNING) for line in lines if line.startswith(WARNING)],
    }


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    panel = summary["ingest"]["panel"]
    facts = [
        (f"{panel['series']:,}", "series"),
        (f"{panel['periods']:,}", counted(panel["periods"], "period").split()[1]),
        (f"{panel['points']:,}", counted(panel["points"], "point").split()[1] + " a period"),
    ]
    if curves := summary.get("smooth", {}).get("curves"):
        share = 1000 * curves["ok"] // sum(curves.values()) / 10  # rounded down: 100% means all
        facts.append((f"{share:g}%", "of curves usable"))
    return facts


def _model(contents: Contents, name: str, records: dict[str, Record]) -> dict[str, Any]:
    """A model with its forecast and its backtest, as far as it has them."""
    parts, method, shape = [], "", ""
    for folder in FOLDERS:
        if (dataset := contents.group(f"{folder}/{name}")) is None:
            continue
        part = {key: json.loads(dataset.attrs.get(key, "[]")) for key in ("notes", "warnings")}
        part |= {"title": heading(folder[:-1]), "conclusion": dataset.attrs.get("conclusion", "")}
        part |= {"charts": contents.charts(folder, name), "tables": [], "evidence": []}
        if folder == "models":
            shape = fitted_to(records[f"models/{name}"]["summary"])
            method = dataset.attrs["method"]
            part["evidence"] = [_evidence(each) for each in evidence_tables(dataset)]
        elif folder == "backtests":
            part["tables"] = list(backtest_tables(dataset))
        parts.append(part)
    return {"name": name, "method": method, "shape": shape, "parts": parts}


def _take_shared(models: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Take the notes and warnings that several models share out of their parts."""
    shared = {}
    for folder in FOLDERS:
        title = heading(folder[:-1])
        parts = {model["name"]: part for model in models for part in model["parts"] if part["title"] == title}
        own, common = shared_remarks(parts)
        for name, part in parts.items():
            part.update(own[name])
        shared |= {
            names if folder == "models" else f"{names}: {folder}": each for names, each in common.items()
        }
    return shared


def _evidence(table: dict[str, Any]) -> Table:
    note = f"And {counted(table['more'], 'more row')}." if table["more"] else ""
    return Table(heading(table["title"]), [heading(each) for each in table["columns"]], table["rows"], note)
