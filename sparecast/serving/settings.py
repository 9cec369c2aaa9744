"""The service's settings, which reach its workers through the environment, and the check of them before it starts."""

import atexit
import hashlib
import ipaddress
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import FILES
from sparecast.core.checks import whole_number
from sparecast.core.errors import BundleError, StateError, StateUnavailableError
from sparecast.core.limits import MOST_HORIZON
from sparecast.core.pretrained import names_pretrained
from sparecast.edge.loading import Setting
from sparecast.edge.streaming.record import timeline
from sparecast.edge.streaming.sqlite import SqliteStore
from sparecast.edge.streaming.state import Store
from sparecast.edge.streaming.watcher import Watcher
from sparecast.serving import metrics
from sparecast.serving.observing import observer_for
from sparecast.serving.origin import REPORTS
from sparecast.serving.redis_store import SCHEMES, RedisStore

FALLBACK_VARIABLE = "SPARECAST_SPARE_BUNDLE"
SETTING = ("freq", "horizon", "future", "past")
ALIAS = "bundle"  # as in bentofile.yaml, which pins it to one version when a bento is built


def bundle_path() -> str:
    """The bundle that `sparecast serve` was given, or else the one pinned in the bento."""
    if path := os.environ.get("SPARECAST_BUNDLE"):
        return path
    # Not at the top, or `sparecast serve` would spend a second on it just before it becomes BentoML's process.
    import bentoml
    from bentoml.exceptions import NotFound

    try:
        return str(bentoml.models.get(ALIAS).path)
    except NotFound:
        raise BundleError(
            "There is no bundle to serve. Set SPARECAST_BUNDLE to its folder, or build a bento with `sparecast export "
            "BUNDLE --bento NAME --build`."
        ) from None


def watcher(note: Callable[[str], None], defers: bool = False) -> Watcher:
    """For the bundle to serve. A pretrained model's step, horizon and covariates come from the environment too."""
    given = {name: os.environ.get(f"SPARECAST_{name.upper()}") or None for name in (*SETTING, "deep_budget")}
    future, past = (names.split("\n") if (names := given[role]) else None for role in ("future", "past"))
    horizon = given["horizon"] and whole_number("--horizon", given["horizon"], 1, MOST_HORIZON)
    setting = Setting(given["freq"], horizon, future, past)
    return Watcher(bundle_path(), note, given["deep_budget"], None, os.environ.get(FALLBACK_VARIABLE), setting, defers)


def state_location(bundle: Bundle) -> str:
    """By default each bundle has a file in BentoML's home. In a bento, all versions of one model share it."""
    if location := os.environ.get("SPARECAST_STATE"):
        return location
    owner = os.environ.get("SPARECAST_BUNDLE") or Path(bundle_path()).parent.name
    folder = Path(os.environ.get("BENTOML_HOME", "~/bentoml")).expanduser() / "sparecast"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StateError(f"Cannot make {folder} for the state: {error.strerror}. Pass --state.") from None
    return str(folder / f"state-{hashlib.sha256(os.fsencode(f'{owner} {timeline(bundle.clock)}')).hexdigest()[:12]}.db")


def open_state(bundle: Bundle) -> Store:
    location = state_location(bundle)
    if location.startswith(SCHEMES):
        return RedisStore(location, bundle.clock)
    return SqliteStore(location, bundle.clock, keeps_summaries=True, most_held_bytes=2**23)


def check(host: str | None, note: Callable[[str], None]) -> None:
    """Raise what would otherwise make each worker fail, and be started again, for ever."""
    bundle = observer_for(watcher(note).pipeline).bundle
    metrics.watts()
    store, location = open_state(bundle), state_location(bundle)
    try:
        if isinstance(store, RedisStore):
            store.check_server(note)
        store.update([], lambda *_: None)
        note(f"The state of /observe is in {'Redis' if location.startswith(SCHEMES) else location}.")
    except StateUnavailableError as error:
        note(f"Warning: /observe will answer 503 until its state can be reached. {error}")
    finally:
        store.close()
    if host and not os.environ.get("SPARECAST_TOKEN", "").strip() and not ipaddress.ip_address(host).is_loopback:
        note(f"Warning: anyone who can reach {host} can use this service. Set SPARECAST_TOKEN to require a token.")


def keep_fallback() -> None:
    """Copy the bundle aside, for a worker that has to start again while a bad replacement is in its place."""
    if (path := os.environ.get("SPARECAST_BUNDLE")) and not names_pretrained(path):
        os.environ[FALLBACK_VARIABLE] = folder = tempfile.mkdtemp(prefix="sparecast-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for file in (Path(path).expanduser() / name for name in (*FILES, *REPORTS)):
            if file.exists():
                shutil.copy(file, folder)
