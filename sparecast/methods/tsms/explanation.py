"""What an explanation says of the regions of competence, as text."""

from typing import Any

from sparecast.core.errors import counted
from sparecast.core.text import first_numbers, paragraph


def region_lines(explanation: dict[str, Any]) -> list[str]:
    def member(lead: str, own: dict[str, Any]) -> str:
        return paragraph(
            f"{lead}: {first_numbers(own['pattern'])}, at {own['distance']:.3g}, of {own['model']}, which forecasts "
            f"{own['values'][0]:.6g}."
        )

    if not (regions := explanation["regions"]):
        return []
    expected, drift = regions["expected"], regions["drift"]
    lines = [member("Closest member", regions["closest"]), member("Furthest member", regions["furthest"])]
    lines.append(
        f"After this model's {counted(len(regions['members']), 'member')} came values from {expected['low']:.6g} to "
        f"{expected['high']:.6g}, {expected['mean']:.6g} on average."
    )
    if drift:
        before, after = (sum(drift[when]["members"].values()) for when in ("before", "after"))
        lines.append(f"The last update added {after - before} of the {after} members.")
        lines += [member("Closest before it", drift["before"]["closest"])] if before else []
    return lines
