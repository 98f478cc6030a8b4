"""Many reviews as batches of fixed shape, which is how an accelerator wants them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxvine.data import Studies
from jaxvine.estimation import fixed_shape
from jaxvine.estimation.convergence import Maximum
from jaxvine.estimation.covariance import assess
from jaxvine.estimation.fixed_shape import FixedShapeFit
from jaxvine.estimation.multimodality import warning_signs
from jaxvine.estimation.multistart import CLEARANCE
from jaxvine.estimation.programs import Task
from jaxvine.fitting.problem import Problem, fixed_kernel
from jaxvine.fitting.result import Fit
from jaxvine.fitting.single import Recipe, solution_at
from jaxvine.integration.expansions import parts
from jaxvine.integration.totals import room_for
from jaxvine.runtime import compiler

#: Reviews in each call of the device. A shorter batch is padded.
BATCH = 64
#: A review whose studies move by more than this in all, from the coarser rule, needs refinement.
_UNSETTLED = 2e-3


class Entry(NamedTuple):
    studies: Studies
    problem: Problem
    task: Task


def prepare(recipe: Recipe, studies: Studies, device: object) -> Entry:
    studies = recipe.request.select(studies)
    problem = recipe.problem(studies, device)
    start, room, review = recipe.starting_point(problem), room_for(len(studies)), problem.review
    start = problem.start if start is None else problem.space.inside(start, CLEARANCE)
    cut = {name: getattr(review, name)[:room] for name in ("counts", "levels", "design")}
    vectors = np.array([*problem.penalty, *problem.space.limits, start, 0 * start])
    return Entry(studies, problem, Task(review._replace(**cut), vectors, None))


def fit_clear_cases(recipe: Recipe, entries: Mapping[int, Entry]) -> dict[int, Fit]:
    """The fits of those `entries` that need neither a search nor a finer rule."""
    groups = defaultdict(list)
    for key, entry in entries.items():
        groups[
            entry.problem.kernel, entry.task.review.design.shape, len(entry.problem.start)
        ].append(key)
    fits = {}
    for group in groups.values():
        for first in range(0, len(group), BATCH):
            keys = group[first : first + BATCH]
            found = _run([entries[key] for key in keys])
            for place, key in enumerate(keys):
                entry, own = entries[key], FixedShapeFit(*(part[place] for part in found))
                if (best := _if_clear(entry.problem, own, recipe.start is None)) is not None:
                    solution = solution_at(entry.problem, best)
                    fits[key] = recipe.present(entry.studies, solution, entry.problem.device)
    return fits


def _run(entries: list[Entry]) -> FixedShapeFit:
    problem = entries[0].problem
    method, accelerator = problem.method, problem.kernel.accelerator
    kernel = fixed_kernel(problem.model, method.quadrature, method.nodes, accelerator)
    tasks = [entries[place % len(entries)].task for place in range(BATCH)]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *tasks)
    return compiler.run(
        compiler.request(fixed_shape.fit_batch, kernel, problem.device, (stacked,)), stacked
    )


def _if_clear(problem: Problem, found: FixedShapeFit, searched: bool) -> Maximum | None:
    count, paper = int(problem.review.studies), bool(problem.kernel.legendre)
    height, gradient, hessian = parts(found.expansion)
    gaps = (found.study_values - found.check_values)[:count]
    error = float(abs(gaps.sum()) if paper else np.abs(gaps).sum())
    assessment = assess(problem.space, found.point, gradient, hessian)
    best = Maximum(found.point, assessment, float(height), found.study_values[:count], error)
    linear = problem.kernel.structure.linear
    doubts = warning_signs(
        problem.space, linear, count, found.point, hessian, gaps if paper else None
    )
    # Even from a user's start, a single fit looks past a spread of zero.
    doubtful = any(doubts) if searched else doubts.collapsed
    return best if best.converged and not doubtful and (paper or error < _UNSETTLED) else None
