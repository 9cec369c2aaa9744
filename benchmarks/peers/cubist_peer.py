"""The cubist package as the student, on the inputs that compression.py saved. It is GPL, and used only here."""

import json
import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
from cubist import Cubist


def scores(file: Path, committees: int) -> dict[str, dict[str, float]]:
    """For each of the `names`, a student of that row of `targets`."""
    saved, scored = np.load(file), {}
    varied = saved["train"].std(axis=0) > 1e-9
    for name, target in zip(saved["names"].tolist(), saved["targets"], strict=True):
        model = Cubist(n_committees=committees, random_state=0).fit(saved["train"][:, varied], target)
        start = perf_counter()
        forecast = model.predict(saved["test"][:, varied])
        seconds = perf_counter() - start
        scored[name] = {"seconds": seconds, "mase": float(np.abs(forecast - saved["truth"]).mean() * saved["to_mase"])}
    return scored


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # cubist warns about its own use of pandas
    print(json.dumps({file.stem: scores(file, int(sys.argv[2])) for file in sorted(Path(sys.argv[1]).glob("*.npz"))}))
