"""Many forecasts as Arrow IPC, where JSON would cost more than the forecasts do."""

import struct
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from starlette.datastructures import QueryParams

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.covariates import Covariate, Design
from sparecast.core.errors import InputError, counted, listed, quoted
from sparecast.core.text import number_or_text
from sparecast.edge.results import Forecasts
from sparecast.serving import limits

MEDIA_TYPE = "application/vnd.apache.arrow.stream"
_COLUMNS, _COVARIATE = ("series", "history", "time"), "covariates."
_FILE_MAGIC = b"ARROW1\0\0"


def read_table(content: bytes, design: Design) -> Any:
    buffer = pa.py_buffer(content).slice(len(_FILE_MAGIC) * content.startswith(_FILE_MAGIC))  # a file holds a stream
    try:
        for count, message in enumerate(pa.MessageReader.open_stream(buffer)):
            if count > limits.SERIES // 10:
                raise limits.TooLargeError("body: too many record batches. Send fewer, larger ones.")
            if _is_compressed(message):
                raise InputError("body: compressed Arrow data would get round the size limit. Send it uncompressed.")
        table = pa.ipc.open_stream(buffer).read_all()
        table = table.drop_columns(_index_columns(table))
        names = table.column_names
        lists = [_COVARIATE + covariate.name for covariate in design.covariates]
        with_words = [_COVARIATE + covariate.name for covariate in design.covariates if covariate.words]
        static = [_COVARIATE + name for name in (design.static.columns if design.static else ())]
        if names.count("history") != 1 or len(set(names)) < len(names) or set(names) - {*_COLUMNS, *lists, *static}:
            raise InputError(
                f"body: the columns must be {', '.join(['history', *lists])}, and if needed series and time, but are "
                f"{listed(names)}."
            )
        limits.check_batch(table.num_rows, 1, "series")
        for field in table.schema:
            _check_type(field, field.name in with_words, field.name in static)
        table.validate()
        for name in {"series", "time", *static} & set(names):
            _check_lengths(table[name], name)
        table.validate(full=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, struct.error) as error:
        raise InputError(f"body: not an Arrow IPC stream ({str(error)[:200]!a}).") from None
    return table


def _index_columns(table: Any) -> list[str]:
    """pandas stores the row labels of a filtered frame as a column. One that is named like ours is kept."""
    try:
        named = [name for name in table.schema.pandas_metadata["index_columns"] if isinstance(name, str)]
    except (LookupError, TypeError, ValueError, RecursionError):
        named = []
    labels = (name for name in table.column_names if name in named or name.startswith("__index_level_"))
    return [name for name in labels if name not in _COLUMNS and not name.startswith(_COVARIATE)]


def query_arguments(query: bytes) -> dict[str, Any]:
    """The `level` and `quantiles` of `forecast_many`, from a query such as `level=90&quantiles=0.1,0.9`."""
    parameters = QueryParams(query)
    level = parameters.get("level")
    if level is not None and not level.replace(".", "", 1).isdecimal():
        raise InputError(f"level is a percentage, such as 90, but got {quoted(level)}.")
    # Many clients send a list by repeating its name.
    quantiles = [number_or_text(word) for text in parameters.getlist("quantiles") for word in text.split(",")]
    return {"level": None if level is None else float(level), "quantiles": quantiles or None}


def arguments(table: Any, bundle: Bundle) -> dict[str, Any]:
    """The keyword arguments of `forecast_many`, from the columns of `table`."""
    timezone = bundle.clock.timezone
    histories = _windows(table, "history", bundle.context, bundle.rule.shortest_history)
    keywords: dict[str, Any] = {"histories": histories, "covariates": {}}
    for covariate in bundle.design.covariates:
        if (name := _COVARIATE + covariate.name) in table.column_names:
            keywords["covariates"][covariate.name] = _covariate_windows(table, name, covariate)
    for static in bundle.design.static.columns if bundle.design.static else ():
        if _COVARIATE + static in table.column_names:
            keywords["covariates"][static] = table[_COVARIATE + static].to_pylist()
    for name in {"series", "time"} & set(table.column_names):
        column = table[name]
        if column.null_count:
            raise InputError(f"{name}: it holds a null. Give every row one, or leave the column out.")
        if pa.types.is_temporal(column.type):
            keywords[name] = _local_times(column, timezone)
        elif pa.types.is_integer(column.type) and name == "time":
            keywords[name] = column.to_numpy()
        else:
            keywords[name] = column.to_pylist()
    return keywords


def write_table(table: Any, result: Forecasts) -> bytes:
    columns = {"series": table["series"]} if "series" in table.column_names else {}
    arrays = {"values": result.values, "lower": result.lower, "upper": result.upper, "quantiles": result.quantiles}
    columns |= {name: _nested_lists(values) for name, values in arrays.items() if values is not None}
    columns |= {"route": pa.array(result.routes, pa.string()), "pooled": pa.array(result.pooled, pa.bool_())}
    if any(result.repaired):
        columns |= {"repaired": pa.array(result.repaired, pa.int64())}
    if any(result.deep_failed):
        columns |= {"deep_failed": pa.array(result.deep_failed, pa.bool_())}
    answer = pa.table(columns | {"filled": pa.array(result.filled, pa.int64())})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, answer.schema) as writer:
        writer.write_table(answer)
    return sink.getvalue().to_pybytes()


