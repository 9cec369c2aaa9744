"""pandas and Polars frames, Arrow tables and Parquet files to a table."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from sparecast.core.errors import DataError
from sparecast.data import limits
from sparecast.data.formats.source import Source
from sparecast.data.formats.table import Array, Table, texts


def read_frame(frame: Any) -> Table:
    return _table("the frame", *columns_of(frame))


def is_polars(frame: Any) -> bool:
    return type(frame).__module__.startswith("polars")


def columns_of(frame: Any) -> tuple[list[str], list[Array]]:
    name = "the frame"
    if hasattr(frame, "to_frame"):  # a series
        frame = frame.to_frame(frame.name or "y")
    if isinstance(frame, pd.DataFrame):
        limits.check_table(name, *frame.shape)
        named = [(title, frame.iloc[:, at]) for at, title in enumerate(frame.columns)]
        for level, title in reversed(list(enumerate(frame.index.names))):
            index = frame.index.get_level_values(level)
            # An unnamed integer index is only what is left of the row numbers after filtering or sorting.
            if title not in frame.columns and (title is not None or not pd.api.types.is_integer_dtype(index)):
                named.insert(0, (title if title is not None else "time" if index.dtype.kind == "m" else "index", index))
        names = ["/".join(map(str, title)) if isinstance(title, tuple) else str(title) for title, _ in named]
        return names, [_from_pandas(column) for _, column in named]
    if is_polars(frame):
        frame = (frame.collect() if hasattr(frame, "collect") else frame).to_arrow()
    if not isinstance(frame, pa.Table):
        raise DataError(f"Expected a path, or a pandas or Polars frame, but got {type(frame).__name__}.")
    limits.check_table(name, *frame.shape)
    return frame.column_names, frame.columns


def read_parquet(source: Source) -> Table:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.content))
        metadata = file.metadata
        limits.check_table(source.name, metadata.num_rows, metadata.num_columns)
        if sum(metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)) > limits.FILE_BYTES:
            raise DataError(
                f"{source.name} unpacks to more than {limits.FILE_BYTES // 2**20:,} MiB, the limit. Split it."
            )
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{source.name} cannot be read as Parquet ({error}). Get the file again.") from None
    named = [
        (title, _from_pandas(column.to_pandas()) if isinstance(column.type, pa.BaseExtensionType) else column)
        for title, column in zip(table.column_names, table.columns, strict=True)
        if not (title.startswith("__index_level_") and pa.types.is_integer(column.type))
    ]
    return _table(source.name, [title for title, _ in named], [column for _, column in named])


def _table(name: str, names: list[str], arrays: list[Array]) -> Table:
    return Table.of(name, names, arrays, lambda row: f"{name}, row {row + 1}")


def _from_pandas(column: Any) -> Array:
    values = column.array
    if isinstance(column.dtype, pd.PeriodDtype):
        values = values.to_timestamp()
    # Arrow would move Python datetimes with different offsets to the zone of the first, so those go as text.
    if column.dtype != object or pd.api.types.infer_dtype(values) != "datetime":
        try:
            return pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    return texts(["" if pd.isna(value) is True else str(value) for value in values])
