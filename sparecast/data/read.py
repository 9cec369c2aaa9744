"""The one reader behind every command."""

import os
import re
from dataclasses import replace
from typing import Any

from sparecast import extras
from sparecast.data.dataset import Dataset
from sparecast.data.observations import Observations
from sparecast.data.options import Precedent, ReadOptions
from sparecast.data.regular import to_dataset
from sparecast.data.source import load
from sparecast.data.tidy import read_tidy
from sparecast.errors import DataError

_TSF = re.compile(rb"(?:\s*#[^\r\n]*[\r\n])*\s*@(?:relation|attribute|frequency)\s")
_JSON = re.compile(rb'\s*(?:\[\s*)?\{\s*["}]')


def read(data: Any, options: ReadOptions | None = None, precedent: Precedent | None = None) -> Dataset:
    """`data` is a path, "-" for standard input, or a frame. The kind of file is told from its content."""
    options, precedent = options or ReadOptions(), precedent or Precedent()
    earlier = precedent.reading
    options = replace(
        options,
        na=tuple(dict.fromkeys([*options.na, *earlier.get("na", ())])),
        agg=options.agg or earlier.get("agg"),
        freq=options.freq or earlier.get("freq"),
    )
    if extras.missing("read"):
        if options.time or options.id or options.value or options.decimal or options.encoding:
            extras.require("read", "Choosing columns or formats")
        return to_dataset(read_tidy(load(data), options.na), options, precedent.clock)
    return to_dataset(_observe(data, options, precedent), options, precedent.clock)


def _observe(data: Any, options: ReadOptions, precedent: Precedent) -> Observations:
    from sparecast.data.delimited import read_delimited
    from sparecast.data.encoding import to_utf8
    from sparecast.data.frames import read_frame, read_parquet
    from sparecast.data.interpret import interpret
    from sparecast.data.records import read_records
    from sparecast.data.tsf import read_tsf

    if not isinstance(data, str | os.PathLike):
        return interpret(read_frame(data), options, precedent)
    source = load(data)
    name, notes = source.name, list[str]()
    if source.content.startswith(b"PAR1") and b"\0" in source.content[:1000]:
        table = read_parquet(source)
    elif source.is_zip:
        from sparecast.data.workbook import read_workbook

        table = read_workbook(source, options)
    elif source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    else:
        content = to_utf8(source, options.encoding, notes)
        if _TSF.match(content[:20_000]) or name.lower().endswith(".tsf"):
            return read_tsf(content.decode(), name, options)
        table = read_records(content, name) if _JSON.match(content) else read_delimited(content, name, options)
        del content
    del source  # the table holds all that is needed, and the file may be large
    return interpret(replace(table, notes=notes + table.notes), options, precedent)
