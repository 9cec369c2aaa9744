"""Bundles in the BentoML model store, and bentos that hold them."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bentoml
import yaml
from bentoml.exceptions import BentoMLException

from sparecast.core.errors import InputError, quoted

_PACKAGE = Path(__file__).parents[1]


def save(name: str, files: dict[str, bytes]) -> str:
    """Returns the new model's tag."""
    try:
        with bentoml.models.create(name) as model:
            for file, content in files.items():
                Path(model.path_of(file)).write_bytes(content)
    except (ValueError, BentoMLException) as error:
        raise InputError(f"--bento: cannot save a model named {quoted(name)}: {error}") from None
    return str(model.tag)


def build(tag: str) -> str:
    """Build a bento named like the model `tag`, from the installed package, and return the bento's tag."""
    # The wheel carries the checkout's bentofile.yaml.
    recipe = next(
        file for folder in (_PACKAGE / "serving", _PACKAGE.parent) if (file := folder / "bentofile.yaml").exists()
    )
    config = yaml.safe_load(recipe.read_text())
    config["name"] = tag.partition(":")[0]
    config["models"][0]["tag"] = tag
    with tempfile.TemporaryDirectory() as context:
        shutil.copytree(_PACKAGE, Path(context, "sparecast"), ignore=shutil.ignore_patterns("__pycache__"))
        Path(context, "bentofile.yaml").write_text(yaml.safe_dump(config))
        command = [sys.executable, "-m", "bentoml", "build", "--output", "tag"]
        process = subprocess.run(command, cwd=context, capture_output=True, text=True, check=False)
    if process.returncode:
        raise OSError(f"bentoml build failed:\n{process.stderr[-2000:]}")
    return process.stdout.rpartition("__tag__:")[2].strip()
