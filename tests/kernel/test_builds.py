"""The kernel under sanitizers, on another processor, and as C++. Every build treats warnings as errors."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from kernel_cases import made_up_calls

import sparecast
from sparecast.core.contract import NEUTRAL_CREDIT
from sparecast.core.rows import RawRows
from sparecast.edge.arguments import seconds_of_many, series_indices
from sparecast.edge.covariates import design_rows
from sparecast.kernel.engine import KernelTables
from support import ROOT, needs_kernel, program

pytestmark = pytest.mark.slow

HERE, KERNEL = Path(__file__).parent, ROOT / "sparecast/kernel"
BUNDLES = [ROOT / f"tests/fixtures/bundle-3-state-3{kind}/bundle" for kind in ("", "-site")]
WARNINGS = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
FLAGS = ["-std=c99", "-ffp-contract=off", *WARNINGS]


def run(*command, **options):
    ran = subprocess.run(command, capture_output=True, **options)
    assert ran.returncode == 0, ran.stderr.decode(errors="replace")[-3000:]
    return ran


def test_the_extension_runs_clean_under_asan_and_ubsan(tmp_path):
    package = shutil.copytree(ROOT / "sparecast", tmp_path / "sparecast", ignore=shutil.ignore_patterns("*.so"))
    sanitizers = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-O1"]
    python = ["-DPy_LIMITED_API=0x030B0000", "-isystem", sysconfig.get_path("include"), "-shared", "-fPIC"]
    library = package / "kernel/_compiled.abi3.so"
    run(program("gcc"), *FLAGS, *sanitizers, *python, KERNEL / "extension/module.c", "-o", library)
    # The C++ library must be there from the start too, or ASan cannot follow onnxruntime's exceptions.
    runtimes = [
        run("gcc", f"-print-file-name={name}").stdout.decode().strip() for name in ("libasan.so", "libstdc++.so")
    ]
    variables = {"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    variables["PYTHONPATH"] = str(tmp_path)
    ran = run(sys.executable, HERE / "kernel_cases.py", *BUNDLES, env=os.environ | variables)
    assert ran.stdout.decode().count(str(package)) == len(BUNDLES)


def test_on_aarch64_the_kernel_gives_the_same_bits(tmp_path):
    needs_kernel()
    run(
        program("aarch64-linux-gnu-gcc"),
        *FLAGS,
        "-O3",
        "-static",
        HERE / "harness.c",
        "-lm",
        "-o",
        tmp_path / "harness",
    )
    kinds = re.findall(r"(WHOLE|REAL|ARRAY)\((?!name)([\w.]+)\)", (KERNEL / "extension/fields.h").read_text())
    for path in BUNDLES:
        model = sparecast.load(path)
        pipeline, bundle, calls, count = model._pipeline, model._bundle, made_up_calls(model, 0, 500, holes=0.05), 500
        fields, offsets = KernelTables(bundle).settings(pipeline.policy), pipeline.wanted([90]).offsets
        series, time = series_indices(bundle, calls["series"], count), seconds_of_many(bundle, calls["time"], count)
        raw = RawRows(calls["histories"], series, time, design_rows(bundle.design, calls["covariates"], None, count))
        types = {"WHOLE": np.int32, "REAL": np.float64, "ARRAY": None}
        blocks = [np.asarray(fields[name], types[kind]) for kind, name in kinds]
        blocks += [raw.history, raw.covariates, offsets, series, np.full(count, NEUTRAL_CREDIT), time]
        content = b"".join(block.nbytes.to_bytes(8, "little") + block.tobytes() for block in blocks)
        ran = run(program("qemu-aarch64"), tmp_path / "harness", input=content)

        here = pipeline.choice.engine.in_one_pass(raw, pipeline.policy, offsets, None)
        np.testing.assert_array_equal(np.frombuffer(ran.stdout, np.int64, count), here.route)
        cheap, there = np.isin(here.route, (0, 1)), np.frombuffer(ran.stdout, offset=8 * count).reshape(3, count, -1)
        np.testing.assert_array_equal(there[:, cheap], np.array([here.forecast, here.lower, here.upper])[:, cheap])
        assert ran.stderr == b"NEON" and cheap.sum() > 100 and 2 in here.route


@pytest.mark.parametrize("language", [["gcc", "-xc", "-std=c99"], ["g++", "-xc++", "-std=c++11"]], ids=["C", "C++"])
@pytest.mark.parametrize("precision", [[], ["-DSC_SINGLE_PRECISION"]], ids=["double", "single"])
def test_the_kernel_is_strict_c99_and_also_cpp_in_either_precision(language, precision):
    only_single = () if precision else ("sc_answer.h", "sc_counting.h", "sc_receipts.h", "sc_segments.h", "sc_stream.h")
    source = "".join(
        f'#include "{header}"\n' for header in sorted(KERNEL.glob("c/*.h")) if header.name not in only_single
    )
    run(
        program(language[0]),
        *language[1:],
        *precision,
        *WARNINGS,
        "-pedantic",
        "-fsyntax-only",
        "-",
        input=source.encode(),
    )
