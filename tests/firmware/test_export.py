"""The folder that `export --c` writes: its interface, its builds, and what is refused."""

import ctypes
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from exports import FLAGS, FORECAST, LATE, MISSING_COVARIATE, REFUSED, Firmware, example_input, export, run

import sparecast
from sparecast.core.bundle.files import sealed
from sparecast.export.firmware.sources import name_for
from sparecast.export.folder import write_folder
from support import ROOT, cli, fit, one_series, program

pytestmark = pytest.mark.slow

FIXTURES = ROOT / "tests/fixtures"
SITE, WITH_COVARIATES = (FIXTURES / f"bundle-3-state-3{kind}/bundle" for kind in ("-site", ""))
CORTEX_M4F = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -Os -ffunction-sections".split()
START = 1_717_405_200.0  # a Monday at 09:00


@pytest.fixture(scope="module")
def rows(frame):
    return frame[frame["unique_id"] == "a"][-300:]


def answers(printed):
    return pd.read_csv(io.StringIO(printed), header=None)


def test_make_builds_the_example_which_answers_every_line(bundle, model, rows, tmp_path):
    export(bundle, tmp_path)
    run(program("make"), "-C", tmp_path)
    lines = example_input(rows["ds"], rows["y"]).replace("\n", "\r\n")
    ran = run(tmp_path / "example", input=f"\ufeff{START - 1e8},\ntime,value\n1,2 kW\n{'9' * 9000}\n{lines}".rstrip())
    assert ran.stdout.splitlines()[:4] == [""] * 4 and re.findall(r"Line (\d)", ran.stderr) == ["2", "3", "4"]
    stream = model.stream()
    expected = [stream.push("a", value, time) for time, value in zip(rows["ds"], rows["y"], strict=True)]
    table = answers(ran.stdout)
    assert table[0].tolist() == [answer.route for answer in expected if answer]
    np.testing.assert_allclose(table[[1, 2]], [answer.values for answer in expected if answer], atol=1e-4)


def test_a_cortex_m4f_gives_the_forecasts_of_the_host_in_the_flash_that_was_printed(bundle, rows, tmp_path):
    printed, compiler = export(bundle, tmp_path / "load"), program("arm-none-eabi-gcc")
    sources, lines = (
        sorted((tmp_path / "load").glob("*.c")),
        example_input(rows["ds"], rows["y"].mask(rows.index % 9 == 0)),
    )
    board = [ROOT / "examples/cortex-m/startup.c", "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"]
    run(compiler, *FLAGS, *CORTEX_M4F, *board, *sources, "-lm", "-o", tmp_path / "example.elf")
    emulator = "-machine mps2-an386 -display none -monitor none -serial none -nic none -semihosting".split()
    on_board = run(program("qemu-system-arm"), *emulator, "-kernel", tmp_path / "example.elf", input=lines, timeout=60)
    run(program("make"), "-C", tmp_path / "load")
    on_host = run(tmp_path / "load/example", input=lines)
    pd.testing.assert_frame_equal(answers(on_board.stdout), answers(on_host.stdout), rtol=1e-6)
    assert "deep" in on_board.stdout

    run(compiler, *FLAGS, *CORTEX_M4F, "-O3", "-c", sources[1], "-o", tmp_path / "alone.o")
    alone = ["-nostartfiles", "--specs=nano.specs", "-Wl,-e,load_model_push"]
    run(compiler, *FLAGS, *CORTEX_M4F, *alone, sources[1], "-lm", "-o", tmp_path / "alone.elf")
    flash = int(run("arm-none-eabi-size", tmp_path / "alone.elf").stdout.split()[6])
    assert 1000 * float(re.search(r"Flash: about ([\d.]+)", printed)[1]) == pytest.approx(flash, abs=3000)
    run(compiler, *FLAGS, *CORTEX_M4F, "-c", sources[1], "-o", tmp_path / "alone.o")
    needed = set(run("arm-none-eabi-nm", "--undefined-only", "--just-symbols", tmp_path / "alone.o").stdout.split())
    assert {name for name in needed if not name.startswith("__aeabi")} <= set(
        "floor sqrtf expf memcpy memmove memset".split()
    )


