"""Gets the bytes of a file or of standard input, unpacked, within the limits."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sparecast.core.errors import DataError, listed
from sparecast.data import limits

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_NOT_DATA = (".md", ".pdf", ".html", ".names")


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes

    @property
    def is_zip(self) -> bool:
        return self.content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def load(path: str | os.PathLike[str] | Source) -> Source:
    """`path` is "-" for standard input, or a `Source` that is in memory already. A workbook stays zipped."""
    source = path if isinstance(path, Source) else _read(path)
    max_bytes = min(limits.FILE_BYTES, max(limits.FREE_UNPACKED_BYTES, limits.PACKING_RATIO * len(source.content)))
    try:
        for _ in range(2):  # a workbook or a gzipped file may itself be in a zip
            source = _unpacked(source, max_bytes)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise DataError(
            f"{source.name} cannot be unpacked ({error}). Get the file again, or unpack it yourself."
        ) from None
    if not source.content:
        raise DataError(f"{source.name} is empty. Check the export that made it.")
    return source


def _read(path: str | os.PathLike[str]) -> Source:
    if path == "-":
        return Source("standard input", _at_most(sys.stdin.buffer, limits.FILE_BYTES, "standard input"))
    file = Path(path).expanduser()
    try:
        size = file.stat().st_size
        if size > limits.FILE_BYTES:
            raise _too_large(file.name, limits.FILE_BYTES)
        with file.open("rb") as stream:
            return Source(file.name, stream.read() if size else _at_most(stream, limits.FILE_BYTES, file.name))
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        reason = getattr(error, "strerror", error)
        raise DataError(f"Cannot read {str(path)[:200]}: {reason}. Pass the path of a data file.") from None


def _unpacked(source: Source, max_bytes: int) -> Source:
    packed = io.BytesIO(source.content)
    for magic, opener in _OPENERS.items():
        if source.content.startswith(magic):
            return Source(source.name, _at_most(opener(packed), max_bytes, f"{source.name}, unpacked,"))
    if not source.is_zip:
        return source
    archive = zipfile.ZipFile(packed)
    if sum(member.file_size for member in archive.infolist()) > max_bytes:
        raise _too_large(f"{source.name}, unpacked,", max_bytes)
    names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        return source
    files = [name for name in names if _may_be_data(name)]
    if len(files) != 1:
        contents = f"several files ({listed(files)})" if files else "no data file"
        raise DataError(f"{source.name} holds {contents}. Unpack it and pass the one to read.")
    return Source(f"{source.name} ({files[0]})", archive.read(files[0]))


def _may_be_data(member: str) -> bool:
    name = PurePosixPath(member).name.lower()
    auxiliary = name.startswith((".", "readme", "licen")) or name.endswith(_NOT_DATA)
    return not (auxiliary or member.endswith("/") or member.startswith("__MACOSX/"))


def _at_most(stream: IO[bytes], max_bytes: int, name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(2**22):
        if content.write(chunk) and content.tell() > max_bytes:
            raise _too_large(name, max_bytes)
    return content.getvalue()


def _too_large(name: str, max_bytes: int) -> DataError:
    return DataError(
        f"{name} is larger than the limit of {max_bytes // 2**20:,} MiB. Split it, or load it yourself and pass a "
        "frame to sparecast.train."
    )
