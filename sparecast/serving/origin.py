"""Which bundle is being served, and the report of its training."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import MANIFEST_FILE, checksum

REPORTS = ("report.json", "report.html")


@dataclass(frozen=True)
class Origin:
    """The `id` changes whenever the bundle's files do."""

    id: str
    name: str
    trained_at: str | None
    report: bytes | None


_origins: WeakKeyDictionary[Bundle, Origin] = WeakKeyDictionary()


def origin_of(bundle: Bundle) -> Origin:
    """The folder is read on the first call, so make that before the bundle can be replaced."""
    if (origin := _origins.get(bundle)) is None:
        origin = _origins[bundle] = _read(bundle)
    return origin


def _read(bundle: Bundle) -> Origin:
    if not bundle.manifest.is_trained:
        return Origin(checksum(repr(bundle.manifest).encode())[:12], bundle.name, None, None)
    figures, page = (Path(bundle.name).expanduser() / name for name in REPORTS)
    trained_at = report = None
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):  # no checksum covers the reports
        trained_at = json.loads(figures.read_bytes())["trained_at"]
    with suppress(OSError):
        report = page.read_bytes()
    given = os.environ.get("SPARECAST_BUNDLE")
    name = Path(given).name if given else ":".join(Path(bundle.name).parts[-2:])  # in BentoML's store, that is its tag
    seal = checksum(bundle.files()[MANIFEST_FILE])
    return Origin(seal[:12], name, trained_at if isinstance(trained_at, str) else None, report)
