"""Which of several tests is better: differences, ranks, and direct beside indirect evidence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxvine.analysis.accuracy import accuracy
from jaxvine.analysis.differences import COLUMNS, contrast_table, last_column
from jaxvine.analysis.hypotheses import Hypotheses, Hypothesis, Resampling, table_of_tests
from jaxvine.analysis.parts import MeansInParts
from jaxvine.analysis.ranks import drawn_ranks
from jaxvine.analysis.results import ENDINGS, Result, fit_of, level_of, model_of, summaries_of
from jaxvine.analysis.variances import EqualVariances, equal_variances
from jaxvine.errors import InputError
from jaxvine.findings import Finding, sentences
from jaxvine.fitting.intervals import WITHOUT_SE, Student
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.summaries import Summaries
from jaxvine.model.cells import SIDES
from jaxvine.model.margins import MARGINS
from jaxvine.model.measures import Contrast
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.presentation.tables import Tables, records
from jaxvine.runtime.workers import spread

if TYPE_CHECKING:
    import pandas as pd

_PAIR = ["test", "against", "measure"]


@dataclass(frozen=True, eq=False, repr=False)
class ComparedTests(Tables):
    """The result of `compare_tests`. A difference or ratio is `test`'s, against `against`'s.

    With covariates, an outer index `at` gives their values.

    Attributes:
        accuracy: Each test's measures.
        differences: For each pair, with `direct_studies`, the number that give both.
        likelihood_ratio: Tests of whether all tests are alike. The columns are as for
            `meta_regression`.
        ranks: By sensitivity, specificity and the odds ratio. Rank 1 is the highest.
        evidence: Each difference from the studies that give both tests, and from the others.
        variances: The test of equal variances. None if the fit has separate ones, a penalty or
            held parameters, or if a test has too few studies.
    """

    accuracy: pd.DataFrame
    differences: pd.DataFrame
    likelihood_ratio: pd.DataFrame
    ranks: pd.DataFrame
    evidence: pd.DataFrame
    notes: tuple[str, ...]
    variances: EqualVariances | None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the `notes` that have remedies."""
        return self.variances.findings if self.variances else ()

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        titled = {
            "Accuracy of each test": self.accuracy,
            "Differences and ratios": self.differences,
            "Likelihood-ratio tests": self.likelihood_ratio,
            "Ranks": self.ranks,
            "Direct and indirect evidence": self.evidence,
        }
        if self.variances:
            titled |= self.variances._tables
        return {title: table for title, table in titled.items() if len(table)}


def compare_tests(
    result: Result,
    prevalence: float | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    level: float | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
) -> ComparedTests:
    """Compare the tests of a fit with `SeveralTests` or `PairedTests`.

    Args:
        result: A fit or a posterior. Likelihood ratios and the split of evidence use the fit.
        prevalence, level: As for `accuracy`.
        at: The values of any covariates, as for `accuracy`.
        bootstrap, seed: As for `meta_regression`.
    """
    resampling = Resampling.of(bootstrap, seed)
    fit, level = fit_of(result, "compare_tests"), level_of(result, level)
    summaries, model = _of_tests(result, at), model_of(result, "compare_tests")
    together, notes = model.together(fit.studies), []
    if lacking := [pair for pair in combinations(range(len(together)), 2) if not together[pair]]:
        names = (
            f"{quoted(model.tests[a], 30)} with {quoted(model.tests[b], 30)}" for a, b in lacking
        )
        notes.append(
            f"No study compares {listed(names, 6)} directly. Such a difference may come from the "
            "studies' patients and methods, and not from the tests."
        )
    if any(len({MARGINS[model.margins[j]].centre for j in side}) > 1 for side in model.places.T):
        notes.append("With these margins, one test's mean is set against another's median.")
    tests = table_of_tests(fit, _testable(fit, model, notes), ["alike_in"], notes, resampling)
    of_fit, variances = _of_tests(fit, at), None
    if len(tests) and not model.terms and not of_fit[0].is_parameters:
        # A paired fit is tested on its cells. On its two tests' own logits, the result is nearly
        # the same, and agrees with their difference.
        tests.loc[list(SIDES), "p_value"] = differences(fit, level).p_value.to_numpy()
    if len(tests) and (separate := model.with_dependence("separate")):
        # Shared study effects are no special case of separate variances. Independent tables are.
        nested = model.with_dependence("independent")
        variances = equal_variances(of_fit, fit, model.counts, separate, all_alike, level, nested)
    if variances:
        notes += sentences(variances.findings)
    return ComparedTests(
        accuracy(result, prevalence, at=at, level=level),
        differences(result, level, at),
        tests,
        _ranks(summaries, level),
        _evidence(fit, of_fit, level),
        tuple(notes),
        variances,
    )


