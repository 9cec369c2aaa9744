"""TSMS with the paper's protocol, its drift test on planted and stationary series, and its speed from a bundle.

python benchmarks/tsms.py [ranks] [drift] [speed]
"""

import sys
import tempfile
from dataclasses import replace
from time import thread_time

import numpy as np
import pandas as pd
from dtaidistance import dtw
from joblib import Parallel, delayed
from scipy.signal import lfilter

import sparecast
from common import DATA, SETS, best_seconds, figure, heading, headline, show, target
from sparecast.core.bundle import Bundle
from sparecast.core.formulas import warping
from sparecast.core.formulas.tree_pool import KINDS, TreePool
from sparecast.data.read import read
from sparecast.evaluation import ranking
from sparecast.evaluation.baselines.selection_rules import SELECTION_RULES
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings, Segment, find_regions
from sparecast.methods.tsms.pool import estimators, fit_pool
from sparecast.training.student.ensemble.combiner import MemberForecasts

LAGS, SERIES_A_FILE = 15, 15
PAPER = RegionSettings(LAGS, chunk=25, threshold=0.01, shortest=3, most=1024, sigma=0.99)
SHIPPED = replace(PAPER, most=128, sigma=0.05)
FILES = "nn5_daily*without* m4_hourly* m4_weekly* tourism_monthly* bitcoin* fred_md*".split()
DRIFT = "TSMS, drift-aware"


def real_series() -> list[np.ndarray]:
    """From each file, series at random with at least 250 values, cut to 500 at a random place."""
    rng, sample = np.random.default_rng(0), []
    paths = [*(next(DATA.glob(f"monash/{name}")) for name in FILES), DATA / "compression/ninety_series.csv"]
    for path in paths:
        parts = []
        for series in read(path).series:
            start = rng.integers(max(len(series.values) - 500, 0) + 1)
            part = series.values[start : start + 500]
            if (
                len(part) >= 250
                and not np.isnan(part).any()
                and all(quarter.std() for quarter in np.array_split(part, 4))
            ):
                parts.append(part)
        sample += [parts[at] for at in rng.permutation(len(parts))[: SERIES_A_FILE * (1 + (path is paths[-1]))]]
    return sample


def fitted(values: np.ndarray, settings: RegionSettings) -> tuple[TreePool, int, int]:
    half, test = len(values) // 2, 3 * len(values) // 4
    return fit_pool(values[:test], half, values[:half].mean(), values[:half].std(), settings, seed=0), half, test


def shipped(pool: TreePool) -> TreePool:
    return replace(pool, models={kind: pool.models[kind] for kind in pool.in_use})


