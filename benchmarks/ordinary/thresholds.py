"""Designs K and L, in which the threshold model is wrong, and their like in which it is right."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import jaxvine as jv
from ordinary.common import Cell, generators, group_sizes, prevalences

#: A fit takes seconds, so these designs get this share of the replicates.
SHARE = 0.06
CUTOFFS = (12, 15, 20, 25, 30, 40, 50, 70, 100)
#: The SD between studies of each group's location, on the log scale.
LOCATION_SD = 0.15

#: From a generator and the groups' sizes, the log marker of the diseased and of the others.
Marker = Callable[[np.random.Generator, int, int], tuple[np.ndarray, np.ndarray]]


def logistic(random: np.random.Generator, diseased: int, others: int) -> Any:
    """The model's own distribution, with an SD of 0.6."""
    scale = 0.6 * np.sqrt(3) / np.pi
    return random.logistic(3.8, scale, diseased), random.logistic(3.0, scale, others)


def mixture(random: np.random.Generator, diseased: int, others: int) -> Any:
    """A quarter of the diseased have the marker of the healthy."""
    centres = np.where(random.random(diseased) < 0.25, 3.0, 4.6)
    return random.normal(centres, 0.4), random.normal(3.0, 0.4, others)


def some_cutoffs(
    random: np.random.Generator,
    *_: np.ndarray,
    among: Any = CUTOFFS,
    fewest: int = 2,
    most: int = 5,
) -> np.ndarray:
    return np.sort(random.choice(among, random.integers(fewest, most + 1), replace=False))


def best_cutoff(_: np.random.Generator, diseased: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The value with the highest Youden index in this study."""
    youden = (diseased >= diseased[:, None]).mean(1) - (others >= diseased[:, None]).mean(1)
    return diseased[[youden.argmax()]]


def review(
    random: np.random.Generator,
    marker: Marker,
    cutoffs: Callable[..., np.ndarray],
    studies: int = 20,
    people: int | None = None,
) -> dict[str, Any]:
    """Each person's marker is drawn, and counted at the study's cut-offs."""
    prevalence, rows = prevalences(random, studies), []
    sizes = group_sizes(random, prevalence)
    if people:
        ill = random.binomial(people, prevalence).clip(1, people - 1)
        sizes = np.c_[ill, people - ill]
    for study, own in enumerate(sizes):
        shifts = random.normal(0, LOCATION_SD, 2)
        logs = zip(marker(random, *own), shifts, strict=True)
        diseased, others = (np.exp(values + shift).round(1) for values, shift in logs)
        for cutoff in cutoffs(random, diseased, others):
            tp, fp = (diseased >= cutoff).sum(), (others >= cutoff).sum()
            rows.append((f"Study {study}", cutoff, tp, own[0] - tp, fp, own[1] - fp))
    names = ("study", "cutoff", "TP", "FN", "FP", "TN")
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def bearing(studies: dict[str, Any], **stated: Any) -> set[str]:
    """The codes of the findings that bear on the conclusion, from the fit and its check."""
    fit = jv.fit(studies, model=jv.Thresholds("cutoff", positive="high", **stated))
    findings = *fit.findings, *jv.threshold_accuracy(fit).findings
    return {finding.code for finding in findings if finding.bears_on_conclusion}


def cells(replicates: int) -> Iterator[Cell]:
    count = max(round(SHARE * replicates), 1)
    found = [
        bearing(review(random, logistic, best_cutoff, people=100))
        for random in generators("K", max(count // 3, 1))
    ]
    yield Cell.of("K", "warns of optimism", ["optimistic-cutoffs" in x for x in found], lowest=0.8)
    found = [bearing(review(random, mixture, some_cutoffs)) for random in generators("L", count)]
    yield Cell.of(
        "L", "says that the curve misfits", ["curve-misfit" in x for x in found], lowest=0.8
    )

    name = "L with a logistic marker"
    found = [bearing(review(random, logistic, some_cutoffs)) for random in generators(name, count)]
    yield Cell.of(
        name, "says that the curve misfits", ["curve-misfit" in x for x in found], highest=0.1
    )
    yield Cell.of(
        name, "warns of optimism", ["optimistic-cutoffs" in x for x in found], highest=0.1
    )
    yield Cell.of(
        name, "a finding that bears on the conclusion", list(map(bool, found)), highest=0.1
    )

    name, one = "K with prespecified cut-offs", partial(some_cutoffs, fewest=1, most=1)
    found = [
        bearing(review(random, logistic, one, people=100), prespecified=True)
        for random in generators(name, max(count // 2, 1))
    ]
    yield Cell.of(
        name, "a finding that bears on the conclusion", list(map(bool, found)), highest=0.1
    )
