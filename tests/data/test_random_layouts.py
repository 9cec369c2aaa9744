"""Known series in random layouts are read exactly or refused, and never misread.

For more cases, run `python tests/data/test_random_layouts.py COUNT [FIRST_SEED]`. It keeps the files that failed.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from known_series import difference
from layout_writer import write

from sparecast.core.errors import SparecastError
from sparecast.data.options import ReadOptions
from sparecast.data.read import read

N_CASES = 250
VERDICTS = ("read", "refused", "misread", "crashed")


def judge(case, path):
    """One of `VERDICTS`, and the reason."""
    path.write_bytes(case.content)
    try:
        dataset = read(path, ReadOptions(**case.options))
    except SparecastError as error:
        return "refused", str(error)
    except Exception as error:
        return "crashed", repr(error)
    fault = difference(dataset, case.truth, case.ids)
    return "misread" if fault else "read", fault


def run(seeds, folder):
    """Yield each case's verdict, layout and report. Only the files that were not read stay in `folder`."""
    for case in map(write, seeds):
        path = folder / f"{case.seed}.{case.kind}"
        verdict, reason = judge(case, path)
        if verdict == "read":
            path.unlink()
        yield verdict, case.choices["layout"], f"{path} {verdict}: {reason}\n    {case.options} {case.choices}"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return list(run(range(N_CASES), tmp_path_factory.mktemp("layouts")))


def test_no_file_is_misread_or_ends_in_a_traceback(results):
    failed = [report for verdict, _, report in results if verdict in ("misread", "crashed")]
    assert not failed, "\n".join(failed[:10])


def test_nearly_every_file_is_read(results):
    failed = [report for verdict, _, report in results if verdict != "read"]
    assert len(failed) <= 0.05 * N_CASES, "\n".join(failed[:10])


def main(count=2000, first=0):
    folder = Path(tempfile.mkdtemp(prefix="random-layouts-"))
    results = list(run(range(first, first + count), folder))
    reports = [report for verdict, _, report in results if verdict != "read"]
    (folder / "failures.log").write_text("\n".join(reports), encoding="utf-8")
    for name in [*sorted({layout for _, layout, _ in results}), "all"]:
        counts = Counter(verdict for verdict, layout, _ in results if name in (layout, "all"))
        print(f"{name:20}", *(f"{counts[verdict] / counts.total():7.1%} {verdict}" for verdict in VERDICTS))
    print(f"The {len(reports)} files that were not read are in {folder}, and the reasons in failures.log there.")
    return int(counts["misread"] + counts["crashed"] > 0 or counts["read"] < 0.95 * count)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
