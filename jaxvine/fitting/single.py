"""Fit one review."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxvine.data import Studies, as_studies
from jaxvine.errors import check_flag, check_whole
from jaxvine.estimation.convergence import Maximum
from jaxvine.estimation.optimisers import Optimiser, choose_optimiser
from jaxvine.estimation.search import maximise
from jaxvine.fitting.diagnosis import diagnose
from jaxvine.fitting.intervals import check_level, tabulate
from jaxvine.fitting.prevalence_check import prevalence_findings
from jaxvine.fitting.problem import Problem, Restriction
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.ridge_refits import with_ridges
from jaxvine.fitting.sandwich import Scores
from jaxvine.fitting.solution import Method, Solution
from jaxvine.integration import expansions
from jaxvine.integration.rules import check_rule
from jaxvine.kinds import KindModel, Request, choose_model
from jaxvine.kinds.covariates import Covariates
from jaxvine.kinds.enrolment import check_study_names
from jaxvine.kinds.options import Names, check_values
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
    variances: str = "shared",
    hold: Mapping[str, float] | None = None,
    enrolled: str | Mapping[str, str] | None = None,
    penalised: bool = False,
    level: float = 0.95,
    start: Start = None,
    restarts: int = 0,
    optimizer: Any = None,
    device: Any = None,
) -> Fit:
    """Fit a vine copula mixed model by maximum likelihood. The default model is the TGLMM.

    Args:
        studies: `Studies`, a path, a data frame or a mapping of columns.
        model: For another kind of review: `SeveralTests`, `Thresholds`, `JointNonEvaluable`,
            `PairedTests`, `Hybrid`, `ImperfectReference`, `Clustered` or `RutterGatsonis`.
        margin: "logit", "probit", "cloglog" or "beta"; one name, or one a variable.
        copula: "normal", "frank", "clayton", "clayton90", "clayton180", "clayton270" or
            "independence"; one name, or one an edge: (root, second), (root, third), and
            (second, third | root).
        root: "sensitivity", "specificity" or "prevalence".
        truncated: Make the conditional edge independent.
        prevalence: False fits the bivariate model of sensitivity and specificity.
        quadrature: "adaptive", which is accurate, or "legendre", the paper's rule.
        nodes: For "legendre", the nodes on each axis (15). For "adaptive", the fewest to use.
        covariates: Columns that shift the means: sensitivity, specificity and any prevalence.
            Or a mapping from a mean, such as "sensitivity" or "sensitivity[CT]", to its columns.
        blank: For studies with no value of a covariate: "group" makes them a level of their own,
            and "omit" leaves them out. By default they are an error.
        variances: "separate" gives each level of a categorical covariate its own dispersions and
            taus.
        hold: Parameters to fix, with their natural values: `{"dispersion_specificity": 0}`.
        enrolled: How studies enrolled people, by name: "cohort", "one-group" or "case-control".
            Only cohorts inform prevalence. One of the first two words alone applies to every study
            that lacks the diseased or the non-diseased. By default, that is inferred from its size.
        penalised: Add weak default priors, which keep taus and dispersions off their bounds.
        level: The confidence level of the intervals.
        start: Another fit, or some or all starting values by name, or all in the order of
            `estimates`. The fit then finds the nearest maximum and looks for no other.
        restarts: How many seeded random starts to try as well.
        optimizer: "newton", which is the fastest and the default, "bfgs", or any optax optimiser.
            "lbfgs" and "adam" name two of those. If it stops short, the fit says so.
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
        variances=variances,
        hold=hold,
        enrolled=enrolled,
        penalised=penalised,
        level=level,
        start=start,
        restarts=restarts,
        optimizer=optimizer,
    )
    studies = as_studies(studies)
    check_study_names(recipe.request.shape.enrolled, studies)
    return recipe.fit(studies, find_devices(device)[0])


