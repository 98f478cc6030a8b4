"""What the designs share: study sizes, random effects, 2x2 tables, and cells with their targets."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

#: Unless a design says otherwise: sensitivity and specificity, and their logits' correlation.
ACCURACY, CORRELATION = 0.85, -0.3
#: The median prevalence, and the SD of its logit.
PREVALENCE, PREVALENCE_SD = 0.3, 0.6


def generators(design: str, replicates: int) -> Iterator[np.random.Generator]:
    """One for each replicate. A shorter run has the first reviews of a longer one."""
    for replicate in range(replicates):
        yield np.random.default_rng([zlib.crc32(design.encode()), replicate])


def study_sizes(random: np.random.Generator, count: int, median: float = 175) -> np.ndarray:
    """Log-normal, with a log SD of 0.6, and at least 20 people."""
    return np.maximum(random.lognormal(np.log(median), 0.6, count).round(), 20).astype(int)


def prevalences(random: np.random.Generator, count: int, sd: float = PREVALENCE_SD) -> np.ndarray:
    return expit(random.normal(logit(PREVALENCE), sd, count))


def group_sizes(random: np.random.Generator, prevalence: np.ndarray) -> np.ndarray:
    """Shape (studies, 2): the diseased and the non-diseased, of whom each study has some."""
    sizes = study_sizes(random, len(prevalence))
    diseased = random.binomial(sizes, prevalence).clip(1, sizes - 1)
    return np.c_[diseased, sizes - diseased]


def effects(
    random: np.random.Generator, count: int, sd: Any, correlation: float = CORRELATION
) -> np.ndarray:
    """Shape (studies, 2): normal effects on logit sensitivity and specificity.

    `sd` is one number, or one for each study.
    """
    standard = random.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], count)
    return np.reshape(sd, (-1, 1)) * standard


def tables(random: np.random.Generator, sizes: np.ndarray, logits: np.ndarray) -> dict[str, Any]:
    """Columns that `jv.fit` takes, from `group_sizes` and each row's two true logits."""
    right = random.binomial(sizes, expit(logits))
    wrong = sizes - right
    return {"TP": right[:, 0], "FN": wrong[:, 0], "FP": wrong[:, 1], "TN": right[:, 1]}


class Cell(NamedTuple):
    """A measured share, and the range in which it must lie."""

    design: str
    figure: str
    share: float
    replicates: int
    lowest: float = 0.0
    highest: float = 1.0

    @classmethod
    def of(cls, design: str, figure: str, outcomes: Any, **target: float) -> "Cell":
        """From each replicate's outcome. NaN marks a replicate that has none."""
        outcomes = np.asarray(outcomes, float)
        known = outcomes[~np.isnan(outcomes)]
        return cls(design, figure, float(known.mean()), len(known), **target)

    @property
    def met(self) -> bool:
        return self.lowest <= self.share <= self.highest

    @property
    def target(self) -> str:
        if self.lowest > 0 and self.highest < 1:
            return f"{self.lowest:.1%} to {self.highest:.1%}"
        if self.lowest > 0:
            return f"at least {self.lowest:.1%}"
        if self.highest < 1:
            return f"at most {self.highest:.1%}"
        return "none"


def show(cells: Iterable[Cell]) -> bool:
    """Print the cells as they come, as a Markdown table. True if all meet their targets."""
    print("| design | figure | measured | replicates | target |\n|---|---|---|---|---|")
    all_met = True
    for cell in cells:
        target = cell.target if cell.met else f"{cell.target}: MISSED"
        parts = cell.design, cell.figure, f"{cell.share:.1%}", f"{cell.replicates:,}", target
        print(f"| {' | '.join(parts)} |", flush=True)
        all_met &= cell.met
    return all_met
