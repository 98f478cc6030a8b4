"""Designs H and I: the reference standard errs too."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.path import Path
from scipy.special import expit, logit

import jaxvine as jv
from jaxvine.analysis.regions import confidence_region
from jaxvine.analysis.results import summaries_of
from ordinary.common import PREVALENCE, Cell, effects, generators, prevalences, study_sizes

#: A fit with its ridges takes about a second, so these designs get this share of the replicates.
SHARE = 0.15


class Design(NamedTuple):
    prevalence_sd: float
    studies: int = 20
    #: Sensitivity and specificity.
    index: tuple[float, float] = (0.80, 0.90)
    reference: tuple[float, float] = (0.85, 0.95)
    sd: float = 0.5


DESIGNS = {"H": Design(0.4), "I": Design(0.8)}


def review(random: np.random.Generator, design: Design) -> dict[str, Any]:
    """The two tests err independently, and the table has the index test against the reference."""
    sizes = study_sizes(random, design.studies)
    diseased = random.binomial(sizes, prevalences(random, design.studies, design.prevalence_sd))
    sensitivity, specificity = expit(
        logit(design.index) + effects(random, design.studies, design.sd)
    ).T
    counts = 0
    for people, index, reference in (
        (diseased, sensitivity, design.reference[0]),
        (sizes - diseased, 1 - specificity, 1 - design.reference[1]),
    ):
        shares = np.kron([reference, 1 - reference], np.c_[index, 1 - index])
        counts += random.multinomial(people, shares)
    return dict(zip(("TP", "FN", "FP", "TN"), np.transpose(counts), strict=True))


def outcomes(fit: jv.Fit, design: Design) -> dict[str, float]:
    """Whether each interval holds the truth, and whether the fit warns."""
    sensitivity, specificity = design.index
    positives = PREVALENCE * sensitivity, (1 - PREVALENCE) * (1 - specificity)
    negatives = (1 - PREVALENCE) * specificity, PREVALENCE * (1 - sensitivity)
    truth = {
        "sensitivity": sensitivity,
        "specificity": specificity,
        "lr_positive": sensitivity / (1 - specificity),
        "lr_negative": (1 - sensitivity) / specificity,
        "diagnostic_odds_ratio": np.exp(logit(design.index).sum()),
        "ppv": positives[0] / sum(positives),
        "npv": negatives[0] / sum(negatives),
    }
    table = jv.accuracy(fit)
    found = {
        name: float(table.loc[name, "lower"] <= value <= table.loc[name, "upper"])
        for name, value in truth.items()
    }
    references = fit.estimates.loc[["sensitivity_ref", "specificity_ref"], "estimate"]
    at_one = references.max() > 0.999
    found["sensitivity, where a reference accuracy ends at 1"] = (
        found["sensitivity"] if at_one else np.nan
    )
    summaries = summaries_of(fit, "sroc")
    _, *region = confidence_region(summaries, summaries[0], fit.level)
    found["confidence region"] = float(Path(region).contains_point(design.index))
    return found


def cells(replicates: int) -> Iterator[Cell]:
    for name, design in DESIGNS.items():
        randoms = generators(name, max(round(SHARE * replicates), 1))
        fits = [jv.fit(review(one, design), model=jv.ImperfectReference()) for one in randoms]
        found = [outcomes(fit, design) for fit in fits if fit.converged]
        for figure in found[0]:
            yield Cell.of(name, f"covered: {figure}", [one[figure] for one in found], lowest=0.9)
        warned = [any(one.bears_on_conclusion for one in fit.findings) for fit in fits]
        yield Cell.of(name, "a finding that bears on the conclusion", warned, highest=0.1)
