"""Made-up calls for any bundle, and damage to its tables. It needs numpy alone, so a sanitized build can run it."""

import sys
from contextlib import suppress

import numpy as np

import sparecast
from sparecast.core.bundle import Bundle
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline

CHRISTMAS = np.datetime64("2024-12-18T00:00", "s")


def made_up_calls(model, seed, count=60, level=1.0, holes=0.0):
    """The arguments of `forecast_many`. Times are around the year's end, and every fifth series is unknown."""
    rng, bundle = np.random.default_rng(seed), model._bundle
    ids = [("stranger" if row % 5 == 4 else model.series[row % len(model.series)]) for row in range(count)]
    usual = bundle.usual[[bundle.index(name) % len(model.series) for name in ids]]
    histories = usual[:, :1] * level + usual[:, 1:] * rng.normal(0, 1, (count, model.lags))
    histories[rng.random(histories.shape) < 0.05 * (level == 1)] = 0
    histories[::7] = np.sort(histories[::7])
    histories[::11] = histories[::11, :1]
    missing = rng.random(histories.shape) < holes
    missing[::3] |= np.arange(model.lags) < rng.integers(model.lags, size=(len(missing[::3]), 1)) * (holes > 0)
    missing[missing.all(axis=1), 0] = False
    covariates = {entry["name"]: made_up_values(entry, rng, (count, entry["values"])) for entry in model.covariates}
    times = CHRISTMAS + 3600 * rng.integers(24 * 21, size=count)
    return {
        "histories": np.where(missing, np.nan, histories),
        "series": ids,
        "time": times,
        "covariates": covariates or None,
    }


def made_up_values(covariate, rng, shape):
    return rng.choice([*covariate["words"], "new"], shape) if covariate.get("words") else rng.normal(2, 3, shape)


def one_of(calls, row):
    covariates = calls["covariates"] and {name: values[row] for name, values in calls["covariates"].items()}
    columns = {"history": calls["histories"], "series": calls["series"], "time": calls["time"]}
    return {name: column[row] for name, column in columns.items()} | {"covariates": covariates}


def streamed(model, count=200, **options):
    rng, stream, answers = np.random.default_rng(0), model.stream(**options), []
    center, spread = model._bundle.arrays["series.usual"][0]
    for hour in range(count):
        time = CHRISTMAS + 3600 * hour
        days, hours = time.astype("M8[D]") + np.arange(-3, 3), time + 3600 * np.arange(-2, 1 + model.horizon)
        covariates = {
            entry["name"]: dict.fromkeys(
                map(str, days if "day" in entry["frequency"] else hours), (entry.get("words") or [1.0])[hour % 2 - 1]
            )
            for entry in model.covariates
        }
        value = center + spread * (np.sin(hour / 24 * 2 * np.pi) + rng.normal(0, 0.3))
        if hour % 41 != 40:
            answers.append(stream.push(model.series[0], None if hour % 29 == 28 else value, time, covariates or None))
    return [answer for answer in answers if answer]


def damaged(bundle, rng):
    """`bundle` with one array changed, as if someone had edited it and sealed it again."""
    arrays = dict(bundle.arrays)
    name = rng.choice(sorted(arrays))
    table, harm = arrays[name].copy(), rng.integers(6)
    if harm == 0:
        del arrays[name]
    elif harm == 1 or table.dtype.kind not in "fiu" or not table.size:
        arrays[name] = table[..., None] if rng.random() < 0.3 or not table.ndim else np.delete(table, slice(1), -1)
    else:
        values = [np.nan, np.inf, -1e300, 0] if table.dtype.kind == "f" else [-2, -1, 0, 1, 7, 200, 2**31 - 1, 2**40]
        with np.errstate(all="ignore"):
            table.flat[rng.integers(table.size, size=harm - 1)] = np.array(rng.choice(values)).astype(table.dtype)
        arrays[name] = table
    return Bundle.from_files(bundle.name, bundle.changed(arrays=arrays).files())


def count_refusals(path, attempts):
    """A damaged bundle is refused, or else forecasts something. Any other error, crash or hang is a failure."""
    bundle, rng, refused = Bundle.read(path), np.random.default_rng(0), 0
    calls = made_up_calls(sparecast.load(path), 0, 20, holes=0.1)
    for _ in range(attempts):
        try:
            model = ArrayForecaster(Pipeline(damaged(bundle, rng), engine="native"))
        except sparecast.SparecastError:
            refused += 1
            continue
        with np.errstate(all="ignore"), suppress(sparecast.SparecastError):
            model.forecast_many(**calls, level=90)
    return refused


if __name__ == "__main__":
    for bundle_path in sys.argv[1:]:
        for route in (None, "deep"):
            loaded = sparecast.load(bundle_path, route=route, engine="native")
            for share in (0, 0.1, 0.6):
                batch = made_up_calls(loaded, 1, holes=share)
                loaded.forecast_many(**batch, level=90)
                for at in range(20):
                    call = one_of(batch, at)
                    loaded.forecast(**call | {"history": call["history"][::-1]}, level=80)
                    loaded.forecast(**call | {"history": [1, None, 2.0, 3], "time": f"{1 + at * 500:04}-06-01"})
            streamed(loaded, learn=True, level=90)
            streamed(loaded, learn=True, quantiles=[0.1, 0.5, 0.75])
        print(sparecast.__file__, count_refusals(bundle_path, 100))
