"""Seeded, simulated reviews that span the data a reviewer may bring, each with a model to fit."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

import jaxvine as jv
from jaxvine.kinds import choose_model

MARGINS = ("logit", "probit", "cloglog", "beta")
FAMILIES = ("normal", "frank", "clayton")
ROOTS = ("sensitivity", "specificity", "prevalence")
#: The dispersion of each margin that is about one logit.
_UNIT = {"logit": 1.0, "probit": 0.55, "cloglog": 0.55, "beta": 0.3}


def hard_review(
    seed: int,
    margins: tuple[str, ...] = MARGINS,
    families: tuple[str, ...] = FAMILIES,
    bivariate_share: float = 0.25,
    any_rotation: bool = False,
) -> tuple[jv.Studies, dict[str, Any]]:
    """3 to 60 studies of 10 to 10⁶ people, with accuracies up to 0.999.

    The model to fit is the true one or a simpler one. With `any_rotation`, each Clayton edge is
    turned at random, so that half of them point the wrong way.
    """
    random = np.random.default_rng([2020, seed])

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    margin, family = margins[seed % len(margins)], families[seed // len(margins) % len(families)]
    size = 2 if random.random() < bivariate_share else 3
    taus = random.uniform(-0.8, 0.8, 2 * size - 3)
    copulas = [family] * len(taus)
    if family == "clayton":
        copulas = [family + random.choice(("", "180") if t > 0 else ("90", "270")) for t in taus]
    options = {"margin": margin, "root": str(random.choice(ROOTS[:size])), "prevalence": size == 3}

    means = expit([*random.uniform(logit(0.55), logit(0.999), 2), random.uniform(-3.5, 0.5)])
    spreads = _UNIT[margin] * random.uniform(0.1, 1.5, size) * (random.random(size) > 0.1)
    dispersions = spreads**2 / (1 + spreads**2) if margin == "beta" else spreads
    # Half the reviews have ordinary sizes; the others reach the extremes.
    typical = log_uniform(30, 500) if random.random() < 0.5 else log_uniform(10, 1e6)
    sizes = typical * random.lognormal(0, 0.8, round(log_uniform(2.6, 60.4)))
    while True:
        studies = jv.simulate(
            [*means[:size], *dispersions, *taus],
            sizes=np.clip(np.rint(sizes), 10, 1e6),
            non_evaluable=random.uniform(0, 0.2, 2) * (random.random() < 0.5),
            copula=copulas,
            seed=random,
            **options,
        )
        # A review with no evaluable diseased person at all is refused as bad input.
        if studies.counts[:, :2].any() and studies.counts[:, 2:4].any():
            break
    chance = random.random()
    if any_rotation and family == "clayton":
        copulas = [family + random.choice(("", "90", "180", "270")) for _ in taus]
    elif chance < 0.15 and size == 3:
        copulas[-1] = "independence"
    elif chance > 0.95:
        copulas = ["independence"] * len(taus)
    return studies, {**options, "copula": copulas}


#: Each other kind of review: its model, and for each mean the range that its truth is drawn from.
_ACCURATE, _UNREAD, _ALONE = (0.55, 0.99), (0.01, 0.3), (0.02, 0.3)
KINDS: dict[str, tuple[Any, list[tuple[float, float]]]] = {
    "joint": (jv.JointNonEvaluable(), [(0.55, 0.97)] * 2 + [_UNREAD] * 2),
    "hybrid": (jv.Hybrid({"design": "case-control"}), [_ACCURATE] * 2 + [(0.03, 0.6)]),
    "imperfect": (jv.ImperfectReference(), [(0.1, 0.6)] + [_ACCURATE, (0.8, 0.99)] * 2),
    "paired": (jv.PairedTests(), [_ALONE, _ALONE, (0.2, 0.8), *[(0.01, 0.15)] * 3]),
    "shared": (jv.SeveralTests(), [_ACCURATE] * 4),
    "factor": (jv.SeveralTests(dependence="factor"), [_ACCURATE] * 4),
    "thresholds": (jv.Thresholds(), []),
    "clustered": (jv.Clustered(), [_ACCURATE] * 2),
    "hsroc": (jv.RutterGatsonis(), []),
}


def hard_review_of(kind: str, seed: int) -> tuple[jv.Studies, dict[str, Any]]:
    """6 to 40 studies of 20 to 10⁵ people. One review in five has Frank copulas, and beta margins
    where the model takes them. Reviews that a fit refuses as unsuitable are drawn again."""
    random, (model, ranges) = np.random.default_rng([2021, seed]), KINDS[kind]
    options = {"model": model}
    if seed % 5 == 4 and kind not in ("thresholds", "hsroc"):
        margin = "logit" if kind in ("shared", "clustered") else "beta"
        options |= {"margin": margin, "copula": "frank"}
    typical = np.exp(random.uniform(*np.log((30, 500) if random.random() < 0.5 else (20, 1e5))))
    count = round(np.exp(random.uniform(np.log(6), np.log(20 if kind == "paired" else 40))))
    sizes = np.clip(np.rint(typical * random.lognormal(0, 0.8, count)), 20, 1e5)
    design = jv.simulate(sizes=sizes, seed=random, **options)
    bound = choose_model(**options).bind(design)
    while True:
        truth = {}
        for i, p in enumerate(bound.parameters):
            if p.kind == "mean":
                truth[p.name] = expit(random.uniform(*logit(ranges[i])))
            elif p.kind == "dispersion":
                spread = p.unit * random.uniform(0.1, 1.3) * (random.random() > 0.1)
                truth[p.name] = float(p.natural(spread))
            elif p.kind == "tau":
                truth[p.name] = random.uniform(max(p.limits[0], -0.7), 0.7)
        try:
            studies = jv.simulate(truth, like=design, seed=random, **options)
            bound.arrange(studies)
        except jv.InputError:
            continue
        return studies, options
