import json
import shutil
from dataclasses import replace
from itertools import combinations
from math import factorial

import numpy as np
import pandas as pd
import pytest
import shap
from dtaidistance import dtw
from hypothesis import given
from hypothesis import strategies as st

import sparecast
from sparecast.core.bundle import Bundle
from sparecast.core.formulas import warping
from sparecast.core.formulas.shapley import Shapley
from sparecast.core.formulas.tree_pool import KINDS, TreePool, pool_arrays
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings, Segment, find_regions, loss_attributions, salient_runs
from sparecast.methods.tsms.pool import estimators, fit_models, fit_pool
from support import ROOT, cli, hourly_frame, one_series, windows

pytestmark = pytest.mark.slow

LAGS, SPLIT = 15, (0.5, 0.25, 0.25)
SETTINGS = RegionSettings(LAGS, chunk=25, threshold=0.01, shortest=3, most=128, sigma=0.05, finalists=3)


def two_regimes(length=1200):
    """Validation holds only noise. A wave that training also saw returns early in the test part."""
    rng, steps = np.random.default_rng(0), np.arange(length)
    wave = ((steps >= 0.12 * length) & (steps < 0.36 * length)) | (steps >= 0.78 * length)
    return np.where(wave, 4 + 2 * np.sin(np.pi * steps / 10) + rng.normal(0, 0.05, length), rng.normal(0, 0.5, length))


@pytest.fixture(scope="module")
def fits():
    rows = np.random.default_rng(0).normal(size=(200, 5)).astype(np.float32).round(1)
    truth = (rows[:, 0] * rows[:, 3] + np.sin(rows[:, 4])).astype(np.float64)
    return rows, truth, list(fit_models(rows, truth, 0)), [estimator.fit(rows, truth) for estimator in estimators(0)]


@pytest.fixture(scope="module")
def shifted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tsms")
    frame = pd.concat([one_series(two_regimes()), hourly_frame(hours=400).query("unique_id == 'b'")])
    frame.to_csv(folder / "data.csv", index=False)
    sparecast.train(frame, method="tsms", lags=LAGS, split=SPLIT, keep_pool=True, progress=False).export(folder / "b")
    return folder / "b", folder / "data.csv", frame


def test_the_worked_example_of_thresholding():
    assert salient_runs(np.array([0, 0.5, 0.3, 0, 0.1, 0.2, 1.3]), 0.01, 3) == [(4, 7)]  # the 5th to the 7th value
    assert salient_runs(np.array([0.2, 0.2, 0.2, 0.005, -1, 0.2]), 0.01, 3) == [(0, 3)]


def test_chunks_of_25_hold_10_windows_of_15():
    chunks = list(Segment(np.arange(175.0), 100, LAGS).chunks(25))
    assert [(chunk[0], len(chunk)) for chunk in chunks] == [(165, 10), (140, 10), (115, 10)]


def test_the_tables_of_all_21_models_predict_as_scikit_learn_does(fits):
    rows, _, forests, fitted = fits
    assert len(forests) == len(fitted) == len(KINDS) == 21
    on_splits = np.repeat(forests[2].number[forests[2].feature >= 0][:, None], 5, axis=1)
    queries = np.vstack(
        [rows, on_splits, np.nextafter(on_splits, np.float32(9)), np.nextafter(on_splits, np.float32(-9))]
    )
    for forest, estimator in zip(forests, fitted, strict=True):
        np.testing.assert_allclose(forest.predict(queries), estimator.predict(queries), atol=1e-5)


@pytest.mark.parametrize("kind", ["tree-d16", "forest-d4-n16", "boost-d6-n32"])
def test_loss_attributions_sum_to_the_loss(fits, kind):
    rows, truth, forests, fitted = fits
    forest, queries, targets = forests[KINDS.index(kind)], rows[:10] + np.float32(0.33), truth[:10]
    attribute, base = loss_attributions(forest, rows)
    assert base(targets[0]) == pytest.approx(np.mean((forest.predict(rows) - targets[0]) ** 2))  # all 200 rows count
    total = attribute(queries, targets).sum(axis=1) + [base(target) for target in targets]
    np.testing.assert_allclose(total, (fitted[KINDS.index(kind)].predict(queries) - targets) ** 2, atol=1e-4)


