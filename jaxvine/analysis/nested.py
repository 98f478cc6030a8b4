"""Likelihood-ratio tests of a model against a narrower one."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from jaxvine.analysis.comparison import check_comparable
from jaxvine.analysis.results import fit_of
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of, solve
from jaxvine.fitting.solution import Solution
from jaxvine.kinds import KindModel
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.tables import Tables, frame
from jaxvine.runtime.workers import spread

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("chi_square", "df", "p_value")
#: A narrower model's χ² below this is more than quadrature error: a fit has missed its maximum.
_ROUNDING = -0.02


def ratio_tests(
    fit: Fit, hypotheses: Mapping[tuple[str, ...], Mapping[str, Any]], notes: list[str]
) -> list[list[Any]]:
    """A row for each key and its `held` or `tied` parameters. A test that fails adds a note."""
    solution = solution_of(fit)

    def narrower(restriction: Mapping[str, Any], device: Any) -> Solution:
        problem = problem_of(fit, device, **restriction)
        # From the moment estimates, and from the fit's own, but for any mean at its limit.
        far = (np.array(solution.status) == AT_LIMIT) & (problem.space.kinds == "mean")
        near = np.where(far, problem.start[problem.sources], solution.working)
        tries = [solve(problem, start) for start in (None, near)]
        return max(tries, key=lambda one: (one.converged, one.loglik))

    rows = []
    for key, null in zip(hypotheses, spread(narrower, hypotheses.values()), strict=True):
        statistic, df = _statistic(solution, null), sum(map(len, hypotheses[key].values()))
        if np.isnan(statistic):
            notes.append(f"The test of {' on '.join(key)} failed: a fit missed its maximum.")
        rows.append([*key, statistic, df, chdtrc(df, statistic)])
    return rows


def _statistic(wider: Solution, narrower: Solution) -> float:
    statistic = 2 * (wider.loglik - narrower.loglik)
    sound = wider.converged and narrower.converged and statistic > _ROUNDING
    return max(statistic, 0.0) if sound else np.nan


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatio(Tables):
    """The result of `likelihood_ratio`. `fits` describes the narrower model, and then the wider."""

    chi_square: float
    df: int
    p_value: float
    fits: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        test = frame([[self.chi_square, self.df, self.p_value]], [0], COLUMNS)
        return {"Nested fits": self.fits, "Likelihood-ratio test": test}


def likelihood_ratio(one: Fit, other: Fit) -> LikelihoodRatio:
    """Test two nested fits of the same studies, in either order, against χ².

    The narrower may hold parameters, lack covariates, share variances or effects, or have
    independent edges. Fits that are not nested are an error: rank those with `compare`.
    """
    fits = [fit_of(fit, "likelihood_ratio", draws=False) for fit in (one, other)]
    check_comparable(fits)
    fits.sort(key=lambda fit: fit.n_parameters)
    narrower, wider = map(solution_of, fits)
    df = fits[1].n_parameters - fits[0].n_parameters
    if (
        reason := _why_not_nested(narrower.model, wider.model)
        if df
        else "neither has fewer parameters"
    ):
        raise InputError(f"These fits are not nested: {reason}. Rank them by AIC, with compare.")
    statistic, notes = _statistic(wider, narrower), []
    if np.isnan(statistic):
        raise InputError(
            "One of these fits has missed its maximum. Fit both again with restarts=10 "
            "(--restarts 10)."
        )
    free = {_plain_name(p) for p in wider.parameters if p.estimated}
    if any(_is_zero_spread(p) and _plain_name(p) in free for p in narrower.parameters):
        notes.append(
            "A dispersion of zero is on the edge of its range, so this p-value is too large, by up "
            "to about a half."
        )
    rows = [[fit.n_parameters, fit.loglik, fit.aic] for fit in fits]
    table = frame(rows, ["narrower", "wider"], ["n_parameters", "loglik", "aic"], "fit")
    return LikelihoodRatio(statistic, df, float(chdtrc(df, statistic)), table, tuple(notes))


def _is_zero_spread(parameter: Parameter) -> bool:
    at_zero = parameter.held <= parameter.bounds[0]
    return parameter.kind == "dispersion" and not parameter.estimated and at_zero


def _plain_name(parameter: Parameter) -> str:
    """Without the test or the subgroup whose own dispersion or tau it is."""
    is_variance = parameter.kind in ("dispersion", "tau")
    return re.sub(r"\[.*\]$", "", parameter.name) if is_variance else parameter.name


def _why_not_nested(narrower: KindModel, wider: KindModel) -> str | None:
    if not wider.contains(narrower):
        return "their margins, their scales or their random effects differ"
    if narrower.groups not in (None, wider.groups):
        return "their variances are separate in different subgroups"
    edges = {_plain_name(wider.parameters[i]): copula for i, copula in wider.edges.items()}
    for i, copula in narrower.edges.items():
        if (
            narrower.parameters[i].estimated
            and edges.get(_plain_name(narrower.parameters[i])) != copula
        ):
            return f"{narrower.parameters[i].name} has a copula that the other lacks"

    # Each effect must be the sum of some of the wider model's.
    terms = zip(wider.terms, wider.parameters[wider.predictors.first_term :], strict=True)
    free_terms = [term for term, parameter in terms if parameter.estimated]
    first = narrower.predictors.first_term
    for term, parameter in zip(narrower.terms, narrower.parameters[first:], strict=True):
        alike = [x for x in free_terms if (x.column, x.level) == (term.column, term.level)]
        covered = {j for x in alike if set(x.means) <= set(term.means) for j in x.means}
        if parameter.estimated and covered != set(term.means):
            return f"only the one with fewer parameters has {term.name}"
    others = wider.parameters[: wider.predictors.first_term]
    for p in narrower.parameters[:first]:
        same = [q for q in others if q.name == p.name or _plain_name(q) == p.name]
        if p.estimated and not (same and all(q.estimated for q in same)):
            return f"only the one with fewer parameters estimates {p.name}"
        if any(not q.estimated and not np.isclose(q.held, p.held) for q in same):
            return f"they hold {p.name} at different values"
    return None
