"""Every export and sensor file, and the short Monash sets, through inspect, train and forecast with no flags.

python benchmarks/real_files.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from common import DATA, figure, heading, show

PATTERNS = ("exports/*", "sensors/*", "monash/car_parts*", "monash/m1_quarterly*", "monash/cif*")


def main() -> None:
    failures, rows = 0, {}
    for file in (file for pattern in PATTERNS for file in sorted(DATA.glob(pattern))):
        with tempfile.TemporaryDirectory() as folder:
            bundle = Path(folder, "bundle")
            for arguments in (["inspect", file], ["train", file, "-o", bundle], ["forecast", bundle, file]):
                ran = subprocess.run([sys.executable, "-m", "sparecast", *arguments], capture_output=True, text=True)
                if ran.returncode:
                    print(f"{file.name}: {arguments[0]} failed: {ran.stderr.splitlines()[-1]}")
                    failures += 1
                    break
            else:
                report = json.loads((bundle / "report.json").read_text())
                rows[file.name] = {name: report["test"].get(name, {}).get("rmse") for name in ("linear", "model")}
    table = pd.DataFrame(rows, dtype=float).T.rename(columns={"linear": "Linear", "model": "Default"})
    change = table["Default"] / table["Linear"] - 1
    print(
        f"Of {len(table)} files, the default has over 1% less test error than the linear model on "
        f"{(change < -0.01).sum()}."
    )
    heading("It has over 1% more on these")
    show(table[change > 0.01], "File")
    figure("files that failed", failures, most=0)


if __name__ == "__main__":
    main()
