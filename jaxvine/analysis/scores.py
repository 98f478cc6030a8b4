"""What each study's score gives without a refit: its influence, and sandwich standard errors.

Both are the derivative of the estimates by each study's weight, which `mle` also has. Here it comes
from the fit's own compiled program, at the fit's own maximum.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from jaxvine.analysis.results import fit_of
from jaxvine.data.groups import first_rows
from jaxvine.errors import InputError
from jaxvine.estimation.objective import Objective
from jaxvine.fitting import storage
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of
from jaxvine.fitting.summaries import Summaries, measure_name
from jaxvine.integration.expansions import parts
from jaxvine.integration.refinement import TOLERANCE
from jaxvine.model.cells import SIDES, VARIABLES
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


def influence(fit: Fit) -> pd.DataFrame:
    """How far each estimate would move without each study, to first order and with no refit.

    There is a row a study, and a column for each parameter and each summary that is derived from
    them. `cooks_distance` is the squared length of the whole move, in standard errors. A parameter
    with no standard error has NaN. For a study that stands far out the move is understated, and
    `leave_one_out` gives the exact one.
    """
    labels, scores, reported = _linearised(fit, "influence")
    moves = scores @ solution_of(fit).covariance
    table = frame(-moves @ reported.jacobian.T, labels, reported.names, "study")
    table["cooks_distance"] = (moves * scores).sum(1)
    return table


def sandwich(fit: Fit) -> pd.DataFrame:
    """Each estimate with its usual standard error, `se`, and its robust one, `sandwich_se`.

    The second asks only that studies be independent, and not that the model be right. A study with
    several rows is one cluster. It has no small-sample correction, so with few studies it is too
    small. A `sandwich_se` well above `se` is a sign that the model does not fit.
    """
    _, scores, (names, estimates, jacobian) = _linearised(fit, "sandwich")
    covariance = solution_of(fit).covariance
    usual = np.sqrt(((jacobian @ covariance) * jacobian).sum(1))
    # With a penalty the scores do not add up to zero.
    moves = (scores - scores.mean(0)) @ covariance @ jacobian.T
    rows = np.c_[estimates, usual, np.sqrt((moves**2).sum(0))]
    return frame(rows, names, ["estimate", "se", "sandwich_se"], "parameter")


class _Reported(NamedTuple):
    """The values that a fit prints."""

    names: list[str]
    estimates: np.ndarray
    #: By the working parameters. A value with no standard error has a row of NaN.
    jacobian: np.ndarray


def _linearised(fit: Fit, analysis: str) -> tuple[list[str], np.ndarray, _Reported]:
    """The studies' names, their scores, shape (studies, working parameters), and the estimates."""
    solution = solution_of(fit_of(fit, analysis, draws=False))
    if not solution.converged:
        raise InputError(f"{analysis} needs a fit that has converged. See this fit's warnings.")
    by_unit = _scores(problem_of(fit).objective(), np.array(solution.working))
    # Some models take the rows of one study as separate units.
    study = solution.model.study_of_row(fit.studies)
    scores = np.zeros((study.max() + 1, by_unit.shape[1]))
    np.add.at(scores, study[first_rows(solution.model.unit_of_row(fit.studies))], by_unit)
    scores = np.where(np.diag(solution.covariance) > 0, scores, 0.0)
    return [fit.studies.labels[row] for row in first_rows(study)], scores, _reported(fit)


def _scores(objective: Objective, point: np.ndarray) -> np.ndarray:
    """The gradient of each study's log-likelihood, by the rule that was maximised."""
    levels = objective.levels()
    if objective.legendre is None:
        rule = objective.refine(point, levels, TOLERANCE)
        return parts(rule.base + rule.correction)[1]
    # The paper's rule may give only the gradient of a whole review, so each study is made one.
    review, scores = objective.review, []
    no_penalty = objective.penalty._replace(
        precision=0 * point, from_lower=0 * point, from_upper=0 * point
    )
    for study in range(objective.count):
        counts = np.zeros_like(review.counts)
        counts[0] = review.counts[study]
        design = np.roll(review.design, -study, 0)
        alone = review._replace(counts=counts, design=design, studies=np.int64(1))
        result, _ = replace(objective, review=alone, penalty=no_penalty).evaluate(
            point, levels[[study]]
        )
        scores.append(result.gradient)
    return np.array(scores)


def _reported(fit: Fit) -> _Reported:
    solution, rows = solution_of(fit), {}
    identity = np.eye(len(solution.working))
    for i, parameter in enumerate(solution.parameters):
        if parameter.reported:
            known = np.isfinite(solution.errors[i])
            slope = parameter.slope(solution.working[i]) if known else np.nan
            rows[parameter.name] = solution.natural[i], slope * identity[i]
    if derived := storage.derived(fit):
        summaries = Summaries(solution, fit.studies)
        logits, jacobian = summaries.quantity().linearised(solution.working)
        jacobian = np.where(np.diag(solution.covariance) > 0, jacobian, 0.0)
        errors = summaries.logits(fit.level)[..., 1].ravel()
        jacobian[~np.isfinite(errors)] = np.nan
        for k, summary in enumerate(summaries):
            for j, side in enumerate(SIDES):
                if (name := measure_name(side, summary)) in derived:
                    place = k * len(VARIABLES) + j
                    share = expit(logits[place])
                    rows[name] = share, share * (1 - share) * jacobian[place]
    estimates, jacobian = map(np.array, zip(*rows.values(), strict=True))
    return _Reported(list(rows), estimates, jacobian)
