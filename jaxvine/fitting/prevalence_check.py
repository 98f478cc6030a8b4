"""Whether modelling prevalence has moved sensitivity or specificity.

The random effects are correlated, so a study's prevalence lends strength to its accuracy. Where
prevalence was set by design, and no column says so, it misleads instead. The sign of that is a
summary that differs from the bivariate model's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from jaxvine.data import Studies
from jaxvine.findings import Finding, Remedy
from jaxvine.fitting.solution import Solution
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import WHOLE
from jaxvine.model.cells import SIDES
from jaxvine.model.margins import MARGINS
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed

#: A move is material if it is over so many of the bivariate fit's standard errors, and over so many
#: logits: 2.5 points at 80%.
_ERRORS, _LOGITS = 0.5, 0.15
#: The bivariate model is fitted if a normal approximation shows this share of such a move. In
#: simulated reviews it showed over 0.8 of every material one, and this passes over 97% of the rest.
_SCREEN = 0.7
#: The variance that stands for a proportion with no trials.
_NO_DATA = 1e8


def prevalence_findings(
    solution: Solution, studies: Studies, refit: Callable[[dict[str, Any]], Solution]
) -> list[Finding]:
    """`refit` takes options of `fit`, and is called only where there is reason to."""
    model = solution.model
    if not (solution.converged and model.without_prevalence and _may_move(solution, studies)):
        return []
    options = _bivariate_options(solution)
    if not (bivariate := refit(options)).converged:
        return []
    without = Summaries(bivariate, studies)
    own = Summaries(solution, studies, without.at)
    joint = dict(zip(own.names, own.logits(0.95)[:, :2, 0], strict=True))
    moves = []
    for name, table in zip(without.names, without.logits(0.95)[:, :2], strict=True):
        first = joint.get(name, table[:, 0])
        for j in np.flatnonzero(_is_material(first - table[:, 0], table[:, 1])):
            where = "" if name == WHOLE else f" for {name}"
            both = (words.percent(expit(logit)) for logit in (first[j], table[j, 0]))
            moves.append("{}{} is {} with prevalence and {} without".format(SIDES[j], where, *both))
    if not moves:
        return []
    text = (
        f"Modelling prevalence moves the result: {listed(moves)}. That happens where some studies "
        "chose how many diseased people to enrol, as case-control studies do. Unless all are "
        "cohorts, rely on the result without prevalence."
    )
    remedy = Remedy("Leave prevalence out", _as_typed(options, solution))
    return [Finding("prevalence-moves-accuracy", text, (remedy,))]


def _is_material(moves: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return (np.abs(moves) > _ERRORS * errors) & (np.abs(moves) > _LOGITS)


def _bivariate_options(solution: Solution) -> dict[str, Any]:
    options = solution.model.options | (solution.model.without_prevalence or {})
    options.pop("enrolled", None)
    for key in {"covariates", "hold"} & set(options):
        options[key] = {name: x for name, x in options[key].items() if "prevalence" not in name}
    if not options["covariates"]:
        options.pop("variances", None)
    return options


def _as_typed(options: dict[str, Any], solution: Solution) -> dict[str, Any]:
    """Only those of the bivariate model's options that the user's own would not give."""
    own, typed = solution.model.options, {"prevalence": False}
    for key in ("margin", "copula"):
        if len(set(own[key])) > 1:
            typed[key] = list(options[key])  # type: ignore[assignment]
    if options["root"] != own["root"]:
        typed["root"] = options["root"]
    if own["covariates"].get("prevalence", ()) not in (own["covariates"].get(SIDES[0], ()), ()):
        typed["covariates"] = {k: list(v) for k, v in options["covariates"].items()}  # type: ignore[assignment]
    return typed


def _may_move(solution: Solution, studies: Studies) -> bool:
    """By generalised least squares on each study's observed proportions, which takes no fit."""
    model: Any = solution.model
    arranged, own = model.cells_of(studies), solution.working[: model.own_count]
    margins, trials = [MARGINS[name] for name in model.margins], arranged.trials
    shares = (arranged.yes + 0.5) / (trials + 1)
    residuals, variances, sds = np.zeros_like(shares), np.zeros_like(shares), np.zeros(3)
    for j, margin in enumerate(margins):
        # In units of about one logit.
        observed = margin.location(shares[:, j])
        information = trials[:, j] * (margin.mean_slope(observed) * margin.unit) ** 2
        variances[:, j] = 1 / (information / (shares[:, j] * (1 - shares[:, j])) + 1 / _NO_DATA)
        residuals[:, j] = observed / margin.unit
        sds[j] = own[3 + j] * margin.link_sd_per_spread(own[j]) / margin.unit
    between = model.correlations(own[6:]) * np.outer(sds, sds)
    covariances = between + variances[:, :, None] * np.eye(3)

    groups: np.ndarray = np.zeros(len(studies))
    if model.terms:
        residuals -= model.own_by_study(studies, solution.working)[:, :3] / [
            m.unit for m in margins
        ]
        levels = [term.in_rows(studies) for term in model.terms if term.level is not None]
        groups = np.unique(np.c_[groups, *levels], axis=0, return_inverse=True)[1]
    for rows in (groups == group for group in set(groups.tolist())):
        joint, _ = _pooled(residuals[rows], covariances[rows])
        alone, errors = _pooled(residuals[rows, :2], covariances[rows, :2, :2])
        if _is_material((joint[:2] - alone) / _SCREEN, errors).any():
            return True
    return False


def _pooled(values: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse-variance mean of the studies' vectors, and its standard errors."""
    weights = np.linalg.inv(covariances)
    covariance = np.linalg.inv(weights.sum(0))
    return covariance @ (weights @ values[..., None]).sum(0)[:, 0], np.sqrt(np.diag(covariance))
