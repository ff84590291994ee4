"""The text of a `panel.toml`, with its comments."""

import json
import re
from typing import Any

Keys = dict[str, Any]
COMMENTS = {
    "files": "{series} and {date} capture parts of a path",
    "name": "of the one series",
    "time": "a column, several, or a position counted from 0",
    "series": "the column that names the series",
    "point": "the column of positions along the curve",
    "value": "a column, or two for their middle",
    "columns": 'what the headers are: "points", "series" or "times"',
    "format": "of times that are bare numbers",
    "dayfirst": "whether 03/04 is 3 April",
    "missing": "cells that mean no value",
    "timezone": "of stamps that carry none",
    "curves.timezone": "where days begin",
    "stamp": "bars are labelled by their end",
    "period": "one curve each: an exchange, or day, week, month, year",
    "step": "one point each",
    "hours": "rows outside them are set aside, and counted",
    "kind": "sets how rows combine, what a gap means, and the transform",
    "transform": "none, log, log1p, logit, cumulative-return",
    "basis": "bspline, fourier, natural-spline",
    "fill": "a step without a trade keeps the last price",
    "method": "further keys are the keywords of the method",
}


def _toml(value: Any) -> str:
    if isinstance(value, list):
        items = list(map(_toml, value))
        short = f"[{', '.join(items)}]"
        return short if len(short) < 90 else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value).lower()


def config_text(store: str, tables: dict[str, Keys], assumed: list[str], idle: dict[str, str]) -> str:
    """A table that is `idle`, for the reason given, is written as a comment."""
    lines = ["# Written by `curvepanel init`."]
    lines += ["# Assumed: " + re.sub(r"[\x00-\x1f\x7f]", " ", each) for each in assumed]
    lines += ["", f"store = {_toml(store)}"]
    for name, keys in ((name, keys) for name, keys in tables.items() if keys):
        off = "# " if name in idle else ""
        heading = ".".join(each if each.isascii() else _toml(each) for each in name.split("."))
        lines += ["", *([f"# No model yet: {idle[name]}."] if off else []), f"{off}[{heading}]"]
        for key, value in ((key, value) for key, value in keys.items() if value is not None):
            line, comment = f"{off}{key} = {_toml(value)}", COMMENTS.get(f"{name}.{key}", COMMENTS.get(key))
            lines.append(f"{line:<34}  # {comment}" if comment else line)
    # Under an ASCII locale, a path's other letters come as their bytes.
    return ("\n".join(lines) + "\n").encode("utf-8", "surrogateescape").decode("utf-8", "replace")
