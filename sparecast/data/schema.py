"""How the training data of a bundle were read, so that data given to it later are read alike."""

from dataclasses import dataclass, field

from sparecast.core.clock import Clock, OpeningHours
from sparecast.core.covariates import Covariate
from sparecast.core.read_plan import ReadPlan
from sparecast.data.observations import CovariateRequest
from sparecast.data.options import ReadOptions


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


@dataclass(frozen=True)
class Request:
    """All that is known before a file is looked at. If the options name a plan, the schema's is that one."""

    options: ReadOptions
    schema: ReadSchema
    covariates: CovariateRequest
    empty_roles: tuple[str, ...] = ()  # which the user's plan gives to no column, as opposed to leaving them open
    step: str | None = None  # that of the user's plan. Unlike --freq, it changes nothing if the data have it anyway.

    @property
    def earlier(self) -> ReadPlan:
        return self.schema.read_plan

    @property
    def is_bound(self) -> bool:
        """A bundle's plan gives way to a file that it does not fit, but the user's does not."""
        return self.options.plan is not None


@dataclass
class Draft:
    """The plan as far as it has got. If reading fails, the user can still save it and correct it."""

    plan: ReadPlan | None = None
