"""The table within a JSON document, wherever it lies and whichever way it is turned."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from .layout import cell_kind

Record = dict[str, Any]
DEEPEST = 6


def _is_time(key: str) -> bool:
    return cell_kind(key) in ("date", "stamp") or (key.isdecimal() and len(key) >= 8)


def _is_flat(cells: Any) -> bool:
    return not any(isinstance(each, list | dict) for each in cells)


def _rows(node: Any) -> list[Any]:
    """The records or rows that a node is, if it is a table."""
    if isinstance(node, list):
        records = all(isinstance(each, dict) for each in node)
        return node if records or all(isinstance(each, list) and _is_flat(each) for each in node) else []
    if not isinstance(node, dict) or not node:
        return []
    if (
        isinstance(node.get("columns"), list)
        and (rows := _rows(node.get("data")))
        and isinstance(rows[0], list)
    ):
        names = list(map(str, node["columns"]))
        if isinstance(index := node.get("index"), list):
            names, rows = ["time", *names], [[at, *row] for at, row in zip(index, rows, strict=True)]
        return [dict(zip(names, row, strict=True)) for row in rows]
    if _is_time(next(iter(node))):  # a record, or a value, for each time
        return [
            {"time": at} | (each if isinstance(each, dict) else {"value": each}) for at, each in node.items()
        ]
    if all(isinstance(each, dict) and each and _is_flat(each.values()) for each in node.values()):
        keys = list(dict.fromkeys(key for each in node.values() for key in each))
        if _is_time(keys[0]) or keys[0] == "0":  # a column for each name
            rows = [{name: each.get(key) for name, each in node.items()} for key in keys]
            return (
                rows if keys[0] == "0" else [{"time": at} | row for at, row in zip(keys, rows, strict=True)]
            )
    columns = {name: each for name, each in node.items() if isinstance(each, list) and _is_flat(each)}
    if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return []


def _tables(node: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    if rows := _rows(node):
        yield path, rows
    elif isinstance(node, dict) and len(path) < DEEPEST:
        for key, each in node.items():
            yield from _tables(each, (*path, key))


def _flattened(record: Record) -> Record:
    """Inner records' cells under their own keys, with the outer key before any that would be there twice."""
    inner = {key: each for key, each in record.items() if isinstance(each, dict)}
    if not inner:
        return record
    counts = Counter([*record, *(name for each in inner.values() for name in each)])
    cells = ((key, name, cell) for key, each in inner.items() for name, cell in each.items())
    outer = {key: each for key, each in record.items() if key not in inner}
    return outer | {name if counts[name] == 1 else f"{key}.{name}": cell for key, name, cell in cells}


def document_rows(data: bytes) -> tuple[list[Any], list[str]]:
    """The records or rows of the longest table, and the keys of the others that are not read.

    Tables side by side with the same columns are one, and their keys name its series.
    """
    try:
        tables = dict(_tables(json.loads(data), ()))
    except (ValueError, RecursionError):
        return [], []
    if not tables:
        return [], []
    longest = max(tables, key=lambda path: len(tables[path]))
    rows, alike = tables[longest], [longest]
    if isinstance(rows[0], dict):
        alike = [
            path
            for path, each in tables.items()
            if path[:-1] == longest[:-1] and isinstance(each[0], dict) and each[0].keys() == rows[0].keys()
        ]
        if len(alike) > 1:
            rows = [{"series": path[-1]} | row for path in alike for row in tables[path]]
        rows = list(map(_flattened, rows))
    return rows, [".".join(path) for path, each in tables.items() if path not in alike and len(each) > 1]
