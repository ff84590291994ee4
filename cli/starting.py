"""The command that writes a first panel.toml."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from .options import Json
from .output import emit, table


def init(
    files: Annotated[list[str], Parameter(help="Files, folders, patterns or URLs.")],
    /,
    *,
    out: Annotated[Path, Parameter(help="The file to write.")] = Path("panel.toml"),
    keys: Annotated[
        list[str] | None,
        Parameter(name="--set", help="A key of [source] or [curves], as in value=close. May be repeated."),
    ] = None,
    force: Annotated[bool, Parameter(help="Replace the file if it exists.")] = False,
    json: Json = False,
) -> None:
    """Look at raw files, and write a panel.toml that reads them."""
    from ..pipelines.methods.common.registry import offers
    from ..pipelines.onboarding.init import start

    found = start(files, out, keys or [], force, offers())
    emit(found, _lines(found), json)


def _columns(given: Any) -> str:
    parts = given if isinstance(given, list) else [given]
    return " and ".join(f"column {each}" if isinstance(each, int) else f'"{each}"' for each in parts)


def _lines(found: dict[str, Any]) -> Iterator[str]:
    source, curves = found["tables"]["source"], found["tables"].get("curves", {})
    files = source["files"]
    looked = (
        f", of which {found['files_read']} were looked at" if found["files_read"] < found["files"] else ""
    )
    yield "Found"
    yield f"  files   {found['files']:,}{looked}" + (f": {files}" if isinstance(files, str) else "")
    origin = f" (from {_columns(source['series'])})" if "series" in source else ""
    some = " in those" if looked and ("series" in source or source.get("columns") == "series") else ""
    yield f"  series  {found['series']:,}{some}{origin}: {found['series_names']}"
    yield from (f"  {key:<8}{_columns(source[key])}" for key in ("time", "value") if key in source)
    for name, keys in found["tables"].get("fields", {}).items():
        yield f"  field   {name}" + (f", from {_columns(keys['value'])}" if "value" in keys else "")
    if "columns" in source:
        yield f"  headers {source['columns']}"
    if points := found["points"]:
        yield f"  points  {len(points):,}, from {points[0]:g} to {points[-1]:g}"
    if "period" in curves:
        yield f"  period  {curves['period']}" + (
            f", in steps of {curves['step']}" if "step" in curves else ""
        )
    models = found["tables"].get("models", {}).values()
    for model in models:
        yield f"  model   {model['method']}" + (f", of {model['field']}" if "field" in model else "")
    if not models:
        yield f"  model   none yet: {found['no_model']}"
    for heading, key in (("Assumed", "assumed"), ("Unreadable", "unreadable")):
        yield from [heading, *(f"  {line}" for line in found[key])] if found[key] else ()
    yield "First rows" + (
        f" (times {'in UTC' if found['zone'] == 'UTC' else 'as written'})" if found["zone"] else ""
    )
    cells = [
        [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in row.values()]
        for row in found["rows"]
    ]
    yield from table(list(found["rows"][0]), cells)
    config = found["config"]
    yield f"Wrote {config}. Next: curvepanel run" + (
        f" {shlex.quote(config)}" if config != "panel.toml" else ""
    )


COMMANDS = (init,)
