"""Points to climb from, in the places where local maxima lie."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from jaxvine.estimation.approximation import correlations
from jaxvine.estimation.problem import Problem
from jaxvine.model.copulas import COPULAS

#: A tau is tried on both sides, at this size.
CORNER = 0.8


def free_of_kind(problem: Problem, kind: str) -> np.ndarray:
    return problem.free & (problem.kinds == kind)


def rough_errors(problem: Problem, working: np.ndarray) -> np.ndarray:
    """Standard errors by the normal approximation."""
    information = problem.approximation.information(working) + np.diag(0.1 / problem.units**2)
    block = np.nan_to_num(information[np.ix_(problem.free, problem.free)])
    errors = np.zeros(len(working))
    errors[problem.free] = np.sqrt(np.abs(np.diag(np.linalg.pinv(block, hermitian=True))))
    return errors


def random_start(problem: Problem, random: np.random.Generator) -> np.ndarray:
    start, kinds = problem.approximation.start(), problem.kinds
    moved = start + 0.3 * problem.units * random.standard_normal(len(start))
    spread = start * np.exp(0.7 * random.standard_normal(len(start)))
    taus = random.uniform(-0.9, 0.9, len(start))
    return np.select([kinds == "tau", kinds == "dispersion"], [taus, spread], moved)


def _changed(working: np.ndarray, places: Any, values: Any) -> np.ndarray:
    result = working.copy()
    result[places] = values
    return result


def all_corners(problem: Problem, base: np.ndarray) -> list[np.ndarray]:
    taus = free_of_kind(problem, "tau")
    return [_changed(base, taus, signs) for signs in product((-CORNER, CORNER), repeat=taus.sum())]


def each_tau_at(problem: Problem, base: np.ndarray, values: Sequence[float]) -> list[np.ndarray]:
    """`base` with one tau at a time at each of the `values` that it is not near already."""
    steps = product(np.flatnonzero(free_of_kind(problem, "tau")), values)
    return [_changed(base, i, tau) for i, tau in steps if abs(tau - base[i]) > 0.3]


def neighbours(problem: Problem, base: np.ndarray) -> list[np.ndarray]:
    """Each tau in turn at zero and at either end, and other ways to tie the last two variables."""
    points = each_tau_at(problem, base, (-0.9, 0.0, 0.9))
    size, taus = problem.model.size, free_of_kind(problem, "tau")
    roots = 2 * size + np.arange(2)
    if size == 3 and taus[roots].all():
        # Reversing both of the root's taus leaves them about as dependent. So does moving their
        # whole dependence to their own edge.
        points.append(_changed(base, roots, -base[roots]))
        if taus.sum() == 3:
            direct = COPULAS["normal"].tau(correlations(base[taus], 3)[2, 1])
            points.append(problem.hold(_changed(base, taus, (0, 0, direct))))
    return points


def hidden_factors(problem: Problem, base: np.ndarray) -> list[np.ndarray]:
    """A root that hardly varies, with the extreme taus that leave the others as correlated."""
    taus = free_of_kind(problem, "tau")
    if taus.sum() < 3:
        return []
    root = problem.model.size + problem.model.order[0]
    still, correlation = _changed(base, root, base[root] / 5), correlations(base[taus], 3)[2, 1]
    points = []
    for last, side in product((-1, 1), repeat=2):
        tau = side * COPULAS["normal"].tau(np.sqrt((1 - last * correlation) / 2))
        points.append(problem.hold(_changed(still, taus, (tau, -last * tau, 0.9 * last))))
    return points


def promising_corners(
    problem: Problem, base: np.ndarray, weak: np.ndarray, levels: np.ndarray, floor: float
) -> list[np.ndarray]:
    """The corners of the `weak` taus that are above `floor`, far and high ones first."""
    axes = np.flatnonzero(weak).tolist()
    steps = product(axes, (-CORNER, CORNER))
    singles = [_changed(base, i, side) for i, side in steps if abs(side - base[i]) > 0.2]
    found = problem.above(floor, singles, levels)
    sides = {i: [corner[i] for _, corner in found if corner[i] != base[i]] for i in axes}
    several = [
        _changed(base, list(some), values)
        for n in range(2, len(axes) + 1)
        for some in combinations(axes, n)
        for values in product(*(sides[i] for i in some))
    ]
    found += problem.above(floor, several, levels)
    found.sort(key=lambda pair: -(pair[0] + 2 * np.abs(pair[1] - base).sum()))
    return [corner for _, corner in found]
