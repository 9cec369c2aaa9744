import json
import sys
import time
from pathlib import Path
from unittest import mock

import pytest

from sparecast.edge.energy import meters
from sparecast.edge.energy.per_call import joules_per_call
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.profiling.calls import made_up_calls
from sparecast.edge.profiling.profiler import profile
from sparecast.report.profile import profile_text
from support import cli


def tree(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")
    return root


def rapl(root, **readings):
    zones = {
        "intel-rapl:0": "package-0",
        "intel-rapl:1": "package-1",
        "intel-rapl:0:0": "core",
        "intel-rapl:2": "psys",
        "intel-rapl-mmio:0": "package-0",
    }
    for at, (zone, name) in enumerate(zones.items()):
        tree(root / zone, {"name": name, "max_energy_range_uj": 9_999_999, "energy_uj": readings.get(f"zone{at}", 0)})
    return root


def test_rapl_sums_the_packages_alone_and_survives_wrap_around(tmp_path):
    meter = meters.Rapl(rapl(tmp_path, zone0=9_000_000))
    rapl(tmp_path, zone0=1_000_000, zone1=500_000, zone2=700_000, zone3=8_000_000, zone4=2_000_000)
    assert meter.joules() == 2.5


def test_a_stuck_counter_or_no_permission_is_no_sensor(tmp_path, monkeypatch):
    root = rapl(tmp_path, zone0=5)
    with pytest.raises(meters.NoSensorError, match="does not move"):
        meters.find_meter([lambda: meters.Rapl(root)])

    def read_text(file, read=Path.read_text):  # root may read any file, so taking its rights away would not do
        if file.name == "energy_uj":
            raise PermissionError
        return read(file)

    monkeypatch.setattr(Path, "read_text", read_text)
    with pytest.raises(meters.NoSensorError, match=r"no permission to read .*, no INA3221"):
        meters.find_meter([lambda: meters.Rapl(root), lambda: meters.jetson(root)])


@pytest.mark.parametrize(("first", "watts"), [("VDD_IN", 10), ("VDD_GPU", 15)])
def test_jetson_uses_the_input_rail_alone_where_there_is_one(tmp_path, first, watts):
    tree(tmp_path / "hwmon0", {"name": "coretemp", "in1_label": "VDD_IN"})
    rails = {
        "in1_label": first,
        "in1_input": 5000,
        "curr1_input": 2000,
        "in2_label": "VDD_CPU",
        "in2_input": 5000,
        "curr2_input": 1000,
    }
    tree(tmp_path / "hwmon1", {"name": "ina3221", "in7_label": "sum of shunt voltages", **rails})
    assert meters.jetson(tmp_path, iter([0, 2]).__next__).joules() == 2 * watts


def test_jetson_agx_orin_counts_its_memory_once(tmp_path):
    for chip, labels in enumerate((["VDD_GPU_SOC", "VDD_CPU_CV", "VIN_SYS_5V0"], ["NC", "VDDQ_VDD2_1V8AO"])):
        files = {"name": "ina3221"}
        for at, label in enumerate(labels, 1):
            files |= {f"in{at}_label": label, f"in{at}_input": 1000, f"curr{at}_input": 1000}
        tree(tmp_path / f"hwmon{chip}", files)
    assert meters.jetson(tmp_path, iter([0, 1]).__next__).joules() == 3


def test_the_pi_multiplies_volts_and_amps_rail_by_rail():
    text = " 3V3_SYS_A current(1)=0.50000000A\n VDD_CORE_A current(7)=2.00000000A\n 3V3_SYS_V volt(9)=3.30000000V\n"
    text += " VDD_CORE_V volt(15)=0.80000000V\n EXT5V_V volt(24)=5.10000000V"
    meter = meters.raspberry_pi([sys.executable, "-c", f"print({text!r})"], iter([0, 1]).__next__)
    assert meter.joules() == pytest.approx(3.25)
    with pytest.raises(meters.NoSensorError, match="reports no rails"):
        meters.raspberry_pi([sys.executable, "-c", "print('error=1')"])


class Bench:
    """A meter on a machine that idles at 2 W, and whose work costs what `work` says."""

    source, spent = "bench", 0.0

    def joules(self):
        return 2 * time.monotonic() + self.spent

    def work(self):
        time.sleep(0.001)
        self.spent += 0.5


def test_energy_is_net_of_idle_power():
    bench = Bench()
    mean, spread = joules_per_call(bench, bench.work, seconds=0.03, repeats=3)
    assert mean == pytest.approx(0.5, rel=0.02) and spread < 0.02


def test_with_a_sensor_energy_is_measured_and_without_one_it_is_estimated(bundle):
    class Tally:
        """Each forecast costs a millijoule, however busy the machine is."""

        source, spent = "bench", 0.0
        joules = staticmethod(lambda: Tally.spent)

    def charged(name, joules):
        call = getattr(ArrayForecaster, name)

        def forecast(*arguments, **options):
            Tally.spent += joules
            return call(*arguments, **options)

        return mock.patch.object(ArrayForecaster, name, forecast)

    with charged("forecast", 1e-3), charged("forecast_many", 1.0):
        measured = profile(str(bundle), made_up_calls, lambda _: None, seconds=0.02, meter=Tally)
    deep = measured["routes"]["deep"]
    assert measured["energy"]["kind"] == "measured" and deep["energy_spread_uj"] >= 0
    assert [deep["energy_uj"], deep["batch"]["energy_uj"]] == pytest.approx([1000, 1000])
    assert "estimated" not in profile_text(measured)

    absent = lambda: meters.find_meter([lambda: meters.Rapl(bundle)])  # noqa: E731
    estimated = profile(str(bundle), made_up_calls, lambda _: None, watts=3, seconds=0.02, meter=absent)
    assert estimated["energy"] == {"kind": "estimated", "source": "CPU time x 3 W", "reason": "no RAPL zone"}
    assert all(figures["energy_uj"] == 3 * figures["cpu_us"] for figures in estimated["routes"].values())
    assert estimated["mix"]["deep"] == 0.1
    estimated["saving"]["batch"]["time"] = -0.2
    assert "the gate costs more than it saves" in profile_text(estimated).replace("\n", " ")


def test_the_command_profiles_on_data(bundle, csv_file):
    report = json.loads(cli("profile", bundle, csv_file, "--json", "--seconds", 0.02).out)
    assert list(report["routes"]) == ["linear", "deep", "cheap", "model"] and report["calls"] == "hourly.csv"
    assert all(
        0 < figures["p50_us"] <= figures["p99_us"] and figures["batch"]["rows"] == 1000
        for figures in report["routes"].values()
    )
    assert report["parameters"]["linear"] == 4 * 13 * 2 and 0 < report["mix"]["deep"] < 0.25
