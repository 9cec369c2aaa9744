"""The data that the demo runs on."""

import gzip
from importlib.resources import files
from pathlib import Path

from sparecast.core.errors import InputError

SERIES = ("casual", "registered")
CREDIT = (
    "Hourly Capital Bikeshare rides in 2011 (Fanaee-T and Gama, UCI Machine Learning Repository, CC BY 4.0).\n"
    "Hours that the source does not list are counted as 0 rides."
)


def write_data(folder: Path) -> Path:
    """Put the data in `folder` as plain CSV, so that the other commands can be tried on it."""
    content = gzip.decompress(files("sparecast.workflows").joinpath("demo_data/bikeshare.csv.gz").read_bytes())
    path = folder / "bikeshare.csv"
    try:
        if path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} is not the demo's own file, and would be overwritten. Choose another folder with -o."
            )
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another folder with -o.") from None
    return path