@dataclass(frozen=True)
class Recipe:
    """The checked options of a fit, ready for any number of reviews."""

    request: Request
    method: Method
    level: float
    start: Start
    restarts: int
    optimiser: Optimiser | None = None
    #: Whether to follow the profile likelihood, which intervals need with no gold standard. False
    #: saves those refits where only the estimates are wanted.
    ridges: bool = True
    #: Whether to look for a result that modelling prevalence has moved. That can take a second fit,
    #: which False saves where nobody will read the findings.
    prevalence_check: bool = True

    @classmethod
    def of(
        cls,
        *,
        quadrature: str = "adaptive",
        nodes: int | None = None,
        penalised: bool = False,
        level: float = 0.95,
        start: Start = None,
        restarts: int = 0,
        optimizer: Any = None,
        **model_options: Any,
    ) -> "Recipe":
        request = choose_model(**model_options)
        check_flag("penalised", penalised)
        return cls(
            request,
            Method(quadrature, check_rule(quadrature, nodes), bool(penalised)),
            check_level(level),
            start,
            check_whole("restarts", restarts, 0, 1000),
            choose_optimiser(optimizer),
        )

    def problem(self, studies: Studies, device: Any) -> Problem:
        return Problem.of(studies, self.request.bind(studies), self.method, device)

    def fit(self, studies: Studies, device: Any) -> Fit:
        studies = self.request.select(studies)
        problem = self.problem(studies, device)
        return self.finish(studies, problem, self.solve(problem))

    def solve(self, problem: Problem) -> Solution:
        return solve(problem, self.starting_point(problem), self.restarts, self.optimiser)

    def finish(self, studies: Studies, problem: Problem, solution: Solution) -> Fit:
        """All that follows the maximum, whether that was found alone or in a batch."""
        if self.ridges:
            solution = with_ridges(problem, solution)
        return self.present(studies, solution, problem.device)

    def present(self, studies: Studies, solution: Solution, device: Any) -> Fit:
        """The solution with its intervals and its findings. Those that matter come first."""

        def refit(options: dict[str, Any]) -> Solution:
            model = choose_model(**options).bind(studies)
            return solve(Problem.of(studies, model, self.method, device))

        if self.optimiser is not None:
            solution = replace(solution, optimiser=self.optimiser.name)
        findings = list(diagnose(solution, studies))
        if self.prevalence_check:
            findings += prevalence_findings(solution, studies, refit)
        table = tabulate(solution, studies, self.level).tolist()
        rows = zip(solution.parameters, table, strict=True)
        shown = tuple((p.name, tuple(row)) for p, row in rows if p.reported)
        ranked = sorted(findings, key=lambda finding: not finding.bears_on_conclusion)
        return Fit(studies, self.level, tuple(ranked), solution, shown)

    def starting_point(self, problem: Problem) -> np.ndarray | None:
        if self.start is None:
            return None
        if isinstance(self.start, Fit):
            values = _carried_over(self.start, problem.model)
        else:
            values = check_values(problem.parameters, self.start, "start")
        working = problem.start.copy()
        for i, parameter in enumerate(problem.parameters):
            if parameter.estimated and parameter.name in values:
                working[i] = parameter.working(np.float64(values[parameter.name]))
        problem.model.check(problem.space.inside(working))
        return working


def _carried_over(other: Fit, model: KindModel) -> dict[str, float]:
    """Those of another fit's estimates that make a start for this model."""
    solution, ranges = solution_of(other), {p.name: p.limits for p in model.parameters}
    return {
        p.name: value
        for p, value in zip(solution.parameters, solution.natural, strict=True)
        # Each margin has its own range of dispersions, and its own scale for effects.
        if (0 < value < 1 if p.kind == "mean" else ranges.get(p.name, p.limits) == p.limits)
        and (p.kind != "coefficient" or set(solution.model.margins) == set(model.margins))
    }


def problem_of(fit: Fit, device: Any = None, **restriction: Any) -> Problem:
    """The problem that a fit solved, with any `Restriction`."""
    solution = solution_of(fit)
    device = find_devices(device)[0]
    narrower = Restriction(**restriction)
    return Problem.of(fit.studies, solution.model, solution.method, device, narrower)


def solve(
    problem: Problem,
    start: np.ndarray | None = None,
    restarts: int = 0,
    optimiser: Optimiser | None = None,
) -> Solution:
    """Maximise from a working `start`, or search for the highest maximum if there is none."""
    others = problem.other_starts() if start is None else []
    start = None if start is None else problem.begin(start)
    return solution_at(
        problem,
        *maximise(problem.objective(optimiser), problem.start, start, restarts, others=others),
    )


def solution_at(problem: Problem, best: Maximum, passed_over: float = 0.0) -> Solution:
    status, covariance, shortfall, escape, _ = best.assessment
    return Solution(
        problem.model,
        problem.method,
        best.point,
        covariance,
        problem.status(status),
        best.study_values + problem.coefficients,
        best.integration_error,
        shortfall if escape is None else np.inf,
        best.converged,
        passed_over,
        best.rivals,
        scores=_scores(problem, best),
    )


def _scores(problem: Problem, best: Maximum) -> Scores | None:
    """What a sandwich needs, for a model that pools the variances of groups that it compares."""
    model, pooled = problem.model, problem.model.pooled_means
    terms = model.terms_by_position.items()
    wanted = [*sorted(pooled), *(i for i, term in terms if pooled & set(term.means))]
    positions = np.array([i for i in wanted if best.assessment.covariance[i, i] > 0])
    if len(positions) == 0:
        return None
    by_study = best.by_study
    if by_study is None:  # A batch keeps only the studies' total.
        objective = problem.objective()
        _, by_study = objective.evaluate(best.point, objective.levels())
    _, gradients, hessians = expansions.parts(by_study)
    return Scores(positions, gradients[:, positions], -hessians[:, positions][:, :, positions])