@pytest.mark.parametrize("kind", ["tree-d16", "boost-d4-n16"])
def test_shapley_values_equal_brute_force_and_the_shap_package(fits, kind):
    rows, _, forests, fitted = fits
    forest, background, row = forests[KINDS.index(kind)], rows[:40], rows[50] + np.float32(0.03)

    def worth(coalition):
        return forest.predict(np.where(np.isin(range(5), coalition), row, background)).mean()

    def brute(at):
        coalitions = (coalition for size in range(5) for coalition in combinations(set(range(5)) - {at}, size))
        return sum(
            factorial(len(coalition))
            * factorial(4 - len(coalition))
            / 120
            * (worth([*coalition, at]) - worth(coalition))
            for coalition in coalitions
        )

    attributions = Shapley(forest, background)(row)
    np.testing.assert_allclose(attributions, [brute(at) for at in range(5)], atol=1e-9)
    nudged = background + np.float32(0.01)  # off the splits, which shap rounds
    theirs = shap.TreeExplainer(fitted[KINDS.index(kind)], nudged).shap_values(row[None])[0]
    np.testing.assert_allclose(Shapley(forest, nudged)(row), theirs, atol=1e-5)


@given(st.integers(1, 20), st.integers(0, 999))
def test_warping_distances_equal_those_of_dtaidistance(lags, seed):
    rng = np.random.default_rng(seed)
    queries, patterns = (
        rng.normal(size=(3, lags)),
        [rng.normal(size=rng.integers(1, lags + 1)).astype(np.float32) for _ in range(5)],
    )
    squared = warping.squared_distances(queries.astype(np.float32), warping.trimmed(warping.pad(patterns, lags)))
    np.testing.assert_allclose(
        np.sqrt(squared),
        [[dtw.distance(query, pattern.astype(float)) for pattern in patterns] for query in queries],
        rtol=1e-5,
        atol=1e-6,
    )


def test_the_graph_picks_what_a_plain_implementation_picks(shifted):
    path, _, frame = shifted
    model, values = sparecast.load(path), frame.query("unique_id == 'b'")["y"].to_numpy()
    pool, center, scale = TreePool.stored(Bundle.read(path).arrays, 1), values[:200].mean(), values[:200].std()
    rows = np.lib.stride_tricks.sliding_window_view((values - center) / scale, LAGS)
    design = np.column_stack([rows, np.ones(len(rows))])
    linear = design @ np.linalg.lstsq(design[:185], rows[1:186, -1])[0]
    np.testing.assert_allclose(pool.baseline(center + scale * rows, 1)[:, 0], center + scale * linear)
    residual = pool.tree_targets(rows[:185].astype(np.float32), rows[1:186, -1].astype(np.float32))
    np.testing.assert_allclose(residual, rows[1:186, -1] - linear[:185], atol=1e-5)
    fitted = [
        estimator.fit(rows[:185], residual) if kind in pool.in_use else None
        for kind, estimator in enumerate(estimators(0))
    ]
    members = [pattern[pattern < 1e6].astype(float) for pattern in pool.regions.patterns]
    routes = set()
    for row, base in zip(rows[-100:], linear[-100:], strict=True):
        kind = pool.regions.owner[
            np.argmin([dtw.distance_fast(row.copy(), member, use_pruning=False) for member in members])
        ]
        one = model.forecast(center + scale * row, "b")
        assert one.route == KINDS[kind]
        assert one.values[0] == pytest.approx(center + scale * (base + fitted[kind].predict(row[None])[0]), rel=1e-6)
        routes.add(one.route)
    assert len(routes) > 1 and model.forecast(values, "stranger").route == "linear"


def test_only_the_three_best_models_of_a_segment_get_regions():
    values = np.sin(np.arange(260) / 3) + np.random.default_rng(0).normal(0, 0.4, 260)
    pool = fit_pool(values, 100, 0.0, 1.0, SETTINGS, seed=0)
    rows = np.lib.stride_tricks.sliding_window_view(values.astype(np.float32), LAGS + 1)[100 - LAGS :]
    by_loss = np.argsort([np.sum((model.predict(rows[:, :-1]) - rows[:, -1]) ** 2) for model in pool.models.values()])
    assert len(pool.regions) and set(pool.in_use) <= set(by_loss[:3]) and pool.fallback == by_loss[0]
    open_to_all = find_regions(pool, Segment(pool.scaled(values), 100, LAGS), replace(SETTINGS, finalists=21), 128)
    assert set(open_to_all.owner) - set(by_loss[:3])


@pytest.mark.parametrize("target", ["residual", "values"])
def test_only_trees_on_the_residual_follow_a_trend(target, tmp_path):
    values = np.arange(160) + np.random.default_rng(0).normal(0, 0.3, 160)
    trained = sparecast.train(one_series(values), method="tsms", lags=4, horizon=3, pool_target=target, progress=False)
    model = sparecast.load(trained.export(tmp_path / "b"))
    explanation = model.explain(np.arange(200.0, 204), "a")
    assert explanation["route"] in KINDS
    assert (explanation["values"] == pytest.approx([204, 205, 206], abs=2)) == (target == "residual")
    total = np.sum([part["contribution"] for part in explanation["contributions"]], axis=0)
    np.testing.assert_allclose(total, explanation["values"])


