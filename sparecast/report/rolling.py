"""Rolling validation as text for the terminal."""

from typing import Any

from sparecast.core.text import bullets, figure, table


def rolling_text(validation: dict[str, Any]) -> str:
    rows: list[tuple[str, ...]] = [
        ("fold", "forecasts", "MAE", "MAPE", "deep share", "linear MAE", "linear MAPE", "routes")
    ]
    for fold in [*validation["folds"], validation["mean"]]:
        model, linear = ([figure(fold[name][key]) for key in ("mae", "mape")] for name in ("model", "linear"))
        share = "-" if fold["model"]["deep_share"] is None else f"{fold['model']['deep_share']:.1%}"
        routes = fold.get("routes", [])
        routes_text = ", ".join(routes) if len(routes) <= 5 else str(len(routes))
        forecasts = f"{fold['forecasts']:,}" if routes else ""
        rows.append((str(fold.get("fold", "mean")), forecasts, *model, share, *linear, routes_text))
    return "\n\n".join(filter(None, [table(rows), bullets(validation["notes"])]))