def test_two_models_link_into_one_cpp_program_and_refuse_each_others_state(bundle, tmp_path):
    export(bundle, tmp_path / "load", "--series", "b")
    export(bundle, tmp_path / "2nd one", "--series", "c")
    (tmp_path / "main.cpp").write_text("""
        #include "load/load_model.h"
        #include "2nd one/my_2nd_one_model.h"
        int main() {
            load_model_state one;
            my_2nd_one_model_state other;
            if (!load_model_start(&one, "b") || load_model_start(&one, "c")) return 1;
            if (!my_2nd_one_model_start(&other, "c") || sizeof one != sizeof other) return 2;
            load_model_save(&one, &one);
            return !load_model_restore(&one, &one, sizeof one) || my_2nd_one_model_restore(&other, &one, sizeof one);
        }""")
    run(program("gcc"), *FLAGS, "-c", "load/load_model.c", cwd=tmp_path)
    sources = ["main.cpp", "load_model.o", "-xc++", "2nd one/my_2nd_one_model.c"]
    run(program("g++"), *FLAGS[1:], "-std=c++11", *sources, cwd=tmp_path)
    run(tmp_path / "a.out")


def test_a_saved_state_goes_on_where_it_stopped_and_a_damaged_one_is_refused(tmp_path):
    firmware = Firmware(SITE, tmp_path, "--learn")

    def go_on(hours):
        return [(firmware.push(START + 3600 * hour, 20.0 + hour % 5), firmware.answer()) for hour in hours]

    go_on(range(200))
    firmware.save(saved := ctypes.create_string_buffer(firmware.size))
    unbroken = go_on(range(200, 300))
    ctypes.memset(firmware.state, 0, firmware.size)
    assert firmware.push(START, 1.0) == REFUSED and np.isnan(firmware.answer()).all() and firmware.route() == b""
    for at in range(0, firmware.size, 97):
        assert not firmware.restored(saved.raw[:at] + bytes([saved.raw[at] ^ 1]) + saved.raw[at + 1 :])
    assert not firmware.restored(saved.raw[:-1]) and not any(firmware.state.raw)
    assert firmware.restored(saved.raw)
    np.testing.assert_equal(go_on(range(200, 300)), unbroken)


def test_bad_readings_change_nothing_and_the_rule_is_the_one_that_explain_gives(tmp_path):
    firmware, values = Firmware(SITE, tmp_path, "--deep-budget", 0), [20.0, 22.0, 19.0, 21.0, 18.0, 20.0, 23.0, 21.0]
    assert [firmware.push(START + 3600 * hour, value) for hour, value in enumerate(values)] == [0] * 7 + [FORECAST]
    before = firmware.state.raw
    for time, value in [(np.nan, 1.0), (np.inf, 1.0), (1e18, 1.0), (START + 9e4, np.inf), (START + 9e4, -1e18)]:
        assert firmware.push(time, value) == REFUSED
    assert firmware.push(START, 5.0) == LATE and firmware.state.raw == before
    assert np.isnan([firmware.forecast(0), firmware.forecast(3)]).all() and not firmware.set_covariate("x", START, 1.0)
    explained = sparecast.load(SITE, 0).explain(values, "a", "2024-06-03T16:00")
    assert (firmware.route(), firmware.rule()) == (b"student", explained["rules"][0]["rule"])


def test_a_missing_covariate_is_reported_and_the_reading_can_be_sent_again(tmp_path):
    firmware = Firmware(WITH_COVARIATES, tmp_path)
    assert [firmware.push(START + 3600 * hour, 20.0) for hour in range(-7, 1)][-1] == MISSING_COVARIATE
    days = {int(START) + 86400 * day: 0.0 for day in range(-1, 3)}
    covariates = {"temp": days, "holiday": days, "price": {int(START): 1.0, int(START) - 3600: 1.0}}
    assert firmware.send(int(START), 20.0, covariates) == FORECAST


@pytest.mark.parametrize("path", [SITE, WITH_COVARIATES], ids=["site", "covariates"])
def test_wild_input_runs_clean_under_asan_and_ubsan(path, tmp_path):
    export(path, tmp_path, "--learn")
    sanitizers = "-O1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    run(program("make"), "-C", tmp_path, f"CFLAGS={' '.join(FLAGS)} {sanitizers}")
    rng, time, lines = np.random.default_rng(0), START, []
    for _ in range(6000):
        time += rng.choice([3600, 0, -7200, 1000, 86400, 1e7], p=[0.85, 0.03, 0.03, 0.05, 0.03, 0.01])
        sent = time if rng.random() < 0.98 else rng.choice([0, -8.9e11, 8.9e11, 1e300, np.nan])
        value = rng.normal(20, 2) if rng.random() < 0.9 else rng.choice([np.nan, 0, -9999, 1e17, -1e17, 1e-40, np.inf])
        if path == WITH_COVARIATES:
            lines += [
                f"{sent + 86400 * day},{rng.random()},{name}" for day in (-1, 0, 1) for name in ("temp", "holiday")
            ]
            lines.append(f"{sent},{value},price")
        lines.append(f"{sent},{value}")
    table = answers(run(tmp_path / "example", input="\n".join(lines), env={"ASAN_OPTIONS": "detect_leaks=0"}).stdout)
    assert len(table) > 2000 and np.isfinite(table[[1, 2]]).all(axis=None)


