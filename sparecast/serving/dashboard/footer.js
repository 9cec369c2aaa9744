// Which model is being served, and what the service has done since it started.
const footer = (() => {
  const unheeded = { worked() {}, failed() {} }; // the view's own requests say how the connection is
  const poll = connection.polling((signal) => api.send("metrics", { signal }), drawFigures, 10, unheeded);

  function drawFigures(text) {
    const lines = text.split("\n");
    const sum = (name) => lines.filter((line) => line.startsWith(`sparecast_${name}`)).reduce((total, line) => total + Number(line.split(" ").at(-1)), 0);
    const requests = sum("request_seconds_count");
    const figures = [
      format.counted(sum("forecasts_total"), "forecast"),
      `${format.significant(100 * sum("deep_share"), 2)}% by the deep model`,
      requests && `${format.significant((1000 * sum("request_seconds_sum")) / requests, 2)} ms a request on average`,
      `${format.significant(sum("estimated_energy_joules_total"), 2)} J of energy, estimated`,
    ];
    fill($("figures"), `Since the service started: ${figures.filter(Boolean).join(" · ")}`);
  }

  function useModel({ bundle, frequency, horizon, routes }) {
    const facts = [
      `Model: ${bundle.name} (${bundle.id})`,
      bundle.trained_at && `trained ${format.time(bundle.trained_at.slice(0, 16))} UTC`,
      `${format.counted(horizon, "step")} ahead${frequency === "1 step" ? "" : `, of ${frequency} each`}`,
      `answers by ${routes.join(", ")}`,
    ];
    fill($("about"), facts.filter(Boolean).join(" · "));
    $("sign-out").hidden = !api.hasToken();
    poll.start();
  }

  return { useModel, close: poll.stop };
})();