def _of_tests(result: Result, at: Mapping[str, Any] | None) -> Summaries:
    if not isinstance(at, Mapping | None):
        raise InputError(f'at maps covariates to values, as in {{"year": 2020}}; got {at!r}.')
    tests = model_of(result, "compare_tests").tests
    return summaries_of(result, "compare_tests", {**(at or {}), "test": tests})


class _Alike(NamedTuple):
    """Summaries of different tests at the same covariates."""

    setting: str
    #: The tests' numbers, and the summaries' positions.
    tests: tuple[int, ...]
    places: tuple[int, ...]


def _alike(summaries: Summaries, tests: Sequence[int]) -> list[_Alike]:
    """Each way to take one summary of each of these tests, such that their covariates agree."""
    model: Any = summaries.model
    found: list[tuple[dict[str, Any], tuple[int, ...]]] = [({}, ())]
    for test in tests:
        found = [
            ({**covariates, **one.covariates}, (*places, i))
            for covariates, places in found
            for i, one in enumerate(summaries)
            if one.subject == model.tests[test]
            if all(covariates.get(column, x) == x for column, x in one.covariates.items())
        ]
    return [
        _Alike(replace(summaries[0], covariates=covariates).setting, tuple(tests), places)
        for covariates, places in found
    ]


def _pairs(summaries: Summaries) -> list[_Alike]:
    model: Any = summaries.model
    pairs = combinations(range(len(model.tests)), 2)
    found = [alike for pair in pairs for alike in _alike(summaries, pair)]
    settings = list(dict.fromkeys(alike.setting for alike in found))
    return sorted(found, key=lambda alike: settings.index(alike.setting))


def _logit_pairs(pairs: Sequence[_Alike]) -> list[list[int]]:
    """For each pair and side, where its two logits stand among the summaries' points."""
    return [[3 * i + side for i in pair.places] for pair in pairs for side in range(2)]


def _keys(model: Any, pairs: Sequence[_Alike]) -> list[list[str]]:
    return [
        [pair.setting, *(model.tests[k] for k in pair.tests), side]
        for pair in pairs
        for side in SIDES
    ]


def _table(model: Any, rows: list[list[Any]], keys: list[str], columns: list[str]) -> pd.DataFrame:
    """From rows that begin with their setting, which is left out if there are no covariates."""
    table = records(rows, ["at", *keys], columns)
    return table if model.terms else table.droplevel(0)


