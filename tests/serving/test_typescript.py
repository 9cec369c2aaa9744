"""The OpenAPI document, as a generator of clients takes it."""

import json
import subprocess

import pytest

from sparecast.serving.openapi import document
from support import program, unavailable

PACKAGES = ["openapi-typescript@7", "openapi-fetch@0.14", "typescript@5"]
CLIENT = """
import createClient from "openapi-fetch";
import type { operations, paths } from "./api";

const client = createClient<paths>();
export type Named = operations["forecast" | "observe" | "getModel" | "listSeries" | "getSeries" | "forecastFile"];

export async function use(): Promise<unknown[]> {
  const model = (await client.GET("/model")).data!;
  const trained: string | null = model.bundle.trained_at;
  const one = await client.POST("/forecast", { body: { history: [1, null, model.lags] } });
  const values: number[] = one.data!.values;
  const refusal: string | undefined = one.error?.error;
  const many = await client.POST("/forecast_many", { body: { histories: [[1]], time: model.example_time } });
  const times: (string | number)[][] | undefined = many.data!.times;
  const why = await client.POST("/explain", { body: (await client.GET("/example")).data!.request });
  const level: number[] = why.data!.components["level"];
  const seen = await client.POST("/observe", { body: { observations: [{ time: 1, value: 2 }], level: 90 } });
  const alarms: (boolean | undefined)[] = seen.data!.forecasts.map((answer) => answer?.anomaly);
  const page = await client.GET("/series", { params: { query: { sort: "error" } } });
  const series = await client.GET("/series/{id}", { params: { path: { id: page.data!.series[0].id } } });
  const ahead: number[] | undefined = series.data!.ahead?.values;
  const file = await client.POST("/forecast_file", { body: "1 2 3", params: { query: { decimal: "," } } });
  const step: string = file.data!.read.step;
  // @ts-expect-error: a history is required
  await client.POST("/forecast", { body: { series: "a" } });
  // @ts-expect-error: the model is typed
  const lags: string = model.lags;
  return [trained, values, refusal, times, level, alarms, ahead, step, lags];
}
"""


def test_every_route_has_its_own_id_and_no_field_has_a_null_default(model):
    described = document(model._pipeline)
    ids = [operation["operationId"] for path in described["paths"].values() for operation in path.values()]
    assert len(set(ids)) == len(ids) and '"default": null' not in json.dumps(described)


@pytest.mark.slow
def test_a_generated_client_compiles_in_strict_mode(model, tmp_path):
    (tmp_path / "api.json").write_text(json.dumps(document(model._pipeline)))
    (tmp_path / "client.ts").write_text(CLIENT)
    (tmp_path / "package.json").write_text("{}")
    install = [program("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"]
    if subprocess.run([*install, *PACKAGES], cwd=tmp_path, capture_output=True).returncode:
        unavailable("openapi-typescript could not be installed")
    strict = ["--strict", "--noEmit", "--target", "es2022", "--module", "esnext", "--moduleResolution", "bundler"]
    for name, *arguments in (["openapi-typescript", "api.json", "-o", "api.ts"], ["tsc", *strict, "client.ts"]):
        command = [tmp_path / "node_modules/.bin" / name, *arguments]
        ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
