// Users' text reaches the page only through textContent and value, never as markup.
const $ = (id) => document.getElementById(id);
const short = (number) => Number(number.toPrecision(5)).toLocaleString("en", { maximumSignificantDigits: 5 });
let token = "";
let model;
let redraw;

async function call(path, body) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const answer = await fetch(path, body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers });
  if (!answer.ok) throw new Error((await answer.json()).error);
  return path === "metrics" ? answer.text() : answer.json();
}

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const reporting = (work) => async (event) => {
  event?.preventDefault();
  $("error").textContent = "";
  try {
    await work();
  } catch (error) {
    $("error").textContent = error.message;
    $("error").scrollIntoView({ block: "nearest" });
  }
};

async function start() {
  token = $("token").value.trim();
  await refresh();
  $("unlock").hidden = true;
  document.querySelector("main").hidden = false;
  for (const series of model.series.slice(0, 500)) add($("known"), "option", { value: series });
  $("series").value = model.series[0] ?? "";
  $("time").value = model.example_time;
  for (const { name, known, frequency, values, ahead, words } of model.needs.covariates ?? []) {
    const end = known === "past" ? "the last that is known by now" : `the last ${ahead} for the time ahead`;
    const label = add($("covariates"), "label", { class: "wide" });
    add(label, "span", {}, `${name}: ${values} in steps of ${frequency}, oldest first, ending with ${end}`);
    add(label, "input", { required: "", autocomplete: "off", "data-name": name, "data-words": words ? "yes" : "" });
  }
  setInterval(() => refresh().catch(() => ($("about").textContent = "The service does not answer.")), 2000);
}

async function refresh() {
  const text = await call("metrics");
  if (!model || Date.now() - model.fetchedAt > 20000) model = { ...(await call("model")), fetchedAt: Date.now() };
  const deep = model.models.deep ? ` The deep model is ${model.models.deep}, with a budget of ${short(100 * model.budget.deep_budget)}%.` : "";
  $("about").textContent = `${model.series.length.toLocaleString("en")} series, steps of ${model.frequency}, ${model.lags} lags, ` +
    `horizon ${model.horizon}. Routes: ${model.routes.join(", ")}.${deep}`;
  const count = model.needs.history < model.lags ? `${model.needs.history} or more numbers, ideally ${model.lags}` : `at least ${model.lags} numbers`;
  $("needs").textContent = `History: ${count}, oldest first, with a decimal point. Write null for a missing one.`;

  const lines = text.split("\n");
  const sum = (name) => lines
    .filter((line) => line.startsWith(`sparecast_${name}`))
    .reduce((total, line) => total + Number(line.split(" ").at(-1)), 0);
  const requests = sum("request_seconds_count");
  const figures = {
    Forecasts: sum("forecasts_total").toLocaleString("en"),
    "Deep share": `${(100 * sum("deep_share")).toFixed(1)}%`,
    "Mean latency": requests ? `${(1000 * sum("request_seconds_sum") / requests).toFixed(2)} ms` : "none yet",
    "Drift alarms": short(sum("drift_alarms_total")),
    "Energy, estimated": `${sum("estimated_energy_joules_total").toPrecision(3)} J`,
  };
  $("live").replaceChildren();
  for (const [name, figure] of Object.entries(figures)) {
    const card = add($("live"), "div");
    add(card, "dt", {}, name);
    add(card, "dd", {}, figure);
  }
}

function parseNumbers(text, field) {
  const bare = text.replace(/[[\]]/g, "").trim();
  // With one value a line, or between semicolons, a comma could be a decimal mark or a thousands separator.
  const cells = /[\n;\t]/.test(bare) && !/,\s/.test(bare) ? bare.split(/[\n;\t]/) : bare.split(/\s*,\s*|\s+/);
  return cells.map((cell) => {
    if (/^(|null|nan?|-)$/i.test(cell.trim())) return null;
    if (!Number.isFinite(Number(cell))) throw new Error(`${field}: "${cell}" is not a number. Use a decimal point and no separators.`);
    return Number(cell);
  });
}

async function ask() {
  $("result").hidden = true;
  const time = $("time").value.trim();
  const body = { history: parseNumbers($("history").value, "history"), series: $("series").value || null, time: time || null };
  const inputs = [...$("covariates").querySelectorAll("input")];
  body.covariates = Object.fromEntries(inputs.map(({ dataset, value }) => [dataset.name, dataset.words ? value.split(",") : parseNumbers(value, dataset.name)]));
  const level = Number($("level").value);
  const quantiles = $("quantiles").value.trim() ? parseNumbers($("quantiles").value, "quantiles") : null;
  const forecast = await call("forecast", { ...body, level, quantiles });
  const explanation = await call("explain", body);
  const cheap = explanation.replaced ?? explanation;
  $("headline").textContent = `${short(forecast.values[0])} by the ${forecast.route} route, ` +
    `${level}% interval ${short(forecast.lower[0])} to ${short(forecast.upper[0])}`;
  $("first-quantiles").textContent = quantiles
    ? `Quantiles of the first step: ${quantiles.map((probability, at) => `q-${probability} is ${short(forecast.quantiles[0][at])}`).join("; ")}.`
    : "";
  $("reason").textContent = explanation.reason + (forecast.filled ? ` Missing values filled: ${forecast.filled}.` : "")
    + (forecast.repaired ? ` Faults repaired in the history: ${forecast.repaired}.` : "");
  $("rule").textContent = cheap.rules.filter((rule) => rule.rule)
    .map((rule) => `Rule ${rule.rule}: if ${rule.if.join(" and ") || "always"}`).join("\n");
  $("result").hidden = false;
  redraw = () => {
    plotForecast(body.history.slice(-Math.max(2 * model.lags, 48)), forecast, quantiles);
    plotParts(explanation.components);
  };
  redraw();
  await refresh();
}

