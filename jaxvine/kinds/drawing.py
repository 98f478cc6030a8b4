"""The sizes and tables of simulated studies, which the kinds of review share."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from jaxvine.data import Studies
from jaxvine.data.limits import MAX_COUNT, MAX_STUDIES
from jaxvine.errors import InputError, check_whole

#: As in the source paper's simulations.
PAPER_STUDIES, PAPER_PREVALENCE = 30, 0.25


class Layout(NamedTuple):
    """The arguments of `simulate` that give a review's design. None stands for the default."""

    like: Any = None
    n_studies: int | None = None
    sizes: Any = None
    non_evaluable: Any = None


def refuse(reason: str, layout: Layout) -> None:
    """An error if any part of this layout was given."""
    if given := [name for name, value in layout._asdict().items() if value is not None]:
        raise InputError(f"{reason}. Leave out {', '.join(given)}.")


def plain_studies(layout: Layout, random: np.random.Generator) -> Studies:
    """Studies with one row each, of which only the sizes matter. A quarter are diseased."""
    sizes = draw_sizes(layout, True, random)
    logits, unread = np.zeros((len(sizes), 2)), check_shares(layout.non_evaluable)
    return Studies.from_counts(draw_tables(logits, sizes, PAPER_PREVALENCE, unread, random))


def check_shares(non_evaluable: Any) -> np.ndarray:
    try:
        shares = np.broadcast_to(np.array(0 if non_evaluable is None else non_evaluable, float), 2)
    except (TypeError, ValueError):
        shares = np.full(2, np.nan)
    if not ((shares >= 0) & (shares < 1)).all():
        raise InputError(
            "non_evaluable must be two probabilities from 0 to below 1, for the diseased and the "
            f"non-diseased; got {non_evaluable!r}."
        )
    return shares


def draw_sizes(layout: Layout, allow_pairs: bool, random: np.random.Generator) -> np.ndarray:
    """Shape (studies,), or (studies, 2) where the two groups' sizes are allowed and given."""
    count = PAPER_STUDIES
    if layout.n_studies is not None:
        count = check_whole("n_studies", layout.n_studies, 1, MAX_STUDIES)
    if layout.sizes is None:
        return np.rint(30 + random.gamma(1.2, 100, count)).astype(np.int64)
    try:
        given = np.array(layout.sizes, float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    given = np.full(count, given) if given.ndim == 0 else given
    paired = allow_pairs and given.shape[1:] == (2,)
    whole = (given == np.floor(given)) & (given >= (0 if paired else 1)) & (given <= MAX_COUNT)
    if not (given.ndim == 1 or paired) or not whole.all() or not given.size:
        raise InputError(
            f"sizes must be whole numbers from 1 to {MAX_COUNT:,}: one for all studies, one a "
            "study, or for a bivariate model a pair a study."
        )
    if layout.n_studies is not None and len(given) != count:
        raise InputError(f"There are {len(given)} sizes for {count} studies. Give one a study.")
    return given.astype(np.int64)


def draw_tables(
    logits: np.ndarray,
    sizes: np.ndarray,
    share: float,
    non_evaluable: np.ndarray,
    random: np.random.Generator,
    cohort: Any = True,
) -> np.ndarray:
    """Six cells a study, given its latent logits.

    Args:
        sizes: Each study's total, or its diseased and its non-diseased.
        share: The prevalence, where the `logits` have none.
        cohort: With pairs of sizes and a prevalence, which studies draw how many are diseased.
    """
    sensitivity, specificity, *prevalence = expit(logits.T)
    if sizes.ndim == 1 or prevalence:
        totals = sizes if sizes.ndim == 1 else sizes.sum(1)
        diseased = random.binomial(totals, prevalence[0] if prevalence else share)
        if sizes.ndim == 2:
            diseased = np.where(cohort, diseased, sizes[:, 0])
        sizes = np.c_[diseased, totals - diseased]
    unread = random.binomial(sizes, non_evaluable)
    diseased, healthy = (sizes - unread).T
    tp, tn = random.binomial(diseased, sensitivity), random.binomial(healthy, specificity)
    return np.c_[tp, diseased - tp, healthy - tn, tn, unread]


def enrolled_sizes(studies: Studies) -> np.ndarray:
    """The diseased and the non-diseased of each row, with their non-evaluable results."""
    return group_sizes(studies) + studies.counts[:, 4:]


def group_sizes(studies: Studies) -> np.ndarray:
    """The evaluable diseased and non-diseased of each row."""
    return studies.counts[:, :4].reshape(-1, 2, 2).sum(2)


def non_evaluable_shares(studies: Studies) -> np.ndarray:
    """In all the diseased, and in all the non-diseased."""
    return studies.counts[:, 4:].sum(0) / np.maximum(enrolled_sizes(studies).sum(0), 1)


def with_correct(studies: Studies, correct: np.ndarray, sizes: np.ndarray) -> Studies:
    """The same rows with these true positives and negatives, out of these evaluable `sizes`."""
    wrong = sizes - correct
    counts = np.c_[correct[:, 0], wrong, correct[:, 1], studies.counts[:, 4:]]
    return studies.with_counts(counts)


def with_accuracy(studies: Studies, logits: np.ndarray, random: np.random.Generator) -> Studies:
    """The same rows and sizes, drawn at each row's logits of sensitivity and specificity."""
    sizes = group_sizes(studies)
    return with_correct(studies, random.binomial(sizes, expit(logits)), sizes)
