"""Prints the megabytes on disk of some installed packages and all that they need."""

import sys
from importlib.metadata import distribution

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

names = [canonicalize_name(name) for name in sys.argv[1:]]
for name in names:
    for need in map(Requirement, distribution(name).requires or ()):
        if (not need.marker or need.marker.evaluate({"extra": ""})) and canonicalize_name(need.name) not in names:
            names.append(canonicalize_name(need.name))
print(sum(file.size or 0 for name in names for file in distribution(name).files) / 1e6)
