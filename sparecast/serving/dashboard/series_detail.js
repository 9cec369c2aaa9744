// One live series.
const seriesDetail = (() => {
  const view = createForecastView($("detail-forecast"));
  const poll = connection.polling(fetchSeries, draw);
  let id, lags;

  // The id goes in the query, as a browser would take one such as ".." for a part of the path.
  async function fetchSeries(signal) {
    try {
      return await api.json(`series/?${new URLSearchParams({ id })}`, { signal });
    } catch (failure) {
      if (failure.kind === "absent") return null;
      throw failure;
    }
  }

  function open(parameters) {
    id = parameters.get("id") ?? "";
    fill($("detail-name"), id || "(no name)");
    fill($("detail-status"));
    say($("detail-note"), "");
    $("detail-body").hidden = true;
    poll.start();
  }

  function draw(series) {
    document.title = `${id} · Sparecast`;
    $("detail-body").hidden = !series;
    fill($("detail-status"), series && badge(series.status));
    say($("detail-note"), series ? noteOn(series) : "The service has no live series of this name.");
    $("detail-note").dataset.status = series?.status === "ok" ? "warming up" : (series?.status ?? "");
    if (!series) return;
    const { time, value, error, coverage } = seriesList.figuresOf(series);
    const score = series.anomaly_score == null ? "" : `score now ${series.anomaly_score.toFixed(2)} of 1`;
    fill(
      $("detail-figures"),
      figure("Last value", ...value, small(time[0]), time[1]),
      figure("Recent error", ...error),
      figure("Coverage", ...coverage),
      figure("Alarms", format.count(series.alarms), small(score)),
    );
    view.show({ ...series, series: id, alarms: series.recent_alarms });
  }

  function noteOn(series) {
    const newest = series.recent_alarms.at(-1);
    const steps = series.history.values.length;
    return {
      alarm: newest ? `${format.time(newest.time)}: ${newest.reason}` : "It has raised an alarm.",
      quiet: `Its next observation is overdue. The service last heard from it ${format.ago(series.received, api.now())}.`,
      drift: "Its errors have clearly risen, so it may no longer behave as it did in training.",
      inaccurate: `Its forecasts have been poor: see the recent error and the coverage. Train the model ${series.pooled ? "with this series" : "again"}.`,
      "warming up": "The model needs more of its observations before it forecasts.",
      ok: steps < lags && `The history is short: ${format.counted(steps, "step")} of the ${format.count(lags)} that the model reads. Take the forecast as a rough guide.`,
    }[series.status];
  }

  return { open, close: poll.stop, useModel: (model) => (lags = model.lags) };
})();
