"""Columns that spaces line up, in which a blank is a cell too."""

import re

import numpy as np

Spans = tuple[tuple[int, int], ...]


def column_spans(lines: list[str], width: int) -> Spans:
    """The stretch of each column in the full lines, if no two overlap."""
    found = ([cell.span() for cell in re.finditer(r"\S+", line)] for line in lines)
    if not len(full := np.array([each for each in found if len(each) == width])):
        return ()
    starts, ends = full[..., 0].min(axis=0), full[..., 1].max(axis=0)
    return tuple(zip(starts.tolist(), ends.tolist(), strict=True)) if (ends[:-1] < starts[1:]).all() else ()


def lined_up(line: str, spans: Spans) -> list[str] | None:
    """The cells of a line with blanks, if each lies in the stretch of a column of its own."""
    cells = [""] * len(spans)
    for cell in re.finditer(r"\S+", line):
        under = [at for at, (start, end) in enumerate(spans) if cell.start() < end and start < cell.end()]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = cell[0]
    return cells if cells[0] else None
