"""The compression paper's study: students against their teachers, and against the same learner on the true values.

python benchmarks/compression.py [authors] [ours] [--series N] [--repeats N]

As in the paper: 15 lags, MASE, and for each repeat 60% of a series to train on and the next 10% to test on, from a
random start. Online rules are warmed up on the members' prequential record.
"""

import argparse
import io
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.ensemble import RandomForestRegressor
from threadpoolctl import threadpool_limits

from common import DATA, best_seconds, figure, heading, headline, run_peer, show, target
from sparecast.data.dataset import Dataset
from sparecast.data.read import read
from sparecast.methods.aalf.distil import student_shape
from sparecast.methods.aalf.options import StudentOptions
from sparecast.methods.aalf.teachers import member_inputs
from sparecast.training.features import choose_features
from sparecast.training.preparation import prepare
from sparecast.training.progress import silent
from sparecast.training.student.ensemble import COMBINERS
from sparecast.training.student.ensemble.combiner import MemberForecasts, combine
from sparecast.training.student.ensemble.portfolio import Portfolio, out_of_sample
from sparecast.training.student.model_tree import fit_model_tree
from sparecast.training.workers import Workers

LAGS = 15
STACKING = "stacking"  # the paper's best teacher
UNTAUGHT = "untaught"  # the student's learner on the true values
ROPE = 1.0  # percent
AUTHORS_COMMITTEES = 25
# The teachers that the paper's text discusses. Each costs a fit of 25 committees on every series.
AUTHORS_TEACHERS = (STACKING, "simple", "blast", "ewa", "ade")


class Ensemble:
    """The members, with their forecasts `in_sample`, their prequential `record` and their forecasts of the `test`."""

    def __init__(self, train: MemberForecasts, test: MemberForecasts) -> None:
        self.portfolio = Portfolio.fit(train, 0, Workers())
        self.record = out_of_sample(train, 0, Workers(), silent)[1]
        self.in_sample, self.test = self.portfolio.forecast(train), self.portfolio.forecast(test)

    def combined(self, rule: str) -> tuple[np.ndarray, np.ndarray]:
        """A teacher's forecasts [n, 1] of the training rows, and of the test rows."""
        combiner = COMBINERS[rule](len(self.portfolio.members))
        combiner.fit_offline(self.record, seed=0)
        warmed = self.record.followed_by(self.test)
        return combine(combiner, self.in_sample), combine(combiner, warmed)[-len(self.test.truth) :]

    def stacked_by_forest(self) -> tuple[np.ndarray, np.ndarray]:
        """The authors' stacking, with the leaves and the features for a split that R's ranger has by default."""
        forest = RandomForestRegressor(500, min_samples_split=6, max_features="sqrt", random_state=0)
        forest.fit(self.record.forecasts[..., 0], self.record.truth[:, 0])
        return tuple(forest.predict(rows.forecasts[..., 0])[:, None] for rows in (self.in_sample, self.test))

    def save_for_cubist(self, path: Path, targets: dict[str, np.ndarray], to_mase: float) -> None:
        np.savez(
            path,
            train=self.in_sample.features,
            names=list(targets),
            targets=np.hstack(list(targets.values())).T,
            test=self.test.features,
            truth=self.test.truth[:, 0],
            to_mase=to_mase,
        )