def _nested_lists(values: Floats) -> Any:
    """A column with a row for each of `values` [n, ...], and a list of fixed size for each further axis."""
    column = values.ravel()
    for size in reversed(values.shape[1:]):
        column = pa.FixedSizeListArray.from_arrays(column, size)
    return column


def _check_type(field: Any, holds_words: bool, is_static: bool) -> None:
    kind, types = field.type, pa.types
    if field.name not in ("series", "time") and not is_static:
        is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
        tests = (types.is_string, types.is_large_string) if holds_words else (types.is_floating, types.is_integer)
        valid = is_list and any(test(kind.value_type) for test in tests)
    else:
        plain = kind.value_type if types.is_dictionary(kind) else kind
        valid = (
            types.is_string(plain)
            or types.is_large_string(plain)
            or types.is_string_view(plain)
            or types.is_integer(kind)
        )
        valid |= field.name == "time" and (types.is_timestamp(kind) or types.is_date(kind))
    if not valid:
        expected = {"series": "text", "time": "timestamps, integer steps or ISO text"}
        otherwise = "text" if is_static else f"a list of {'words' if holds_words else 'numbers'}"
        raise InputError(f"{field.name}: the column must hold {expected.get(field.name, otherwise)}.")


def _covariate_windows(table: Any, name: str, covariate: Covariate) -> Any:
    """As the forecaster takes them in order. The older values that only effects read may be left out."""
    lengths = pc.fill_null(pc.list_value_length(table[name]), 0)
    size = (
        covariate.size
        if pc.max(lengths).as_py() != covariate.size - covariate.older
        else covariate.size - covariate.older
    )
    if covariate.context and (longest := pc.max(lengths).as_py() or 0) > size:  # for a pretrained model
        size = longest
    if covariate.words:
        limits.check_batch(table.num_rows, size, name)
        return table[name].to_pylist()
    return _windows(
        table,
        name,
        size,
        size if covariate.ahead else size - covariate.older * (size == covariate.size),
        exact=covariate.ahead > 0,
    )


def _windows(table: Any, name: str, lags: int, fewest: int, exact: bool = False) -> Floats:
    """[n, lags] from lists of at least `fewest` values, with NaN before the start of a short one."""
    lists = table[name].combine_chunks()
    lengths = np.asarray(pc.fill_null(pc.list_value_length(lists), 0))
    for row in np.flatnonzero(lengths != lags if exact else lengths < fewest):
        needs = f"{'exactly' if exact else 'at least'} {fewest}"
        raise InputError(f"{name}[{row}] has {counted(int(lengths[row]), 'value')}, but this bundle needs {needs}.")
    limits.check_padding(lengths, lags, name)
    values = np.asarray(lists.flatten().cast(pa.float64(), safe=False))
    if (lengths == lags).all():
        return values.reshape(-1, lags)
    offsets = np.arange(-lags, 0)
    windows = values.take(np.cumsum(lengths)[:, None] + offsets, mode="clip")
    windows[offsets < -lengths[:, None]] = np.nan
    return windows


def _local_times(column: Any, timezone: str | None) -> Any:
    try:
        if zone := getattr(column.type, "tz", None):
            column = pc.local_timestamp(column.cast(pa.timestamp(column.type.unit, timezone or zone)))
        return column.to_numpy()
    except (pa.ArrowException, ValueError):
        raise InputError("time: the column's time zone is not known. Use UTC or an IANA name.") from None


def _check_lengths(column: Any, name: str) -> None:
    """Dictionaries and views can repeat one long text many times, so lengths are checked before any text is read."""
    total = 0
    for chunk in column.chunks:
        texts = chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk
        if pa.types.is_string_view(texts.type):
            lengths = np.frombuffer(texts.buffers()[1] or b"", "<u4", 4 * len(texts))[::4]
        elif pa.types.is_string(texts.type) or pa.types.is_large_string(texts.type):
            lengths = np.asarray(pc.fill_null(pc.binary_length(texts), 0))
        else:
            return
        total += int(lengths.sum()) + len(texts)
        if lengths.max(initial=0) > 4 * limits.ID_LENGTH or total > limits.ARROW_BYTES:
            raise limits.TooLargeError(f"{name}: its texts are too long. The limit is {limits.ID_LENGTH:,} characters.")


def _is_compressed(message: Any) -> bool:
    """pyarrow does not say, so look for the field in the message's flatbuffer, as Arrow's Message.fbs lays it out."""
    data = message.metadata.to_pybytes()

    def field(table: int, slot: int) -> int | None:
        layout = table - struct.unpack_from("<i", data, table)[0]
        if 4 + 2 * slot >= struct.unpack_from("<H", data, layout)[0]:
            return None
        offset = struct.unpack_from("<H", data, layout + 4 + 2 * slot)[0]
        return table + offset + struct.unpack_from("<I", data, table + offset)[0] if offset else None

    if message.type not in ("record batch", "dictionary"):
        return False
    batch = field(struct.unpack_from("<I", data)[0], 2)
    batch = field(batch, 1) if batch and message.type == "dictionary" else batch
    return (batch is not None and field(batch, 3) is not None) or b"experimental_compression" in data
