"""A model's means in a part of its studies, with all else held at the whole fit's estimates."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxvine.estimation.convergence import Maximum
from jaxvine.estimation.covariance import ESTIMATED, assess
from jaxvine.fitting.problem import Problem
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of, solution_at, solve
from jaxvine.fitting.solution import Solution
from jaxvine.integration import expansions
from jaxvine.integration.refinement import TOLERANCE, RefinedRule

#: Over so many logits a log-likelihood is quadratic, to about the tolerance of a refit.
_SHORT_MOVE = 0.15
#: Means that have not settled after so many steps are near a limit, and are fitted in full.
_MOST_STEPS = 5


class MeansInParts:
    """A part's means follow from derivatives, in one step if it lacks only a few studies."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._whole = fit, solution_of(fit)
        self._trials = self._whole.model.cells_of(fit.studies).trials

    def informed_by(self, kept: np.ndarray) -> list[int]:
        """The positions of the means that these studies estimate."""
        parameters, informed = self._whole.parameters, self._trials[kept].any(0)
        return [j for j in np.flatnonzero(informed).tolist() if parameters[j].estimated]

    def solution(self, kept: np.ndarray, device: Any = None) -> Solution:
        """`kept` says whether each of the model's independent units is in the part."""
        free, working = self.informed_by(kept), self._whole.working
        held = {i: value for i, value in enumerate(working) if i not in free}
        problem = problem_of(self._fit, device, held=held, kept=kept)
        return self._by_newton(problem, kept) or solve(problem, working)

    @cached_property
    def _rule(self) -> RefinedRule:
        """With each study's derivatives at the whole fit's estimates."""
        objective = problem_of(self._fit).objective()
        return objective.refine(np.array(self._whole.working), objective.levels(), TOLERANCE)

    def _by_newton(self, problem: Problem, kept: np.ndarray) -> Solution | None:
        """Plain Newton steps from the whole fit, on its rule. None if they do not soon settle."""
        whole, space, point = self._whole, problem.space, np.array(self._whole.working)
        if problem.kernel.legendre or whole.has_priors or not space.contains(point):
            return None
        by_study = (self._rule.base + self._rule.correction)[kept]
        for _ in range(_MOST_STEPS):
            _, gradient, hessian = expansions.parts(by_study.sum(0))
            assessment = assess(space, point, gradient, hessian)
            step = assessment.covariance @ gradient
            point = point + step
            is_regular = (np.array(assessment.status)[space.free] == ESTIMATED).all()
            if not (is_regular and np.isfinite(assessment.shortfall) and space.contains(point)):
                return None
            if (np.abs(step) < _SHORT_MOVE * space.units).all():
                by_study = expansions.extrapolate(by_study, step)
                values, settled = expansions.value(by_study), assessment._replace(shortfall=0.0)
                error = whole.integration_error
                maximum = Maximum(point, settled, values.sum(), values, error, by_study=by_study)
                return solution_at(problem, maximum)
            by_study = problem.objective().integrate(point, self._rule.levels[kept])
        return None
