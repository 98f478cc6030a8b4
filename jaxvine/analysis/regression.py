"""Meta-regression: tests of covariates, and the means that they predict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.hypotheses import Hypotheses, Hypothesis, Resampling, table_of_tests
from jaxvine.analysis.results import INTERVAL
from jaxvine.data.groups import column_of
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import NOT_IDENTIFIED
from jaxvine.findings import sentences
from jaxvine.fitting.intervals import Uncertainty
from jaxvine.fitting.result import Fit, rows_of, solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.kinds import KindModel
from jaxvine.kinds.covariates import Covariates, levels_of, wanted_terms
from jaxvine.presentation.tables import Tables, frame, records

if TYPE_CHECKING:
    import pandas as pd

#: In the table of tests: a covariate's effects together.
ALL = "all"


@dataclass(frozen=True, eq=False, repr=False)
class MetaRegression(Tables):
    """The result of `meta_regression`.

    Attributes:
        fit: The model with all covariates. Its `estimates` hold the effects.
        tests: Of each covariate: on each mean, and on "all" together. Prevalence is among those
            only if `covariates` names it. `p_value` agrees with the effects' intervals, and
            `p_chi_square` is that of the plain likelihood-ratio test.
        predictions: The means at each level, or at the quartiles of a numeric covariate, with the
            other covariates at their first level or their average.
        odds_ratios: For `RutterGatsonis`, each effect on accuracy as a relative diagnostic odds
            ratio. It is empty for other models, and for a covariate that also acts on the shape.
    """

    fit: Fit
    tests: pd.DataFrame
    predictions: pd.DataFrame
    notes: tuple[str, ...]
    odds_ratios: pd.DataFrame

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Likelihood-ratio tests": self.tests, "Predicted means": self.predictions}
        if len(self.odds_ratios):
            tables["Relative diagnostic odds ratios"] = self.odds_ratios
        return tables


def meta_regression(
    studies: Any,
    covariates: Covariates,
    *,
    bootstrap: int | None = None,
    seed: int = 0,
    **options: Any,
) -> MetaRegression:
    """Regress the means on columns of the studies: numbers as a slope, text as levels.

    Args:
        studies, covariates, options: As for `fit`. Any kind of review can have covariates.
        bootstrap, seed: How many reviews to simulate for each test's `p_bootstrap`.
    """
    resampling = Resampling.of(bootstrap, seed)
    return examine(fit_model(studies, covariates=covariates, **options), covariates, resampling)


def no_effects(model: KindModel, covariates: Covariates = None) -> Hypotheses:
    """For each covariate and what it acts on, the hypothesis that it has no effect."""
    wanted, terms = wanted_terms(covariates), model.terms_by_position
    found: dict[tuple[str, ...], Hypothesis] = {}
    for column in model.covariate_columns:
        if wanted and column not in (name for _, name in wanted):
            continue
        own = [i for i, t in terms.items() if t.column == column and model.parameters[i].estimated]
        targets = dict.fromkeys(terms[i].target for i in own)
        for target in targets:
            found[column, target] = Hypothesis(tuple(i for i in own if terms[i].target == target))
        if len(targets) > 1:
            # A difference in prevalence alone is no difference in accuracy.
            if ("prevalence", column) not in wanted:
                targets.pop("prevalence", None)
            together = tuple(i for i in own if terms[i].target in targets)
            found[column, ALL] = Hypothesis(together, measures=len(targets))
    return found


def examine(
    fit: Fit, covariates: Covariates = None, resampling: Resampling | None = None
) -> MetaRegression:
    """The tests and predictions of these `covariates` of a fit, or by default of all."""
    solution = solution_of(fit)
    model = solution.model
    if not model.terms:
        raise InputError("Name at least one covariate: a column of the studies, such as 'year'.")
    tested = effects = no_effects(model, covariates)
    notes = []
    if solution.has_priors:
        tested = {}
        notes.append("A penalised fit has no likelihood-ratio tests. Read the effects' intervals.")
    tests = table_of_tests(fit, tested, ["covariate", "on"], notes, resampling)
    means = dict.fromkeys(
        (column, j)
        for (column, on), hypothesis in effects.items()
        if on != ALL
        for j in model.terms[hypothesis.zero[0] - model.predictors.first_term].means
    )
    predictions = [row for column, j in means for row in _predict(fit, column, j)]
    return MetaRegression(
        fit,
        tests,
        records(predictions, ["covariate", "value", "mean"], INTERVAL),
        (*_odds_ratio_notes(fit), *notes, *sentences(model.findings(fit.studies))),
        _odds_ratios(fit),
    )


def _predict(fit: Fit, column: str, mean: int) -> list[list[Any]]:
    """One mean at the levels of a covariate, or at its extremes and quartiles."""
    solution = solution_of(fit)
    model, uncertainty = solution.model, Uncertainty.of(solution, fit.studies)
    points: list[Any] = levels_of(fit.studies, column)
    if any(term.column == column and term.level is None for term in model.terms):
        values = np.array(column_of(fit.studies, column)[1])
        points = sorted(set(np.quantile(values, np.linspace(0, 1, 5), method="nearest").tolist()))
    weights = np.array([model.predictors.at({column: point})[mean] for point in points])
    reach = uncertainty.multipliers(fit.level, weights) * uncertainty.errors_of(weights)
    # Where an effect has run off to infinity, its levels have an estimate and no interval.
    endless = weights[:, np.array(solution.status) == NOT_IDENTIFIED].any(1)
    reach[endless | (reach == 0)] = np.nan
    linked = (weights @ solution.working)[:, None] + np.c_[np.zeros(len(points)), -reach, reach]
    rows = zip(points, model.parameters[mean].natural(linked), strict=True)
    return [[column, point, model.variables[mean], *row] for point, row in rows]


def _on_shape(fit: Fit) -> set[str]:
    return {term.column for term in solution_of(fit).model.terms if term.target == "shape"}


def _odds_ratios(fit: Fit) -> pd.DataFrame:
    model, rows = solution_of(fit).model, {}
    if "relative_odds_ratios" in model.offers:
        for term in model.terms:
            if term.target == "accuracy" and term.column not in _on_shape(fit):
                estimate, _, *ends = rows_of(fit)[term.name]
                rows[term.name.partition(":")[2]] = np.exp([estimate, *ends])
    return frame(np.reshape(list(rows.values()), (-1, 3)), rows, INTERVAL, "effect")


def _odds_ratio_notes(fit: Fit) -> list[str]:
    if not _on_shape(fit):
        return []
    return ["Curves of different shapes cross, so they have no one relative odds ratio."]
