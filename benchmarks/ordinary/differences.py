"""Designs A to G: is a difference found between subgroups or tests where there is none?"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import jaxvine as jv
from jaxvine.analysis import contrasts, hypotheses
from jaxvine.analysis.ranks import drawn_ranks
from jaxvine.analysis.regression import no_effects
from jaxvine.analysis.results import summaries_of
from jaxvine.fitting.result import solution_of
from ordinary import common
from ordinary.common import ACCURACY, Cell

Review = dict[str, Any]
Design = Callable[[np.random.Generator], Review]
FALSE_ALARMS, COVERAGE, POWER_LOST, NEEDLESS_WARNINGS = 0.08, 0.9, 0.05, 0.1
#: A documented limit. Any test rejects more often in the reviews whose spread is small by chance.
AT_ZERO = 0.11
SIDES = ["sensitivity", "specificity"]


def two_groups(
    random: np.random.Generator, counts: tuple[int, int], sds: tuple[float, float], gain: float = 0
) -> Review:
    """The second group's logit sensitivity is higher by `gain`."""
    group = np.repeat([0, 1], counts)
    logits = logit(ACCURACY) + common.effects(random, len(group), np.array(sds)[group])
    logits[:, 0] += gain * group
    sizes = common.group_sizes(random, common.prevalences(random, len(group)))
    return common.tables(random, sizes, logits) | {"group": np.array(["a", "b"])[group]}


def groups_of_different_prevalence(random: np.random.Generator) -> Review:
    """Prevalence is correlated with accuracy within groups, and differs between them."""
    group = np.repeat([0, 1], 15)
    correlations = [[1, common.CORRELATION, 0.3], [common.CORRELATION, 1, -0.5], [0.3, -0.5, 1]]
    effects = 0.6 * random.multivariate_normal(np.zeros(3), correlations, len(group))
    prevalence = expit(logit(common.PREVALENCE) + 1.5 * (group - 0.5) + effects[:, 2])
    sizes = common.group_sizes(random, prevalence)
    tables = common.tables(random, sizes, logit(ACCURACY) + effects[:, :2])
    return tables | {"group": np.array(["a", "b"])[group]}


def two_tests(
    random: np.random.Generator,
    counts: tuple[int, int, int],
    sds: tuple[float, float],
    shared: float = 0,
) -> Review:
    """So many studies give the first test, the second, and both.

    `shared` is the share of the variance that is a study's, and common to its tests.
    """
    gives = np.repeat([[True, False], [False, True], [True, True]], counts, axis=0)
    study, test = np.nonzero(gives)
    effects = np.sqrt(shared) * common.effects(random, len(gives), 1)[study]
    effects += np.sqrt(1 - shared) * common.effects(random, len(study), 1)
    logits = logit(ACCURACY) + np.array(sds)[test, None] * effects
    sizes = common.group_sizes(random, common.prevalences(random, len(gives)))[study]
    names = {"study": [f"Study {i + 1}" for i in study], "test": np.array(["X", "Y"])[test]}
    return names | common.tables(random, sizes, logits)


SUBGROUPS: dict[str, Design] = {
    "A": groups_of_different_prevalence,
    "B": partial(two_groups, counts=(5, 5), sds=(0.6, 0.6)),
    "C": partial(two_groups, counts=(3, 9), sds=(1.0, 0.4)),
}
TESTS: dict[str, Design] = {
    "D": partial(two_tests, counts=(4, 4, 0), sds=(0.7, 0.7)),
    "E": partial(two_tests, counts=(0, 0, 4), sds=(0.7, 0.7), shared=0.5),
    "F": partial(two_tests, counts=(20, 5, 0), sds=(0.5, 1.0)),
    "G": partial(two_tests, counts=(15, 5, 3), sds=(0.7, 0.7), shared=0.5),
}


def fits(name: str, design: Design, replicates: int, **options: Any) -> list[jv.Fit]:
    """Those that converge."""
    reviews = map(design, common.generators(name, replicates))
    found = jv.fit_many(reviews, progress=False, **options)
    return [fit for fit in found if isinstance(fit, jv.Fit) and fit.converged]


def p_values(fit: jv.Fit, tested: hypotheses.Hypotheses) -> dict[str, float]:
    """The column `p_value`, with no refit for the χ² beside it unless that is needed."""
    found = {key[-1]: p for key, p in hypotheses.wald_p_values(fit, tested).items()}
    if np.isnan(list(found.values())).any():
        by_measure = {key[-1:]: one for key, one in tested.items()}
        return dict(hypotheses.table_of_tests(fit, by_measure, ["on"], []).p_value)
    return found


