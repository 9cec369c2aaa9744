"""pandas and Polars frames, Arrow tables and Parquet files to a table."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from sparecast.core.errors import DataError, quoted
from sparecast.data import limits
from sparecast.data.formats.source import Source
from sparecast.data.formats.table import Array, Table, texts


def read_frame(frame: Any) -> Table:
    return _table("the frame", *columns_of(_with_objects_as_text(frame) if is_polars(frame) else frame))


def is_polars(frame: Any) -> bool:
    return type(frame).__module__.startswith("polars")


def columns_of(frame: Any) -> tuple[list[str], list[Array]]:
    """`predict` calls this for every frame, so what only the full reader needs is left to `read_frame`."""
    name = "the frame"
    if hasattr(frame, "to_frame"):  # a series
        frame = frame.to_frame(frame.name or "y")
    if isinstance(frame, pd.DataFrame):
        limits.check_table(name, *frame.shape)
        named = _with_index(frame)
        names = ["/".join(map(str, title)) if isinstance(title, tuple) else str(title) for title, _ in named]
        return names, [_from_pandas(column) for _, column in named]
    if is_polars(frame):
        frame = _without_128_bits(_collected(frame)).to_arrow()
    if not isinstance(frame, pa.Table):
        raise DataError(f"Expected a path, or a pandas or Polars frame, but got {type(frame).__name__}.")
    limits.check_table(name, *frame.shape)
    return frame.column_names, frame.columns


def _with_index(frame: pd.DataFrame) -> list[tuple[Any, Any]]:
    named = [(title, frame.iloc[:, at]) for at, title in enumerate(frame.columns)]
    for level, title in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        # An unnamed integer index is only what is left of the row numbers after filtering or sorting.
        if title not in frame.columns and (title is not None or not pd.api.types.is_integer_dtype(index)):
            named.insert(0, (title if title is not None else "time" if index.dtype.kind == "m" else "index", index))
    return named


def _collected(frame: Any) -> Any:
    return frame.collect() if hasattr(frame, "collect") else frame


def _without_128_bits(frame: Any) -> Any:
    """Arrow has no such integers. They go as 64 bits where they fit, and else as text, which keeps an id exact."""
    for title, kind in frame.schema.items():
        if (kind.is_integer() or kind.is_nested()) and "Int128" in str(kind):
            import polars as pl

            if kind.is_nested():  # never a time, an id or a value
                column = pl.lit(None, pl.List(pl.Null)).alias(title)
            elif (column := frame[title].cast(pl.Int64, strict=False)).null_count() > frame[title].null_count():
                column = frame[title].cast(pl.String)
            frame = frame.with_columns(column)
    return frame


def _with_objects_as_text(frame: Any) -> Any:
    """Arrow would get the addresses of a Polars column of Python objects."""
    import polars as pl

    frame = _collected(frame.to_frame(frame.name or "y") if hasattr(frame, "to_frame") else frame)
    if not isinstance(frame, pl.DataFrame):
        raise DataError(f"Expected a path, or a pandas or Polars frame, but got {type(frame).__name__}.")
    objects = [column for column in frame if column.dtype == pl.Object]
    return frame.with_columns(pl.Series(column.name, _as_text(column.to_list())) for column in objects)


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
        table.validate(full=True)  # damaged text would otherwise fail wherever it is first used
        named = [
            (title, column)
            for title, column in zip(table.column_names, table.columns, strict=True)
            if not (title.startswith("__index_level_") and pa.types.is_integer(column.type))
        ]
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise DataError(
            f"{source.name} cannot be read as Parquet ({quoted(str(error).strip(), 200)}). Get the file again."
        ) from None
    return _table(source.name, [title for title, _ in named], [column for _, column in named])


def _table(name: str, names: list[str], arrays: list[Array]) -> Table:
    arrays = [_within_calendar(_without_extension(array)) for array in arrays]
    return Table.of(name, names, arrays, lambda row: f"{name}, row {row + 1}")


def _within_calendar(array: Array) -> Array:
    """Python has no date past the year 9999. As text, such a cell can be shown in an error, or left unused."""
    if pa.types.is_timestamp(array.type) or pa.types.is_date(array.type):
        try:
            pc.min_max(array).as_py()
        except pa.ArrowInvalid:  # an unknown zone, which is named if the column is used
            return array
        except (OverflowError, ValueError):
            return array.cast(pa.large_string())
    return array


def _without_extension(array: Array) -> Array:
    """Arrow computes nothing on extension types. Periods become their starts, and intervals or UUIDs become text."""
    if pa.types.is_dictionary(array.type) and isinstance(array.type.value_type, pa.BaseExtensionType):
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        return _without_extension(array.dictionary).take(array.indices)
    if not isinstance(array.type, pa.BaseExtensionType):
        return array
    if array.type.extension_name.startswith("pandas."):
        column = pd.Series(array.type.to_pandas_dtype().__from_arrow__(array))
        return _from_pandas(column) if isinstance(column.dtype, pd.PeriodDtype) else _as_text(column)
    return _as_text(array.to_pylist())


def _from_pandas(column: Any) -> Array:
    values = column.array
    if isinstance(column.dtype, pd.PeriodDtype):
        values = values.to_timestamp()
    elif isinstance(column.dtype, pd.SparseDtype):
        values = values.to_dense()
    # Arrow would move Python datetimes with different offsets to the zone of the first, so those go as text.
    if column.dtype != object or pd.api.types.infer_dtype(values) != "datetime":
        try:
            return pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            pass
    return _as_text(values)


def _as_text(values: Iterable[Any]) -> Array:
    return texts(["" if pd.isna(value) is True else str(value).encode(errors="replace").decode() for value in values])
