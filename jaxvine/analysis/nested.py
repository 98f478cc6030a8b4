"""Likelihood-ratio tests of a model against a narrower one."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from jaxvine.analysis import hypotheses
from jaxvine.analysis.comparison import check_comparable
from jaxvine.analysis.results import fit_of
from jaxvine.errors import InputError
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds import KindModel
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatio(Tables):
    """The result of `likelihood_ratio`.

    Attributes:
        p_value: For fits that differ only in their covariates, the small-sample test that agrees
            with the wider fit's intervals. Otherwise it is `p_chi_square`.
        fits: The narrower model, and then the wider.
        p_chi_square, p_bootstrap: Of `chi_square`. The second is None unless it was asked for.
    """

    chi_square: float
    df: int
    p_value: float
    fits: pd.DataFrame
    notes: tuple[str, ...]
    p_chi_square: float
    p_bootstrap: float | None

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        columns = list(hypotheses.COLUMNS)
        if self.p_bootstrap is not None:
            columns.append("p_bootstrap")
        test = frame([[getattr(self, name) for name in columns]], [0], columns)
        return {"Nested fits": self.fits, "Likelihood-ratio test": test}


def likelihood_ratio(
    one: Fit, other: Fit, *, bootstrap: int | None = None, seed: int = 0
) -> LikelihoodRatio:
    """Test two nested fits of the same studies, in either order.

    The narrower may hold parameters, lack covariates, share variances or effects, or have
    independent edges. Fits that are not nested are an error: rank those with `compare`.

    Args:
        bootstrap, seed: How many reviews to simulate from the narrower fit, for `p_bootstrap`.
    """
    resampling = hypotheses.Resampling.of(bootstrap, seed)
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
    statistic, notes = hypotheses.chi_square(wider, narrower), []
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
    p = plain = float(chdtrc(df, statistic))
    contrasts = _effects_left_out(narrower.model, wider.model)
    if len(contrasts) == df:
        terms = np.abs(contrasts[:, wider.model.predictors.first_term :]).max(0) > 1e-9
        targets = {wider.model.terms[k].target.split("[")[0] for k in np.flatnonzero(terms)}
        p = hypotheses.p_value(fits[1], contrasts, len(targets), statistic)
        notes += hypotheses.limits_of(wider, contrasts) + hypotheses.saved_without_scores(wider)
    elif len(contrasts):
        notes.append(
            "These fits differ in more than their covariates, so the p-value is that of χ², which "
            "is too small with few studies. A bootstrap allows for that."
        )
    resampled = None
    if resampling:
        resampled = hypotheses.p_bootstrap(fits[1], narrower, None, statistic, resampling, notes)
    return LikelihoodRatio(statistic, df, p, table, tuple(notes), plain, resampled)


def _effects_left_out(narrower: KindModel, wider: KindModel) -> np.ndarray:
    """The contrasts of the wider model's effects that are zero in the narrower, a row each."""
    first, size = wider.predictors.first_term, len(wider.parameters)
    free = {i: term for i, term in enumerate(wider.terms, first) if wider.parameters[i].estimated}
    kept = []
    for i, term in narrower.terms_by_position.items():
        parameter = narrower.parameters[i]
        parts = [
            (x.column, x.level) == (term.column, term.level) and set(x.means) <= set(term.means)
            for x in free.values()
        ]
        if parameter.estimated or parameter.held != 0:
            kept.append(parts)
    if not free:
        return np.zeros((0, size))
    left_out = null_space(np.array([*kept, [0.0] * len(free)], float)).T
    return left_out @ np.eye(size)[list(free)]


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
