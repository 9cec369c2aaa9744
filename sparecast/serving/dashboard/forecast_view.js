// One forecast as a chart, a table and its parts. A live series, a file and the example all use it.
//
// A forecast is { series, history, ahead, level, components, reason, alarms, probabilities }. `ahead` has `times`,
// `values`, `lower`, `upper`, `route` and perhaps `quantiles`, and is null while a series warms up.
function createForecastView(parent) {
  const MOST_ROWS = 1000;
  const chart = createChart();
  const title = element("h3");
  const key = element("p", { class: "key quiet" });
  const alarmsBox = element("div", { class: "scrolls" });
  const tableBox = element("div", { class: "scrolls steps" });
  const tableNote = element("p", { class: "quiet" });
  const partsTitle = element("h3");
  const partsBox = element("div");
  const reason = element("p", { class: "quiet" });
  const spans = ["Recent", "All"].map((name) => element("button", { onclick: () => chooseSpan(name === "All") }, name));
  const spanChoice = element("span", { class: "actions" }, ...spans);
  const step = element("input", { type: "range", min: 0, value: 0, "aria-label": "Step to explain", oninput: drawParts });
  const copyButton = element("button", { onclick: copy }, "Copy");
  const saveButton = element("button", { onclick: () => download.save(allRows(), "forecast.csv") }, "Download CSV");
  const card = (...children) => element("section", { class: "card" }, ...children);
  const heading = (...children) => element("div", { class: "heading" }, ...children);
  const alarmsCard = card(element("h3", {}, "Recent alarms"), alarmsBox);
  const partsCard = card(partsTitle, step, partsBox, reason);
  const tableTitle = element("h3");
  const tableActions = element("span", { class: "actions" }, copyButton, saveButton);
  const pair = element("div", { class: "pair" }, card(heading(tableTitle, tableActions), tableBox, tableNote), partsCard);
  parent.append(card(heading(title, spanChoice), chart.node, key), alarmsCard, pair);
  parent.hidden = true;
  let shown, together, number;
  let showsAll = false;

  // The table's buttons give the rows of `all` the forecasts.
  function show(forecast, all = [forecast]) {
    if (forecast.series !== shown?.series) step.value = 0;
    [shown, together] = [forecast, all];
    const { ahead, history } = forecast;
    const known = history.values.filter((value) => value != null).slice(-50);
    number = format.resolving(ahead?.upper?.[0] - ahead?.lower?.[0] || (Math.max(...known) - Math.min(...known)) / 10);
    parent.hidden = false;
    draw();
  }

  function chooseSpan(isAll) {
    showsAll = isAll;
    draw();
  }

  function draw() {
    const { ahead, history, level, alarms = [] } = shown;
    const hasInterval = ahead?.lower?.[0] != null;
    const interval = hasInterval && `${level}% interval ${number(ahead.lower[0])} to ${number(ahead.upper[0])}`;
    fill(title, ahead ? `${number(ahead.values[0])} for ${format.time(ahead.times[0])}` : "No forecast yet", small(interval));
    const marked = alarms.map((alarm) => history.times.lastIndexOf(alarm.time)).filter((at) => at >= 0);
    const sinceAlarm = marked.length ? history.times.length - Math.max(...marked) + 10 : 0;
    const recent = Math.max(72, 5 * (ahead?.times.length ?? 0), sinceAlarm);
    spanChoice.hidden = history.times.length <= recent;
    spans.forEach((button, at) => button.setAttribute("aria-pressed", showsAll === Boolean(at)));
    chart.show(shown, showsAll ? Infinity : recent, number);
    const entries = { history: "History", forecast: ahead && "Forecast", interval: hasInterval && `${level}% interval`, alarm: marked.length && "Alarm" };
    fill(key, ...Object.entries(entries).map(([kind, name]) => (name ? element("span", { class: `of-${kind}` }, name) : null)));
    drawAlarms(alarms);
    pair.hidden = !ahead;
    if (!ahead) return;
    drawTable();
    drawParts();
  }

  function drawAlarms(alarms) {
    alarmsCard.hidden = !alarms.length;
    const rows = alarms.toReversed().map((one) => [format.time(one.time), number(one.value), one.reason]);
    fill(alarmsBox, table([["Time"], ["Value", "number"], ["What happened"]], rows));
  }

  const numbersOf = (ahead, at) => [ahead.values[at], ahead.lower?.[at], ahead.upper?.[at], ...(ahead.quantiles?.[at] ?? [])];
  const quantileNames = () => (shown.probabilities ?? []).map((probability) => `q-${probability}`);

  function drawTable() {
    const { ahead } = shown;
    const columns = ["Forecast", "Lower", "Upper", ...quantileNames()].map((name) => [name, "number"]);
    const rows = ahead.times.slice(0, MOST_ROWS).map((time, at) => [format.time(time), ...numbersOf(ahead, at).map(number)]);
    fill(tableTitle, format.counted(ahead.times.length, "step"));
    fill(tableBox, table([["Time", "time"], ...columns], rows));
    const isPart = together.length > 1 || ahead.times.length > MOST_ROWS;
    say(tableNote, isPart && `Copy and Download give every step of ${format.counted(together.length, "series")}.`);
  }

  function allRows() {
    const header = ["unique_id", "ds", "forecast", `lo-${shown.level}`, `hi-${shown.level}`, ...quantileNames(), "route"];
    const rows = together.flatMap(({ series, ahead }) => ahead.times.map((time, at) => [series, time, ...numbersOf(ahead, at), ahead.route]));
    return [header, ...rows];
  }

  function copy() {
    copyButton.textContent = download.copy(allRows()) ? "Copied" : "Could not copy";
    setTimeout(() => (copyButton.textContent = "Copy"), 2000);
  }

  function drawParts() {
    const { ahead, components } = shown;
    partsCard.hidden = !components;
    if (!components) return;
    step.max = ahead.times.length - 1;
    step.hidden = ahead.times.length < 2;
    const at = Number(step.value);
    // The level would dwarf the others, so it has no bar. All steps share one scale.
    const parts = Object.entries(components).filter(([name, sizes]) => name === "level" || sizes.some((size) => number(size) !== number(0)));
    const most = parts.flatMap(([name, sizes]) => (name === "level" ? [] : sizes)).reduce((most, size) => Math.max(most, Math.abs(size)), 0);
    const row = (name, text, bar) => element("tr", {}, element("td", {}, name), element("td", { class: "number" }, text), element("td", {}, bar));
    const rows = parts.map(([name, sizes]) =>
      (name === "level" ? row(name, number(sizes[at])) : row(name, (sizes[at] > 0 ? "+" : "") + number(sizes[at]), bar(sizes[at] / most))));
    fill(partsTitle, "What the forecast is made of", small(`${format.time(ahead.times[at])}, ${format.counted(at + 1, "step")} ahead`));
    fill(partsBox, element("table", { class: "parts" }, ...rows, row("forecast", number(ahead.values[at]))));
    say(reason, shown.reason ?? `The ${ahead.route} model made this forecast.`);
  }

  function bar(share) {
    const node = element("div", { class: share < 0 ? "bar negative" : "bar" });
    node.style.width = `${50 * Math.abs(share)}%`;
    node.style.marginLeft = `${50 + 50 * Math.min(share, 0)}%`;
    return node;
  }

  return { show };
}
