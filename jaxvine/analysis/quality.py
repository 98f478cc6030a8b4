"""Study quality: the judgements, and the estimates without the studies at high risk of bias."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.uncertainty import fit_of
from jaxvine.analysis.unpooled import studies_of
from jaxvine.data import Studies
from jaxvine.data.groups import study_numbers
from jaxvine.data.judgements import BIAS, HIGH, JUDGEMENTS, LOW, UNCLEAR, judgements, no_judgements
from jaxvine.errors import InputError
from jaxvine.fitting.result import Fit
from jaxvine.fitting.single import fit as fit_model
from jaxvine.tables import Tables, frame, records
from jaxvine.text import listed

if TYPE_CHECKING:
    import pandas as pd

MISSING = "not judged"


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
    """The `fit` without the studies `left_out`, and its `estimates` beside those from all."""

    fit: Fit
    estimates: pd.DataFrame
    left_out: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Without the studies at high risk of bias": self.estimates}


def without_high_risk(
    fit: Fit, quality: Mapping[str, str] | None = None, codes: Mapping[Any, str] | None = None
) -> WithoutHighRisk:
    """Refit without the studies that have a high risk of bias in any domain.

    The arguments after `fit` are those of `quality`.
    """
    fit = fit_of(fit, "without_high_risk", draws=False, covariates=True, kinds=True)
    high = risks(fit.studies, quality, codes) == HIGH
    if high.all():
        raise InputError(
            "Every study has a high risk of bias in some domain, so none is left to fit."
        )
    try:
        refit = fit_model(fit.studies.take(~high), **fit.options) if high.any() else fit
    except InputError as error:
        raise InputError(f"Without the studies at high risk of bias: {error}") from None
    rows = []
    for title, one in (("all", fit), ("not at high risk", refit)):
        at = (
            list(accuracies(fit))
            if getattr(fit.options.get("model"), "name", "") == "thresholds"
            else None
        )
        for name, table in accuracies(one, at=at).items():
            values = table.iloc[:2].to_numpy().ravel() * (1 if one.converged else np.nan)
            rows.append([name, title, one.n_studies, *values])
    sides = ("sensitivity", "specificity")
    columns = ["n_studies", *(side + end for side in sides for end in ("", "_lower", "_upper"))]
    names = list(dict.fromkeys(row[0] for row in rows))
    table = records(
        sorted(rows, key=lambda row: names.index(row[0])), ["summary", "studies"], columns
    )
    left_out = tuple(dict.fromkeys(np.array(fit.studies.labels, object)[high]))
    note = f"Left out: {listed(left_out)}." if left_out else "No study has a high risk of bias."
    added = (f"Without them: {text}" for text in refit.warnings if text not in fit.warnings)
    return WithoutHighRisk(
        refit, table.droplevel(0) if len(names) == 1 else table, left_out, (note, *added)
    )
