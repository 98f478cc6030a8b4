"""Study quality: the judgements, and the estimates without the studies at high risk of bias."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.uncertainty import fit_of
from jaxvine.analysis.unevaluable import ACCURACIES
from jaxvine.analysis.unpooled import studies_of
from jaxvine.data import Studies
from jaxvine.data.groups import study_numbers
from jaxvine.data.judgements import BIAS, HIGH, JUDGEMENTS, LOW, UNCLEAR, judgements, no_judgements
from jaxvine.fitting.batch import fit_many
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.tables import Tables, frame, records

if TYPE_CHECKING:
    import pandas as pd

MISSING, ANY = "not judged", "Any domain"


@dataclass(frozen=True, eq=False, repr=False)
class Quality(Tables):
    """The result of `quality`.

    Attributes:
        judgements: "low", "unclear", "high" or "not judged", in columns such as "Risk of bias:
            Index test". A study's rows that agree are shown once.
        counts: How many of those rows have each judgement.
    """

    judgements: pd.DataFrame
    counts: pd.DataFrame

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Studies by judgement": self.counts}


def quality(
    studies: Any, quality: Mapping[str, str] | None = None, codes: Mapping[Any, str] | None = None
) -> Quality:
    """The QUADAS judgements that the studies' columns hold.

    Args:
        studies: As for `fit`, or a fit.
        quality: Columns that are not recognised by name: `{"rob_ps": "Selection"}`. The keys are
            rob_ps, rob_it, rob_rs, rob_ft, ac_ps, ac_it and ac_rs.
        codes: What values mean, if they are not words or MetaDTA's codes: `{0: "low", 1: "high"}`.
    """
    review = studies_of(studies)
    if not (found := judgements(review, quality, codes)):
        raise no_judgements()
    rows = [[x or MISSING for x in row] for row in zip(*found.values(), strict=True)]
    first: dict[tuple[Any, ...], int] = {}
    for i, (number, row) in enumerate(zip(study_numbers(review).tolist(), rows, strict=True)):
        first.setdefault((number, *row), i)
    table = frame(
        [rows[i] for i in first.values()],
        [review.labels[i] for i in first.values()],
        map(": ".join, found),
        "study",
    )
    kinds = [*JUDGEMENTS, *[MISSING] * bool((table == MISSING).any(axis=None))]
    counts = [
        [*key, *((table.iloc[:, j] == x).sum() for x in kinds)] for j, key in enumerate(found)
    ]
    return Quality(table, records(counts, ["aspect", "domain"], kinds))


def risks(studies: Studies, quality: Any = None, codes: Any = None) -> np.ndarray:
    """Each row's risk of bias: high if any domain's is, and low if all are."""
    found = judgements(studies, None if quality is True else quality, codes)
    if not (columns := [values for (aspect, _), values in found.items() if aspect == BIAS]):
        raise no_judgements()
    table = np.array(columns, object)
    return np.select([(table == HIGH).any(0), (table == LOW).all(0)], [HIGH, LOW], UNCLEAR)


@dataclass(frozen=True, eq=False, repr=False)
class WithoutHighRisk(Tables):
    """The result of `without_high_risk`.

    Attributes:
        estimates: From all studies, without those at high risk in any domain, and without those at
            high risk in each one. They are NaN where too few studies are left.
        fit: The fit without those at high risk in any domain, if there is one.
    """

    estimates: pd.DataFrame
    fit: Fit | None
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Without the studies at high risk of bias": self.estimates}


def without_high_risk(
    fit: Fit, quality: Mapping[str, str] | None = None, codes: Mapping[Any, str] | None = None
) -> WithoutHighRisk:
    """Refit without the studies that have a high risk of bias. Arguments are as for `quality`."""
    fit = fit_of(fit, "without_high_risk", draws=False, covariates=True, kinds=True)
    high = {ANY: risks(fit.studies, quality, codes) == HIGH}
    for (aspect, domain), values in judgements(fit.studies, quality, codes).items():
        if aspect == BIAS and HIGH in values:
            high[domain] = np.array(values, object) == HIGH
    left = {name: fit.studies.take(~rows) for name, rows in high.items() if not rows.all()}
    refits = dict(zip(left, fit_many(left.values(), progress=False, **fit.options), strict=True))
    whole, notes = accuracies(fit), ["No study has a high risk of bias."] * (not high[ANY].any())
    at = list(whole) if isinstance(solution_of(fit).model, ThresholdModel) else None
    parts = {"none": (fit.n_studies, whole)}
    for name in high:
        refit, count = refits.get(name), len(set(left[name].labels)) if name in left else 0
        if isinstance(refit, Fit) and refit.converged:
            parts[name] = refit.n_studies, accuracies(refit, at=at)
        else:
            reason = (
                refit.warnings[0] if refit and count >= MIN_STUDIES else "too few studies are left."
            )
            parts[name] = count, {}
            notes.append(f"No estimate without those at high risk in {name.lower()}: {reason}")
    rows = [
        [
            summary,
            name,
            count,
            *(own[summary].iloc[:2].to_numpy().ravel() if summary in own else [np.nan] * 6),
        ]
        for summary in whole
        for name, (count, own) in parts.items()
    ]
    table, main = records(rows, ["summary", "left_out"], ["studies", *ACCURACIES]), refits.get(ANY)
    return WithoutHighRisk(
        table.droplevel(0) if len(whole) == 1 else table,
        main if isinstance(main, Fit) else None,
        tuple(notes),
    )
