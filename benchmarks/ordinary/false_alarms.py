"""How often a finding that bears on the conclusion appears where the model is right.

The threshold model and that with no gold standard are with their own designs.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import expit, logit

import jaxvine as jv
from ordinary.common import ACCURACY, Cell, effects, generators, group_sizes, prevalences, tables

Review = dict[str, Any]


def one_test(random: np.random.Generator, count: int = 15) -> Review:
    sizes = group_sizes(random, prevalences(random, count))
    return tables(random, sizes, logit(ACCURACY) + effects(random, count, 0.6))


def mixed_designs(random: np.random.Generator, count: int = 20) -> Review:
    """Every third study enrols about as many cases as controls."""
    by_design = np.arange(count) % 3 == 0
    sizes = group_sizes(random, np.where(by_design, 0.5, prevalences(random, count)))
    review = tables(random, sizes, logit(ACCURACY) + effects(random, count, 0.6))
    return {**review, "design": np.where(by_design, "case-control", "cohort")}


def two_rows(random: np.random.Generator, count: int = 12, column: str | None = None) -> Review:
    """Half of the variance is shared by a study's rows. A `column` names them as two tests."""
    study = np.repeat(np.arange(count), 2)
    logits = logit(ACCURACY) + effects(random, count, 0.45)[study]
    logits += effects(random, len(study), 0.45, 0.0)
    sizes = group_sizes(random, prevalences(random, len(study)))
    review = tables(random, sizes[2 * study] if column else sizes, logits)
    review["study"] = [f"Study {i}" for i in study]
    return {**review, column: ["A", "B"] * count} if column else review


def non_evaluable(random: np.random.Generator, count: int = 15) -> Review:
    """About one result in ten cannot be read, whatever it would have been."""
    sizes = group_sizes(random, prevalences(random, count))
    unread = random.binomial(sizes, expit(logit(0.1) + effects(random, count, 0.5, 0.0)))
    review = tables(random, sizes - unread, logit(ACCURACY) + effects(random, count, 0.6))
    return {**review, "NEP": unread[:, 0], "NEN": unread[:, 1]}


def paired(random: np.random.Generator, count: int = 15) -> Review:
    """Two tests in the same people, with independent errors."""
    sizes = group_sizes(random, prevalences(random, count))
    first, second = (expit(logit(ACCURACY) + effects(random, count, 0.5)) for _ in range(2))
    review = {}
    for j, group in enumerate(("diseased", "healthy")):
        a, b = (first[:, 0], second[:, 0]) if j == 0 else (1 - first[:, 1], 1 - second[:, 1])
        shares = np.c_[a * b, a * (1 - b), (1 - a) * b, (1 - a) * (1 - b)]
        counts = random.multinomial(sizes[:, j], shares).T
        for results, column in zip(("11", "10", "01", "00"), counts, strict=True):
            review[f"{group}_{results}"] = column
    return review


#: Each design's simulator, the options of its fit, and its share of the replicates.
DESIGNS: dict[str, tuple[Callable[..., Review], dict[str, Any], float]] = {
    "Default model, 5 studies": (lambda random: one_test(random, 5), {}, 1),
    "Default model, 15 studies": (one_test, {}, 1),
    "Bivariate, 15 studies": (one_test, {"prevalence": False}, 1),
    "HSROC, 15 studies": (one_test, {"model": jv.RutterGatsonis()}, 1),
    "Hybrid, 20 studies": (mixed_designs, {"model": jv.Hybrid({"design": "case-control"})}, 0.2),
    "Two tests, 12 studies": (
        lambda random: two_rows(random, column="test"),
        {"model": jv.SeveralTests("test")},
        0.1,
    ),
    "Clustered, 12 studies": (two_rows, {"model": jv.Clustered()}, 0.1),
    "Joint non-evaluable, 15 studies": (non_evaluable, {"model": jv.JointNonEvaluable()}, 0.05),
    "Paired, 15 studies": (paired, {"model": jv.PairedTests()}, 0.05),
}


def bearing(random: np.random.Generator, design: str) -> set[str]:
    simulate, options, _ = DESIGNS[design]
    fit = jv.fit(simulate(random), **options)
    return {finding.code for finding in fit.findings if finding.bears_on_conclusion}


def cells(replicates: int) -> Iterator[Cell]:
    for name, (*_, share) in DESIGNS.items():
        randoms = generators(name, max(round(share * replicates), 1))
        found = [bearing(random, name) for random in randoms]
        yield Cell.of(name, "any finding that bears", list(map(bool, found)))
        for code in sorted(set().union(*found)):
            yield Cell.of(name, code, [code in codes for codes in found], highest=0.1)
