"""Many reviews as batches of fixed shape, which is how an accelerator wants them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxvine.estimation import fixed_shape
from jaxvine.estimation.convergence import Maximum
from jaxvine.estimation.covariance import assess
from jaxvine.estimation.fixed_shape import FixedShapeFit, fixed_review
from jaxvine.estimation.multimodality import warning_signs
from jaxvine.estimation.multistart import CLEARANCE
from jaxvine.estimation.optimisers import BFGS, Choice
from jaxvine.estimation.programs import Task
from jaxvine.fitting.problem import Problem, fixed_kernel
from jaxvine.fitting.single import Recipe, solution_at
from jaxvine.fitting.solution import Solution
from jaxvine.integration.expansions import parts, value
from jaxvine.runtime import compiler

#: Fits in each call of the device. A shorter batch is padded.
BATCH = 64
#: A review whose studies move by more than this in all, from the coarser rule, needs refinement.
_UNSETTLED = 2e-3


class Entry(NamedTuple):
    problem: Problem
    choice: Choice
    #: One for each start. Most models have only one.
    tasks: list[Task]


def prepare(recipe: Recipe, problem: Problem) -> Entry:
    if (given := recipe.starting_point(problem)) is None:
        others = [problem.space.inside(one, CLEARANCE) for one in problem.other_starts()]
        starts = [problem.start, *others]
    else:
        starts = [problem.space.inside(problem.begin(given), CLEARANCE)]
    review = fixed_review(problem.review, problem.idle)
    tasks = [Task.of_fixed_shape(review, problem.penalty, problem.space, start) for start in starts]
    method, accelerator = problem.method, problem.kernel.accelerator
    kernel = fixed_kernel(problem.model, method.quadrature, method.nodes, accelerator)
    return Entry(problem, Choice(kernel, recipe.optimiser or BFGS), tasks)


def solve_clear_cases(recipe: Recipe, entries: Mapping[int, Entry]) -> dict[int, Solution]:
    """The solutions of those `entries` that need neither a search nor a finer rule."""
    groups = defaultdict(list)
    for key, entry in entries.items():
        for task in entry.tasks:
            shapes = tuple(map(np.shape, jax.tree.leaves(task)))
            groups[entry.choice, entry.problem.device, shapes].append((key, task))
    ends = defaultdict(list)
    for (choice, device, _), group in groups.items():
        for first in range(0, len(group), BATCH):
            keys, tasks = zip(*group[first : first + BATCH], strict=True)
            found = _run(choice, device, tasks)
            for place, key in enumerate(keys):
                ends[key].append(FixedShapeFit(*(part[place] for part in found)))
    solutions = {}
    for key, entry in entries.items():
        if (best := _if_clear(entry.problem, ends[key], recipe.start is None)) is not None:
            solutions[key] = solution_at(entry.problem, best)
    return solutions


def _run(choice: Choice, device: object, tasks: Sequence[Task]) -> FixedShapeFit:
    padded = [tasks[place % len(tasks)] for place in range(BATCH)]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *padded)
    return compiler.run(
        compiler.request(fixed_shape.fit_batch, choice, device, (stacked,)), stacked
    )


def _if_clear(problem: Problem, ends: Sequence[FixedShapeFit], searched: bool) -> Maximum | None:
    """The highest of the points that a review's starts led to, if nothing casts doubt on it."""
    ends = sorted(ends, key=lambda end: -np.nan_to_num(value(end.expansion), nan=-np.inf))
    found, count, paper = ends[0], int(problem.review.studies), bool(problem.kernel.legendre)
    height, gradient, hessian = parts(found.expansion)
    gaps = (found.study_values - found.check_values)[:count]
    error = float(abs(gaps.sum()) if paper else np.abs(gaps).sum())
    assessment = assess(problem.space, found.point, gradient, hessian)
    rivals = tuple((end.point, float(height - value(end.expansion))) for end in ends)
    best = Maximum(
        found.point, assessment, float(height), found.study_values[:count], error, rivals
    )
    linear = problem.kernel.structure.linear
    doubts = warning_signs(
        problem.space, linear, count, found.point, hessian, gaps if paper else None
    )
    # Even from a user's start, a single fit looks past a spread of zero.
    doubtful = any(doubts) if searched else doubts.collapsed
    return best if best.converged and not doubtful and (paper or error < _UNSETTLED) else None
