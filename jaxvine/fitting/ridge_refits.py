"""Refit along the profile likelihood of each mean, where a kind has weakly identified ones."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from jaxvine.estimation.covariance import assess
from jaxvine.estimation.newton import NewtonResult, Settings
from jaxvine.estimation.objective import Objective
from jaxvine.fitting.problem import Problem, holding
from jaxvine.fitting.ridges import EDGE, Ridge, angle, between, from_angle
from jaxvine.fitting.solution import Solution

#: A ridge is followed until the root of its deviance passes this, and extrapolated from there.
_FARTHEST_ROOT = 2.5
#: A step aims to raise that root by the first figure, and is halved if it adds over the second.
_RISE, _STEEPEST_RISE = 1.0, 1.8
#: The first step and the longest, as angles. The first goes from 90% to 93%, or from 100% to 99.6%.
_FIRST_STEP, _LONGEST_STEP = 0.06, 0.15
_MOST_FITS = 16
#: An error of 0.02 in a log-likelihood moves the end of a 95% interval by half a per cent.
_SETTINGS = Settings(tolerance=0.02, noise=0.05, evaluations=16)
#: A proportion with a standard error of over so many logits is too near 0 or 1 for the delta
#: method. It is taken as known on the others' ridges, and its own ridges give its uncertainty.
_VAGUE = 1.0


def with_ridges(problem: Problem, solution: Solution) -> Solution:
    """The solution, with a ridge on either side of each mean if its model needs them."""
    if not (solution.model.weakly_identified and solution.converged):
        return solution
    objective = problem.objective()
    top, _ = objective.evaluate(solution.working, objective.levels())
    ridges: list[Ridge] = []

    def follow(maximum: NewtonResult, positions: Sequence[int]) -> None:
        def trace(position_and_side: tuple[int, int]) -> Ridge:
            return _trace(solution, objective, top.value, maximum, *position_and_side)

        ridges.extend(objective.cores.map(trace, product(positions, (-1, 1))))

    follow(top, _means(solution))
    # Another local maximum may have a region of its own, which no ridge of the first has reached.
    for point, gap in solution.rivals:
        root = np.sqrt(2 * max(gap, 0.0))
        if root < _FARTHEST_ROOT and not _is_reached(solution, ridges, point, root):
            rival, _ = objective.evaluate(point, objective.levels())
            follow(rival, solution.model.weakly_identified)
    return replace(solution, ridges=tuple(ridges), covariance=_given_diverging_means(solution))


def _given_diverging_means(solution: Solution) -> np.ndarray:
    """The covariance, with each diverging mean taken as known, like any at its limit.

    Otherwise the others' standard errors would depend on where the optimiser happened to stop. Such
    a mean keeps its own variance, which marks it as estimated.
    """
    covariance = solution.covariance
    for j in solution.diverging_means:
        covariance = _conditional_on(covariance, j)
        covariance[j, j] = solution.covariance[j, j]
    return covariance


def _conditional_on(covariance: np.ndarray, j: int) -> np.ndarray:
    """The covariance if parameter `j` were known."""
    covariance = covariance - np.outer(covariance[j], covariance[j]) / covariance[j, j]
    covariance[j] = covariance[:, j] = 0.0
    return covariance


def _is_reached(solution: Solution, ridges: list[Ridge], point: np.ndarray, root: float) -> bool:
    """Whether a fit on the ridges is about as good as this point, and has about the same means."""
    fits = np.vstack([ridge.points[ridge.roots < root + _RISE / 2] for ridge in ridges])
    parameters = {j: solution.parameters[j] for j in _means(solution)}
    gaps = [np.abs(angle(p, fits[:, j]) - angle(p, point[j])) for j, p in parameters.items()]
    return bool((np.max(gaps, axis=0) < _FIRST_STEP).any())


def _means(solution: Solution) -> list[int]:
    return [j for j in solution.model.positions("mean") if solution.parameters[j].estimated]


def _trace(
    solution: Solution,
    objective: Objective,
    highest: float,
    maximum: NewtonResult,
    position: int,
    side: int,
) -> Ridge:
    """From a local `maximum`, down or up. Deviances count from the `highest` log-likelihood."""

    def root_at(fit: NewtonResult) -> float:
        return np.sqrt(2 * max(highest - fit.value, 0.0))

    def covariance_at(fit: NewtonResult) -> np.ndarray:
        weak = [position, *solution.model.weakly_identified]
        known = np.where(np.isin(range(len(fit.point)), weak), fit.point, np.nan)
        space = objective.within(holding(objective.space.limits, known)).space
        covariance = assess(space, fit.point, fit.gradient, fit.hessian).covariance
        return _given_vague_means(solution, covariance)

    parameters, parameter = solution.parameters, solution.parameters[position]
    points, roots = [maximum.point], [root_at(maximum)]
    covariances = [covariance_at(maximum)]
    step, last_step = _FIRST_STEP, 0.0
    for _ in range(_MOST_FITS):
        here = angle(parameter, points[-1][position])
        room = here - EDGE if side < 0 else np.pi / 2 - EDGE - here
        if room < EDGE or roots[-1] > _FARTHEST_ROOT:
            break
        step = min(step, room)
        values = np.full(len(parameters), np.nan)
        values[position] = from_angle(parameter, here + side * step)
        held = objective.within(holding(objective.space.limits, values))
        start = points[-1]
        if last_step:
            start = between(parameters, points[-2], points[-1], 1 + step / last_step)
        start = held.space.inside(_off_the_edges(solution, start))
        fit, _ = held.optimise(start, objective.levels(), _SETTINGS)
        rise = root_at(fit) - roots[-1]
        if not rise <= _STEEPEST_RISE:
            step /= 2
            continue
        points.append(fit.point)
        roots.append(root_at(fit))
        covariances.append(covariance_at(fit))
        last_step, step = step, min(step * _RISE / max(rise, _RISE / 3), _LONGEST_STEP)
    return Ridge(position, np.array(points), np.array(covariances), np.array(roots))


def _off_the_edges(solution: Solution, point: np.ndarray) -> np.ndarray:
    """At 0 or 1 a proportion's logit has no gradient, and the optimiser could never move it."""
    point = point.copy()
    for j in _means(solution):
        parameter = solution.parameters[j]
        inside = np.clip(angle(parameter, point[j]), _FIRST_STEP, np.pi / 2 - _FIRST_STEP)
        point[j] = from_angle(parameter, inside)
    return point


def _given_vague_means(solution: Solution, covariance: np.ndarray) -> np.ndarray:
    limits = {j: (_VAGUE * solution.parameters[j].unit) ** 2 for j in _means(solution)}
    while True:
        j = max(limits, key=lambda i: covariance[i, i] / limits[i])
        if not covariance[j, j] > limits[j]:
            return covariance
        covariance = _conditional_on(covariance, j)
