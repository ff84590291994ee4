"""Sentences, tables, JSON and progress bars. Users' text is never read as markup."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def plain(text: str) -> str:
    """Control characters, which a name in a file may hold, written out so that no terminal obeys them."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def emit(result: dict[str, Any], lines: Iterable[str], as_json: bool) -> None:
    print(json.dumps(result, default=str) if as_json else plain("\n".join(lines)), flush=True)


def fail(message: str, status: int, as_json: bool) -> int:
    from ..pipelines.config.words import redact

    print(plain(f"Error: {redact(message)}"), file=sys.stderr)
    if as_json:
        print(json.dumps({"error": redact(message), "status": status}))
    return status


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]], indent: int = 2) -> list[str]:
    """Lines with text to the left and numbers to the right."""
    rows = list(rows)
    cells = [list(columns), *([_cell(each) for each in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    text = [any(isinstance(row[index], str) for row in rows) for index in range(len(columns))]
    pads = [str.ljust if left else str.rjust for left in text]
    lines = (
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in cells
    )
    return [" " * indent + line.rstrip() for line in lines]


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


@contextmanager
def progress_bars(hidden: bool = False) -> Iterator[None]:
    """On a terminal, a bar for each step of the engines started meanwhile."""
    if hidden or not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    from ..pipelines.execution.engine import watching

    with Progress(console=Console(stderr=True), transient=True) as bars:
        steps = {"starting": bars.add_task("starting", total=None)}

        def update(what: str, done: int, total: int) -> None:
            bars.update(steps["starting"], visible=False)
            if what not in steps:
                steps[what] = bars.add_task(what)
            bars.update(steps[what], completed=done, total=total)

        token = watching.set(update)
        try:
            yield
        finally:
            watching.reset(token)
