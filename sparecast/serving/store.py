"""Bundles in the BentoML model store."""

import os
from pathlib import Path

import bentoml
from bentoml.exceptions import BentoMLException, NotFound

from sparecast.errors import BundleError, InputError, quoted

ALIAS = "bundle"  # as in bentofile.yaml, which pins it to one version when a bento is built


def save(name: str, files: dict[str, bytes]) -> str:
    """Returns the new model's tag."""
    try:
        with bentoml.models.create(name) as model:
            for file, content in files.items():
                Path(model.path_of(file)).write_bytes(content)
    except (ValueError, BentoMLException) as error:
        raise InputError(f"--bento: cannot save a model named {quoted(name)}: {error}") from None
    return str(model.tag)


def bundle_path() -> str:
    """The bundle that `sparecast serve` was given, or else the one pinned in the bento."""
    if path := os.environ.get("SPARECAST_BUNDLE"):
        return path
    try:
        return str(bentoml.models.get(ALIAS).path)
    except NotFound:
        raise BundleError(
            "There is no bundle to serve. Set SPARECAST_BUNDLE to its folder, or run `sparecast export BUNDLE --bento "
            "sparecast` and `bentoml build`."
        ) from None
