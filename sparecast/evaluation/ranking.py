"""Compares methods by their ranks over many cases (Demšar, 2006; Benavoli, Corani and Mangili, 2016)."""

from itertools import combinations

import numpy as np
from scipy import stats

from sparecast.core.arrays import Floats

ALPHA = 0.05


def average_ranks(errors: Floats) -> Floats:
    """`errors` [cases, methods] -> [methods]. 1 is the best, and ties share their ranks."""
    return stats.rankdata(errors, axis=1).mean(axis=0)


def friedman(errors: Floats) -> float:
    """The p-value of all methods being alike."""
    if errors.shape[1] < 3 or not np.ptp(errors, axis=1).any():
        return wilcoxon(errors[:, 0], errors[:, -1])
    return float(stats.friedmanchisquare(*errors.T).pvalue)


def wilcoxon(one: Floats, other: Floats) -> float:
    """The two-sided p-value of the signed-rank test."""
    differences = (one - other)[one != other]
    # Left to itself, scipy tries every permutation of a small sample with ties, which takes seconds.
    method = "exact" if len(differences) <= 25 else "approx"
    return float(stats.wilcoxon(differences, method=method).pvalue) if len(differences) else 1.0


def pairwise_p(errors: Floats) -> Floats:
    """Wilcoxon's p-values [methods, methods], with Holm's correction for multiple comparisons."""
    pairs = np.array(list(combinations(range(errors.shape[1]), 2)))
    raw = np.array([wilcoxon(errors[:, one], errors[:, other]) for one, other in pairs])
    order = np.argsort(raw, kind="stable")
    table = np.ones((errors.shape[1],) * 2)
    table[tuple(pairs[order].T)] = np.minimum(np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1)), 1)
    return np.minimum(table, table.T)


def cliques(ranks: Floats, p_values: Floats) -> list[list[int]]:
    """The longest runs of methods, in order of rank, in which no two differ."""
    order = np.argsort(ranks, kind="stable").tolist()
    runs = []
    last_end = 0
    for start in range(len(order)):
        end = start + 1
        while end < len(order) and (p_values[order[end], order[start:end]] >= ALPHA).all():
            end += 1
        if end > max(last_end, start + 1):
            runs.append(order[start:end])
            last_end = end
    return runs
