"""Energy sensors. They are tested on fake files and commands only, and have not been run on real hardware."""

import re
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol


class NoSensorError(Exception):
    """Says why a sensor cannot be used."""


class Meter(Protocol):
    source: str

    def joules(self) -> float:
        """The energy since the meter was made. Call it several times a second."""


class Rapl:
    """The energy counters of the CPU packages, on Intel and AMD.

    Other zones would count energy twice: cores are part of a package, psys includes the packages, and mmio copies them.
    """

    def __init__(self, root: Path = Path("/sys/class/powercap")) -> None:
        zones = [zone for zone in sorted(root.glob("intel-rapl:*")) if _text(zone / "name").startswith("package-")]
        if not zones:
            raise NoSensorError("no RAPL zone")
        self.source = f"RAPL, {len(zones)} package{'s' * (len(zones) > 1)}"
        self._counters = [zone / "energy_uj" for zone in zones]
        self._ranges = [_number(zone / "max_energy_range_uj") for zone in zones]
        self._last = [_number(counter) for counter in self._counters]
        self._total = 0

    def joules(self) -> float:
        now = [_number(counter) for counter in self._counters]
        self._total += sum(
            (new - old) % (max_count + 1) for new, old, max_count in zip(now, self._last, self._ranges, strict=True)
        )
        self._last = now
        return self._total / 1e6


class _PowerMeter:
    """Adds up readings of power, by the trapezoid rule."""

    def __init__(self, source: str, watts: Callable[[], float], clock: Callable[[], float]) -> None:
        self.source, self._watts, self._clock = source, watts, clock
        self._power, self._time, self._total = watts(), clock(), 0.0

    def joules(self) -> float:
        power, now = self._watts(), self._clock()
        self._total += (power + self._power) / 2 * (now - self._time)
        self._power, self._time = power, now
        return self._total


def jetson(root: Path = Path("/sys/class/hwmon"), clock: Callable[[], float] = time.monotonic) -> Meter:
    """The INA3221. VDD_IN feeds the other rails, so where it exists it is the only rail read.

    On AGX Orin there is none, and NVIDIA's guide counts the memory's rail, VDDQ_VDD2_1V8AO, as a part of VIN_SYS_5V0.
    """
    rails = {
        _text(label): (chip / f"in{channel}_input", chip / f"curr{channel}_input")
        for chip in sorted(root.glob("hwmon*"))
        if _text(chip / "name") == "ina3221"
        for channel in (1, 2, 3)
        if _text(label := chip / f"in{channel}_label") not in ("", "NC")
    }
    if not rails:
        raise NoSensorError("no INA3221")
    rails = {"VDD_IN": rails["VDD_IN"]} if "VDD_IN" in rails else rails
    if "VIN_SYS_5V0" in rails:
        rails.pop("VDDQ_VDD2_1V8AO", None)

    def watts() -> float:
        return sum(_number(millivolts) * _number(milliamps) for millivolts, milliamps in rails.values()) / 1e6

    return _PowerMeter(f"INA3221, {', '.join(rails)}", watts, clock)


def raspberry_pi(
    command: Sequence[str] = ("vcgencmd", "pmic_read_adc"), clock: Callable[[], float] = time.monotonic
) -> Meter:
    """The Raspberry Pi 5's PMIC, which gives volts and amps for each rail."""

    def watts() -> float:
        try:
            text = subprocess.run(command, capture_output=True, text=True, timeout=5, check=False).stdout
        except (OSError, subprocess.TimeoutExpired):
            raise NoSensorError(f"no {Path(command[0]).name}") from None
        amps, volts = (dict(re.findall(rf"(\S+)_{unit} \w+\(\d+\)=(\d+\.?\d*){unit}", text)) for unit in "AV")
        if not (rails := sorted(amps.keys() & volts.keys())):
            raise NoSensorError(f"{Path(command[0]).name} reports no rails")
        return sum(float(amps[rail]) * float(volts[rail]) for rail in rails)

    return _PowerMeter("Raspberry Pi PMIC", watts, clock)


def find_meter(makers: Sequence[Callable[[], Meter]] = (Rapl, jetson, raspberry_pi)) -> Meter:
    """The first sensor that is present and whose reading rises."""
    reasons = []
    for make in makers:
        try:
            meter = make()
            time.sleep(0.05)
            if meter.joules() > 0:
                return meter
            reasons.append(f"{meter.source} does not move")
        except NoSensorError as error:
            reasons.append(str(error))
    raise NoSensorError(", ".join(reasons))


def _text(file: Path) -> str:
    try:
        return file.read_text().strip()
    except OSError:
        return ""


def _number(file: Path) -> int:
    try:
        return int(file.read_text())
    except PermissionError:
        raise NoSensorError(f"no permission to read {file} (run as root to measure)") from None
    except (OSError, ValueError):
        raise NoSensorError(f"cannot read {file}") from None