def authors_holdout(dataset: Dataset, saved: Path) -> dict[str, float]:
    """The members and the student learn the values from the lags. Standardising them changes no MASE."""
    values = dataset.series[0].values
    trained = values[: 6 * len(values) // 7]
    rows = sliding_window_view((values - trained.mean()) / trained.std(), LAGS + 1)
    train, test = (
        MemberForecasts(part[:, :-1], np.empty((len(part), 0, 1)), part[:, -1:], np.zeros(len(part), int))
        for part in np.split(rows, [len(trained) - LAGS])
    )
    ensemble, to_mase = Ensemble(train, test), trained.std() / np.abs(np.diff(trained)).mean()
    targets, errors = {UNTAUGHT: train.truth}, {}
    for name in AUTHORS_TEACHERS:
        targets[name], forecast = ensemble.stacked_by_forest() if name == STACKING else ensemble.combined(name)
        errors[name] = np.abs(forecast - test.truth).mean() * to_mase
    ensemble.save_for_cubist(saved, targets, to_mase)
    return errors


def our_holdout(dataset: Dataset, saved: Path) -> dict[str, float]:
    """The members and the student learn the linear model's residual, from the product's features."""
    options = StudentOptions(lags=LAGS, split=(6 / 7, 1e-9, 1 / 7))  # validation may not be 0, and gets no rows
    task = prepare(dataset, options, Workers(), silent)
    features = choose_features(task.panel, task.linear, task.calendar, task.scaler, task.spread, None)
    held_out = task.panel.sample("test", LAGS, 1, len(task.panel.values), seed=0)
    train, test = member_inputs(task, features, task.train), member_inputs(task, features, held_out)
    test = replace(test, truth=(held_out.target - task.linear.predict(held_out)) / features.unit[0])  # not clipped
    to_mase = features.unit[0] / np.abs(np.diff(task.panel.training_values(0))).mean()

    def mase(correction: np.ndarray) -> float:
        return float(np.abs(correction - test.truth).mean() * to_mase)

    ensemble, shape = Ensemble(train, test), student_shape(features, options)
    untaught = fit_model_tree(train.features, train.truth, shape)
    figures = {"linear": mase(0 * test.truth), UNTAUGHT: mase(untaught.predict(test.features))}
    for name in COMBINERS:
        targets, forecast = ensemble.combined(name)
        student = fit_model_tree(train.features, targets, shape)
        figures |= {name: mase(forecast), f"student of {name}": mase(student.predict(test.features))}
        if name == STACKING:
            jobs = {
                "student": partial(student.predict, test.features),
                "all": partial(ensemble.portfolio.forecast, test),
            }
            seconds = best_seconds(jobs, rounds=3)
            figures |= {"seconds": seconds["student"], "time": seconds["student"] / seconds["all"]}
            figures["space"] = size(student) / size(ensemble.portfolio)
            ensemble.save_for_cubist(saved, {STACKING: targets}, to_mase)
    return figures


def size(model: object) -> int:
    joblib.dump(model, buffer := io.BytesIO())
    return buffer.tell()


def run(
    holdout: Callable[[Dataset, Path], dict[str, float]], count: int, repeats: int, committees: int
) -> pd.DataFrame:
    """Each series' mean figures, with those of Cubist as the student of each saved target."""
    dataset = read(DATA / "compression/ninety_series.csv")
    distinct = [series for series in dataset.series if series.id != "S39"]  # a copy of S01
    parts = {}
    for at in np.linspace(0, len(distinct) - 1, count).round().astype(int):
        series = distinct[at]
        for repeat in range(repeats):
            length = int(0.7 * len(series.values))
            start = np.random.default_rng([repeat, *series.id.encode()]).integers(len(series.values) - length + 1)
            part = replace(series, values=series.values[start : start + length])
            parts[f"{series.id}-{repeat}"] = replace(dataset, series=[part])
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        jobs = (joblib.delayed(holdout)(part, Path(folder, f"{key}.npz")) for key, part in parts.items())
        runs = dict(zip(parts, joblib.Parallel(-1)(jobs), strict=True))
        for key, students in run_peer("cubist_peer.py", folder, committees).items():
            for name, scores in students.items():
                runs[key] |= {f"cubist of {name}": scores["mase"], f"seconds of cubist of {name}": scores["seconds"]}
    return pd.DataFrame(runs).T.groupby(lambda key: key.partition("-")[0]).mean()


def bayes_sign_test(first: pd.Series, second: pd.Series) -> dict[str, str]:
    """The expected shares of series on which `first` wins, draws within the ROPE, or loses (Benavoli and others), and
    the probability that wins are commoner than losses. The prior is one draw."""
    change = 100 * (first / second - 1)
    counts = np.array([(change < -ROPE).sum(), (change.abs() <= ROPE).sum() + 1, (change > ROPE).sum()]) + 1e-9
    shares = np.random.default_rng(0).dirichlet(counts, 100_000)
    figures = (*counts / counts.sum(), (shares[:, 0] > shares[:, 2]).mean())
    return dict(zip(("Wins", "Draws", "Loses", "P(wins more)"), map("{:.2f}".format, figures), strict=True))


def show_students(teachers: pd.DataFrame, students: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """`students` have their teachers' names. Returns each one's test against its teacher."""
    ranks = pd.concat({"teacher": teachers, "student": students, "other": others}, axis=1).rank(axis=1).mean()
    against_teachers = pd.DataFrame({name: bayes_sign_test(students[name], teachers[name]) for name in teachers}).T
    ranked = pd.DataFrame({"Its rank": ranks["teacher"], "Student's rank": ranks["student"]})
    show(ranked.join(against_teachers), "Teacher")
    print(f"- Ranks are among {len(ranks)} methods. The others:", end=" ")
    print(", ".join(f"{name} {rank:.1f}" for name, rank in ranks["other"].items()))
    heading("The same students against their learner untaught")
    show(pd.DataFrame({name: bayes_sign_test(students[name], others[UNTAUGHT]) for name in teachers}).T, "Teacher")
    return against_teachers.astype(float)


def authors(count: int = 30, repeats: int = 1) -> None:
    table = run(authors_holdout, count, repeats, AUTHORS_COMMITTEES)
    students = table.filter(regex="^cubist of ").rename(columns=lambda name: name.removeprefix("cubist of "))
    heading(f"The authors' set-up, on {len(table)} series x {repeats} repeats: each student against its teacher")
    shares = show_students(table[list(AUTHORS_TEACHERS)], students[list(AUTHORS_TEACHERS)], students[[UNTAUGHT]]).mean()
    target("the students' share of wins over all teachers", shares["Wins"], least=shares["Loses"])
    ours = "{Wins:.0%}, {Loses:.0%}".format(**shares)
    headline("Compression", "Students' wins and losses against their teachers, in the authors' set-up", "even", ours)


def ours(count: int = 89, repeats: int = 2) -> None:
    table = run(our_holdout, count, repeats, committees=1).rename(columns={f"cubist of {STACKING}": "cubist"})
    students = pd.DataFrame({name: table[f"student of {name}"] for name in COMBINERS})
    heading(f"Our set-up, on {len(table)} series x {repeats} repeats: each student against its teacher")
    show_students(table[list(COMBINERS)], students, table[["linear", UNTAUGHT, "cubist"]])
    student = students[STACKING]
    against_cubist = bayes_sign_test(student, table["cubist"]) | {
        "MASE over its": (student / table["cubist"]).median(),
        "Time over its": (table["seconds"] / table[f"seconds of cubist of {STACKING}"]).median(),
    }
    show(pd.DataFrame(against_cubist, ["Our tree against Cubist"]), f"Both taught by {STACKING}")
    figure("student's share of the ensemble's prediction time", table["time"].median(), most=0.08)
    figure("student's share of the ensemble's space", table["space"].median(), most=0.01)
    figure(f"median MASE of the student over that of {STACKING}", (student / table[STACKING]).median(), most=1.02)
    figure("the same for the worst teacher", (students / table[list(COMBINERS)]).median().max(), most=1.02)
    shares = f"{table['time'].median():.2%}, {table['space'].median():.2%}"
    headline("Compression", "A student's share of the ensemble's time, and of its space", "under 8%, 1%", shares)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("parts", nargs="*", default=["authors", "ours"])
    parser.add_argument("--series", dest="count", type=int)
    parser.add_argument("--repeats", type=int)
    sizes = vars(parser.parse_args())
    for part in sizes.pop("parts"):
        {"authors": authors, "ours": ours}[part](**sizes)
