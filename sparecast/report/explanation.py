"""An explanation as text for the terminal."""

from typing import Any

import numpy as np

from sparecast.core.errors import counted, quoted
from sparecast.core.text import first_numbers, paragraph, table
from sparecast.methods.method import Method

_SHOWN_INPUTS, _SHOWN_SHAP = 8, 4


def explanation_text(explanation: dict[str, Any], method: Method) -> str:
    head = f"{quoted(explanation['series'])} after {explanation['time']}: {first_numbers(explanation['values'])}"
    lines = [head, paragraph(f"Route: {explanation['route']}. {explanation['reason']}")]
    if repaired := explanation.get("repaired"):
        lines.append(f"The lags below come after repairing {counted(repaired, 'fault')} in the window.")
    cheap = explanation["replaced"] or explanation
    if explanation["replaced"]:
        lines.append(
            f"It replaced the {cheap['route']} forecast, {first_numbers(cheap['values'])}, which is made up as follows."
        )
    lines += _rules(cheap["rules"]) + (method.explanation_lines(explanation) if method.explanation_lines else [])
    return "\n".join([*lines, "", _parts(cheap["contributions"], cheap["values"]), *_shap(explanation.get("shap"))])


def is_lag(part: dict[str, Any]) -> bool:
    return part["value"] is not None and "covariate" not in part


def covariate_totals(parts: list[dict[str, Any]]) -> list[tuple[str, float]]:
    """Each covariate's part in the first step, over all its values."""
    totals: dict[str, float] = {}
    for part in parts:
        if "covariate" in part:
            totals[part["covariate"]] = totals.get(part["covariate"], 0) + part["contribution"][0]
    return [(quoted(name, 30), total) for name, total in totals.items()]


def _rules(rules: list[dict[str, Any]]) -> list[str]:
    lines = ["The formula is the mean of these rules', one from each tree."] if len(rules) > 1 else []
    for rule in rules:
        if rule["rule"]:
            conditions = (paragraph(text, "  and " if at else "  if  ") for at, text in enumerate(rule["if"]))
            lines += [f"Rule {rule['rule']}", *conditions, paragraph(rule["then"], "  then ")]
    return lines


def _parts(parts: list[dict[str, Any]], values: list[float]) -> str:
    inputs = sorted((part for part in parts if is_lag(part)), key=lambda part: -abs(part["contribution"][0]))
    range_or_weight = "unchanged within" if "range" in parts[0] else "weight" if parts[0]["weight"] else ""
    rows = [("step 1" if len(values) > 1 else "", "value", range_or_weight, "contribution")]
    rows += [
        (part["name"], f"{part['value']:.6g}", _range_or_weight(part), f"{part['contribution'][0]:.6g}")
        for part in inputs[:_SHOWN_INPUTS]
    ]
    if others := inputs[_SHOWN_INPUTS:]:
        rows.append((f"{len(others)} other lags", "", "", f"{sum(part['contribution'][0] for part in others):.6g}"))
    rest = covariate_totals(parts) + [
        (part["name"], part["contribution"][0]) for part in parts if part["value"] is None
    ]
    rows += [(name, "", "", f"{total:.6g}") for name, total in rest]
    return table([*rows, ("sum", "", "", f"{values[0]:.6g}")])


def _range_or_weight(part: dict[str, Any]) -> str:
    if "range" not in part:
        return f"{part['weight'][0]:.3f}" if part["weight"] else ""
    low, high = part["range"]
    words = [f"{word} {bound:.5g}" for word, bound in (("over", low), ("up to", high)) if bound is not None]
    return ", ".join(words) or "any value"


def _shap(shap: dict[str, Any] | None) -> list[str]:
    lines = []
    for name, subject in (("gate", "the gate's score"), ("deep", "the network's forecast")):
        if attribution := (shap or {}).get(name):
            base = np.ravel(attribution["base"])[0]
            first_step = [
                (part["name"], float(np.ravel(part["contribution"])[0])) for part in attribution["contributions"]
            ]
            largest = ", ".join(
                f"{name} {value:+.3g}"
                for name, value in sorted(first_step, key=lambda pair: -abs(pair[1]))[:_SHOWN_SHAP]
            )
            lines.append(
                paragraph(f"The largest SHAP values of {subject}, from {base:.4g} on a flat window: {largest}.")
            )
    return ["", *lines] if lines else []
