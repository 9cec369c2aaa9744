"""The time that default training and the demo take, and the memory of a base install. Linux only.

python benchmarks/footprint.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from common import HERE, SETS, figure

FORECAST = """
import re, sys, sparecast
model = sparecast.load(sys.argv[1])
for scale in range(1000):
    model.forecast([scale * step for step in range(model.lags)], model.series[0], "1998-05-17", level=90)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def run(*command: object) -> str:
            return subprocess.run(
                list(map(str, command)), cwd=folder, check=True, capture_output=True, text=True
            ).stdout

        for name, arguments in (
            ("train on NN5", ["train", SETS["NN5 daily"][0], "-o", "bundle"]),
            ("run the demo", ["demo"]),
        ):
            start = perf_counter()
            run(sys.executable, "-m", "sparecast", *arguments)
            figure(f"seconds to {name}", perf_counter() - start, most=60)

        run(sys.executable, "-m", "sparecast", "train", SETS["NN5 daily"][0], "-o", "cheap", "--deep", "none")
        run(sys.executable, "-m", "build", "--no-isolation", "-o", folder, HERE.parent)
        sources = {"wheel": next(Path(folder).glob("*.whl")), "git URL": f"git+{HERE.parent.as_uri()}"}
        for name, source in sources.items():
            python = Path(folder, name, "bin/python")
            run(sys.executable, "-m", "venv", name)
            run(python, "-m", "pip", "install", "-c", HERE.parent / "constraints.txt", source)
            for bundle, kind, most in (("demo/bundle", "the demo's bundle", 80), ("cheap", "one with no network", 40)):
                megabytes = int(run(python, "-c", FORECAST, bundle)) * 1024 / 1e6
                figure(f"peak MB to forecast with {kind}, installed from a {name}", megabytes, most=most)


if __name__ == "__main__":
    main()
