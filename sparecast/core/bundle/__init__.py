"""The bundle's type. A bundle is checked and upgraded once, on loading, and nothing else reads its JSON."""

from sparecast.core.bundle.bundle import Bundle
from sparecast.core.bundle.manifest import Budget, CovariateEntry, Manifest, WindowSettings
from sparecast.core.bundle.upgrade import FORMAT_VERSION

__all__ = ["FORMAT_VERSION", "Budget", "Bundle", "CovariateEntry", "Manifest", "WindowSettings"]
