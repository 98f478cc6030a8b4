"""Which of several tests is better: differences, ranks, and direct beside indirect evidence."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, log_expit, stdtr, stdtrit

from jaxvine.analysis import nested
from jaxvine.analysis.accuracy import accuracy
from jaxvine.analysis.uncertainty import (
    Result,
    fit_of,
    host_intervals,
    level_of,
    model_of,
    plausible,
)
from jaxvine.bayes.draws import Posterior
from jaxvine.fitting.intervals import degrees_of_freedom, delta_method, differenced, freedoms
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of, solve
from jaxvine.kinds.paired import PairedModel
from jaxvine.kinds.tested import Tested
from jaxvine.model.cells import SIDES
from jaxvine.model.margins import MARGINS
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.presentation.tables import Tables, records
from jaxvine.runtime.workers import spread

if TYPE_CHECKING:
    import pandas as pd

Pairs = list[tuple[int, int]]
_PAIR = ["test", "against", "measure"]


@dataclass(frozen=True, eq=False, repr=False)
class ComparedTests(Tables):
    """The result of `compare_tests`. A difference or ratio is `test`'s, against `against`'s.

    Attributes:
        accuracy: Each test's measures.
        differences: For each pair, with `direct_studies`, the number that give both.
        likelihood_ratio: Tests of whether all tests are alike.
        ranks: By sensitivity, specificity and the odds ratio. Rank 1 is the highest.
        evidence: Each difference from the studies that give both tests, and from the others.
    """

    accuracy: pd.DataFrame
    differences: pd.DataFrame
    likelihood_ratio: pd.DataFrame
    ranks: pd.DataFrame
    evidence: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        titled = {
            "Accuracy of each test": self.accuracy,
            "Differences and ratios": self.differences,
            "Likelihood-ratio tests": self.likelihood_ratio,
            "Ranks": self.ranks,
            "Direct and indirect evidence": self.evidence,
        }
        return {title: table for title, table in titled.items() if len(table)}


def compare_tests(
    result: Result, prevalence: float | None = None, *, level: float | None = None
) -> ComparedTests:
    """Compare the tests of a fit with `SeveralTests` or `PairedTests`.

    Args:
        result: A fit or a posterior. Likelihood ratios and the split of evidence use the fit.
        prevalence, level: As for `accuracy`.
    """
    needs = "model=jv.SeveralTests(COLUMN) (--tests COLUMN) or jv.PairedTests()"
    model = model_of(result, "compare_tests", Tested | PairedModel, needs)
    fit, level = fit_of(result, "compare_tests", kinds=True), level_of(result, level)
    pairs, together = list(combinations(range(len(model.tests)), 2)), model.together(fit.studies)
    notes = []
    if lacking := [(a, b) for a, b in pairs if not together[a, b]]:
        names = (
            f"{quoted(model.tests[a], 30)} with {quoted(model.tests[b], 30)}" for a, b in lacking
        )
        notes.append(
            f"No study compares {listed(names, 6)} directly. Such a difference may come from the "
            "studies' patients and methods, and not from the tests."
        )
    if any(len({MARGINS[model.margins[j]].centre for j in side}) > 1 for side in model.places.T):
        notes.append("With these margins, one test's mean is set against another's median.")
    return ComparedTests(
        accuracy(result, prevalence, level=level),
        differences(result, level),
        _likelihood_ratios(fit, model, notes),
        _ranks(result, model, level),
        _evidence(fit, model, [pair for pair in pairs if pair not in lacking], level),
        tuple(notes),
    )


def _logits(model: Any, working: np.ndarray) -> np.ndarray:
    """Shape (rows, tests, 2)."""
    points = model.points(model.centre(working))
    return np.stack([points[test] for test in model.tests], 1)


def _contrasts(model: Any, pairs: Pairs) -> Any:
    """For each pair and side: atanh of the difference, and then the logarithm of the ratio."""

    def contrasts(working: np.ndarray) -> np.ndarray:
        first, second = _logits(model, working)[:, np.transpose(pairs)].swapaxes(0, 1)
        difference = np.arctanh((expit(first) - expit(second)) * (1 - 1e-15))
        return np.stack([difference, log_expit(first) - log_expit(second)], -1).reshape(
            len(working), -1
        )

    return contrasts


def _keys(model: Any, pairs: Pairs) -> list[tuple[str, str, str]]:
    return [(model.tests[a], model.tests[b], side) for a, b in pairs for side in SIDES]


def _p_values(table: np.ndarray, freedom: Any, level: float) -> np.ndarray:
    """Two-sided, from the end of each interval that faces zero, so that the two agree."""
    reach = np.where(table[:, 0] > 0, table[:, 0] - table[:, 2], table[:, 3] - table[:, 0])
    with np.errstate(all="ignore"):
        return 2 * stdtr(freedom, -np.abs(table[:, 0]) / reach * stdtrit(freedom, (1 + level) / 2))


def differences(result: Result, level: float) -> pd.DataFrame:
    fit = fit_of(result, "compare_tests", kinds=True)
    model = solution_of(fit).model
    pairs, together = list(combinations(range(len(model.tests)), 2)), model.together(fit.studies)
    function = _contrasts(model, pairs)
    table = host_intervals(result, function, level)
    if isinstance(result, Posterior):
        last, values = "probability_higher", (function(result._working)[:, ::2] > 0).mean(0)
    else:
        solution = solution_of(result)
        freedom = freedoms(solution, differenced(function)(solution.working)[1][::2])
        last, values = "p_value", _p_values(table[::2], freedom, level)
    shown = np.c_[np.tanh(table[::2, [0, 2, 3]]), np.exp(table[1::2, [0, 2, 3]]), values]
    direct = np.repeat([together[pair] for pair in pairs], 2)
    rows = [[*key, *row, n] for key, row, n in zip(_keys(model, pairs), shown, direct, strict=True)]
    columns = ["difference", "lower", "upper", "ratio", "ratio_lower", "ratio_upper"]
    return records(rows, _PAIR, [*columns, last, "direct_studies"])


def _likelihood_ratios(fit: Fit, model: Any, notes: list[str]) -> pd.DataFrame:
    ties, rows = [dict.fromkeys(side[1:], side[0]) for side in model.places.T.tolist()], []
    mixed = any(len({model.margins[j] for j in side}) > 1 for side in model.places.T)
    if mixed or solution_of(fit).has_priors:
        notes.append("Likelihood-ratio tests need one margin for all tests, and no penalty.")
    else:
        named = zip([*SIDES, "both"], [*ties, ties[0] | ties[1]], strict=True)
        rows = nested.ratio_tests(fit, {(name,): {"tied": tied} for name, tied in named}, notes)
    return records(rows, ["alike_in"], nested.COLUMNS)


def _ranks(result: Result, model: Any, level: float) -> pd.DataFrame:
    logits = _logits(model, plausible(result))
    scores = np.concatenate([logits, logits.sum(2, keepdims=True)], 2)
    ranks = 1 + np.argsort(np.argsort(-scores, 1), 1)
    tails = [0.5, (1 - level) / 2, (1 + level) / 2]
    middle = np.quantile(ranks, tails, axis=0, method="nearest")
    rows = [
        [measure, test, *middle[:, k, j], (ranks[:, k, j] == 1).mean()]
        for j, measure in enumerate([*SIDES, "diagnostic_odds_ratio"])
        for k, test in sorted(enumerate(model.tests), key=lambda one: ranks[:, one[0], j].mean())
    ]
    return records(rows, ["measure", "test"], ["rank", "lower", "upper", "probability_best"])


def _evidence(fit: Fit, model: Any, pairs: Pairs, level: float) -> pd.DataFrame:
    """Each part is refitted for its means alone. All studies still give the dispersions."""
    columns = [name + end for name in ("direct", "indirect") for end in ("", "_lower", "_upper")]
    solution, rows = solution_of(fit), []
    given = model.tests_given(fit.studies) if isinstance(model, Tested) else np.zeros((0, 2))
    direct: dict[Any, Any] = {pair: given[:, pair].all(1) for pair in pairs}
    # Where no other study gives one of the two, the difference above is the direct one.
    pairs = [pair for pair in pairs if given[~direct[pair]][:, pair].any(0).all()]
    informed = np.add(*model.arrange(fit.studies)[2:4])

    def estimate(job: tuple[tuple[int, int], np.ndarray], device: Any) -> np.ndarray:
        pair, kept = job
        free = np.flatnonzero(informed[kept].any(0))
        held = {i: x for i, x in enumerate(solution.working) if i not in free}
        part = solve(problem_of(fit, device, held=held, kept=kept), solution.working)
        linearised = differenced(_contrasts(model, [pair]))
        table = delta_method(part, fit.studies, linearised, level, kept)[::2]
        known: Any = part.converged & np.isin(model.places[[*pair]], free).all(0)
        return np.where(known[:, None], table, np.nan)

    found = spread(
        estimate, [(pair, own) for pair in pairs for own in (direct[pair], ~direct[pair])]
    )
    for pair in pairs:
        parts = next(found), next(found)
        gap = parts[0][:, 0] - parts[1][:, 0]
        reach = np.hypot(*((part[:, 3] - part[:, 2]) / 2 for part in parts))
        p = _p_values(
            np.c_[gap, gap, gap - reach, gap + reach], degrees_of_freedom(solution), level
        )
        shown = np.c_[*(np.tanh(part[:, [0, 2, 3]]) for part in parts), p]
        rows += [[*key, *row] for key, row in zip(_keys(model, [pair]), shown, strict=True)]
    return records(rows, _PAIR, [*columns, "p_disagreement"])
