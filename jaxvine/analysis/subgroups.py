"""Accuracy by a column of the studies, with a test of whether it differs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.hypotheses import Hypotheses, Resampling
from jaxvine.analysis.regression import examine, no_effects
from jaxvine.analysis.results import ENDINGS, summaries_of
from jaxvine.analysis.variances import EqualVariances, equal_variances
from jaxvine.data import as_studies
from jaxvine.data.groups import column_of, is_blank, with_columns
from jaxvine.data.table import as_text
from jaxvine.findings import Finding, sentences
from jaxvine.fitting.result import Fit
from jaxvine.fitting.single import fit as fit_model
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds import KindModel
from jaxvine.kinds.covariates import levels_of
from jaxvine.presentation.tables import Tables, records

if TYPE_CHECKING:
    import pandas as pd

#: A numeric column with at most this many values is taken to hold groups.
_MOST_CODES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Tables):
    """The result of `subgroups`.

    Attributes:
        fit: The model with the column as a covariate.
        groups: Each group's size and accuracy, and its prevalence if the model has one. For a
            numeric column, those at its quartiles. An outer index names any tests or thresholds.
        tests: Of a difference in accuracy: in each measure, and in "all". The columns are as for
            `meta_regression`.
        odds_ratios: As for `meta_regression`.
        variances: The test of equal variances. None if the fit has separate ones, a penalty or
            held parameters, or if separate ones cannot be fitted.
    """

    fit: Fit
    groups: pd.DataFrame
    tests: pd.DataFrame
    notes: tuple[str, ...]
    odds_ratios: pd.DataFrame
    variances: EqualVariances | None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the `notes` that have remedies."""
        return self.variances.findings if self.variances else ()

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            f"Accuracy by {self.groups.index.names[-1]}": self.groups,
            "Tests of a difference": self.tests,
        }
        if len(self.odds_ratios):
            tables["Relative diagnostic odds ratios"] = self.odds_ratios
        return tables | self.variances._tables if self.variances else tables


def subgroups(
    studies: Any,
    by: str,
    *,
    blank: str | None = None,
    at: Any = None,
    bootstrap: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Subgroups:
    """Fit groups of studies with their own means, and test whether their accuracy differs.

    Args:
        studies, options: As for `fit`. The groups share their dispersions and taus, unless
            `variances="separate"`.
        by: A column. Text, or up to five different numbers, gives groups. More give a slope.
        blank: As for `fit`. By default, blanks are a group, or are left out of a slope.
        at: The tests or thresholds to show, as for `accuracy`.
        bootstrap, seed: As for `meta_regression`.
    """
    resampling = Resampling.of(bootstrap, seed)
    review = as_studies(studies)
    column, values = column_of(review, str(by))
    known = {value for value in values if not is_blank(value)}
    numeric = len(known) > _MOST_CODES and not any(isinstance(value, str) for value in known)
    if not numeric:
        review = with_columns(review, {column: [None if x is None else as_text(x) for x in values]})
    blank = blank or ("omit" if numeric else "group")
    covariates = [column, options.pop("covariates", None)]
    fit = fit_model(review, covariates=covariates, blank=blank, **options)
    regression = examine(fit, column, resampling)
    tests = regression.tests.droplevel(0).drop("prevalence", errors="ignore")
    notices = [text for text in fit.studies.notices if text not in review.notices]
    summaries, variances = group_summaries(fit, column, at), None

    def hypotheses_of(model: KindModel) -> Hypotheses:
        return {key: one for key, one in no_effects(model, column).items() if key[1] in tests.index}

    if not numeric:
        group = np.array(column_of(fit.studies, column)[1], str)
        study = summaries.model.study_of_row(fit.studies)
        sizes = [len(set(study[group == level])) for level in set(group)]
        separate, device = {"variances": "separate"}, options.get("device")
        variances = equal_variances(
            summaries, fit, sizes, separate, hypotheses_of, fit.level, device=device
        )
    unequal = sentences(variances.findings) if variances else ()
    notes = tuple(dict.fromkeys([*notices, *regression.notes, *unequal]))
    table = _table(summaries, column, fit.level)
    return Subgroups(fit, table, tests, notes, regression.odds_ratios, variances)


def group_summaries(fit: Fit, column: str, subjects: Any = None) -> Summaries:
    """At each level of the `column`, or at its quartiles. Other covariates are at their first."""
    model = summaries_of(fit, "subgroups").model
    at: dict[str, Any] = {
        t.column: levels_of(fit.studies, t.column)[0] for t in model.terms if t.level
    }
    if at.pop(column, None) is None:
        values = np.array(column_of(fit.studies, column)[1])
        at[column] = sorted(set(np.quantile(values, [0.25, 0.5, 0.75], method="nearest").tolist()))
    if subjects is not None:
        at[model.subject_title] = subjects
    return summaries_of(fit, "subgroups", at)


def _table(summaries: Summaries, column: str, level: float) -> pd.DataFrame:
    measures = max((one.measures for one in summaries), key=len)
    grouped = isinstance(summaries[0].covariates[column], str)
    rows = []
    for one, table in zip(summaries, accuracies(summaries, level).values(), strict=True):
        tables = summaries.evidence(one)
        sizes = [len(tables), tables.counts.sum()] if grouped else []
        rows.append(
            [
                one.subject,
                one.covariates[column],
                *sizes,
                *table.reindex(measures).to_numpy().ravel(),
            ]
        )
    columns = ["studies", "participants"] if grouped else []
    columns += [name + ending for name in measures for ending in ENDINGS]
    table = records(rows, [summaries.model.subject_title, column], columns)
    return table if len({one.subject for one in summaries}) > 1 else table.droplevel(0)
