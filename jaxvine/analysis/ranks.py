"""Plausible rankings of several tests."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from jaxvine.analysis.differences import p_values
from jaxvine.fitting.quantities import Quantity
from jaxvine.fitting.summaries import Summaries

_DRAWS = 4000
#: From a summary's three logits to what is ranked: the two sides, and half the log odds ratio.
_RANKED = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0]])


def drawn_ranks(summaries: Summaries, places: Sequence[int], level: float) -> np.ndarray:
    """Shape (draws, places, 3): ranks by sensitivity, specificity and the odds ratio, from 1.

    For a fit, each pair's order is reversed in half its p-value's share of the draws, so the ranks
    agree with the differences. A test's rank then follows from how many others it beats.
    """
    points = summaries.quantity("point", [summaries[i] for i in places])
    matrix = np.kron(np.eye(len(places)), _RANKED)

    def linearised(working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = points.linearised(working)
        return matrix @ values, matrix @ jacobian

    ranked = Quantity(lambda working: points.values(working) @ matrix.T, linearised)
    draws = ranked.values(summaries.plausible(_DRAWS, level))
    wins = np.zeros_like(draws)
    if summaries.draws is None:
        tests = combinations(range(len(places)), 2)
        pairs = [(3 * a + j, 3 * b + j) for a, b in tests for j in range(3)]
        estimates = ranked.values(summaries.centre)
        tails = np.nan_to_num(p_values(summaries, ranked, pairs, level), nan=1.0) / 2
        for (a, b), tail in zip(pairs, tails, strict=True):
            higher, lower = (a, b) if estimates[a] > estimates[b] else (b, a)
            order = np.argsort(draws[:, higher] - draws[:, lower])
            reversed_in, kept_in = np.split(order, [int(tail * _DRAWS)])
            wins[reversed_in, lower] += 1
            wins[kept_in, higher] += 1
    # The drawn values settle a tie. For a posterior they settle everything.
    keys = -np.reshape([draws, wins], (2, len(draws), len(places), 3))
    return 1 + np.argsort(np.lexsort(keys, axis=1), 1)
