"""For one or two studies, which cannot show how studies vary: each on its own, or as one."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from jaxvine.analysis.proportions import exact_interval
from jaxvine.data import Studies, as_studies
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.result import Fit
from jaxvine.model.cells import SIDES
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

    The two proportions are those of the added tables, with exact intervals. The ratios are Mantel
    and Haenszel's, which compare the groups within each study, and so lie among the studies' own.
    Where studies do differ, the intervals are too narrow.
    """
    counts, level = studies_of(studies).counts[:, :4], check_level(level)
    added = _measures(counts.sum(0, keepdims=True), level)
    tables = {side: added[side] for side in SIDES} | _mantel_haenszel(counts, level)
    rows = [[FIXED_EFFECT, name, *table[0]] for name, table in tables.items()]
    return records(rows, ["method", "measure"], _COLUMNS)


@np.errstate(all="ignore")
def _mantel_haenszel(counts: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """With the variances of Greenland and Robins, and of Robins, Breslow and Greenland."""
    tp, fn, fp, tn = 1.0 * counts[counts.any(1)].T
    ill, well, size = tp + fn, fp + tn, tp + fn + fp + tn

    def risk_ratio(of_ill: np.ndarray, of_well: np.ndarray) -> np.ndarray:
        above, below = (of_ill * well / size).sum(), (of_well * ill / size).sum()
        spread = (ill * well * (of_ill + of_well) - of_ill * of_well * size) / size**2
        return _ratio(above / below, spread.sum() / (above * below), level)

    right, wrong, agreeing = tp * tn / size, fp * fn / size, (tp + tn) / size
    shares = right / right.sum() + wrong / wrong.sum()
    variance = shares @ (agreeing / right.sum() + (1 - agreeing) / wrong.sum()) / 2
    return {
        "lr_positive": risk_ratio(tp, fp),
        "lr_negative": risk_ratio(fn, tn),
        "diagnostic_odds_ratio": _ratio(right.sum() / wrong.sum(), variance, level),
    }


def _ratio(estimate: Any, variance: Any, level: float) -> np.ndarray:
    """A row for each ratio with its interval, from the variance of its logarithm."""
    reach = np.where(np.isfinite(variance) & (variance > 0), variance, np.nan) ** 0.5
    factor = np.exp(ndtri((1 + level) / 2) * reach)
    return np.c_[estimate, estimate / factor, estimate * factor]


@np.errstate(all="ignore")
def _measures(counts: np.ndarray, level: float) -> dict[str, np.ndarray]:
    tp, fn, fp, tn = 1.0 * counts.T
    ill, well, ratio = tp + fn, fp + tn, partial(_ratio, level=level)
    return {
        "sensitivity": exact_interval(tp, fn, level),
        "specificity": exact_interval(tn, fp, level),
        "lr_positive": ratio(tp / ill / (fp / well), 1 / tp - 1 / ill + 1 / fp - 1 / well),
        "lr_negative": ratio(fn / ill / (tn / well), 1 / fn - 1 / ill + 1 / tn - 1 / well),
        "diagnostic_odds_ratio": ratio(tp * tn / (fp * fn), 1 / tp + 1 / fn + 1 / fp + 1 / tn),
        "ppv": exact_interval(tp, fp, level),
        "npv": exact_interval(tn, fn, level),
    }
