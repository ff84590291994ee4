"""A look at some of the files, through the same reader that ingest uses."""

from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from ... import InputError
from ...ops.types import Array
from ...storage.files import RawFile
from ...storage.readers.dates import DAY, read_date
from ...storage.readers.prepare import located
from ...storage.readers.read import read_rows
from ...storage.readers.rows import Rows, Tally
from ...storage.readers.source import Source
from ...storage.readers.table import Undecided
from ..config.errors import explain_keyword
from .patterns import ISO_DATE, matching

FILES = 12
ROWS = 24_000_000  # read over all of them
KEPT_SERIES = 24  # of each file
KEPT_ROWS = 150_000  # of each batch
BATCH_BYTES = 2**23


@dataclass(frozen=True)
class Sample:
    files: list[RawFile]  # all that match
    read: list[RawFile]  # those looked at, which the rows' `file` indexes
    rows: pl.DataFrame  # file, series, time, value and perhaps point, of some series in some files
    names: set[str]  # every series seen or captured
    tallies: list[Tally]
    guesses: dict[str, Any]
    assumed: list[str]
    counted: bool
    dated: bool
    whole: bool  # each file looked at was read to its end
    days: Array  # that have rows, by the files' names

    def found(self, key: str) -> Any:
        """What was detected for a key, if the files that show it agree."""
        answers = [tally.found[key] for tally in self.tallies if key in tally.found]
        return answers[0] if answers and all(each == answers[0] for each in answers) else None

    def shows(self, key: str) -> bool:
        return any(key in tally.found for tally in self.tallies)


def sample_files(keys: dict[str, Any], folder: Path) -> Sample:
    """Read files spread over those that `keys`, a `[source]` table, match. Open choices are guessed."""
    guesses: dict[str, Any] = {}
    assumed: list[str] = []
    while True:
        try:
            source = Source(**(keys | guesses))
            return _read(located(source, folder), folder, guesses, assumed)
        except ValidationError as error:
            raise InputError(f"--set: {explain_keyword(error)}") from None
        except Undecided as error:
            if not error.guess or error.guess.keys() & (keys | guesses).keys():
                raise
            guesses |= error.guess
            assumed.append(f"{error.assumed.removesuffix('.')} ({', '.join(error.guess)} under [source]).")


def _read(source: Source, folder: Path, guesses: dict[str, Any], assumed: list[str]) -> Sample:
    files = matching(source.patterns, folder)
    chosen = _chosen(files)
    frames, tallies, names, whole, last = [], [], {file.series for file in files if file.series}, True, None
    for index, file in enumerate(chosen):
        tallies.append(tally := Tally())
        kept: list[str] = []
        zone = source.timezone or "UTC"
        for rows in read_rows(file, source, tally, timezone=zone, batch_bytes=BATCH_BYTES, identify=False):
            own = [rows.names[at] for at in np.unique(rows.series)]
            names.update(own)
            kept = kept if set(kept) & set(own) else own[:KEPT_SERIES]
            if own:
                frames.append(_thinned(rows, kept).with_columns(file=index))
                last = rows
            if tally.rows > ROWS // len(chosen):
                whole = False
                break
    if last is None:
        raise InputError(
            f"{files[0].name} has no row with a time and a value. Check that it is the right file."
        )
    if len({frame.width for frame in frames}) > 1:
        raise InputError(
            "Some of these files hold points of a curve and others do not. Name files of one kind."
        )
    rows = pl.concat(frames)
    days = _days(files, chosen, rows)
    return Sample(
        files, chosen, rows, names, tallies, guesses, assumed, last.counted, last.dated, whole, days
    )


def _chosen(files: list[RawFile]) -> list[RawFile]:
    """Files spread over all, the largest, and those whose path differs from the first's in one place alone.

    The largest show the hours where most stocks are thinly traded, and the others what each place stands for.
    """
    full = [at for at, file in enumerate(files) if file.size] or list(range(len(files)))
    chosen = {full[at] for at in np.linspace(0, len(full) - 1, FILES).round().astype(int)}
    chosen.update(full[:2], sorted(full, key=lambda at: files[at].size)[-2:])
    first, places = files[full[0]].name.split("/"), {}
    for at in reversed(full):
        differ = tuple(one != other for one, other in zip_longest(first, files[at].name.split("/")))
        places |= {differ: at} if sum(differ) == 1 else {}
    return [files[at] for at in sorted(chosen | set(places.values()))]


def _days(files: list[RawFile], chosen: list[RawFile], rows: pl.DataFrame) -> Array:
    """The dates in the files' names, if those that were read hold just that day."""

    def day(file: RawFile) -> int | None:
        found = ISO_DATE.search(file.name)
        return read_date(found[0].replace("_", "-")) if found else None

    middles = rows.group_by("file").agg(
        pl.col("time").median(), span=pl.col("time").max() - pl.col("time").min()
    )
    fit = all(
        day(chosen[at]) == middle // DAY * DAY and span <= DAY for at, middle, span in middles.iter_rows()
    )
    return np.unique([each for each in map(day, files) if each is not None] if fit else []).astype(int)


def _thinned(rows: Rows, kept: list[str]) -> pl.DataFrame:
    at = np.flatnonzero(np.isin(rows.names, kept)[rows.series])
    if len(at) > KEPT_ROWS:  # by chance, since every k-th row would look like a longer step
        at = np.sort(np.append(at[:10], np.random.default_rng(0).choice(at[10:], KEPT_ROWS, replace=False)))
    series = pl.Series(rows.names).gather(rows.series[at])
    points = {} if rows.point is None else {"point": rows.point[at]}
    return pl.DataFrame({"series": series, "time": rows.time[at], **points, "value": rows.value[at]})
