"""What to expect of a new study, and what the model makes of each study at hand."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from jaxvine.analysis.centres import Centres, marginal_logits
from jaxvine.analysis.uncertainty import (
    Result,
    fit_of,
    host_intervals,
    level_of,
    linearise,
    thinned,
    with_intervals,
)
from jaxvine.analysis.views import centre_of, kind_of, stacked, views
from jaxvine.bayes.draws import Posterior
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.intervals import differenced, multiplier, multipliers
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of
from jaxvine.fitting.solution import Solution
from jaxvine.kinds import KindModel
from jaxvine.model.cells import VARIABLES, successes_and_failures
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd

    from jaxvine.data import Studies

_COLUMNS = ["estimate", "lower", "upper"]
#: So many put an end of a 95% interval within about 1% of an SD.
_NEW_STUDIES = 2**16


def predict(result: Result, *, at: Any = None, level: float | None = None) -> pd.DataFrame:
    """Prediction intervals for the true proportions of a new study, around their medians.

    They allow for the uncertainty of the estimates, that of the dispersions included. `at` is as
    for `accuracy`. With another kind of review, `estimate` is the summary point.
    """
    return stacked(result, predictions(result, level, at))


def predictions(result: Result, level: float | None, at: Any = None) -> dict[Any, pd.DataFrame]:
    """`predict` for each summary, by name."""
    if model := kind_of(result, "predict"):
        return _simulated(result, model, level_of(result, level), at)
    found = views(result, "predict", at)
    return {name: _predict(view, level_of(result, level)) for name, view in found.items()}


def _simulated(result: Result, model: KindModel, level: float, at: Any) -> dict[Any, pd.DataFrame]:
    """From seeded new studies, widened for a fit as the default model's are."""
    random, tails = np.random.default_rng(0), [0.5, (1 - level) / 2, (1 + level) / 2]

    def logits(values: np.ndarray) -> np.ndarray:
        return np.hstack(list(model.chosen(values, at).values()))

    def summary(working: np.ndarray) -> np.ndarray:
        return logits(model.centre(working))

    names = model.chosen(model.centre(centre_of(result)), at)
    table = host_intervals(result, summary, level)
    draws = thinned(result, 200) if isinstance(result, Posterior) else [solution_of(result).working]
    new = logits(np.vstack([model.latent(w, _NEW_STUDIES // len(draws), random) for w in draws]))
    median, ends = np.median(new, 0), np.quantile(new, tails[1:], axis=0)
    if isinstance(result, Fit):
        solution, score, errors = solution_of(result), special.ndtri(tails[-1]), table[:, 1]
        slopes = differenced(summary)(solution.working)[1]
        stretch, between = multipliers(solution, level, slopes) / score, np.abs(ends - median)
        # A test's mean rests on its own studies, though its dispersions may rest on all.
        counts = dict(zip(getattr(model, "tests", ()), getattr(model, "counts", ()), strict=False))
        count = np.repeat([counts.get(name, result.n_studies) for name in names], 2)
        within = np.maximum(count * errors**2 - (between.mean(0) / score) ** 2, 0)
        added = stretch**2 * errors**2 + (stretch**2 - 1) * within
        widened = median + [[-1], [1]] * np.hypot(stretch * between, score * added**0.5)
        # A mean at its limit has no spread to speak of, and only its own exact interval.
        ends = np.where(np.isnan(errors), table[:, 2:].T, widened)
    found = special.expit(np.c_[table[:, 0], *ends]).reshape(len(names), 2, 3)
    return {
        name: frame(rows, VARIABLES[:2], _COLUMNS, "measure")
        for name, rows in zip(names, found, strict=True)
    }


def _predict(result: Result, level: float) -> pd.DataFrame:
    solution = solution_of(fit_of(result, "predict"))
    model = solution.model
    tails = [0.5, (1 - level) / 2, (1 + level) / 2]
    if isinstance(result, Posterior):
        scores = special.ndtri((np.arange(1000) + 0.5) / 1000)
        new = np.vstack(
            [marginal_logits(model, working, scores) for working in thinned(result, 1000)]
        )
        logits = np.quantile(new, tails, axis=0).T
    else:
        scores = special.ndtri(tails)
        stretch = multiplier(solution, level) / scores[-1]
        between = marginal_logits(model, solution.working, scores).T
        median, _, *ends = with_intervals(result, Centres(model.margins), level)[model.size :].T
        added = np.diag(added_covariance(result, stretch))
        reach = np.hypot(stretch * (between - between[:, :1]), np.outer(added**0.5, scores))
        logits = median[:, None] + np.sign(scores) * reach
        # A mean at its limit has no spread to speak of, and only its own exact interval.
        extreme = np.array(solution.status[: model.size]) == AT_LIMIT
        logits[extreme] = np.c_[np.copysign(np.inf, median), *ends][extreme]
    return frame(special.expit(logits), model.variables, _COLUMNS, "measure")


def effects_covariance(solution: Solution) -> np.ndarray:
    """Roughly that of the latent logits across studies. It is exact for the logit-normal model."""
    model = solution.model
    sds = np.diff(marginal_logits(model, solution.working, np.array([-1.0, 1.0])), axis=0)[0] / 2
    return model.correlations(solution.working[2 * model.size :]) * np.outer(sds, sds)


def added_covariance(fit: Fit, stretch: float) -> np.ndarray:
    """What a prediction adds to the random effects' covariance, once those are `stretch`ed.

    Studies show the sum of the variance between and within them, and a t distribution stretches
    an estimate of that sum. The part within is known, and is taken away as it is. So the stretch
    acts on it too, which keeps a prediction wide where a dispersion is estimated at zero.
    """
    solution = solution_of(fit)
    model = solution.model
    slopes = linearise(Centres(model.margins), solution.working)[1][model.size :]
    slopes = np.where(np.diag(solution.covariance) > 0, slopes, 0.0)
    of_medians = slopes @ solution.covariance @ slopes.T
    if not (solution.converged or solution.covariance.any()):
        return of_medians * np.nan
    within = (solution.effective or fit.n_studies) * of_medians - effects_covariance(solution)
    values, vectors = np.linalg.eigh(within)
    within = (vectors * np.maximum(values, 0)) @ vectors.T
    return stretch**2 * of_medians + (stretch**2 - 1) * within


def observed(studies: Studies, level: float) -> np.ndarray:
    """Shape (studies, variables, 3): each proportion with Clopper and Pearson's interval."""
    yes, no = successes_and_failures(studies.counts)
    return exact_interval(yes, no, level)


def exact_interval(yes: np.ndarray, no: np.ndarray, level: float) -> np.ndarray:
    lower = np.where(yes > 0, special.betaincinv(yes, no + 1, (1 - level) / 2), 0.0)
    upper = np.where(no > 0, special.betaincinv(yes + 1, no, (1 + level) / 2), 1.0)
    trials = np.where(yes + no > 0, yes + no, np.nan)
    return np.stack([yes / trials, lower + 0 * trials, upper + 0 * trials], axis=-1)


def shrunken(fit: Fit, *, level: float | None = None) -> pd.DataFrame:
    """Each study's proportions given its own counts and the fitted model (empirical Bayes).

    The estimate is the conditional mean. The interval is that of the beta distribution with the
    same mean and variance, and takes the fitted parameters as known.
    """
    solution = solution_of(fit_of(fit, "shrunken", draws=False, covariates=True))
    level, model, surface = level_of(fit, level), solution.model, problem_of(fit).surface()
    levels = surface.settle(solution.working, surface.levels() + 1, 1e-5).levels
    trials = np.add(*successes_and_failures(fit.studies.counts))

    def log_moment(place: int, successes: int, failures: int) -> np.ndarray:
        """E[p^s (1 - p)^f] is the likelihood with s and f more counts, over the plain one."""
        counts = surface.review.counts.copy()
        counts[:, model.structure.tables[place].columns] += successes, failures
        more = replace(surface, review=surface.review._replace(counts=counts))
        return more.integrate(solution.working, levels)[:, 0, 0]

    base = log_moment(0, 0, 0)
    columns: dict[str, np.ndarray] = {}
    for j, name in enumerate(model.variables):
        p, q, both = (log_moment(model.order.index(j), *n) - base for n in ((1, 0), (0, 1), (1, 1)))
        mean, rest = special.expit(p - q), special.expit(q - p)
        # For a beta distribution, E[p] E[1 - p] / E[p (1 - p)] is 1 + 1 / (a + b).
        size = 1 / np.clip(np.expm1(p + q - both), 1e-10, 1 / (trials[:, j] + 1e-3))
        ends = [special.betaincinv(mean * size, rest * size, (1 + s * level) / 2) for s in (-1, 1)]
        if solution.status[j] == AT_LIMIT:
            mean, ends = mean.round(), [mean * np.nan] * 2
        columns |= {name: mean, f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
    return frame(np.c_[*columns.values()], fit.studies.labels, columns, "study")
