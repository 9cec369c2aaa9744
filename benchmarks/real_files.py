"""Every export and sensor file, and the short Monash sets, through inspect, train and forecast with no flags.

python benchmarks/real_files.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from common import DATA, machine, target

PATTERNS = ("exports/*", "sensors/*", "monash/car_parts*", "monash/m1_quarterly*", "monash/cif*")


def main() -> None:
    print(machine())
    failures = 0
    for file in (file for pattern in PATTERNS for file in sorted(DATA.glob(pattern))):
        with tempfile.TemporaryDirectory() as folder:
            bundle, start = Path(folder, "bundle"), perf_counter()
            for arguments in (["inspect", file], ["train", file, "-o", bundle], ["forecast", bundle, file]):
                ran = subprocess.run([sys.executable, "-m", "sparecast", *arguments], capture_output=True, text=True)
                if ran.returncode:
                    print(f"{file.name}: {arguments[0]} failed: {ran.stderr.splitlines()[-1]}")
                    failures += 1
                    break
            else:
                report = json.loads((bundle / "report.json").read_text())
                errors = ", ".join(f"{name} {scores['rmse']:.4f}" for name, scores in report["test"].items())
                print(
                    f"{file.name}: {perf_counter() - start:.0f} s, {report['options']['lags']} lags; {errors}",
                    flush=True,
                )
    target("files that failed", failures, most=0)


if __name__ == "__main__":
    main()
