"""Fit one review."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvine.data import Studies, as_studies
from jaxvine.estimation.finish import Maximum
from jaxvine.estimation.search import maximise
from jaxvine.fitting.diagnosis import diagnose
from jaxvine.fitting.intervals import check_level, tabulate
from jaxvine.fitting.problem import Problem
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.solution import Method, Solution
from jaxvine.fitting.terms import Covariates, columns_by_variable, make_terms
from jaxvine.integration.rules import check_rule
from jaxvine.model.specification import Model, Names, check_flag, check_values, check_whole
from jaxvine.runtime.devices import find_devices

Start = Fit | Mapping[str, float] | Sequence[float] | None


def fit(
    studies: Any,
    *,
    margin: Names = "logit",
    copula: Names = "normal",
    root: str = "sensitivity",
    truncated: bool = False,
    prevalence: bool = True,
    quadrature: str = "adaptive",
    nodes: int | None = None,
    covariates: Covariates = None,
    penalised: bool = False,
    level: float = 0.95,
    start: Start = None,
    restarts: int = 0,
    device: Any = None,
) -> Fit:
    """Fit a vine copula mixed model by maximum likelihood. The default model is the TGLMM.

    Args:
        studies: `Studies`, a path, a data frame or a mapping of columns.
        margin: "logit", "probit", "cloglog" or "beta"; one name, or one a variable.
        copula: "normal", "frank", "clayton", "clayton90", "clayton180", "clayton270" or
            "independence"; one name, or one an edge: (root, second), (root, third), and
            (second, third | root).
        root: "sensitivity", "specificity" or "prevalence".
        truncated: Make the conditional edge independent.
        prevalence: False fits the bivariate model of sensitivity and specificity.
        quadrature: "adaptive", which is accurate, or "legendre", the paper's rule.
        nodes: For "legendre", the nodes on each axis (15). For "adaptive", the fewest to use.
        covariates: Study columns that shift sensitivity and specificity, or a mapping from any of
            the three means to its columns.
        penalised: Add weak default priors, which keep taus and dispersions off their bounds.
        level: The confidence level of the intervals.
        start: Another fit, or some or all starting values by name, or all in the order of
            `estimates`. The fit then climbs to the nearest maximum and looks for no other.
        restarts: How many seeded random starts to try as well.
        device: Such as "cpu" or "gpu:1". By default, the first that JAX offers.
    """
    recipe = Recipe.of(
        margin=margin,
        copula=copula,
        root=root,
        truncated=truncated,
        prevalence=prevalence,
        quadrature=quadrature,
        nodes=nodes,
        covariates=covariates,
        penalised=penalised,
        level=level,
        start=start,
        restarts=restarts,
    )
    return recipe.fit(as_studies(studies), find_devices(device)[0])


@dataclass(frozen=True)
class Recipe:
    """The checked options of a fit, ready for any number of reviews."""

    model: Model
    method: Method
    covariates: Mapping[str, Sequence[str]]
    level: float
    start: Start
    restarts: int

    @classmethod
    def of(
        cls,
        *,
        quadrature: str = "adaptive",
        nodes: int | None = None,
        covariates: Covariates = None,
        penalised: bool = False,
        level: float = 0.95,
        start: Start = None,
        restarts: int = 0,
        **model_options: Any,
    ) -> "Recipe":
        model = Model.of(**model_options)
        check_flag("penalised", penalised)
        wanted = columns_by_variable(covariates, model)
        if not (start is None or wanted or isinstance(start, Fit)):
            start = check_values(model.parameters, start, "start")
        return cls(
            model,
            Method(quadrature, check_rule(quadrature, nodes), bool(penalised)),
            wanted,
            check_level(level),
            start,
            check_whole("restarts", restarts, 0, 1000),
        )

    def problem(self, studies: Studies, device: Any) -> Problem:
        terms = make_terms(studies, self.covariates)
        return Problem.of(studies, self.model, terms, self.method, device)

    def fit(self, studies: Studies, device: Any) -> Fit:
        problem = self.problem(studies, device)
        return self.present(studies, solve(problem, self.starting_point(problem), self.restarts))

    def present(self, studies: Studies, solution: Solution) -> Fit:
        table = tabulate(solution, studies, self.level).tolist()
        rows = zip(solution.parameters, table, strict=True)
        shown = tuple((p.name, tuple(row)) for p, row in rows if p.estimated)
        return Fit(studies, self.level, diagnose(solution, studies), solution, shown)

    def starting_point(self, problem: Problem) -> np.ndarray | None:
        if self.start is None:
            return None
        if isinstance(self.start, Fit):
            values = self._carried_over(self.start)
        else:
            values = check_values(problem.parameters, self.start, "start")
        working = problem.start.copy()
        for i, parameter in enumerate(problem.parameters):
            if parameter.name in values:
                working[i] = parameter.working(np.float64(values[parameter.name]))
        return working

    def _carried_over(self, other: Fit) -> dict[str, float]:
        """Those of another fit's estimates that make a start for this model."""
        solution = solution_of(other)
        margins = zip(solution.model.margins, self.model.margins, strict=False)
        changed = {j for j, (theirs, ours) in enumerate(margins) if theirs != ours}
        return {
            p.name: value
            for p, value in zip(solution.parameters, solution.natural, strict=True)
            if p.kind == "tau"
            or (0 < value < 1 if p.kind == "mean" else p.variables[0] not in changed)
        }


def problem_of(fit: Fit, device: Any = None, held: Mapping[int, float] | None = None) -> Problem:
    """The problem that a fit solved, with any more parameters `held`."""
    solution = solution_of(fit)
    device = find_devices(device)[0]
    return Problem.of(fit.studies, solution.model, solution.terms, solution.method, device, held)


def solve(problem: Problem, start: np.ndarray | None = None, restarts: int = 0) -> Solution:
    """Maximise from a working `start`, or search for the highest maximum if there is none."""
    return solution_at(problem, *maximise(problem.surface(), problem.start, start, restarts))


def solution_at(problem: Problem, best: Maximum, passed_over: float = 0.0) -> Solution:
    status, covariance, shortfall, escape, _ = best.assessment
    return Solution(
        problem.model,
        problem.terms,
        problem.method,
        best.point,
        covariance,
        problem.status(status),
        best.values + problem.coefficients,
        best.integration_error,
        shortfall if escape is None else np.inf,
        best.converged,
        passed_over,
    )
