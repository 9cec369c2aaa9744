"""How the training data of a bundle were read, so that data given to it later are read alike."""

from dataclasses import dataclass, field
from typing import Any

from sparecast.core.clock import Clock, OpeningHours
from sparecast.core.covariates import Covariate


@dataclass(frozen=True)
class ReadSchema:
    """`reading` is the manifest's entry of that name, and `ids` are the bundle's series. `hours` has their opening
    hours, if any has some. All are empty for training."""

    clock: Clock | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    ids: tuple[str, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    hours: dict[str, OpeningHours | None] = field(default_factory=dict)