def test_ids_and_names_stay_text(tmp_path):
    manifest = json.loads((WITH_COVARIATES / "manifest.json").read_text())
    manifest["series"] = ['*/ "; #error\n??/', "Zähler 1\\ $name %s\t7"]
    manifest["covariates"][0]["name"] = name = '/* "$(rm x)" */ °C\\'
    files = sealed(
        manifest, (WITH_COVARIATES / "model.onnx").read_bytes(), dict(np.load(WITH_COVARIATES / "arrays.npz"))
    )
    firmware = Firmware(write_folder(tmp_path / "bundle", files), tmp_path / 'a "$(b)" */')
    assert all(map(firmware.start, manifest["series"])) and firmware.set_covariate(name, START, 1.0)


@pytest.mark.parametrize("kind", ["bundle-3-state-3-tsms", "bundle-3-state-3-mixture", "bundle-2-state-2"])
def test_a_bundle_that_the_kernel_cannot_run_is_refused_with_options_that_fit(kind, tmp_path):
    ran = cli("export", FIXTURES / kind / "bundle", "--c", tmp_path / "c")
    assert ran.status == 2 and "--deep fcnn" in ran.err and not (tmp_path / "c").exists()


@pytest.mark.parametrize(("freq", "scale", "remedy"), [("MS", 1, "--freq such as"), ("h", 1e20, "another unit")])
def test_other_steps_and_huge_values_are_refused(freq, scale, remedy, tmp_path):
    frame = one_series(scale * np.random.default_rng(0).normal(size=80), freq)
    ran = cli(
        "export",
        fit(frame, tmp_path / "b", deep="none"),
        "--c",
        tmp_path / "c",
    )
    assert ran.status == 2 and remedy in ran.err


def test_the_users_own_files_are_kept_and_wrong_flags_are_named(tmp_path):
    (tmp_path / "main.c").write_text("mine")
    assert export(SITE, tmp_path) == export(SITE, tmp_path) and (tmp_path / "main.c").read_text() == "mine"
    (tmp_path / "Makefile").write_text("mine")
    for flags, fault in [
        (["--c", tmp_path], "which it did not write"),
        (["--c", tmp_path / "main.c"], "cannot write"),
        (["--c", tmp_path / "c", "--series", "z"], 'no series "z"'),
        (["--c", tmp_path / "c", "--level", "0.9"], "such as 90"),
        (["--c", tmp_path / "c", "-o", tmp_path / "b"], "apart from -o"),
        (["--learn"], "need --c"),
    ]:
        ran = cli("export", SITE, *flags)
        assert ran.status == 2 and fault in ran.err
    assert (tmp_path / "Makefile").read_text() == "mine"


def test_the_manuals_arduino_sketch_compiles_and_forecasts(bundle, tmp_path):
    export(bundle, tmp_path / "src/load")
    guide = (ROOT / "docs/guides/microcontroller.md").read_text(encoding="utf-8")
    sketch = re.search(r"```cpp\n(.*?)```", guide, re.S)[1]
    stand_in = """#include <iostream>
        struct { void begin(int) {} template <class T> void println(T value) { std::cout << value << "\\n"; } } Serial;
        enum { A0 }; int analogRead(int) { return 10; } void delay(unsigned long) {}\n"""
    (tmp_path / "main.cpp").write_text(
        stand_in + sketch + "int main() { setup(); for (int at = 0; at < 12; at++) loop(); }"
    )
    run(program("gcc"), "-DARDUINO", "-c", *tmp_path.glob("src/load/*.c"), cwd=tmp_path)
    run(program("g++"), "main.cpp", *tmp_path.glob("*.o"), cwd=tmp_path)
    forecast, upper, route = run(tmp_path / "a.out").stdout.split()
    assert 5 < float(forecast) < float(upper) < 15 and route == "linear"


def test_folders_with_different_names_get_different_prefixes(tmp_path):
    prefixes = {name_for(tmp_path / name) for name in ("温度", "湿度", "w" * 60 + "1", "w" * 60 + "2", "sc", "7", "-")}
    assert len(prefixes) == 7 and all(re.fullmatch(r"(?!sc_)[a-z]\w{5,60}", prefix, re.A) for prefix in prefixes)
