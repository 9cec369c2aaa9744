"""A deep budget that is given as what a forecast may cost on average. This imports no numpy, as `--help` reads it."""

import re
from typing import NamedTuple, Self

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}


class Cost(NamedTuple):
    """In seconds, or in joules if it `is_energy`."""

    amount: float
    is_energy: bool

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """From "5ms", "0.2 s", "20mJ" and the like."""
        if match := re.fullmatch(r"(\d{1,9}(?:\.\d{0,9})?|\.\d{1,9}) ?([muµμ]?)([sjJ])", text.strip(), re.A):
            return cls(float(match[1]) * _PREFIXES[match[2]], match[3] != "s")
        return None
