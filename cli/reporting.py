"""The command that writes the report."""

from typing import Annotated

from cyclopts import Parameter

from .options import At, Json, StorePath
from .output import emit


def report(
    store: StorePath,
    /,
    *,
    output: Annotated[str, Parameter(name=["--output", "-o"], help="The page to write.")] = "report.html",
    at: At = None,
    json: Json = False,
) -> None:
    """Write one HTML page with a store's findings, figures and lineage."""
    from ..pipelines.config.words import redact
    from ..pipelines.reporting import report as write_report
    from ..pipelines.store import open as open_store

    opened = open_store(store, at)
    path = write_report(opened, output)
    size = path.stat().st_size
    result = {
        "store": redact(opened._at.location),
        "snapshot": opened.snapshot,
        "report": str(path),
        "bytes": size,
    }
    emit(result, [f"Wrote {path} ({size / 1000:,.0f} kB) from snapshot {opened.snapshot}."], json)


COMMANDS = (report,)
