"""Data handed over in Python, made into files in memory so that it is hashed and read like any other."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import polars as pl
import xarray as xr

from ... import InputError
from ..files import RawFile
from .cubes import cube_frames
from .source import Source


def _column(name: str, column: Any) -> pl.Series:
    """Polars' own conversion needs pyarrow."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return pl.Series(name, column.dt.tz_convert(None).to_numpy("M8[ns]")).dt.replace_time_zone("UTC")
    if (kind := column.dtype.kind) in "Mm":
        return pl.Series(name, column.to_numpy(f"{kind}8[ns]"))
    if kind in "iufb":
        return pl.Series(
            name, column.to_numpy(float, na_value=float("nan")) if column.hasnans else column.to_numpy()
        )
    codes, distinct = pd.factorize(column)
    return pl.Series(name, [*map(str, distinct), None], pl.String).gather(codes % (len(distinct) + 1))


def _from_pandas(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.columns.nlevels > 1 or not frame.columns.is_unique:
        raise InputError(
            "data has several columns of one name. Select one level first, as in frame['Close']."
        )
    columns = [_column(str(name), column) for name, column in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or index.dtype.kind not in "iu"):
            columns.insert(0, _column(f"index_{level}" if name is None else str(name), pd.Series(index)))
    return pl.DataFrame(columns)


def _from_cube(cube: Any, name: str, fields: Sequence[Source]) -> pl.DataFrame:
    """With a column for the variable of each field."""
    variables = {str(each.value): each for each in fields if isinstance(cube, xr.Dataset)} or {"": fields[0]}
    frames = [
        pl.concat(list(cube_frames(cube, each, name, 2**22)) or [pl.DataFrame()])
        for each in variables.values()
    ]
    return pl.concat(frames, how="align") if len(frames) > 1 else frames[0]


def frame_files(source: Source, fields: Sequence[Source]) -> list[RawFile]:
    several = isinstance(source.data, Mapping) and not isinstance(source.data, xr.Dataset)
    files = []
    for name, data in source.data.items() if several else [("data", source.data)]:
        if isinstance(data, xr.DataArray | xr.Dataset):
            data = _from_cube(data, str(name), fields)
        elif isinstance(data, pd.DataFrame | pd.Series):
            data = _from_pandas(data)
        elif not isinstance(data, pl.DataFrame | pl.LazyFrame):
            raise InputError(
                f"data under [source] cannot be a {type(data).__name__}. "
                "Give a pandas or Polars frame or a DataArray, or name files with files."
            )
        packed = io.BytesIO()
        data.lazy().collect().rechunk().write_parquet(packed, compression="lz4", statistics=False)
        files.append(RawFile(f"python://{name}", str(name), packed.tell(), "", 0.0, data=packed.getvalue()))
    return files
