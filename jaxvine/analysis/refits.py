"""A fit's summaries again, from parts of its studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxvine.analysis.accuracy import to_limits
from jaxvine.errors import InputError
from jaxvine.fitting.batch import fit_each
from jaxvine.fitting.intervals import WITHOUT_SE
from jaxvine.fitting.result import FailedFit, Fit, solution_of
from jaxvine.fitting.single import Recipe
from jaxvine.fitting.summaries import Summaries


class Refits(NamedTuple):
    fits: list[Fit | FailedFit]
    #: Shape (refits, summaries, 2 sides, 4): each logit, its standard error and its interval.
    #: NaN where the refit failed, or has no such summary.
    logits: np.ndarray

    @property
    def accuracies(self) -> np.ndarray:
        """Shape (refits, summaries, 6), as `ACCURACIES` names them."""
        return expit(to_limits(self.logits[..., WITHOUT_SE])).reshape(*self.logits.shape[:2], -1)


def refit(
    fit: Fit,
    summaries: Summaries,
    subsets: Sequence[np.ndarray],
    progress: bool | None = False,
    *,
    ridges: bool = True,
    prevalence_check: bool = False,
) -> Refits:
    """Fit the same model to each subset of the rows, in one batch. The flags are `Recipe`'s."""
    recipe = replace(Recipe.of(**fit.options), ridges=ridges, prevalence_check=prevalence_check)
    reviews = [fit.studies.take(rows) for rows in subsets]
    fits = fit_each(recipe, reviews, progress=progress)
    logits = np.full((len(fits), len(summaries), 2, 4), np.nan)
    for found, one in zip(logits, fits, strict=True):
        if not (isinstance(one, Fit) and one.converged):
            continue
        try:
            own = Summaries(solution_of(one), one.studies, summaries.at, strict=False)
        except InputError:  # Without these studies, an effect is not identified.
            continue
        tables = dict(zip(own.names, own.logits(fit.level)[:, :2], strict=True)) if own else {}
        for k, name in enumerate(summaries.names):
            found[k] = tables.get(name, np.nan)
    return Refits(fits, logits)
