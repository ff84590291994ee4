"""What the tests of the readers share."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

import curvepanel as cp
from curvepanel.storage.files import find_files
from curvepanel.storage.readers.prepare import located
from curvepanel.storage.readers.read import read_rows
from curvepanel.storage.readers.rows import Tally
from curvepanel.storage.readers.source import Source


def read(path, content=None, *, batch_bytes=2**20, **keys):
    """Write a file, if given its content, and read its `rows` of (series, time, [point,] value)."""
    path = Path(path)
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    source, tally, rows = located(Source(files=str(path), **keys), path.parent), Tally(), []
    for file in find_files(source.patterns, path.parent):
        zone = source.timezone or "UTC"
        for batch in read_rows(file, source, tally, timezone=zone, batch_bytes=batch_bytes, identify=False):
            times = batch.time.tolist() if batch.counted else list(map(stamp, batch.time))
            points = [] if batch.point is None else [batch.point.tolist()]
            names = [batch.names[each] for each in batch.series]
            rows += zip(names, times, *points, batch.value.tolist(), strict=True)
    columns = {"names": [row[0] for row in rows], "times": [row[1] for row in rows]}
    return SimpleNamespace(rows=rows, values=[row[-1] for row in rows], tally=tally, **columns)


def stamp(nanoseconds):
    """As in "2024-03-01 09:30", with seconds and their fraction only where there are any."""
    text = str(np.datetime64(int(nanoseconds), "ns")).replace("T", " ")
    return text.rstrip("0").rstrip(".").removesuffix(":00")


def ingest(folder, source, curves=None, store="test.store"):
    """Ingest alone: the stage's summary, and the observations in memory."""
    from curvepanel.pipelines.run import Options, load_config, run_stages

    config = load_config(
        {"store": str(folder / store), "source": {"settle": 0} | source, "curves": curves or {}}
    )
    config._folder = folder
    summary = run_stages(config, ["ingest"], Options())["ingest"]
    return summary, cp.open(folder / store).observations().load()
