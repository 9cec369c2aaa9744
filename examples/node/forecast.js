// Forecast from a Sparecast bundle with onnxruntime-web, without Python.
//
//   npm install
//   echo '[{"series": "a", "time": "2024-02-05T07:00", "history": [1, 2, 3]}]' | node forecast.js BUNDLE [0.1,0.5,0.9]
//
// A history has no missing values, and no meter's reset.
// A time is on the local clock with no offset, or an integer step.
// A bundle of format 3 or later pads a history that is shorter than its `lags`. It also gives quantiles, for the probabilities
// that its manifest lists in `quantiles`. A bundle of format 1 or 2 needs `lags` values, and its graph has no quantiles.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { InferenceSession, Tensor, env } from "onnxruntime-web";
import { withRequiredInputs } from "./inputs.js";

const [bundle, probabilities] = process.argv.slice(2);
const manifest = JSON.parse(readFileSync(join(bundle, "manifest.json"), "utf8"));
const { series, lags, horizon, routes, budget, window } = manifest;
const rows = JSON.parse(readFileSync(0, "utf8"));
const histories = rows.map((row) => row.history.slice(-lags));
if (histories.some((history) => history.length < (window ? 1 : lags) || !history.every(Number.isFinite))) {
  throw new Error(`Each history must end in ${lags} numbers${window ? ", or be a shorter list of at least one number" : ""}.`);
}

// Where each quantile that was asked for is in the graph's output.
const columns = probabilities?.split(",").map((word) => {
  if (!manifest.quantiles) throw new Error("This bundle's graph has no quantiles. Train it again to add them.");
  const column = manifest.quantiles.findIndex((probability) => Math.abs(probability - Number(word)) < 1e-9);
  if (column >= 0) return column;
  throw new Error(`The graph has no quantile "${word}". Choose from ${manifest.quantiles.map((p) => Number(p.toFixed(6))).join(", ")}.`);
});

// Repeat the first season backward. A history that is shorter than a season is padded with its mean.
function padded(history) {
  const absent = lags - history.length;
  if (!absent) return history;
  const { season } = window;
  const newest = history.at(-1); // the mean is taken around it, so that a flat history stays exactly flat
  const mean = newest + history.reduce((total, value) => total + (value - newest), 0) / history.length;
  const before = (at) => (history.length < season ? mean : history[(((at - absent) % season) + season) % season]);
  return [...Array.from({ length: absent }, (_, at) => before(at)), ...history];
}

const index = (id) => BigInt(series.includes(id) ? series.indexOf(id) : series.length);
const seconds = (time) => (typeof time === "number" ? time : Date.parse(time.includes("T") ? `${time}Z` : time) / 1000);
const floats = (values, shape) => new Tensor("float64", Float64Array.from(values), shape);
const integers = (values, shape) => new Tensor("int64", BigInt64Array.from(values), shape);

const n = rows.length;
const inputs = {
  history: floats(histories.flatMap(padded), [n, lags]),
  series: integers(rows.map((row) => index(row.series)), [n]),
  time: floats(rows.map((row) => seconds(row.time)), [n, 1]),
  credit: floats(rows.map(() => budget.pure_credit), [n, 1]),
  budget: floats([budget.deep_budget], []),
  burst: floats([budget.burst], []),
  force: integers([-1n], []),
};
let graph = readFileSync(join(bundle, "model.onnx"));
if (manifest.quantiles) {
  graph = withRequiredInputs(graph, ["with_quantiles", "absent"]);
  inputs.with_quantiles = new Tensor("bool", [Boolean(columns)], []);
  inputs.absent = integers(histories.map((history) => BigInt(lags - history.length)), [n]);
}

env.wasm.numThreads = 1;
const session = await InferenceSession.create(graph);
const outputs = await session.run(inputs);
const answers = rows.map((_, row) => ({
  values: Array.from(outputs.forecast.data.subarray(row * horizon, (row + 1) * horizon)),
  route: routes[Number(outputs.route.data[row])],
}));

if (columns) {
  answers.forEach((answer, row) => {
    answer.quantiles = answer.values.map((_, step) =>
      columns.map((column) => outputs.quantiles.data[(row * horizon + step) * manifest.quantiles.length + column]));
  });
}
console.log(JSON.stringify(answers));
