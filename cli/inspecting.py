"""Commands that read a store."""

from typing import Annotated

from cyclopts import Parameter

from .options import At, Json, StorePath
from .output import emit, table


def show(
    store: StorePath,
    name: Annotated[str | None, Parameter(help="One model; by default all.")] = None,
    /,
    *,
    at: At = None,
    json: Json = False,
) -> None:
    """Say what a store holds, with each model's evidence."""
    from ..pipelines.report.summary import describe_store, evidence_tables, summary_lines
    from ..pipelines.store import open as open_store

    opened = open_store(store, at)
    summary = describe_store(opened._at)
    models = {each: opened._unread("models", each, "fit") for each in ([name] if name else opened.models)}
    summary["evidence"] = evidence = {each: evidence_tables(model) for each, model in models.items()}
    if name:
        summary = {key: summary[key] for key in ("store", "snapshot", "evidence")} | {
            "fit": {"models": {name: summary["fit"]["models"][name]}}
        }
    lines = list(summary_lines(summary))
    for each, tables in evidence.items():
        lines += ["", f"Evidence for {each}"]
        for one in tables:
            lines += ([f"  {one['title']}"] if one["title"] else []) + table(one["columns"], one["rows"])
            lines += [f"  and {one['more']:,} more rows"] if one["more"] else []
        lines.append(f"  {models[each].attrs['conclusion']}")
    emit(summary, lines, json)


def log(store: StorePath, /, *, at: At = None, json: Json = False) -> None:
    """List a store's commits, newest first."""
    from ..pipelines.store import open as open_store

    commits = open_store(store, at).log()
    rows = [[each["snapshot"], each["time"][:19], each["stage"], each["message"]] for each in commits]
    emit({"commits": commits}, table(["snapshot", "time (UTC)", "stage", "what"], rows, 0), json)


COMMANDS = (show, log)
