"""The comparative summary of findings: what choosing one test over another does per 1,000."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxvine.analysis.contrasts import differences
from jaxvine.analysis.results import ENDINGS
from jaxvine.fitting.result import Fit

if TYPE_CHECKING:
    import pandas as pd


def extra_errors(fit: Fit, prevalences: Sequence[float]) -> pd.DataFrame:
    """How many more false results `test` gives than `against`, in 1,000 people.

    The rows are those of `differences`: false negatives for sensitivity, and false positives for
    specificity. The columns are as for `summary_of_findings`, with `direct_studies`. At a given
    prevalence a count is a multiple of the difference, so its interval is too.
    """
    found = differences(fit, fit.level)
    is_diseased = found.index.get_level_values("measure") == "sensitivity"
    table = found[["direct_studies"]].copy()
    for prevalence in prevalences:
        people = 1000 * np.where(is_diseased, prevalence, 1 - prevalence)
        # A higher accuracy means fewer errors, so the interval's ends change places.
        for ending, column in zip(ENDINGS, ("difference", "upper", "lower"), strict=True):
            table[f"at_{prevalence:g}{ending}"] = -people * found[column]
    return table
