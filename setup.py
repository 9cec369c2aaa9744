"""Builds the kernel's extension. Everything else about the package is in pyproject.toml."""

import shutil
import sys
import sysconfig
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_py import build_py

KERNEL = Path("sparecast/kernel")
# Products are never fused with sums, so every processor gives the same bits.
FLAGS = ["-std=c99", "-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]


class BuildWithBentofile(build_py):
    """`sparecast export --build` needs the checkout's bentofile.yaml."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            shutil.copy("bentofile.yaml", Path(self.build_lib, "sparecast/serving"))


class ForThisPython(Distribution):
    """Tags a wheel that has no kernel for the Python that built it, so that no other takes it from pip's cache."""

    def has_ext_modules(self) -> bool:
        return True


extension = Extension(
    "sparecast.kernel._compiled",
    sources=[(KERNEL / "extension/module.c").as_posix()],
    depends=sorted(header.as_posix() for header in KERNEL.glob("*/*.h")),
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    extra_compile_args=["/std:c11"] if sys.platform == "win32" else FLAGS,
    libraries=[] if sys.platform == "win32" else ["m"],
    py_limited_api=True,
    optional=True,  # with no compiler the install still succeeds, and forecasts run on the graph
)
if sysconfig.get_config_var("Py_GIL_DISABLED"):  # free-threaded Python has no stable ABI, so it gets the graph alone
    setup(distclass=ForThisPython, cmdclass={"build_py": BuildWithBentofile})
else:
    setup(
        ext_modules=[extension],
        cmdclass={"build_py": BuildWithBentofile},
        options={"bdist_wheel": {"py_limited_api": "cp311"}},
    )
