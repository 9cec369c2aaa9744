// A forecast of a made-up history. It uses only stateless routes, so it adds no live series.
const exampleView = (() => {
  const LEVEL = 90;
  const view = createForecastView($("example-forecast"));
  const lane = api.lane();

  async function fetchExample(signal) {
    const { request, times } = await api.json("example", { signal });
    const ahead = await api.json("explain", { body: JSON.stringify({ ...request, level: LEVEL }), signal });
    ahead.times ??= ahead.values.map((_, at) => times.at(-1) + 1 + at); // a model with no step gives no times
    const { components, reason } = ahead;
    return { series: request.series, history: { times, values: request.history }, ahead, level: LEVEL, components, reason };
  }

  function failed(failure) {
    if (failure.kind === "token") return connection.failed(failure);
    $("example-error").replaceChildren(failure.message, " ", element("button", { class: "link", onclick: open }, "Try again"));
    $("example-error").hidden = false;
  }

  function open() {
    $("example-error").hidden = $("example-forecast").hidden = true;
    connection.heartbeat.start();
    lane.run(fetchExample, view.show, failed);
  }

  function close() {
    connection.heartbeat.stop();
    lane.cancel();
  }

  return { open, close };
})();
