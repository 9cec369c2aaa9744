"""How well X-PCR ranks candidates on data sets that it has not seen, on the paper's runs and on the shipped database.

python benchmarks/xpcr.py
"""

from itertools import combinations

import numpy as np
import pandas as pd

from common import DATA, figure, heading, headline, show, target
from sparecast.training.property_weights import PROPERTIES, check_weights
from sparecast.training.xpcr.candidates import GATED, SHORTLIST, load_runs, shortlist
from sparecast.training.xpcr.database import Runs
from sparecast.training.xpcr.estimator import Estimator, choose_regressor, folds
from sparecast.training.xpcr.scoring import compound_scores, index_values

EVEN = check_weights("performance=1,complexity=1,resources=1")
MASE = PROPERTIES.index("mase")
ENERGY = PROPERTIES.index("train_joules")
PUBLISHED = (
    "MASE RMSE MAPE parameters file_size_bytes train_energy_ws train_time_s infer_energy_ws infer_time_s".split()
)
DRAWS = 200


def published() -> tuple[Runs, np.ndarray]:
    table = pd.read_csv(DATA / "xpcr/published_runs.csv").sort_values(["dataset", "model"])
    sets = table.groupby("dataset").first()
    names = sorted(set(table["model"]))
    features = np.arcsinh(sets.loc[:, "num_ts":].drop(columns="freq").to_numpy(float))
    values = table[PUBLISHED].to_numpy(float).reshape(len(sets), len(names), -1)
    return Runs(names, sets["group"].tolist(), features, values), table["compound_eq1"].to_numpy().reshape(
        len(sets), -1
    )


def held_out(runs: Runs) -> dict[str, np.ndarray]:
    """Estimates for each data set from the other groups alone. Regressors are chosen inside each fold."""
    scores = compound_scores(runs.index, EVEN)
    estimates = {
        "X-PCR": np.zeros_like(runs.index),
        "fixed": np.zeros_like(runs.index),
        "direct": np.zeros_like(scores),
    }
    for seen, held in folds(runs.groups):
        known = runs.subset(seen)
        estimates["X-PCR"][held] = Estimator.fit(known).index(runs.features[held])
        estimates["fixed"][held] = known.index.mean(axis=0)
        estimates["direct"][held] = choose_regressor(known.features, scores[seen], known.groups)[1](runs.features[held])
    return estimates


def quality(truth: np.ndarray, estimate: np.ndarray) -> dict[str, float]:
    """The paper's Table 2, for [sets, candidates]."""
    rng = np.random.default_rng(0)
    true_top, top = (np.lexsort((rng.random(truth.shape), -scores))[:, :5] for scores in (truth, estimate))
    best = np.take_along_axis(truth, top, axis=1) == truth.max(axis=1, keepdims=True)
    return {
        "Error": np.abs(truth - estimate).mean(),
        "Error under 0.1": (np.abs(truth - estimate) < 0.1).mean(),
        "Best is first": best[:, 0].mean(),
        "Best in top 5": best.any(axis=1).mean(),
        "Shared top 5": np.mean([len(set(one) & set(other)) for one, other in zip(true_top, top, strict=True)]),
    }


def top_two(runs: Runs, estimate: np.ndarray) -> dict[str, float]:
    """Equal estimates of MASE are settled by the estimate of energy."""
    top = np.lexsort((-estimate[..., ENERGY], -estimate[..., MASE]))[:, :2]
    index, energy = runs.index[..., MASE], runs.values[..., ENERGY]
    defined = index.max(axis=1) > 0
    return {
        "Top 2: MASE index": np.take_along_axis(index, top, axis=1).max(axis=1)[defined].mean(),
        "Top 2: energy share": (np.take_along_axis(energy, top, axis=1).sum(axis=1) / energy.sum(axis=1)).mean(),
    }


def evaluate(runs: Runs) -> pd.DataFrame:
    estimates = held_out(runs)
    truth = compound_scores(runs.index, EVEN)
    rng = np.random.default_rng(0)

    def row(estimate: np.ndarray) -> dict[str, float]:
        return quality(truth, compound_scores(estimate, EVEN)) | top_two(runs, estimate)

    draws = pd.DataFrame([row(rng.permuted(estimates["fixed"], axis=1)) for _ in range(DRAWS)])
    rows = {
        "X-PCR": row(estimates["X-PCR"]),
        "Direct": quality(truth, estimates["direct"]),
        "Fixed": row(estimates["fixed"]),
    }
    return pd.DataFrame(rows | {"Random": draws.mean().to_dict()}).T[draws.columns]


def shortlists(runs: Runs) -> pd.DataFrame:
    """How `--deep auto` does on each data set from the other groups alone, beside a fixed pair and a random one."""
    names = [name for name in runs.candidates if GATED + name in runs.candidates]
    values = runs.values[:, [runs.candidates.index(name) for name in names]]
    index = np.array([index_values(networks) for networks in values])[..., PROPERTIES.index("rmse")]
    seconds, sizes = (values[..., PROPERTIES.index(key)] for key in ("train_seconds", "parameters"))
    pairs, rows = list(map(list, combinations(range(len(names)), SHORTLIST))), []
    for seen, held in folds(runs.groups):
        fixed = max(pairs, key=lambda pair: index[seen][:, pair].max(axis=1).mean())
        for at in held:
            chosen = shortlist(runs.subset(seen), runs.features[at], dict(zip(names, sizes[at], strict=True)), None)
            drawn = [("X-PCR", list(map(names.index, chosen))), ("Fixed", fixed), *(("Random", pair) for pair in pairs)]
            rows += [(name, index[at, pair].max(), seconds[at, pair].sum() / seconds[at].sum()) for name, pair in drawn]
    return pd.DataFrame(rows, columns=["pair", "RMSE index", "Share of the time"]).groupby("pair", sort=False).mean()


def extent(runs: Runs) -> str:
    return f"{len(runs.groups)} data sets in {len(set(runs.groups))} groups, {len(runs.candidates)} candidates"


def main() -> None:
    runs, scores = published()
    heading(f"The paper's runs: {extent(runs)}")
    show(table := evaluate(runs), "Ranking")
    figure(
        "largest difference from the paper's Equation 1",
        np.abs(compound_scores(runs.index, EVEN) - scores).max(),
        most=1e-9,
    )
    target("top two's MASE index", table.loc["X-PCR", "Top 2: MASE index"], least=0.85)
    target("top two's share of the energy", table.loc["X-PCR", "Top 2: energy share"], most=0.2)
    ours = "{:.0%} at {:.0%}".format(*table.loc["X-PCR", ["Top 2: MASE index", "Top 2: energy share"]])
    headline("X-PCR", "The top two's MASE index, at a share of the energy", "85% at 20%", ours)

    runs = load_runs(())
    heading(f"The shipped database: {extent(runs)}")
    show(evaluate(runs), "Ranking")
    estimates = held_out(runs)
    errors = {name: np.abs(estimates[name] - runs.index).mean(axis=(0, 1)) for name in ("X-PCR", "fixed")}
    show(pd.DataFrame(errors, PROPERTIES).T.rename({"fixed": "Fixed"}), "Error of the index")
    heading(
        "The two networks that `--deep auto` trains: the better one's index, and their share of all seven's training"
    )
    show(table := shortlists(runs), "Pair", digits=5)
    target("the shortlist's RMSE index", table.loc["X-PCR", "RMSE index"], least=table.loc["Fixed", "RMSE index"])


if __name__ == "__main__":
    main()
