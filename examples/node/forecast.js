// Forecast from a Sparecast bundle with onnxruntime-web, without Python.
//
//   npm install
//   echo '[{"series": "a", "time": "2024-02-05T07:00", "history": [1, 2, 3]}]' | node forecast.js BUNDLE
//
// A history needs `lags` values with none missing. A time is on the local clock with no offset, or an integer step.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { InferenceSession, Tensor, env } from "onnxruntime-web";

const bundle = process.argv[2];
const { series, lags, horizon, routes, budget } = JSON.parse(readFileSync(join(bundle, "manifest.json"), "utf8"));
const rows = JSON.parse(readFileSync(0, "utf8"));
if (rows.some((row) => row.history.length < lags || !row.history.slice(-lags).every(Number.isFinite))) {
  throw new Error(`Each history must end in ${lags} numbers.`);
}

const index = (id) => BigInt(series.includes(id) ? series.indexOf(id) : series.length);
const seconds = (time) => (typeof time === "number" ? time : Date.parse(time.includes("T") ? `${time}Z` : time) / 1000);
const floats = (values, shape) => new Tensor("float64", Float64Array.from(values), shape);
const integers = (values, shape) => new Tensor("int64", BigInt64Array.from(values), shape);

env.wasm.numThreads = 1;
const session = await InferenceSession.create(readFileSync(join(bundle, "model.onnx")));
const n = rows.length;
const { forecast, route } = await session.run({
  history: floats(rows.flatMap((row) => row.history.slice(-lags)), [n, lags]),
  series: integers(rows.map((row) => index(row.series)), [n]),
  time: floats(rows.map((row) => seconds(row.time)), [n, 1]),
  credit: floats(rows.map(() => budget.pure_credit), [n, 1]),
  budget: floats([budget.deep_budget], []),
  burst: floats([budget.burst], []),
  force: integers([-1n], []),
});

const answers = rows.map((_, row) => ({
  values: Array.from(forecast.data.subarray(row * horizon, (row + 1) * horizon)),
  route: routes[Number(route.data[row])],
}));
console.log(JSON.stringify(answers));
