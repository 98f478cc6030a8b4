"""Fit one review."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvine.data import Studies, as_studies
from jaxvine.errors import InputError, check_choice
from jaxvine.estimation.finish import Maximum
from jaxvine.estimation.search import maximise
from jaxvine.fitting.diagnosis import diagnose
from jaxvine.fitting.intervals import check_level, tabulate
from jaxvine.fitting.problem import Problem, Restriction
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.solution import Method, Solution
from jaxvine.fitting.terms import Covariates, columns_by_variable, make_terms, without_blanks
from jaxvine.integration.rules import check_rule
from jaxvine.kinds import Request, choose_model
from jaxvine.model.base import MixedModel
from jaxvine.model.specification import Model, Names, check_flag, check_values, check_whole
from jaxvine.runtime.devices import find_devices

Start = Fit | Mapping[str, float] | Sequence[float] | None


def fit(
    studies: Any,
    *,
    model: Any = None,
    margin: Names = "logit",
    copula: Names = "normal",
    root: str = "sensitivity",
    truncated: bool = False,
    prevalence: bool = True,
    quadrature: str = "adaptive",
    nodes: int | None = None,
    covariates: Covariates = None,
    blank: str | None = None,
    penalised: bool = False,
    level: float = 0.95,
    start: Start = None,
    restarts: int = 0,
    device: Any = None,
) -> Fit:
    """Fit a vine copula mixed model by maximum likelihood. The default model is the TGLMM.

    Args:
        studies: `Studies`, a path, a data frame or a mapping of columns.
        model: For another kind of review: `SeveralTests`, `Thresholds`, `JointNonEvaluable`,
            `PairedTests`, `Hybrid` or `ImperfectReference`.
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
        blank: For studies with no value of a covariate: "group" makes them a level of their own,
            and "omit" leaves them out. By default they are an error.
        penalised: Add weak default priors, which keep taus and dispersions off their bounds.
        level: The confidence level of the intervals.
        start: Another fit, or some or all starting values by name, or all in the order of
            `estimates`. The fit then climbs to the nearest maximum and looks for no other.
        restarts: How many seeded random starts to try as well.
        device: Such as "cpu" or "gpu:1". By default, the first that JAX offers.
    """
    recipe = Recipe.of(
        model=model,
        margin=margin,
        copula=copula,
        root=root,
        truncated=truncated,
        prevalence=prevalence,
        quadrature=quadrature,
        nodes=nodes,
        covariates=covariates,
        blank=blank,
        penalised=penalised,
        level=level,
        start=start,
        restarts=restarts,
    )
    return recipe.fit(as_studies(studies), find_devices(device)[0])


@dataclass(frozen=True)
class Recipe:
    """The checked options of a fit, ready for any number of reviews."""

    #: Or a kind of review, whose model follows from each review's design.
    model: Model | Request
    method: Method
    covariates: Mapping[str, Sequence[str]]
    level: float
    start: Start
    restarts: int
    blank: str | None = None

    @classmethod
    def of(
        cls,
        *,
        quadrature: str = "adaptive",
        nodes: int | None = None,
        covariates: Covariates = None,
        blank: str | None = None,
        penalised: bool = False,
        level: float = 0.95,
        start: Start = None,
        restarts: int = 0,
        **model_options: Any,
    ) -> "Recipe":
        model = choose_model(**model_options)
        check_flag("penalised", penalised)
        wanted = {}
        if isinstance(model, Model):
            wanted = columns_by_variable(covariates, model)
            if not (start is None or wanted or isinstance(start, Fit)):
                start = check_values(model.parameters, start, "start")
        elif covariates:
            raise InputError(
                "Covariates apply to one test at one threshold. With this model, fit each group "
                "of studies on its own, by reading the data with where (--where)."
            )
        return cls(
            model,
            Method(quadrature, check_rule(quadrature, nodes), bool(penalised)),
            wanted,
            check_level(level),
            start,
            check_whole("restarts", restarts, 0, 1000),
            None if blank is None else check_choice("blank", blank, ("group", "omit")),
        )

    def problem(self, studies: Studies, device: Any) -> Problem:
        terms = make_terms(studies, self.covariates)
        return Problem.of(studies, self.model.bind(studies), terms, self.method, device)

    def select(self, studies: Studies) -> Studies:
        """The rows to fit."""
        if isinstance(self.model, Request):
            return self.model.kind.select(studies)
        return without_blanks(studies, self.covariates, self.blank) if self.blank else studies

    def fit(self, studies: Studies, device: Any) -> Fit:
        studies = self.select(studies)
        problem = self.problem(studies, device)
        return self.present(studies, solve(problem, self.starting_point(problem), self.restarts))

    def present(self, studies: Studies, solution: Solution) -> Fit:
        return present(studies, solution, self.level, diagnose(solution, studies))

    def starting_point(self, problem: Problem) -> np.ndarray | None:
        if self.start is None:
            return None
        if isinstance(self.start, Fit):
            values = _carried_over(self.start, problem.model)
        else:
            values = check_values(problem.parameters, self.start, "start")
        working = problem.start.copy()
        for i, parameter in enumerate(problem.parameters):
            if parameter.name in values:
                working[i] = parameter.working(np.float64(values[parameter.name]))
        problem.model.check(problem.space.inside(working))
        return working


def present(studies: Studies, solution: Solution, level: float, warnings: tuple[str, ...]) -> Fit:
    rows = zip(solution.parameters, tabulate(solution, studies, level).tolist(), strict=True)
    shown = tuple((p.name, tuple(row)) for p, row in rows if p.estimated)
    return Fit(studies, level, warnings, solution, shown)


def _carried_over(other: Fit, model: MixedModel) -> dict[str, float]:
    """Those of another fit's estimates that make a start for this model."""
    solution, ranges = solution_of(other), {p.name: p.limits for p in model.parameters}
    return {
        p.name: value
        for p, value in zip(solution.parameters, solution.natural, strict=True)
        # Each margin has its own range of dispersions, and its own scale for effects.
        if (0 < value < 1 if p.kind == "mean" else ranges.get(p.name, p.limits) == p.limits)
        and (p.kind != "coefficient" or _same_margin(solution.model, model, p.variables[0]))
    }


def _same_margin(one: MixedModel, other: MixedModel, variable: int) -> bool:
    return one.margins[variable : variable + 1] == other.margins[variable : variable + 1]


def problem_of(fit: Fit, device: Any = None, **restriction: Any) -> Problem:
    """The problem that a fit solved, with any `Restriction`."""
    solution = solution_of(fit)
    device = find_devices(device)[0]
    return Problem.of(
        fit.studies,
        solution.model,
        solution.terms,
        solution.method,
        device,
        Restriction(**restriction),
    )


def solve(problem: Problem, start: np.ndarray | None = None, restarts: int = 0) -> Solution:
    """Maximise from a working `start`, or search for the highest maximum if there is none."""
    start = None if start is None else problem.begin(start)
    others = problem.model.other_starts(problem.start)
    return solution_at(
        problem, *maximise(problem.surface(), problem.start, start, restarts, others=others)
    )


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
        best.rivals,
    )
