"""Rolling validation as text for the terminal."""

from typing import Any

from sparecast.text import bullets, figure, table


def rolling_text(found: dict[str, Any]) -> str:
    rows: list[tuple[str, ...]] = [("fold", "forecasts", "MAE", "MAPE", "linear MAE", "linear MAPE", "routes")]
    for own in [*found["folds"], found["mean"]]:
        errors = (figure(own[name][key]) for name in ("model", "linear") for key in ("mae", "mape"))
        routes = own.get("routes", [])
        shown = ", ".join(routes) if len(routes) <= 5 else str(len(routes))
        rows.append((str(own.get("fold", "mean")), f"{own['forecasts']:,}" if routes else "", *errors, shown))
    return "\n\n".join(filter(None, [table(rows), bullets(found["notes"])]))