def test_a_released_bundle_keeps_its_trees_on_the_values_and_lets_all_compete():
    bundle = Bundle.read(ROOT / "tests/fixtures/bundle-3-state-3-tsms/bundle")
    pool = TreePool.stored(bundle.arrays, 0)
    assert (pool.linear, pool.loss_unit, RegionSettings.stored(bundle.manifest).finalists) == (None, 1, 21)
    stored = pool_arrays([TreePool.stored(bundle.arrays, at) for at in range(2)])
    np.testing.assert_array_equal(stored["pool.numbers"], bundle.arrays["pool.numbers"])


def test_models_with_no_region_are_left_out_and_growth_is_capped(tmp_path):
    frame = one_series(two_regimes(600))
    path = sparecast.train(frame, method="tsms", lags=LAGS, split=SPLIT, max_regions=6, progress=False).export(
        tmp_path / "b"
    )
    pool = TreePool.stored(Bundle.read(path).arrays, 0)
    assert sorted(pool.models) == sorted(set(pool.regions.owner)) and len(pool.regions) <= 6
    *_, (_, last) = adaptation.updates(
        pool, frame["y"].to_numpy(), 450, RegionSettings.stored(Bundle.read(path).manifest), "periodic", 25
    )
    assert len(last.regions) == 6 and last.regions.update.min() > 0


def test_series_with_no_regions_or_no_trees_still_get_forecasts(tmp_path):
    frame = pd.concat(
        [
            one_series(two_regimes(200)),
            one_series(np.arange(20.0) % 3, name="stub"),
            one_series(np.ones(200), name="flat"),
        ]
    )
    trained = sparecast.train(frame, method="tsms", lags=6, shap_threshold=1e9, progress=False)
    assert 'no region of competence, so given the model that did best on validation: "a"' in " ".join(
        trained.report["notes"]
    )
    model = sparecast.load(trained.export(tmp_path / "b"))
    routes = model.forecast_many(np.ones((3, 6)), ["a", "stub", "flat"]).routes
    assert routes[0] in KINDS and routes[1:] == ["linear", "linear"]
    assert model.explain(np.ones(6), "a")["regions"] is None


def test_after_a_planted_change_the_drift_variant_fires_gains_regions_and_wins(shifted):
    path, data, frame = shifted
    pool, values = TreePool.stored(Bundle.read(path).arrays, 0), frame.query("unique_id == 'a'")["y"].to_numpy()
    updates = list(adaptation.updates(pool, values, 900, SETTINGS, "drift"))
    assert 936 < updates[0][0] < 960 and len(updates[-1][1].regions) > len(pool.regions)
    static, drift = (
        cli("backtest", path, data, "--last", 0.25, "--adapt", variant).table().query("unique_id == 'a'")
        for variant in ("static", "drift")
    )
    assert np.mean((drift["y"] - drift["forecast"]) ** 2) < np.mean((static["y"] - static["forecast"]) ** 2)
    np.testing.assert_allclose(drift["forecast"][:40], static["forecast"][:40])


@pytest.mark.parametrize("variant", ["periodic", "drift"])
def test_adapting_never_looks_ahead(shifted, variant):
    path, _, frame = shifted
    frame, now = frame.query("unique_id == 'a'"), frame["ds"].iloc[1000]
    one, other = (
        cli("backtest", path, "-", "--last", 0.25, "--adapt", variant, stdin=data.to_csv(index=False).encode()).table()
        for data in (frame, frame.assign(y=frame["y"] - 7 * (frame["ds"] > now)))
    )
    past = one["cutoff"] <= now.isoformat()
    assert one[past].drop(columns="y").equals(other[past].drop(columns="y")) and not one["forecast"].equals(
        other["forecast"]
    )


def test_the_drift_test_is_the_papers_bound():
    pool = TreePool({}, None, None, 0, 1, 0, mean=0.0, span=2.0)
    # A mean of 0.5 passes sqrt(4 ln(2 / sigma) / 2W) once W > 8 ln(2 / sigma).
    assert [adaptation.next_drift(pool, np.full(5000, 0.5), 0, sigma) for sigma in (0.99, 0.05)] == [6, 30]
    assert adaptation.next_drift(pool, np.full(5000, 0.05), 0, 0.05) == 2952
    assert adaptation.next_drift(pool, np.tile([1.0, -1.0, np.nan], 2000), 0, 0.99) is None


