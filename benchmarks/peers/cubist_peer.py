"""The cubist package as the student, on the inputs that compression.py saved. It is GPL, and used only here."""

import json
import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
from cubist import Cubist


def score(file: Path, committees: int) -> dict[str, float]:
    saved = np.load(file)
    varied = saved["train"].std(axis=0) > 1e-9
    model = Cubist(n_committees=committees).fit(saved["train"][:, varied], saved["lesson"])
    start = perf_counter()
    correction = model.predict(saved["test"][:, varied])
    return {
        "seconds": perf_counter() - start,
        "mase": float(np.abs(correction - saved["truth"]).mean() * saved["to_mase"]),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # cubist warns about its own use of pandas
    print(json.dumps({file.stem: score(file, int(sys.argv[2])) for file in sorted(Path(sys.argv[1]).glob("*.npz"))}))
