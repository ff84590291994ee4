"""Columns that spaces line up, in which a blank is a cell too."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

Spans = tuple[tuple[int, int], ...]


def whole_names(rows: Sequence[list[str]], lines: list[str]) -> list[list[str]]:
    """The rows, with a header of too many words parted only at wider gaps, as "New York  Ohio" must be."""
    width = Counter(len(row) for row in rows if row).most_common(1)[0][0]
    mended = list(rows)
    for at, row in enumerate(rows):
        names = re.split(r"\s{2,}", lines[at].strip())
        if len(row) > width >= len(names) >= width - 1 and not any(name[0].isdigit() for name in names):
            mended[at] = names
    return mended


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
