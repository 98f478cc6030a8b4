"""Each study's own proportions, with exact intervals."""

import numpy as np
from scipy.special import betaincinv

from jaxvine.data import Studies
from jaxvine.model.cells import successes_and_failures


def observed(studies: Studies, level: float) -> np.ndarray:
    """Shape (studies, variables, 3): each proportion with its interval."""
    return exact_interval(*successes_and_failures(studies.counts), level)


def exact_interval(yes: np.ndarray, no: np.ndarray, level: float) -> np.ndarray:
    """Along a new last axis, the proportion and Clopper and Pearson's interval, or NaN."""
    lower = np.where(yes > 0, betaincinv(yes, no + 1, (1 - level) / 2), 0.0)
    upper = np.where(no > 0, betaincinv(yes + 1, no, (1 + level) / 2), 1.0)
    trials = yes + no
    found = np.stack([yes / np.where(trials > 0, trials, 1), lower, upper], axis=-1)
    return np.where(np.asarray(trials > 0)[..., None], found, np.nan)
