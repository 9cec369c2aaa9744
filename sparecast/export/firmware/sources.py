"""The files of an export, and the flash and RAM that they need."""

import os
import re
import textwrap
import zlib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Self

import numpy as np

from sparecast.core.errors import InputError, counted
from sparecast.core.formulas.holidays import Holidays
from sparecast.edge.alarms.alarms import REASONS
from sparecast.edge.alarms.detector import Sign
from sparecast.export.firmware.device import Device
from sparecast.export.firmware.literals import Definitions, text
from sparecast.export.firmware.times import SPARE_PERIODS

_SIGNATURE = b"Written by `sparecast export --c`"
_MOST_LISTED, _LONGEST_STEM = 20, 40
_STREAM_BYTES, _RECEIPT_BYTES = 8 + 248, 32  # the checksum, the model and `sc_stream`; and `sc_receipt`
# For a Cortex-M4F at -Os, with what it takes from the libraries. A test holds these to a real build.
_CODE_BYTES, _LEARNING_CODE_BYTES, _FRAME_BYTES, _LEARNING_FRAME_BYTES = 23_400, 5_800, 1100, 650


@dataclass(frozen=True)
class Sources:
    """The sizes are in bytes. `code` and `stack` are estimates."""

    name: str
    files: dict[str, bytes]
    tables: int
    code: int
    state: int
    stack: int

    @classmethod
    def of(cls, device: Device, name: str) -> Self:
        definitions = Definitions()
        definitions.struct("sc_device", "device", device.fields)
        definitions.names("series_ids", device.ids)
        definitions.names("covariate_names", [covariate.name for covariate in device.bundle.design.covariates])
        definitions.names("words", [word for covariate in device.bundle.design.covariates for word in covariate.words])
        definitions.names("routes", list(device.bundle.routes))
        definitions.names("reasons", [REASONS.get(alarm, "") for alarm in range(-len(Sign), len(Sign) + 1)])
        tables, kernel = "\n\n".join(definitions.parts), _kernel()
        blanks = {
            "name": name,
            "NAME": name.upper(),
            "summary": "\n".join(f" * {line}".rstrip() for line in _summary(device)),
            "lags": device.bundle.lags,
            "horizon": device.bundle.horizon,
            "context": max(device.fields["model"]["network"]["context"], 1),
            "threshold": f"{device.anomaly_threshold:g}",
            "receipts": device.receipts,
            "members": _members(device.state),
            "scratch": _members(device.scratch),
            "tables": tables,
            "fingerprint": f"0x{zlib.crc32(b''.join([tables.encode(), *kernel.values()])) | 1:08X}U",  # never 0
        }
        templates = {f"{name}.h": "model.h", f"{name}.c": "model.c", "example.c": "example.c", "Makefile": "Makefile"}
        written = {file: _template(template).substitute(blanks).encode() for file, template in templates.items()}
        return cls(
            name,
            written | kernel | ({f"{name}.onnx": device.network} if device.network else {}),
            definitions.size,
            _CODE_BYTES + _LEARNING_CODE_BYTES * device.learns,
            _STREAM_BYTES + _RECEIPT_BYTES * device.receipts + -(-_array_bytes(device.state) // 8) * 8,
            _FRAME_BYTES + _LEARNING_FRAME_BYTES * device.learns + _array_bytes(device.scratch),
        )

    def write(self, folder: Path) -> None:
        """Other files in the folder stay, and no Makefile or source of the user's own is replaced."""
        try:
            for name, content in self.files.items():
                if (
                    _SIGNATURE in content[:80]
                    and (folder / name).exists()
                    and _SIGNATURE not in (folder / name).read_bytes()[:80]
                ):
                    raise InputError(f"--c would replace {folder / name}, which it did not write. Choose a new folder.")
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in self.files.items():
                (folder / name).write_bytes(content)
        except OSError as error:
            raise InputError(f"--c cannot write to {folder}: {error.strerror}. Choose another folder.") from None


def name_for(folder: Path) -> str:
    """The prefix of the files and the functions, such as load_model for firmware/load."""
    name = folder.resolve().name
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    if len(stem) > _LONGEST_STEM or not name.isascii():  # what is left out must still tell two folders apart
        stem = f"{stem[:_LONGEST_STEM]}_{zlib.crc32(os.fsencode(name)):08x}".lstrip("_")
    is_usable = stem[:1].isalpha() and stem.partition("_")[0] != "sc"  # that is the kernel's own prefix
    return f"{stem}_model" if is_usable else "_".join(filter(None, ("my", stem, "model")))


def _template(name: str) -> Template:
    return Template((files("sparecast.export.firmware") / "templates" / name).read_text(encoding="utf-8"))


def _kernel() -> dict[str, bytes]:
    headers = sorted((files("sparecast.kernel") / "c").iterdir(), key=lambda header: header.name)
    return {header.name: header.read_bytes() for header in headers if header.name.endswith(".h")}


def _members(lengths: dict[str, int]) -> str:
    """C has no empty arrays."""
    return "\n".join(
        f"    float {name}[{length or 1}];{' /* unused */' * (not length)}" for name, length in lengths.items()
    )


def _array_bytes(lengths: dict[str, int]) -> int:
    return 4 * sum(length or 1 for length in lengths.values())


def _summary(device: Device) -> list[str]:
    bundle, holidays = device.bundle, Holidays.stored(device.bundle.arrays)
    share = f"{100 * device.policy.budget:g}% of forecasts"
    sentences = [
        f"This model forecasts {counted(bundle.horizon, 'step')} of {bundle.clock.frequency} ahead, with a "
        f"{device.level:g}% interval.",
    ]
    if not bundle.clock.counts_steps:
        clock = f"in {bundle.clock.timezone}" if bundle.clock.timezone else "that the training data kept to"
        sentences.append(f"Its local clock is the one {clock}.")
    if device.learns:
        sentences.append("It learns from its errors.")
    if device.runs_network:
        sentences.append(f"Its network runs here, for about {share} at most.")
    if device.network:
        sentences.append(f"Its gate asks for a network that cannot run here, for about {share} at most.")
    if holidays:
        last_day = np.datetime64(holidays.first_day + len(holidays.by_day) - 2, "D")
        sentences.append(f"It knows the holidays up to {last_day}.")
    lines = [*textwrap.wrap(" ".join(sentences), 117), "", "Series:"]
    lines += [f"    {text(series)}" for series in device.ids[:_MOST_LISTED]]
    if len(device.ids) > _MOST_LISTED:
        lines.append(f"    and {len(device.ids) - _MOST_LISTED:,} more")
    if bundle.design.covariates:
        lines += ["", f"Covariates, each of which may be set up to {SPARE_PERIODS} periods before it is needed:"]
    return lines + [
        f"    {text(entry.name)}: {entry.size - entry.ahead} back and {entry.ahead} ahead, in periods of "
        f"{entry.periods.frequency}{', as words' * bool(entry.words)}"
        for entry in bundle.design.covariates
    ]