def run_variant(
    pool: TreePool, values: np.ndarray, test: int, settings: RegionSettings, variant: str
) -> tuple[float, int]:
    """The test RMSE on the scaled series, and the number of updates."""
    ends = np.arange(test - 1, len(values) - 1)
    windows = np.lib.stride_tricks.sliding_window_view(values, LAGS)[ends - LAGS + 1]
    forecast, _, updates = adaptation.replay(pool, values, ends, windows, 1, settings, variant, len(ends) // 10)
    return float(np.sqrt(np.mean((forecast[:, 0] - values[test:]) ** 2)) / pool.scale), updates


def one_series(values: np.ndarray) -> tuple[dict[str, float], dict[str, float], np.ndarray]:
    """Each method's RMSE and CPU seconds once the pool is fitted, and each tree model's own RMSE."""
    pool, half, test = fitted(values, PAPER)
    scaled, errors, seconds = pool.scaled(values), {}, {}
    start = thread_time()
    find_regions(pool, Segment(scaled[:test], half, LAGS), PAPER, PAPER.most)
    first_regions = thread_time() - start
    for name, variant_pool, settings, variant in (
        (DRIFT, pool, PAPER, "drift"),
        ("TSMS, periodic", pool, PAPER, "periodic"),
        ("TSMS, static", pool, PAPER, "static"),
        ("TSMS, drift-aware with our defaults", shipped(pool), SHIPPED, "drift"),
    ):
        start = thread_time()
        errors[name] = run_variant(variant_pool, values, test, settings, variant)[0]
        seconds[name] = first_regions + thread_time() - start

    def member_forecasts(begin: int, end: int) -> MemberForecasts:
        windows, truth = Segment(scaled, 0, LAGS).rows(np.arange(begin, end))
        forecasts = np.column_stack([model.predict(windows) for model in pool.models.values()])
        return MemberForecasts(windows, forecasts[:, :, None], truth[:, None], np.zeros(len(truth), dtype=int))

    start = thread_time()
    past = member_forecasts(half, test)
    now = member_forecasts(test, len(values))
    forecasting = thread_time() - start
    squares = (now.forecasts[:, :, 0] - now.truth) ** 2
    for name in ("KNN-RoC", "DETS", "ADE"):
        start = thread_time()
        errors[name] = np.sqrt(squares[np.arange(len(squares)), SELECTION_RULES[name.lower()](past, now, 0)].mean())
        seconds[name] = forecasting + thread_time() - start
    start = thread_time()
    windows, truth = Segment(scaled, 0, LAGS).rows(np.arange(LAGS, len(values)))
    design = np.column_stack([windows, np.ones(len(truth))])
    misses = design @ np.linalg.lstsq(design[: half - LAGS], truth[: half - LAGS], rcond=None)[0] - truth
    errors["Linear"] = np.sqrt(np.mean(misses[test - LAGS :] ** 2))
    seconds["Linear"] = thread_time() - start
    return errors, seconds | {"Best single": forecasting / len(KINDS)}, np.sqrt(squares.mean(axis=0))


def ranks() -> None:
    errors, seconds, singles = zip(*Parallel(-1)(delayed(one_series)(values) for values in real_series()), strict=True)
    best = ranking.average_ranks(np.array(singles)).argmin()
    errors = pd.DataFrame(errors).assign(**{"Best single": np.array(singles)[:, best]})
    heading(f"{len(errors)} series. The best single model, chosen with hindsight, is {KINDS[best]}")
    table = pd.DataFrame({"Average rank": ranking.average_ranks(errors.to_numpy())}, errors.columns)
    table["Drift-aware wins"] = errors.gt(errors[DRIFT], axis=0).sum()
    table["Loses"] = errors.lt(errors[DRIFT], axis=0).sum()
    table["Wilcoxon p"] = [ranking.wilcoxon(errors[DRIFT].to_numpy(), errors[name].to_numpy()) for name in errors]
    table["Seconds a series"] = pd.DataFrame(seconds).mean()
    show(table.sort_values("Average rank"), "Method")
    target("series", len(errors), least=100)
    place = table["Average rank"].drop("TSMS, drift-aware with our defaults").rank()
    headline(
        "TSMS", "The drift-aware variant's place by average rank", "1 of 11", f"{place[DRIFT]:.0f} of {len(place)}"
    )


def two_regimes(length: int, seed: int) -> np.ndarray:
    """Noise about a low level, and a cycle about a high one: a wave, or for odd seeds a jagged one. Training sees both,
    validation only the noise, and the cycle returns early in the test part."""
    rng, steps = np.random.default_rng(seed), np.arange(length)
    cyclic = ((steps >= 0.12 * length) & (steps < 0.36 * length)) | (steps >= 0.78 * length)
    cycle = rng.permutation(np.linspace(-2, 2, 7))[steps % 7] if seed % 2 else 2 * np.sin(2 * np.pi * steps / 20)
    return np.where(cyclic, 4 + cycle + rng.normal(0, 0.05, length), rng.normal(0, 0.5, length))


def large_wave(length: int, seed: int) -> np.ndarray:
    """As `two_regimes`, with a wave that dwarfs the noise and returns as the test part starts."""
    rng, steps = np.random.default_rng(seed), np.arange(length)
    cyclic = ((steps >= 0.05 * length) & (steps < 0.3 * length)) | (steps >= 0.76 * length)
    wave = 8 + 6 * np.sin(2 * np.pi * steps / rng.uniform(15, 25)) + rng.normal(0, 0.05, length)
    return np.where(cyclic, wave, rng.normal(0, 0.3, length))


def planted(case: str, values: np.ndarray) -> dict[tuple[str, str], float]:
    pool, _, test = fitted(values, SHIPPED)
    outcomes = {}
    static = run_variant(pool, values, test, SHIPPED, "static")[0]
    for name, variant_pool in ((case, shipped(pool)), (f"{case}, `--keep-pool`", pool)):
        error, updates = run_variant(variant_pool, values, test, SHIPPED, "drift")
        outcomes |= {(name, "Fires"): updates > 0, (name, "Wins"): error < static, (name, "Loses"): error > static}
        outcomes[name, "RMSE over static"] = error / static
    return outcomes


def false_alarms(correlation: float, sigma: float) -> float:
    """The share of stationary series with an alarm in 125 values, after 125 of validation."""
    rng, alarms = np.random.default_rng(0), []
    for _ in range(2000):
        values = lfilter([1], [1, -correlation], rng.normal(size=450))[200:]
        pool = TreePool({}, None, None, 0, 1, 0, values[:125].mean(), np.ptp(values[:125]))
        alarms.append(adaptation.next_drift(pool, values, 125, sigma) is not None)
    return float(np.mean(alarms))


def drift() -> None:
    outcomes = {}
    for name, make, length in (
        ("Large", large_wave, 2000),
        ("Moderate", two_regimes, 2000),
        ("Moderate", two_regimes, 500),
    ):
        runs = Parallel(-1)(
            delayed(planted)(f"{name}, {length:,} values", make(length, seed)) for seed in range(100, 120)
        )
        outcomes |= pd.DataFrame(runs).mean().to_dict()
    heading("The drift-aware variant against the static one on a planted change of regime, as shares of 20 seeds")
    show(pd.Series(outcomes).unstack(sort=False), "Change")
    heading("The share of 2,000 stationary series with a false alarm in 125 steps")
    rates = {
        f"sigma {sigma}": {correlation: false_alarms(correlation, sigma) for correlation in (0.0, 0.5, 0.9)}
        for sigma in (0.99, 0.05, 0.001)
    }
    show(pd.DataFrame(rates).rename(str), "Autocorrelation")


def speed() -> None:
    chosen = read(SETS["NN5 daily"][0]).series[:10]
    frame = pd.concat(
        pd.DataFrame({"unique_id": series.id, "ds": range(500), "y": series.values[:500]}) for series in chosen
    )
    with tempfile.TemporaryDirectory() as folder:
        path = sparecast.train(frame, method="tsms", lags=LAGS, split=(0.5, 0.25, 0.25), progress=False).export(
            f"{folder}/b"
        )
        model, arrays = sparecast.load(path), Bundle.read(path).arrays
    calls = []
    for index, series in enumerate(chosen):
        pool = TreePool.stored(arrays, index)
        rows = Segment(pool.scaled(series.values), 0, LAGS).rows(np.arange(LAGS, 250))
        fits = {kind: estimator.fit(*rows) for kind, estimator in enumerate(estimators(0)) if kind in pool.models}
        members = [pattern[pattern <= warping.LIMIT].astype(np.float64) for pattern in pool.regions.patterns]
        calls += [(series.values[end - LAGS : end], series.id, pool, members, fits) for end in range(375, 500, 2)]

    def peer(history: np.ndarray, _: str, pool: TreePool, members: list[np.ndarray], fits: dict) -> float:
        window = (history - pool.center) / pool.scale
        block = ((0, 1), (1, len(members) + 1))
        distances = dtw.distance_matrix_fast(
            [window, *members], block=block, compact=True, parallel=False, use_pruning=False
        )
        return pool.center + pool.scale * fits[pool.regions.owner[np.argmin(distances)]].predict(window[None])[0]

    jobs = {"The bundle": lambda: [model.forecast(*call[:2]).values[0] for call in calls]}
    jobs["scikit-learn and dtaidistance"] = lambda: [peer(*call) for call in calls]
    same = np.isclose(*(job() for job in jobs.values()), rtol=1e-4).mean()
    times = pd.Series(best_seconds(jobs, 7)) * 1e6 / len(calls)
    heading(
        f"One forecast, on 10 NN5 series with {np.mean([len(call[3]) for call in calls]):.0f} members each on average"
    )
    show(times.to_frame("Microseconds"), "")
    figure("share of equal forecasts", same, least=0.99)
    figure("times faster", times.iloc[1] / times.iloc[0], least=5)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("ranks", "drift", "speed"):
        {"ranks": ranks, "drift": drift, "speed": speed}[part]()
