"""How the training data of a bundle were read, so that data given to it later are read alike."""

from dataclasses import dataclass, field

from sparecast.core.clock import Clock, OpeningHours
from sparecast.core.covariates import Covariate
from sparecast.core.read_plan import ReadPlan


@dataclass(frozen=True)
class ReadSchema:
    """`read_plan` is the bundle's, and `ids` are its series. `hours` has their opening hours,
    if any has some. All are empty for training. The series are to be grouped `by` some static columns."""

    clock: Clock | None = None
    read_plan: ReadPlan = field(default_factory=ReadPlan)
    ids: tuple[str, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    hours: dict[str, OpeningHours | None] = field(default_factory=dict)
    static: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
