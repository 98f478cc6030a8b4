"""For one or two studies, which cannot show how studies vary: each on its own, or as one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from jaxvine.analysis.proportions import exact_interval
from jaxvine.data import Studies, as_studies
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.result import Fit
from jaxvine.presentation.tables import records

if TYPE_CHECKING:
    import pandas as pd

FIXED_EFFECT = "Pooled, fixed effect"
_COLUMNS = ["estimate", "lower", "upper"]


def studies_of(source: Any) -> Studies:
    """A fit's or a posterior's studies, or whatever `fit` takes."""
    source = getattr(source, "fit", source)
    return source.studies if isinstance(source, Fit) else as_studies(source)


def study_measures(studies: Any, *, level: float = 0.95) -> pd.DataFrame:
    """Each study's own measures, with no pooling.

    Proportions have exact intervals. Ratios have the usual ones on the log scale, and none where a
    count that they need is zero: nothing is added to any cell.
    """
    review = studies_of(studies)
    tables = _measures(review.counts[:, :4], check_level(level))
    rows = [
        [label, name, *values[i]]
        for i, label in enumerate(review.labels)
        for name, values in tables.items()
    ]
    return records(rows, ["study", "measure"], _COLUMNS)


def fixed_effect(studies: Any, *, level: float = 0.95) -> pd.DataFrame:
    """Sensitivity, specificity and their ratios, if every study had the same true values.

    It adds up the tables. Where studies do differ, its intervals are too narrow.
    """
    tables = _measures(studies_of(studies).counts[:, :4].sum(0, keepdims=True), check_level(level))
    rows = [[FIXED_EFFECT, name, *x[0]] for name, x in tables.items() if name not in ("ppv", "npv")]
    return records(rows, ["method", "measure"], _COLUMNS)


@np.errstate(all="ignore")
def _measures(counts: np.ndarray, level: float) -> dict[str, np.ndarray]:
    tp, fn, fp, tn = 1.0 * counts.T
    ill, well, reach = tp + fn, fp + tn, ndtri((1 + level) / 2) * np.array([-1, 1])

    def ratio(estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
        ends = estimate[:, None] * np.exp(np.outer(variance**0.5, reach))
        return np.c_[
            estimate, np.where((np.isfinite(variance) & (variance > 0))[:, None], ends, np.nan)
        ]

    return {
        "sensitivity": exact_interval(tp, fn, level),
        "specificity": exact_interval(tn, fp, level),
        "lr_positive": ratio(tp / ill / (fp / well), 1 / tp - 1 / ill + 1 / fp - 1 / well),
        "lr_negative": ratio(fn / ill / (tn / well), 1 / fn - 1 / ill + 1 / tn - 1 / well),
        "diagnostic_odds_ratio": ratio(tp * tn / (fp * fn), 1 / tp + 1 / fn + 1 / fp + 1 / tn),
        "ppv": exact_interval(tp, fp, level),
        "npv": exact_interval(tn, fn, level),
    }
