"""The compression paper's study: students against their teachers, and against the same learner on the raw target.

python benchmarks/compression.py [--series 89] [--repeats 2]

As in the paper: 15 lags, MASE, and for each repeat 60% of a series to train on and the next 10% to test on, from a
random start. Online rules are warmed up on the members' prequential record.
"""

import argparse
import io
import tempfile
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from common import DATA, best_seconds, figure, heading, headline, run_peer, show
from sparecast.data.dataset import Dataset
from sparecast.data.read import read
from sparecast.methods.aalf.distil import student_shape
from sparecast.methods.aalf.options import StudentOptions
from sparecast.methods.aalf.teachers import member_inputs
from sparecast.training.features import choose_features
from sparecast.training.panel import Panel
from sparecast.training.student.ensemble import COMBINERS
from sparecast.training.student.ensemble.combiner import combine
from sparecast.training.student.ensemble.portfolio import Portfolio, out_of_sample
from sparecast.training.student.model_tree import fit_model_tree
from sparecast.training.task import Task
from sparecast.training.workers import Workers

LAGS = 15
HEADLINE = "stacking"  # the paper's best teacher
ROPE = 1.0  # percent


def quiet(message: str, passing: bool = False) -> None:
    pass


def size(model: object) -> int:
    buffer = io.BytesIO()
    joblib.dump(model, buffer)
    return buffer.tell()


def one_holdout(dataset: Dataset, repeat: int, options: StudentOptions, saved: Path) -> dict[str, object]:
    threadpool_limits(1)
    (series,) = dataset.series
    length = int(0.7 * len(series.values))
    start = np.random.default_rng([repeat, *series.id.encode()]).integers(len(series.values) - length + 1)
    part = replace(dataset, series=[replace(series, values=series.values[start : start + length])])
    task = Task.of(part, Panel.of(part, (6 / 7, 0, 1 / 7)), LAGS, options, quiet, Workers())
    features = choose_features(task.panel, task.linear, task.calendar, task.scaler, task.spread, None)
    held_out = task.panel.sample("test", LAGS, 1, length, seed=0)
    train = member_inputs(task, features, task.train)
    test = member_inputs(task, features, held_out)
    truth = (held_out.target - task.linear.predict(held_out)) / features.unit[0]
    to_mase = features.unit[0] / np.abs(np.diff(task.panel.training_values(0))).mean()

    def mase(correction: np.ndarray) -> float:
        return float(np.abs(correction - truth).mean() * to_mase)

    portfolio = Portfolio.fit(train, 0, Workers())
    record = out_of_sample(train, 0, Workers(), quiet)[1]
    in_sample = portfolio.forecast(train)
    test_forecasts = portfolio.forecast(test)
    shape = student_shape(features, options)
    warmed = record.followed_by(test_forecasts)
    errors = {
        "linear": mase(0 * truth),
        "raw target": mase(fit_model_tree(train.features, train.truth, shape).predict(test.features)),
    }
    for name, rule in COMBINERS.items():
        combiner = rule(len(portfolio.members))
        combiner.fit_offline(record, seed=0)
        targets = combine(combiner, in_sample)
        student = fit_model_tree(train.features, targets, shape)
        errors[name] = mase(combine(combiner, warmed)[-len(truth) :])
        errors[f"student of {name}"] = mase(student.predict(test.features))
        if name == HEADLINE:
            jobs = {
                "student": lambda tree=student: tree.predict(test.features),
                "ensemble": lambda: portfolio.forecast(test),
            }
            seconds = best_seconds(jobs, rounds=3)
            costs = {
                "time": seconds["student"] / seconds["ensemble"],
                "space": size(student) / size(portfolio),
                "seconds": seconds["student"],
            }
            inputs = {"train": train.features, "lesson": targets[:, 0], "test": test.features, "truth": truth[:, 0]}
            np.savez(saved / f"{series.id}-{repeat}.npz", to_mase=to_mase, **inputs)
    return {"series": series.id, "repeat": repeat} | errors | costs


def bayes_sign_test(first: pd.Series, second: pd.Series) -> str:
    """The expected shares of series on which `first` wins, draws within the ROPE, or loses (Benavoli and others), and
    the probability that wins are commoner than losses. The prior is one draw."""
    change = 100 * (first / second - 1)
    counts = np.array([(change < -ROPE).sum(), (change.abs() <= ROPE).sum() + 1, (change > ROPE).sum()]) + 1e-9
    shares = np.random.default_rng(0).dirichlet(counts, 100_000)
    return "/".join(f"{share:.2f}" for share in shares.mean(axis=0)) + f", {(shares[:, 0] > shares[:, 2]).mean():.2f}"


def main(count: int, repeats: int, committees: int) -> None:
    dataset = read(DATA / "compression/ninety_series.csv")
    options = StudentOptions(committees=committees)
    distinct = [series for series in dataset.series if series.id != "S39"]  # a copy of S01
    chosen = [distinct[at] for at in np.linspace(0, len(distinct) - 1, count).round().astype(int)]
    with tempfile.TemporaryDirectory() as folder:
        runs = joblib.Parallel(-1)(
            joblib.delayed(one_holdout)(replace(dataset, series=[series]), repeat, options, Path(folder))
            for repeat in range(repeats)
            for series in chosen
        )
        cubist = run_peer("cubist_peer.py", folder, committees)
    peer = pd.DataFrame([cubist[f"{run['series']}-{run['repeat']}"] for run in runs])
    table = pd.DataFrame(runs).assign(cubist=peer["mase"], cubist_seconds=peer["seconds"]).groupby("series").mean()
    students = {name: table[f"student of {name}"] for name in COMBINERS}
    ranks = (
        table[["linear", "raw target", "cubist", *COMBINERS, *(student.name for student in students.values())]]
        .rank(axis=1)
        .mean()
    )

    heading(f"{len(table)} series and {repeats} repeats, with ranks among {len(ranks)} methods")
    rows = {
        name: [
            ranks[name],
            ranks[student.name],
            *(bayes_sign_test(student, table[other]) for other in (name, "raw target")),
        ]
        for name, student in students.items()
    }
    show(
        pd.DataFrame(rows, ["Its rank", "Student's rank", "Student against teacher", "Student against raw"]).T,
        "Teacher",
    )
    print("- Other ranks:", ", ".join(f"{name} {ranks[name]:.1f}" for name in ("linear", "raw target", "cubist")))
    ours = students[HEADLINE]
    print(
        f"- Against cubist, both taught by {HEADLINE}: {bayes_sign_test(ours, table['cubist'])}. Our median MASE is "
        f"{(ours / table['cubist']).median():.4f} of its, and our time "
        f"{(table['seconds'] / table['cubist_seconds']).median():.3f}."
    )
    figure("student's share of the ensemble's prediction time", table["time"].median(), most=0.08)
    figure("student's share of the ensemble's space", table["space"].median(), most=0.01)
    figure(f"median MASE of the student over that of {HEADLINE}", (ours / table[HEADLINE]).median(), most=1.02)
    figure(
        "the same for the worst teacher", max((students[name] / table[name]).median() for name in COMBINERS), most=1.02
    )
    shares = f"{table['time'].median():.2%}, {table['space'].median():.2%}"
    headline("Compression", "A student's share of the ensemble's time, and of its space", "under 8%, 1%", shares)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--series", 89), ("--repeats", 2), ("--committees", 1)):
        parser.add_argument(flag, type=int, default=default)
    arguments = parser.parse_args()
    main(arguments.series, arguments.repeats, arguments.committees)
