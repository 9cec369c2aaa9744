"""Writes a bundle so that a crash leaves the old one or the new one."""

import ctypes
import json
import os
import re
import shutil
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import (
    ARRAYS_FILE,
    GRAPH_FILE,
    MANIFEST_FILE,
    NOTICE_FILE,
    PRETRAINED_FILE,
    previous_folder,
)
from sparecast.core.errors import BundleError

_ABANDONED_SECONDS = 3600


def check_target(path: str | os.PathLike[str]) -> Path:
    """The folder that `path` names, if a bundle may be written there. Call it before long work."""
    if not isinstance(path, str | os.PathLike):
        raise BundleError(f"Expected the path of a folder for the bundle, but got {type(path).__name__}.")
    target = Path(path).expanduser().resolve()
    try:
        if target.exists() and not target.is_dir():
            raise BundleError(f"{path} is a file, and a bundle is a folder. Choose another path.")
        if target.is_dir() and any(target.iterdir()) and not _is_bundle(target):
            raise BundleError(f"{path} holds other files and is not a bundle. Choose a new or empty folder.")
        if os.path.ismount(target) or Path.cwd().is_relative_to(target):
            raise BundleError(
                f"{path} is a mount point or holds the current folder, so it cannot be replaced in one step. "
                f"Write to a folder inside it, such as {Path(path) / 'bundle'}, or run from outside it."
            )
        nearest = next(folder for folder in target.parents if folder.exists())
    except OSError as error:
        raise BundleError(f"Cannot write a bundle to {path}: {error.strerror}. Choose another path.") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise BundleError(f"Cannot write a bundle to {path}: {nearest} is not a writable folder. Choose another path.")
    return target


def write_folder(path: str | os.PathLike[str], files: dict[str, bytes]) -> Path:
    """Write `files` beside the target, then swap the folders. Other files kept in an old bundle are carried over.

    A copy of one would part it from a process that has it open, such as a stream from its state. So where they cannot
    be linked, as on FAT, the folder stays and the bundle's files are replaced one by one.
    """
    target = check_target(path)
    staged = target.with_name(f".{target.name}.{uuid.uuid4().hex}.staged")
    try:
        staged.mkdir(parents=True)
        _sweep(target)
        can_swap = not target.exists() or _link_others(target, staged, {*files, *_files_of_pretrained(target)})
        _write_files(staged, files)
        if can_swap:
            _swap_in(staged, target)
        else:
            _replace_files(staged, target, list(files))
        _sync(target.parent)
    except OSError as error:
        raise BundleError(
            f"Cannot write the bundle to {path}: {error.strerror or error}. What was there still loads. Check the "
            "free space and permissions, or choose another path."
        ) from None
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    return target


def _is_bundle(folder: Path) -> bool:
    """A damaged bundle counts, since writing it again is the remedy. Another program's model or manifest does not."""
    try:
        return "sparecast_version" in json.loads((folder / MANIFEST_FILE).read_bytes())
    except (OSError, ValueError, TypeError):
        return (folder / ARRAYS_FILE).exists() and any((folder / name).exists() for name in (GRAPH_FILE, MANIFEST_FILE))


def _files_of_pretrained(bundle: Path) -> list[str]:
    """They go with the old bundle, even if the new one has none."""
    return [PRETRAINED_FILE, NOTICE_FILE] if (bundle / PRETRAINED_FILE).exists() else []


def _link_others(target: Path, staged: Path, own: set[str]) -> bool:
    """Give the files in `target` that are not the bundle's `own` a second name in `staged`, if that can be done."""

    def ignored(folder: str, names: list[str]) -> set[str]:
        return own if Path(folder) == target else set()

    try:
        shutil.copytree(target, staged, symlinks=True, ignore=ignored, copy_function=os.link, dirs_exist_ok=True)
    except OSError:
        return False
    return True


def _write_files(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        with (folder / name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    _sync(folder)


def _replace_files(staged: Path, target: Path, names: list[str]) -> None:
    """Meanwhile the folder fails its checksums, and readers fall back on a copy of the old bundle."""
    previous = previous_folder(target)
    with suppress(BundleError):  # a damaged bundle is not worth keeping
        old, copy = Bundle.read(target), staged / previous.name
        copy.mkdir()
        _write_files(copy, old.files())
        shutil.rmtree(previous, ignore_errors=True)
        copy.rename(previous)
        _sync(target.parent)
    for name in names:
        (staged / name).replace(target / name)
    _sync(target)
    shutil.rmtree(previous, ignore_errors=True)


def _swap_in(staged: Path, target: Path) -> None:
    previous = previous_folder(target)
    if not target.exists():
        staged.rename(target)
    elif not _exchange(staged, target):
        # Between these two renames there is no bundle at the path, and readers fall back on `previous`.
        shutil.rmtree(previous, ignore_errors=True)
        target.rename(previous)
        try:
            staged.rename(target)
        except OSError:
            previous.rename(target)
            raise
    shutil.rmtree(previous, ignore_errors=True)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders atomically, where the system and the file system can."""
    if sys.platform != "linux":
        return False
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    at_working_folder, exchange = -100, 2
    return renameat2 is not None and not renameat2(
        at_working_folder, bytes(one), at_working_folder, bytes(other), exchange
    )


def _sweep(target: Path) -> None:
    """Clear up after a writer that crashed."""
    if not target.exists() and previous_folder(target).exists():
        previous_folder(target).rename(target)
    pattern = re.compile(rf"\.{re.escape(target.name)}\.[0-9a-f]{{32}}\.staged")
    for folder in target.parent.iterdir():
        if pattern.fullmatch(folder.name) and folder.stat().st_ctime < time.time() - _ABANDONED_SECONDS:
            shutil.rmtree(folder, ignore_errors=True)


def _sync(folder: Path) -> None:
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
