"""What an explanation says of the regions of competence, as text."""

from typing import Any

from sparecast.core.errors import counted
from sparecast.core.text import first_numbers, paragraph

_SHOWN_LAGS = 3


def region_lines(explanation: dict[str, Any]) -> list[str]:
    def describe(lead: str, member: dict[str, Any]) -> str:
        return paragraph(
            f"{lead}: {first_numbers(member['pattern'])}, at {member['distance']:.3g}, of {member['model']}, "
            f"which forecasts {member['values'][0]:.6g}."
        )

    if not (regions := explanation["regions"]):
        return []
    expected, drift = regions["expected"], regions["drift"]
    lines = [describe("Closest member", regions["closest"]), describe("Furthest member", regions["furthest"])]
    lines.append(
        f"After this model's {counted(len(regions['members']), 'member')} came values from {expected['low']:.6g} to "
        f"{expected['high']:.6g}, {expected['mean']:.6g} on average."
    )
    if drift:
        before, after = (sum(drift[when]["members"].values()) for when in ("before", "after"))
        lines.append(f"The last update added {after - before} of the {after} members.")
        if before:
            lines.append(describe("Closest before it", drift["before"]["closest"]))
            lines += _moved_lags(drift["before"]["contributions"], drift["after"]["contributions"])
    return lines


def _moved_lags(before: list[dict[str, Any]], after: list[dict[str, Any]]) -> list[str]:
    """The lags whose Shapley values changed most with the choice of model."""
    pairs = [
        (old["name"], old["contribution"][0], new["contribution"][0])
        for old, new in zip(before, after, strict=False)
        if old["value"] is not None and old["contribution"][0] != new["contribution"][0]
    ]
    largest = sorted(pairs, key=lambda pair: -abs(pair[2] - pair[1]))[:_SHOWN_LAGS]
    changes = ", ".join(f"{name} from {old:+.3g} to {new:+.3g}" for name, old, new in largest)
    return [paragraph(f"The Shapley values that it moved most: {changes}.")] if changes else []