def _rejections(name: str, rows: list[dict[str, float]]) -> Iterator[Cell]:
    for on, p in pd.DataFrame(rows).drop(columns="prevalence", errors="ignore").items():
        yield Cell.of(name, f"p < 0.05, {on}", (p < 0.05).mask(p.isna()), highest=FALSE_ALARMS)


def _coverage(name: str, found: list[jv.Fit], smaller: Any) -> Iterator[Cell]:
    ends = np.array([summaries_of(fit, "accuracy", smaller).proportions(0.95)[0] for fit in found])
    for side, (_, lower, upper) in zip(SIDES, ends.transpose(1, 2, 0), strict=False):
        covered = (lower <= ACCURACY) & (upper >= ACCURACY)
        yield Cell.of(name, f"the smaller group's {side} is covered", covered, lowest=COVERAGE)


def subgroup_cells(name: str, replicates: int) -> Iterator[Cell]:
    found = fits(name, SUBGROUPS[name], replicates, covariates="group")
    yield from _rejections(name, [p_values(f, no_effects(solution_of(f).model)) for f in found])
    yield from _coverage(name, found, {"group": "a"})


def several_tests_cells(name: str, replicates: int) -> Iterator[Cell]:
    found = fits(name, TESTS[name], replicates, model=jv.SeveralTests())
    rows = [p_values(fit, contrasts.all_alike(solution_of(fit).model)) for fit in found]
    yield from _rejections(name, rows)
    yield from _coverage(name, found, "Y")
    tables = [contrasts.differences(fit, 0.95).droplevel([0, 1]) for fit in found]
    ranks = (drawn_ranks(summaries_of(fit, "compare_tests"), [0, 1], 0.95) for fit in found)
    best = np.array([(drawn == 1).mean(0).max(0) for drawn in ranks])
    for side in SIDES:
        apart = np.array([table.lower[side] > 0 or table.upper[side] < 0 for table in tables])
        yield Cell.of(name, f"the interval excludes 0, {side}", apart, highest=FALSE_ALARMS)
        if name == "G":
            at_zero = [fit.status[f"within_{side}"] == "at limit" for fit in found]
            figure = f"the same, where within_{side} is 0"
            yield Cell.of(name, figure, apart[at_zero], highest=AT_ZERO)
    for measure, chance in zip([*SIDES, "odds ratio"], best.T, strict=True):
        figure = f"one is over 97.5% best, {measure}"
        yield Cell.of(name, figure, chance > 0.975, highest=FALSE_ALARMS)


def power_cells(replicates: int) -> Iterator[Cell]:
    """Against the χ² test, with its critical value taken from reviews that have no difference."""
    tables = []
    for gain in (0.0, 0.7):
        design, rows = partial(two_groups, counts=(15, 15), sds=(0.6, 0.6), gain=gain), []
        for fit in fits(f"power {gain}", design, replicates, covariates="group", prevalence=False):
            tested = dict(no_effects(solution_of(fit).model))
            del tested["group", "specificity"]
            rows.append(hypotheses.table_of_tests(fit, tested, ["covariate", "on"], []))
        tables.append(pd.concat(rows).droplevel(0))
    null, real = tables
    for on in ("sensitivity", "all"):
        plain = real.chi_square[on] > null.chi_square[on].quantile(0.95)
        yield Cell.of("15 and 15", f"size-corrected power of χ², {on}", plain)
        found, least = real.p_value[on] < 0.05, plain.mean() - POWER_LOST
        yield Cell.of("15 and 15", f"power, {on}", found, lowest=least)


def variance_cells(replicates: int) -> Iterator[Cell]:
    """How often unequal variances are said to change a conclusion. They differ in C and F."""
    for name in "BCDFG":
        said = []
        for random in common.generators(name, replicates):
            if name in SUBGROUPS:
                result: Any = jv.subgroups(SUBGROUPS[name](random), "group")
            else:
                result = jv.compare_tests(jv.fit(TESTS[name](random), model=jv.SeveralTests()))
            said.append(bool(result.findings))
        most = 1.0 if name in "CF" else NEEDLESS_WARNINGS
        yield Cell.of(name, "unequal variances are reported", said, highest=most)


def cells(replicates: int) -> Iterator[Cell]:
    for name in SUBGROUPS:
        yield from subgroup_cells(name, replicates)
    for name in TESTS:
        yield from several_tests_cells(name, replicates)
    yield from power_cells(replicates)
    yield from variance_cells(max(replicates // 10, 1))
