"""An explanation as text for the terminal."""

from typing import Any

from sparecast.errors import quoted
from sparecast.text import paragraph, table

_SHOWN_LAGS = 8


def explanation_text(explanation: dict[str, Any]) -> str:
    head = f"{quoted(explanation['series'])} after {explanation['time']}: {_numbers(explanation['values'])}"
    lines = [head, paragraph(f"Route: {explanation['route']}. {explanation['reason']}")]
    cheap = explanation["replaced"] or explanation
    if explanation["replaced"]:
        lines.append(
            f"It replaced the {cheap['route']} forecast, {_numbers(cheap['values'])}, which is made up as follows."
        )
    if len(cheap["rules"]) > 1:
        lines.append("The formula is the mean of these rules', one from each tree.")
    for rule in cheap["rules"]:
        if rule["rule"]:
            lines += [
                f"Rule {rule['rule']}",
                *(paragraph(text, "  and " if at else "  if  ") for at, text in enumerate(rule["if"])),
            ]
            lines.append(paragraph(rule["then"], "  then "))

    lags = [part for part in cheap["contributions"] if part["weight"]]
    lags.sort(key=lambda part: -abs(part["contribution"][0]))
    rows = [("step 1" if len(cheap["values"]) > 1 else "", "value", "weight", "contribution")]
    rows += [
        (part["name"], f"{part['value']:.6g}", f"{part['weight'][0]:.3f}", f"{part['contribution'][0]:.6g}")
        for part in lags[:_SHOWN_LAGS]
    ]
    if others := lags[_SHOWN_LAGS:]:
        rows.append((f"{len(others)} other lags", "", "", f"{sum(part['contribution'][0] for part in others):.6g}"))
    rows += [
        (part["name"], "", "", f"{part['contribution'][0]:.6g}")
        for part in cheap["contributions"]
        if not part["weight"]
    ]
    rows.append(("sum", "", "", f"{cheap['values'][0]:.6g}"))
    return "\n".join([*lines, "", table(rows)])


def _numbers(values: list[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values[:6]) + (", ..." if len(values) > 6 else "")
