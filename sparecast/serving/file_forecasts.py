"""What /forecast_file answers. Only helper processes import it."""

from functools import partial
from typing import Any

import numpy as np

from sparecast.core.errors import InputError, counted, listed
from sparecast.data.ends import ends_of
from sparecast.edge.explaining.components import components
from sparecast.edge.intervals import check_quantiles
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.planning.errors import dependence_of
from sparecast.edge.planning.rolling import Origins, Outlook, blocks, check_horizon, growth_for
from sparecast.serving import limits
from sparecast.serving.file_query import ForecastQuery
from sparecast.serving.file_reading import Reading, needs_end, understood
from sparecast.serving.step_times import shown

_HISTORY_SHOWN = 200


def forecast_file(pipeline: Pipeline, reading: Reading, query: ForecastQuery) -> dict[str, Any]:
    bundle, dataset, notes = pipeline.bundle, reading.dataset, list[str]()
    if needs_end(bundle, reading):
        raise InputError("end is missing. The file has no times and the model uses the calendar, so give the last one.")
    horizon = check_horizon(bundle, query.horizon, "horizon")
    quantiles = check_quantiles(query.quantiles) if query.quantiles else None
    limits.check_file_forecast(len(dataset.series), max(horizon, bundle.horizon), len(query.quantiles))

    ends = ends_of(bundle, dataset, notes.append, horizon=max(horizon, bundle.horizon))
    raw = ends.raw if reading.is_timed else ends.raw._replace(time=np.zeros(len(ends.series)))
    origins, growth = Origins(raw, ends.ticks, ends.design), None
    histories = [series.values[: end + 1] for series, end in zip(ends.series, ends.positions, strict=True)]
    if horizon > bundle.horizon:
        growth = growth_for(bundle, horizon, dependence_of(bundle, raw.series, histories, horizon))
    wanted = pipeline.wanted([query.level], quantiles)
    outlook = Outlook.of(blocks(pipeline, origins, wanted, growth), horizon, partial(components, bundle))
    if repaired := [ends.series[row].id for row in np.flatnonzero(outlook.first.repaired)]:
        faults = counted(int(outlook.first.repaired.sum()), "fault")
        notes.append(f"Repaired {faults} in {listed(repaired)}: a meter's reset, a spike, a dip or a shift of level.")
    if failed := [ends.series[row].id for row in np.flatnonzero(outlook.failed)]:
        notes.append(f"The deep model gave no forecast for {listed(failed)}, so a cheap route answered.")

    forecasts, ((lower, upper),) = [], outlook.intervals
    for row, (series, history) in enumerate(zip(ends.series, histories, strict=True)):
        start = max(len(history) - _HISTORY_SHOWN, 0)
        times = shown(dataset.clock, series.grid.ticks(np.arange(start, len(history) + horizon)))
        forecast = {
            "series": series.id,
            "pooled": bool(raw.series[row] == bundle.unknown),
            "route": bundle.route_names[outlook.route[row, 0]],
            "times": times[-horizon:],
            "values": outlook.values[row].tolist(),
            "lower": lower[row].tolist(),
            "upper": upper[row].tolist(),
            "components": {name: part[row].tolist() for name, part in outlook.parts.items()},
            "history": {"times": times[:-horizon], "values": history[start:].tolist()},
        }
        forecasts.append(
            forecast | ({} if outlook.quantiles is None else {"quantiles": outlook.quantiles[row].tolist()})
        )
    return {"read": understood(bundle, reading), "level": query.level, "forecasts": forecasts, "notes": notes}
