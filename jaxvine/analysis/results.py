"""How an analysis reaches a fit or a posterior: through its summaries, and never by its kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.availability import why_not
from jaxvine.bayes.draws import Posterior
from jaxvine.errors import InputError
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.summaries import Summaries, measure_name
from jaxvine.model.cells import SIDES

if TYPE_CHECKING:
    import pandas as pd

Result = Fit | Posterior
#: The columns of an estimate with its interval, and of the two sides of accuracy with theirs.
INTERVAL = ["estimate", "lower", "upper"]
ENDINGS = ("", "_lower", "_upper")
ACCURACIES = [side + ending for side in SIDES for ending in ENDINGS]


def fit_of(result: Any, analysis: str, draws: bool = True) -> Fit:
    """The fit behind a result, if the `analysis` can be asked of it.

    `draws` says whether that takes a posterior.
    """
    fit = result.fit if draws and isinstance(result, Posterior) else result
    if not isinstance(fit, Fit):
        wanted = "a fit or a posterior" if draws else "a fit"
        raise InputError(f"{analysis} takes {wanted}; got {type(result).__name__}. Call fit first.")
    if reason := why_not(solution_of(fit).model, analysis):
        raise InputError(reason)
    return fit


def model_of(result: Any, analysis: str) -> Any:
    """The model behind a result. It has whatever that analysis asks of the kinds that offer it."""
    return solution_of(fit_of(result, analysis)).model


def summaries_of(result: Result, analysis: str, at: Any = None) -> Summaries:
    """`at` is as for `accuracy`."""
    fit = fit_of(result, analysis)
    draws = result._working if isinstance(result, Posterior) else None
    return Summaries(solution_of(fit), fit.studies, at, draws)


def level_of(result: Result, level: float | None) -> float:
    return result.level if level is None else check_level(level)


def thinned(draws: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the draws, evenly spaced."""
    return draws[:: -(-len(draws) // count)]


def stacked(summaries: Summaries, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One summary's table as it is, and those of several under their names."""
    import pandas as pd

    if len(tables) == 1:
        return tables[0]
    return pd.concat(dict(zip(summaries.names, tables, strict=True)), names=[summaries.title])


def accuracy_columns(summaries: Summaries) -> dict[Any, list[str]]:
    """By name, each summary's six columns in a table that has all of them side by side."""
    if len(summaries) == 1:
        return {summaries[0].name: ACCURACIES}
    return {
        one.name: [measure_name(side, one) + ending for side in SIDES for ending in ENDINGS]
        for one in summaries
    }
