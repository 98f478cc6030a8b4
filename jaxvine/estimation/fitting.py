"""Fit one review."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from jaxvine.data import Studies, as_studies
from jaxvine.estimation.devices import find_devices
from jaxvine.estimation.diagnosis import diagnose
from jaxvine.estimation.finish import Polished
from jaxvine.estimation.intervals import check_level, tabulate
from jaxvine.estimation.polish import polish
from jaxvine.estimation.problem import Method, Problem
from jaxvine.estimation.result import Fit
from jaxvine.estimation.search import Found, search
from jaxvine.estimation.solution import Solution
from jaxvine.estimation.terms import Covariates, columns_by_variable, make_terms
from jaxvine.model.specification import (
    Model,
    Names,
    check_flag,
    check_rule,
    check_values,
    check_whole,
)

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
        """Lay the review out. This returns at once, and starts any compilation that it needs."""
        return Problem(
            studies, self.model, make_terms(studies, self.covariates), self.method, device
        )

    def fit(self, studies: Studies, device: Any) -> Fit:
        problem = self.problem(studies, device)
        solution = solve(problem, self._start(problem), self.restarts)
        table = tabulate(solution, studies, self.level).tolist()
        rows = zip(solution.parameters, table, strict=True)
        shown = tuple((p.name, tuple(row)) for p, row in rows if p.estimated)
        return Fit(studies, self.level, diagnose(solution), solution, shown)

    def _start(self, problem: Problem) -> np.ndarray | None:
        if self.start is None:
            return None
        if isinstance(self.start, Fit):
            values = self._carried_over(self.start)
        else:
            values = check_values(problem.parameters, self.start, "start")
        working = problem.approximation.start()
        for i, parameter in enumerate(problem.parameters):
            if parameter.name in values:
                working[i] = parameter.working(np.float64(values[parameter.name]))
        return working

    def _carried_over(self, other: Fit) -> dict[str, float]:
        """Those of another fit's estimates that make a start for this model."""
        solution = other._solution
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
    solution = fit._solution
    device = find_devices(device)[0]
    return Problem(fit.studies, solution.model, solution.terms, solution.method, device, held)


def solve(problem: Problem, start: np.ndarray | None = None, restarts: int = 0) -> Solution:
    """Maximise from a working `start`, or search for the highest maximum if there is none."""
    found = search(problem, start, restarts)
    best, *lower = polish(problem, found.best, found.surveyed)
    passed_over = 0.0
    if not best.converged:
        others = chain(lower, _fallbacks(problem, found, best.working))
        if other := next((one for one in others if one.converged), None):
            best, passed_over = other, float(best.values.sum() - other.values.sum())
    status, covariance, shortfall, escape, _ = best.assessment
    return Solution(
        problem.model,
        problem.terms,
        problem.method,
        best.working,
        covariance,
        status,
        best.values + problem.coefficients,
        best.integration_error,
        shortfall if escape is None else np.inf,
        best.converged,
        passed_over,
    )


def _fallbacks(problem: Problem, found: Found, failed: np.ndarray) -> Iterator[Polished]:
    """Lower summits, and last the highest with no copula beyond where it turns singular."""
    for working in found.reserve:
        problem.renew_budget()
        yield from polish(problem, [working])
    # The penalty is made from the bounds, so it would change with them.
    if problem.singular(failed) and not problem.method.penalised:
        problem.renew_budget()
        problem.exclude_singularities()
        yield from polish(problem, search(problem, None, 0).best)
