"""Expectation-maximisation for a mixture of experts, and the pruning of those that it does not need."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.formulas.mixture_gate import NEGLIGIBLE, GatingNetwork
from sparecast.methods.mixture.experts import Expert, Fitter
from sparecast.methods.mixture.gating import first_gate, fit_gate
from sparecast.training.progress import Progress, silent
from sparecast.training.workers import Workers

_ALMOST_ALL, _BLOCKS = 0.98, 24
_LEAST_GAIN = 0.02  # in log-likelihood a row: what 2% less error would bring
_LEAST_WEIGHT = 1e-9  # so that an expert that has lost all its rows can still be fitted


@dataclass(frozen=True)
class State:
    """The experts' `residuals` [n, experts] are squared errors. `gates` has one gate for each fold.

    `row_log_likelihood` [n] is None until it has been computed.
    """

    names: tuple[str, ...]
    gates: tuple[GatingNetwork, ...]
    responsibility: Floats
    residuals: Floats
    row_log_likelihood: Floats | None = None

    @property
    def log_likelihood(self) -> float:
        return -np.inf if self.row_log_likelihood is None else float(self.row_log_likelihood.mean())

    def is_as_likely_as(self, other: Self) -> bool:
        """To within a small margin and one standard error. Neighbouring rows are correlated, so blocks are used."""
        assert self.row_log_likelihood is not None and other.row_log_likelihood is not None
        losses = np.array(
            [block.mean() for block in np.array_split(other.row_log_likelihood - self.row_log_likelihood, _BLOCKS)]
        )
        return bool(losses.mean() <= _LEAST_GAIN + losses.std(ddof=1) / np.sqrt(_BLOCKS))

    def without(self, expert: int) -> Self:
        kept = np.arange(len(self.names)) != expert
        gates = tuple(replace(gate, outer=gate.outer[:, kept], outer_bias=gate.outer_bias[kept]) for gate in self.gates)
        shares = self.responsibility[:, kept] + 1e-300
        names = self.names[:expert] + self.names[expert + 1 :]
        return type(self)(names, gates, shares / shares.sum(axis=1, keepdims=True), self.residuals[:, kept])


@dataclass(frozen=True)
class EM:
    """In-sample residuals would favour the expert that overfits most, so each row is judged by experts and a gate
    that were fitted on the other of two `folds` [n].

    `irreducible_error` [n] is the part of the squared error that no expert can reduce."""

    fitters: dict[str, Fitter]
    rows: Floats
    target: Floats
    folds: Ints
    seed: int = 0
    irreducible_error: Floats | float = 0.0
    workers: Workers = field(default_factory=Workers)
    progress: Progress = silent

    def start(self, responsibility: Floats) -> State:
        """The initial state, from each expert's initial `responsibility` [n, experts] for each row."""
        gates = self._fit_gates((first_gate(self.rows, len(self.fitters), self.seed),) * 2, responsibility)
        return State(tuple(self.fitters), gates, responsibility, np.zeros_like(responsibility))

    def run(self, state: State, rounds: int) -> State:
        """The best state of at most `rounds` rounds, as the held-out likelihood need not rise in each."""
        best, stalled = replace(state, row_log_likelihood=None), 0
        for number in range(rounds if len(state.names) > 1 else 1):
            state = self._refit_gates(replace(state, residuals=self._held_out_residuals(state)))
            self.progress(f"EM round {number + 1}: log-likelihood {state.log_likelihood:.4f}", passing=True)
            stalled = 0 if state.log_likelihood > best.log_likelihood + 1e-3 else stalled + 1
            best = max(best, state, key=lambda candidate: candidate.log_likelihood)
            if stalled == 2:
                break
        return best

    def prune(self, state: State, rounds: int) -> State:
        """Drop insignificant experts one by one, and fit the rest again for some `rounds`.

        As in the paper, one is insignificant if its likelihood is negligible on almost all rows. EM is as content with
        two experts that share the work of one, so an expert is also dropped if the likelihood is as high without it.
        """
        if len(state.names) == 1:
            return state
        full = state = self._refit_gates(state, steps=3)
        for name in full.names[::-1]:  # the costliest first
            if len(state.names) > 1:
                at = state.names.index(name)
                idle = (self._likelihoods(state)[:, at] < NEGLIGIBLE).mean() >= _ALMOST_ALL
                trial = self._refit_gates(state.without(at), steps=3)
                if not idle and not trial.is_as_likely_as(full):  # the others may yet take over its rows
                    trial = self.run(trial, rounds)
                state = trial if idle or trial.is_as_likely_as(full) else state
        return state if state is full else self.run(state, rounds)

    def experts(self, state: State) -> dict[str, Expert]:
        """Fitted on all the rows."""
        weights = state.responsibility.T + _LEAST_WEIGHT
        jobs = (
            (self.fitters[name], self.rows, self.target, row_weights, self.seed)
            for name, row_weights in zip(state.names, weights, strict=True)
        )
        return dict(zip(state.names, self.workers.map(_fit, jobs), strict=True))

    def gate(self, state: State) -> GatingNetwork:
        """Fitted on all the rows."""
        return fit_gate(state.gates[0], self.rows, state.responsibility)

    @property
    def _halves(self) -> tuple[Bools, Bools]:
        return self.folds == 0, self.folds != 0

    def _fit_gates(self, gates: tuple[GatingNetwork, ...], shares: Floats) -> tuple[GatingNetwork, ...]:
        return tuple(
            fit_gate(gate, self.rows[~held_out], shares[~held_out])
            for gate, held_out in zip(gates, self._halves, strict=True)
        )

    def _likelihoods(self, state: State) -> Floats:
        return np.where(self._halves[0][:, None], *(gate.likelihoods(self.rows) for gate in state.gates))

    def _held_out_residuals(self, state: State) -> Floats:
        weights, halves = state.responsibility.T + _LEAST_WEIGHT, self._halves
        jobs = (
            (
                self.fitters[name],
                self.rows[~held_out],
                self.target[~held_out],
                row_weights[~held_out],
                self.seed,
                self.rows[held_out],
            )
            for name, row_weights in zip(state.names, weights, strict=True)
            for held_out in halves
        )
        residuals = np.empty_like(state.residuals)
        for at, forecast in enumerate(self.workers.map(_fit_and_predict, jobs)):
            held_out = halves[at % 2]
            residuals[held_out, at // 2] = ((forecast - self.target[held_out]) ** 2).sum(axis=1)
        return residuals + np.reshape(self.irreducible_error, (-1, 1))

    def _refit_gates(self, state: State, steps: int = 1) -> State:
        """E-steps, and M-steps for the gate and the variances, with the experts as they are."""
        for _ in range(steps):
            shares = self._expectation(state)[0]
            state = replace(state, responsibility=shares, gates=self._fit_gates(state.gates, shares))
        return replace(state, row_log_likelihood=self._expectation(state)[1])

    def _expectation(self, state: State) -> tuple[Floats, Floats]:
        """The responsibilities and each row's log-likelihood. A horizon counts as one observation, since its
        steps are far from independent. The experts share one variance: with one each, they divide the rows by how
        noisy they are, and not by who forecasts them better."""
        variance = (state.responsibility * state.residuals).sum(axis=1).mean() + 1e-12
        logs = np.log(self._likelihoods(state) + 1e-300) - (state.residuals / variance + np.log(variance)) / 2
        total = logsumexp(logs, axis=1, keepdims=True)
        return np.exp(logs - total), total[:, 0]


def _fit(fitter: Fitter, rows: Floats, target: Floats, weights: Floats, seed: int) -> Expert:
    return fitter(rows, target, weights, seed)


def _fit_and_predict(
    fitter: Fitter, rows: Floats, target: Floats, weights: Floats, seed: int, held_out_rows: Floats
) -> Floats:
    return fitter(rows, target, weights, seed).predict(held_out_rows)
