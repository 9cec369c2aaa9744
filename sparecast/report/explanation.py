"""An explanation as text for the terminal."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import CARRIED, DEEP
from sparecast.core.effects.terms import HOLIDAY
from sparecast.core.errors import counted, quoted
from sparecast.core.text import first_numbers, paragraph, table
from sparecast.edge.explaining.components import ADJUSTMENT, LEVEL
from sparecast.methods.method import Method

_SHOWN_INPUTS, _SHOWN_SHAP, _SHOWN_STEPS = 8, 4, 5


def explanation_text(explanation: dict[str, Any], method: Method) -> str:
    head = f"{quoted(explanation['series'])} after {explanation['time']}: {first_numbers(explanation['values'])}"
    lines = [head, paragraph(f"Route: {explanation['route']}. {explanation['reason']}")]
    if repaired := explanation.get("repaired"):
        lines.append(f"The window had {counted(repaired, 'fault')}, which the forecast leaves out.")
    lines += ["", _components(explanation), ""]
    names = (part["name"] for part in (explanation["replaced"] or explanation)["contributions"])
    if holidays := [name for name in names if name.startswith(f"{HOLIDAY}: ")]:
        lines.append(paragraph(f"In the window or ahead: {'; '.join(holidays)}."))
    cheap = explanation["replaced"] or explanation
    if explanation["replaced"]:
        lines.append(f"It replaced the {cheap['route']} forecast, {first_numbers(cheap['values'])}.")
    lines += _rules(cheap["rules"]) + (method.explanation_lines(explanation) if method.explanation_lines else [])
    if has_ranges(cheap):
        lines += ["", _shapley_values(cheap["contributions"], cheap["values"])]
    return "\n".join([*lines, *_shap(explanation.get("shap"))]).rstrip().replace("\n\n\n", "\n\n")


def has_ranges(explanation: dict[str, Any]) -> bool:
    """Whether its lags have Shapley values, as those of a tree do, and not weights."""
    return any("range" in part for part in explanation["contributions"][:1])


def shown_components(explanation: dict[str, Any]) -> dict[str, Floats]:
    """Those that are more than rounding somewhere. The adjustment is named after its route."""
    parts = {name: np.array(part) for name, part in explanation["components"].items()}
    least = 1e-9 * max(np.abs(part).max() for part in parts.values())
    adjuster = {DEEP: "deep model", CARRIED: "carried deep forecast"}.get(explanation["route"], explanation["route"])
    return {
        f"{adjuster}'s {name}" if name == ADJUSTMENT else name: part
        for name, part in parts.items()
        if name == LEVEL or np.abs(part).max() > least
    }


def _components(explanation: dict[str, Any]) -> str:
    """A few steps, with the highest among them, and the mean of all."""
    parts = shown_components(explanation) | {"= forecast": (values := np.array(explanation["values"]))}
    steps = np.unique(np.linspace(0, len(values) - 1, _SHOWN_STEPS).round().astype(int))
    if len(values) > _SHOWN_STEPS:
        steps[1 + np.abs(steps[1:-1] - values.argmax()).argmin()] = np.clip(values.argmax(), 1, len(values) - 2)
    digits = int(np.clip(3 - np.floor(np.log10(np.abs(values).max() or 1)), 0, 12))
    rows = [("", *(f"step {step + 1}" for step in steps), *[f"mean of {len(values)}"] * (len(values) > 1))]
    for at, (name, part) in enumerate(parts.items()):
        sign, cells = "+" * (0 < at < len(parts) - 1), [*part[steps], *[part.mean()] * (len(values) > 1)]
        rows.append((quoted(name, 30)[1:-1], *(f"{cell:{sign}z,.{digits}f}" for cell in cells)))
    return table(rows)


def is_lag(part: dict[str, Any]) -> bool:
    return part["value"] is not None and "covariate" not in part


def _rules(rules: list[dict[str, Any]]) -> list[str]:
    lines = ["The formula is the mean of these rules', one from each tree."] if len(rules) > 1 else []
    for rule in rules:
        if rule["rule"]:
            conditions = (paragraph(text, "  and " if at else "  if  ") for at, text in enumerate(rule["if"]))
            lines += [f"Rule {rule['rule']}", *conditions, paragraph(rule["then"], "  then ")]
    return lines


def _shapley_values(parts: list[dict[str, Any]], values: list[float]) -> str:
    inputs = sorted((part for part in parts if is_lag(part)), key=lambda part: -abs(part["contribution"][0]))
    rows = [("step 1" if len(values) > 1 else "", "value", "trees unchanged within", "contribution")]
    rows += [
        (part["name"], f"{part['value']:.6g}", _range(part), f"{part['contribution'][0]:.6g}")
        for part in inputs[:_SHOWN_INPUTS]
    ]
    if others := inputs[_SHOWN_INPUTS:]:
        rows.append((f"{len(others)} other lags", "", "", f"{sum(part['contribution'][0] for part in others):.6g}"))
    rows += [(part["name"], "", "", f"{part['contribution'][0]:.6g}") for part in parts if part["value"] is None]
    return table([*rows, ("sum", "", "", f"{values[0]:.6g}")])


def _range(part: dict[str, Any]) -> str:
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
