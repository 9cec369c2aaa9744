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
from common import DATA, SETS, best_seconds, figure, heading, headline, run_peer, show, target
from sparecast.core.bundle import Bundle
from sparecast.core.formulas import warping
from sparecast.core.formulas.tree_pool import KINDS, TreePool
from sparecast.data.read import read
from sparecast.evaluation import ranking
from sparecast.evaluation.baselines.selection_rules import SELECTION_RULES
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings, Segment, find_regions
from sparecast.methods.tsms.fit import settings_for
from sparecast.methods.tsms.options import TsmsOptions
from sparecast.methods.tsms.pool import estimators, fit_pool
from sparecast.training.student.ensemble.combiner import MemberForecasts

LAGS, SERIES_A_FILE = 15, 15
PAPER = RegionSettings(LAGS, chunk=25, threshold=0.01, shortest=3, most=1024, sigma=0.99, finalists=3)
ALL_COMPETE = replace(PAPER, finalists=len(KINDS))  # as its text has it, without the step in its authors' code
SHIPPED = settings_for(TsmsOptions(), LAGS)
FILES = "nn5_daily*without* m4_hourly* m4_weekly* tourism_monthly* bitcoin* fred_md*".split()
DRIFT, STATIC, BEST, DEFAULTS = "TSMS, drift-aware", "TSMS, static", "Best single", "Our defaults"
PAPERS_METHODS = (DRIFT, "TSMS, periodic", STATIC, BEST, "KNN-RoC", "DETS", "ADE", "ETS", "ARIMA")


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


def fitted(values: np.ndarray, settings: RegionSettings, on_residual: bool = False) -> tuple[TreePool, int, int]:
    half, test = len(values) // 2, 3 * len(values) // 4
    center, scale, linear = values[:half].mean(), values[:half].std(), None
    if on_residual:
        rows = np.lib.stride_tricks.sliding_window_view((values[:half] - center) / scale, LAGS + 1)
        linear = np.linalg.lstsq(np.column_stack([rows[:, :-1], np.ones(len(rows))]), rows[:, -1:], rcond=None)[0]
        linear[-1] = scale * linear[-1] + center * (1 - linear[:-1].sum())
    return fit_pool(values[:test], half, center, scale, settings, 0, linear), half, test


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
    """Each method's RMSE and CPU seconds once the pool is fitted, and the RMSE of each tree model [2, models] on the
    values and on the residual."""
    pool, half, test = fitted(values, PAPER)
    scaled, errors, seconds = pool.scaled(values), {}, {}
    validation, start = Segment(scaled[:test], half, LAGS), thread_time()
    all_compete = replace(pool, regions=find_regions(pool, validation, ALL_COMPETE, PAPER.most))
    first_regions = thread_time() - start
    on_residual = fitted(values, SHIPPED, on_residual=True)[0]
    for name, variant_pool, settings, variant in (
        (DRIFT, pool, PAPER, "drift"),
        ("TSMS, periodic", pool, PAPER, "periodic"),
        (STATIC, pool, PAPER, "static"),
        ("Drift-aware, all 21 models compete", all_compete, ALL_COMPETE, "drift"),
        ("Our defaults, `--pool-target values`", shipped(pool), SHIPPED, "drift"),
        (DEFAULTS, shipped(on_residual), SHIPPED, "drift"),
        ("Our defaults, static", on_residual, SHIPPED, "static"),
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
    residual = on_residual.tree_targets(now.features, now.truth[:, 0])
    errors["Linear"] = np.sqrt(np.mean(residual**2))
    on_residual_squares = (
        np.column_stack([model.predict(now.features) - residual for model in on_residual.models.values()]) ** 2
    )
    return errors, seconds | {BEST: forecasting / len(KINDS)}, np.sqrt(np.mean([squares, on_residual_squares], axis=1))


def against(errors: pd.DataFrame, name: str, subject: str) -> dict[str, object]:
    return {
        f"{subject} wins": errors.gt(errors[name], axis=0).sum(),
        "Loses": errors.lt(errors[name], axis=0).sum(),
        "Wilcoxon p": [ranking.wilcoxon(errors[name].to_numpy(), errors[other].to_numpy()) for other in errors],
    }


def ranks() -> None:
    series = real_series()
    errors, seconds, singles = zip(*Parallel(-1)(delayed(one_series)(values) for values in series), strict=True)
    errors, seconds, singles = pd.DataFrame(errors), pd.DataFrame(seconds), np.array(singles)
    best = [ranking.average_ranks(singles[:, at]).argmin() for at in range(2)]
    errors[BEST], errors["Best single on the residual"] = (singles[:, at, kind] for at, kind in enumerate(best))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := f"{folder}/series.npz", *series)
        for name, scores in run_peer("statistical_peer.py", path).items():
            errors[name], seconds[name] = np.transpose(scores)

    heading(f"The paper's methods on {len(errors)} series. The best single model, by hindsight, is {KINDS[best[0]]}")
    papers = errors[list(PAPERS_METHODS)]
    table = pd.DataFrame({"Average rank": ranking.average_ranks(papers.to_numpy())}, papers.columns)
    table = table.assign(**against(papers, DRIFT, "Drift-aware"), **{"Seconds a series": seconds.mean()})
    show(table.sort_values("Average rank"), "Method")
    target("series", len(errors), least=100)
    for name in (STATIC, BEST):
        target(
            f"drift-aware wins against {name}", table.loc[name, "Drift-aware wins"], least=table.loc[name, "Loses"] + 1
        )
        target(f"Wilcoxon p against {name}", table.loc[name, "Wilcoxon p"], most=0.05)
    place = f"{table['Average rank'].rank()[DRIFT]:.0f} of {len(table)}"
    headline("TSMS", "The drift-aware variant's place by average rank", "1 of 11", place)

    heading("What the paper does not have, drift-aware unless it says otherwise. The RMSE is a geometric mean")
    apart = errors.drop(columns=[name for name in PAPERS_METHODS if name != DRIFT])
    relative = np.exp(np.log(apart.div(apart[DRIFT], axis=0)).mean())
    table = pd.DataFrame({"RMSE over the paper's TSMS": relative}).assign(**against(apart, DEFAULTS, "The default"))
    show(table.sort_values(table.columns[0]), "Method")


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
    pool, _, test = fitted(values, SHIPPED, on_residual=True)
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
        windows, truth = Segment(pool.scaled(series.values), 0, LAGS).rows(np.arange(LAGS, 250))
        rows = windows, pool.tree_targets(windows, truth)
        fits = {kind: estimator.fit(*rows) for kind, estimator in enumerate(estimators(0)) if kind in pool.models}
        members = [pattern[pattern <= warping.LIMIT].astype(np.float64) for pattern in pool.regions.patterns]
        calls += [(series.values[end - LAGS : end], series.id, pool, members, fits) for end in range(375, 500, 2)]

    def peer(history: np.ndarray, _: str, pool: TreePool, members: list[np.ndarray], fits: dict) -> float:
        window = (history - pool.center) / pool.scale
        block = ((0, 1), (1, len(members) + 1))
        distances = dtw.distance_matrix_fast(
            [window, *members], block=block, compact=True, parallel=False, use_pruning=False
        )
        trees = fits[pool.regions.owner[np.argmin(distances)] if members else pool.fallback]
        return pool.baseline(history[None], 1)[0, 0] + pool.scale * trees.predict(window[None])[0]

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