def test_a_stream_flags_the_change_and_refresh_adds_regions_once(shifted, tmp_path):
    path, data, frame = shutil.copytree(shifted[0], tmp_path / "b"), *shifted[1:]
    stream = sparecast.load(path).stream()
    results = [stream.push("a", value + 9 * (at > 100) * (at % 2)) for at, value in enumerate(frame["y"][700:900])]
    assert 100 < next(at for at, result in enumerate(results) if result and result.drift) < 160

    before = TreePool.stored(Bundle.read(path).arrays, 0)
    ran = cli("refresh", path, data, "--adapt", "drift", "-o", tmp_path / "drifted")
    assert 'after a drift to "a".' in ran.out, ran.err
    assert 'to "a", "b".' in cli("refresh", path, data).out
    after = TreePool.stored(Bundle.read(path).arrays, 0)
    assert len(after.regions) > len(before.regions)
    assert all(np.array_equal(after.models[kind].number, before.models[kind].number) for kind in before.models)
    assert "do not have yet" in cli("refresh", path, data).err
    np.testing.assert_array_equal(TreePool.stored(Bundle.read(path).arrays, 0).regions.patterns, after.regions.patterns)

    explanation = json.loads(cli("explain", path, data, "--series", "a", "--json", "--plot", tmp_path / "why.svg").out)
    drift = explanation["regions"]["drift"]
    assert drift["after"]["closest"]["distance"] < drift["before"]["closest"]["distance"]
    assert drift["after"]["closest"]["values"] == pytest.approx(explanation["values"])
    assert sum(drift["before"]["members"].values()) == (after.regions.update == 0).sum() > 0
    window = np.array([part["value"] for part in explanation["contributions"][:LAGS]][::-1])
    usual = after.center + after.scale * after.background.mean(axis=0)
    for state in (drift["before"], drift["after"]):
        trees = Shapley(after.models[KINDS.index(state["closest"]["model"])], after.background)(after.scaled(window))
        lags = [part["contribution"][0] for part in state["contributions"][:LAGS]][::-1]
        np.testing.assert_allclose(lags, after.scale * trees + after.linear[:-1, 0] * (window - usual), atol=1e-5)
        total = sum(part["contribution"][0] for part in state["contributions"])
        assert [total] == pytest.approx(state["closest"]["values"])
    assert "Shapley values before and after" in (tmp_path / "why.svg").read_text()
    assert "Closest before it" in cli("explain", path, data).out


def test_an_explanation_gives_true_ranges_and_members(shifted):
    path, _, frame = shifted
    pool = TreePool.stored(Bundle.read(path).arrays, 1)
    for history in windows(frame.query("unique_id == 'b'"), LAGS, last=5)[0]:
        explanation = sparecast.load(path).explain(history, "b")
        regions, forced = explanation["regions"], sparecast.load(path, route=explanation["route"])
        assert (
            regions["closest"]["model"] == explanation["route"]
            and regions["closest"]["distance"] < regions["furthest"]["distance"]
        )
        assert regions["closest"]["distance"] == pytest.approx(
            dtw.distance(history, regions["closest"]["pattern"]), rel=1e-4
        )
        followed = [member["followed"] for member in regions["members"]]
        assert (regions["expected"]["low"], regions["expected"]["high"]) == (min(followed), max(followed))
        values = frame.query("unique_id == 'b'")["y"].to_numpy()
        assert values[1 + np.abs(values - regions["closest"]["pattern"][-1]).argmin()] == pytest.approx(
            regions["closest"]["followed"]
        )
        for lag, part in enumerate(explanation["contributions"][:LAGS], 1):
            for bound, inward in zip(part["range"], (1e-3, -1e-3), strict=True):
                moved = history.copy()
                moved[-lag] = -inward * 1e5 + history[-lag] if bound is None else bound + inward
                by_linear = pool.linear[:-1, 0] @ (moved - history)
                assert forced.forecast(moved, "b").values - by_linear == pytest.approx(explanation["values"], abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"lags": 100}, "from 1 to 64"), ({"lags": 15, "chunk": 15}, "holds no window"), ({"drift_sigma": 1}, "below 1")],
)
def test_a_bad_option_is_named(frame, options, message):
    with pytest.raises(sparecast.SparecastError, match=message):
        sparecast.train(frame, method="tsms", progress=False, **options)


def test_frequent_and_overlapping_refreshes_do_no_harm(tmp_path):
    frame = one_series(10 + np.sin(np.arange(340) / 4) + np.random.default_rng(0).normal(0, 0.3, 340))
    path = sparecast.train(frame[:300], method="tsms", lags=8, split=(0.6, 0.4, 0), progress=False).export(
        tmp_path / "b"
    )
    for end in (301, 302, 310):
        assert cli("refresh", path, "-", stdin=frame[:end].to_csv(index=False).encode()).out == "Nothing changed.\n"
    sizes = [len(TreePool.stored(Bundle.read(path).arrays, 0).regions)]
    for _ in range(2):
        assert cli("refresh", path, "-", "--last", 0.1, stdin=frame.to_csv(index=False).encode()).status == 0
        sizes.append(len(TreePool.stored(Bundle.read(path).arrays, 0).regions))
    assert sizes[0] < sizes[1] == sizes[2]
