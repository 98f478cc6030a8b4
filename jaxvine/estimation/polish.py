"""From several rough summits to the highest checked maximum, on ever finer rules."""

import numpy as np

from jaxvine.estimation.finish import ROUGH, Polished, climb_on, finish, refine_in_halves
from jaxvine.estimation.problem import Problem
from jaxvine.estimation.starts import each_tau_at
from jaxvine.model.refinement import TOLERANCE

#: A working vector, and the levels of the rule there.
_Point = tuple[np.ndarray, np.ndarray]
#: Enough, for each study and axis, to tell which summits are still in the running.
_CRUDE = 0.02


def polish(problem: Problem, summits: list[np.ndarray], flat: bool = False) -> list[Polished]:
    """The maxima near `summits` that could be highest, best first.

    If the likelihood may be `flat`, the ground beside the best is tried too.
    """
    points = [(working, problem.levels(problem.first_level)) for working in summits]
    if not problem.adaptive:
        return [finish(problem, *points[0])]
    if not problem.kernel.structure.linear:
        if len(points) > 1:
            points = _leaders(problem, points, _CRUDE, 0.6, 6)
        if len(points) > 1:
            points = _climb_each(problem, points)
        points = _climb_each(problem, _leaders(problem, points, ROUGH, 0.12, 4))
    # The whole review's error stays near 30 times one study's.
    tight = TOLERANCE * 30 / float(np.clip(problem.count, 30, 300))
    points = _leaders(problem, points, tight, 0.015, 3)

    maxima = [finish(problem, *points[0], tight)]
    for point in points[1:]:
        maxima = _challenge(problem, maxima, point, tight)
    if flat:
        for point in _plateau(problem, maxima[0], tight):
            maxima = _challenge(problem, maxima, point, tight)
    return maxima


def _challenge(
    problem: Problem, maxima: list[Polished], point: _Point, tolerance: float
) -> list[Polished]:
    """Rank the maximum near `point` among the others, if it might lead them."""
    best = maxima[0]
    if problem.affordable(point[1]) < 40:
        return maxima
    summit = climb_on(problem, *point, 3e-4)
    # A rival on the same level ground would only repeat the work.
    if best.converged and summit.value < _height(problem, best.working, best.values) + 0.003:
        return maxima
    return sorted(
        [*maxima, finish(problem, summit.working, point[1], tolerance)],
        key=lambda one: -_height(problem, one.working, one.values) - 0.003 * one.converged,
    )


def _plateau(problem: Problem, best: Polished, tolerance: float) -> list[_Point]:
    """Points that differ from a maximum in one tau, and are nearly as high.

    Along a weak tau the likelihood varies by less than a coarse rule's error, so that rule can draw
    every climb to the wrong place.
    """
    first, height = problem.levels(problem.first_level), _height(problem, best.working, best.values)
    others = each_tau_at(problem, best.working, (-0.93, -0.55, 0.0, 0.55, 0.93))
    near = [(working, first) for _, working in problem.above(height - 0.8, others, first)]
    near = _leaders(problem, near, _CRUDE, 0.3, 6, height)
    near = _leaders(problem, near, tolerance, 0.15, 3, height)
    # Slopes settle later than values.
    return [(working, levels + (levels > first)) for working, levels in near]


def _leaders(
    problem: Problem,
    points: list[_Point],
    tolerance: float,
    margin: float,
    most: int,
    top: float | None = None,
) -> list[_Point]:
    """Settle each point's rule. Keep those within `margin` and their own error of the `top`.

    By default that is the highest of them.
    """
    ranked = []
    for working, levels in points:
        settled = refine_in_halves(problem, working, levels, tolerance)
        height = _height(problem, working, settled.values)
        ranked.append((height, np.nan_to_num(settled.errors.sum()), (working, settled.levels)))
    ranked.sort(key=lambda row: -row[0])
    floor = (ranked[0][0] if top is None else top) - margin
    return [point for height, error, point in ranked if height + error >= floor][:most]


def _climb_each(problem: Problem, points: list[_Point]) -> list[_Point]:
    """Without those that end where an earlier one did."""
    ends = [(climb_on(problem, w, levels, 3e-4).working, levels) for w, levels in points]
    places = [working for working, _ in ends]
    return [end for i, end in enumerate(ends) if problem.far(end[0], places[:i], 0.1)]


def _height(problem: Problem, working: np.ndarray, values: np.ndarray) -> float:
    height = values.sum() + problem.penalty(working)
    return float(height) if np.isfinite(height) else -np.inf