def differences(result: Result, level: float, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
    summaries, model = _of_tests(result, at), model_of(result, "compare_tests")
    pairs = _pairs(summaries)
    table = contrast_table(summaries, summaries.quantity(), _logit_pairs(pairs), level)
    direct = np.repeat([_direct_studies(summaries, pair) for pair in pairs], 2)
    rows = [[*key, *row, n] for key, row, n in zip(_keys(model, pairs), table, direct, strict=True)]
    return _table(model, rows, _PAIR, [*COLUMNS, last_column(summaries), "direct_studies"])


def _direct_studies(summaries: Summaries, pair: _Alike) -> int:
    """How many studies give both tests, at the pair's levels of the covariates."""
    first, second = (summaries.study_numbers(summaries[i]) for i in pair.places)
    return len(np.intersect1d(first, second))


def _testable(fit: Fit, model: Any, notes: list[str]) -> Hypotheses:
    """`all_alike`, or else none, with a note that says why."""
    sides = model.places.T.tolist()
    mixed = any(len({model.margins[j] for j in means}) > 1 for means in sides)
    if mixed or solution_of(fit).has_priors:
        notes.append("Likelihood-ratio tests need one margin for all tests, and no penalty.")
    elif any(not model.parameters[j].estimated for means in sides for j in means):
        notes.append("Likelihood-ratio tests need each test's means to be estimated, and not held.")
    else:
        return all_alike(model)
    return {}


def all_alike(model: Any) -> Hypotheses:
    """That the tests have one sensitivity, that they have one specificity, and both."""
    first, second = (_alike_in(model, means) for means in model.places.T.tolist())
    both = Hypothesis(first.zero + second.zero, {**first.tied, **second.tied}, measures=2)
    return {(SIDES[0],): first, (SIDES[1],): second, ("both",): both}


def _alike_in(model: Any, means: list[int]) -> Hypothesis:
    """That these means, one a test, are equal at all covariates."""
    own: dict[Any, list[int]] = {}
    for i, term in model.terms_by_position.items():
        if len(term.means) == 1 and term.means[0] in means and model.parameters[i].estimated:
            own.setdefault((term.column, term.level), []).append(i)
    tied = dict.fromkeys(means[1:], means[0])
    zero: list[int] = []
    for effects in own.values():
        if len(effects) == len(means):
            tied |= dict.fromkeys(effects[1:], effects[0])
        else:  # A test that lacks the effect has it at zero.
            zero += effects
    return Hypothesis(tuple(zero), tied)


def _ranks(summaries: Summaries, level: float) -> pd.DataFrame:
    model: Any = summaries.model
    tails, rows = [0.5, (1 - level) / 2, (1 + level) / 2], []
    for setting, _, places in _alike(summaries, range(len(model.tests))):
        ranks = drawn_ranks(summaries, places, level)
        middle = np.quantile(ranks, tails, axis=0, method="nearest")
        for j, measure in enumerate([*SIDES, "diagnostic_odds_ratio"]):
            for k in np.argsort(ranks[..., j].mean(0), kind="stable"):
                best = (ranks[:, k, j] == 1).mean()
                rows.append([setting, measure, model.tests[k], *middle[:, k, j], best])
    return _table(model, rows, ["measure", "test"], ["rank", "lower", "upper", "probability_best"])


def _evidence(fit: Fit, summaries: Summaries, level: float) -> pd.DataFrame:
    """Each part is fitted for its means alone. All studies still give the dispersions."""
    model = model_of(fit, "compare_tests")
    given = model.tests_given(fit.studies)
    # A study of three tests is the direct evidence on three pairs, which then share their fits.
    by_direct_studies: dict[tuple[bool, ...], list[_Alike]] = {}
    pairs = []
    for pair in _pairs(summaries):
        direct = given[:, pair.tests].all(1)
        # Where no other study gives one of the two, the difference above is the direct one.
        if direct.any() and given[~direct][:, pair.tests].any(0).all():
            by_direct_studies.setdefault(tuple(direct.tolist()), []).append(pair)
            pairs.append(pair)
    means_in = MeansInParts(fit)

    def estimate(kept: np.ndarray, own_pairs: list[_Alike], device: Any) -> np.ndarray:
        """Shape (pairs, sides, 4): the differences' intervals, on the scale of `Contrast`."""
        part = means_in.solution(kept, device)
        own = Summaries(part, fit.studies, summaries.at, kept=kept)
        table = own.intervals(own.quantity().then(Contrast(), _logit_pairs(own_pairs)), level)
        means = model.places[[list(pair.tests) for pair in own_pairs]]
        known = np.array(part.converged & np.isin(means, means_in.informed_by(kept)).all(1))
        return np.where(known[..., None], table[::2].reshape(*known.shape, -1), np.nan)

    def compare_parts(direct: tuple[bool, ...], device: Any) -> dict[_Alike, np.ndarray]:
        own_pairs = by_direct_studies[direct]
        parts = [estimate(np.equal(direct, wanted), own_pairs, device) for wanted in (True, False)]
        gap = parts[0][..., 0] - parts[1][..., 0]
        reach = np.hypot(*((part[..., 3] - part[..., 2]) / 2 for part in parts))
        student = Student(np.ones(1), summaries.uncertainty.freedom.max())
        p = student.p_values(gap / reach * student.quantile(level))
        shown = np.dstack([*(np.tanh(part[..., WITHOUT_SE]) for part in parts), p])
        return dict(zip(own_pairs, shown, strict=True))

    found: dict[_Alike, np.ndarray] = {}
    for compared in spread(compare_parts, by_direct_studies):
        found |= compared
    pairs.sort(key=lambda pair: pair.tests)
    shown = (row for pair in pairs for row in found[pair])
    rows = [[*key, *row] for key, row in zip(_keys(model, pairs), shown, strict=True)]
    columns = [name + ending for name in ("direct", "indirect") for ending in ENDINGS]
    return _table(model, rows, _PAIR, [*columns, "p_disagreement"])