function canvas(id, height) {
  const svg = $(id);
  svg.replaceChildren();
  svg.setAttribute("height", height);
  return [svg, svg.clientWidth];
}

function plotForecast(history, { values, lower, upper, quantiles = [], route }, probabilities) {
  const [svg, width] = canvas("plot", 250);
  const all = [...history.filter((value) => value !== null), ...lower, ...upper, ...quantiles.flat()];
  const [least, most] = [all.reduce((a, b) => Math.min(a, b)), all.reduce((a, b) => Math.max(a, b))];
  const x = (step) => 70 + (step + history.length - 1) * (width - 85) / (history.length + values.length - 1);
  const y = (value) => 215 - (value - least) * 205 / (most - least || 1);
  const colour = route === "deep" ? "var(--deep)" : "var(--cheap)";
  for (const value of new Set([least, (least + most) / 2, most])) {
    add(svg, "line", { x1: 70, x2: width, y1: y(value), y2: y(value), stroke: "var(--line)" });
    add(svg, "text", { x: 64, y: y(value) + 4, "text-anchor": "end" }, short(value));
  }
  add(svg, "text", { x: 70, y: 240 }, `${history.length - 1} steps before`);
  add(svg, "text", { x: width, y: 240, "text-anchor": "end" }, `${values.length} ahead`);
  const path = history.map((value, at) => value === null ? "" :
    `${at && history[at - 1] !== null ? "L" : "M"}${x(at + 1 - history.length)} ${y(value)}h0`);
  add(svg, "path", { d: path.join(""), fill: "none", stroke: "currentColor", "stroke-width": 1.5, "stroke-linecap": "round" });
  const bar = Math.min(14, Math.max(x(1) - x(0), 8 / values.length));
  values.forEach((value, at) => {
    add(svg, "rect", { x: x(at + 1) - bar / 2, width: bar, y: y(upper[at]), height: y(lower[at]) - y(upper[at]), fill: colour, opacity: 0.25 });
    quantiles[at]?.forEach((quantile, which) => {
      const mark = add(svg, "line", { class: "quantile", x1: x(at + 1) - bar / 2, x2: x(at + 1) + bar / 2, y1: y(quantile), y2: y(quantile), stroke: colour });
      add(mark, "title", {}, `Step ${at + 1}: q-${probabilities[which]} is ${short(quantile)}`);
    });
    const dot = add(svg, "circle", { cx: x(at + 1), cy: y(value), r: 3.5, fill: colour });
    add(dot, "title", {}, `Step ${at + 1}: ${short(value)} (${short(lower[at])} to ${short(upper[at])})`);
  });
}

function plotParts(components) {
  const sorted = Object.entries(components).map(([name, part]) => [name, part[0]]).filter(([name, size]) => size || name === "level")
    .sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  const rest = sorted.splice(10);
  if (rest.length) sorted.push([`${rest.length} others`, rest.reduce((total, [, size]) => total + size, 0)]);
  const [svg, width] = canvas("parts", 22 * sorted.length + 4);
  const sizes = [0, ...sorted.map(([, size]) => size)];
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  const left = Math.min(22, Math.max(...sorted.map(([name]) => name.length))) * 7 + 85;
  const x = (size) => left + (size - least) * (width - left - 5) / (most - least || 1);
  sorted.forEach(([name, size], row) => {
    add(add(svg, "text", { x: 0, y: 22 * row + 15 }, name.length > 22 ? `${name.slice(0, 13)}…${name.slice(-8)}` : name), "title", {}, name);
    add(svg, "text", { x: left - 10, y: 22 * row + 15, "text-anchor": "end" }, short(size));
    add(svg, "rect", { x: x(Math.min(size, 0)), width: Math.abs(x(size) - x(0)), y: 22 * row + 3, height: 16, fill: size < 0 ? "#888" : "var(--cheap)" });
  });
  add(svg, "line", { x1: x(0), x2: x(0), y1: 0, y2: 22 * sorted.length, stroke: "currentColor" });
}

$("unlock").onsubmit = reporting(start);
$("ask").onsubmit = reporting(ask);
onresize = () => redraw?.();
if ("locked" in document.body.dataset) $("unlock").hidden = false;
else reporting(start)();
