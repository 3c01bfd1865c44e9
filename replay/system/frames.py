"""Data frames that users pass in, and that we write out."""

import io
from typing import Any

import polars as pl
import pyarrow as pa

from replay.errors import ReplayError
from replay.system.forks import check_process


def as_arrow(frame: Any) -> pa.Table:
    try:
        frame = frame.collect() if isinstance(frame, pl.LazyFrame) else frame
        return frame.to_arrow() if isinstance(frame, pl.DataFrame) else pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise ReplayError(
            f"The {type(frame).__name__} cannot be read as a table ({error}). Give a Polars, "
            "pandas or Arrow table with one type in each column."
        ) from None


def as_polars(frame: Any) -> pl.DataFrame:
    check_process()
    return frame if isinstance(frame, pl.DataFrame) else pl.DataFrame(as_arrow(frame))


def parquet_bytes(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()
