"""The table of methods, and of all the options of training."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sparecast.core.errors import BundleError, check_choice, quoted
from sparecast.core.options import Option
from sparecast.methods import aalf, mixture, tsms
from sparecast.methods.aalf.options import AalfOptions
from sparecast.methods.method import Method
from sparecast.methods.mixture.options import MixtureOptions
from sparecast.methods.tsms.options import TsmsOptions
from sparecast.training.options import TrainOptions

if TYPE_CHECKING:
    from sparecast.core.bundle import Manifest

METHODS: dict[str, Method] = {
    method.name: method for method in (aalf.AALF, aalf.STUDENT_ALONE, aalf.NETWORK_ALONE, tsms.TSMS, mixture.MIXTURE)
}


@dataclass(frozen=True, kw_only=True)
class BuiltInOptions(MixtureOptions, TsmsOptions, AalfOptions):
    """Never instantiated. It shows editors and type checkers the keywords of `sparecast.train`."""


def method_named(name: str) -> Method:
    check_choice("--method", name, METHODS)
    return METHODS[name]


def method_of(manifest: "Manifest") -> Method:
    """The method that trained a bundle. One with no training has the same routes as AALF."""
    if not manifest.is_trained:
        return aalf.AALF
    if manifest.method not in METHODS:
        raise BundleError(f"This Sparecast has no method {quoted(manifest.method)}, as the bundle has. Upgrade it.")
    return METHODS[manifest.method]


def training_options() -> dict[str, Option]:
    """The options of every method, by name."""
    declared = TrainOptions.declared()
    for method in METHODS.values():
        declared |= method.options.declared()
    summaries = ", ".join(f"{name} ({method.summary})" for name, method in METHODS.items())
    return declared | {"method": replace(declared["method"], help=f"One of {summaries}.", choices=tuple(METHODS))}


def for_method(name: str, options: TrainOptions, **changes: Any) -> TrainOptions:
    """`options` for another method."""
    return method_named(name).options.of(options, method=name, **changes)
