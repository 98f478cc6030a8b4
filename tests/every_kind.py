"""A simulated review of each kind, with columns to serve as covariates and as quality."""

from functools import cache

import numpy as np
import pytest

import jaxvine as jv
from jaxvine.data.groups import study_numbers, with_columns

#: The options of `fit` for each.
KINDS = {
    "default": {},
    "bivariate": {"prevalence": False},
    "one proportion": {},
    "hsroc": {"model": jv.RutterGatsonis()},
    "clustered": {"model": jv.Clustered()},
    "shared": {"model": jv.SeveralTests()},
    "separate": {"model": jv.SeveralTests(dependence="separate")},
    "factor": {"model": jv.SeveralTests(dependence="factor")},
    "vine": {"model": jv.SeveralTests(dependence="vine")},
    "thresholds": {"model": jv.Thresholds()},
    "hybrid": {"model": jv.Hybrid({"design": "case-control"})},
    "joint": {"model": jv.JointNonEvaluable()},
    "imperfect": {"model": jv.ImperfectReference()},
    "paired": {"model": jv.PairedTests()},
}


def cases(names=KINDS, long=()):
    """Parameters for a test that compiles these kinds. CI has no time for the `long` ones."""
    return [
        pytest.param(n, marks=pytest.mark.long if n in long else pytest.mark.slow) for n in names
    ]


@cache
def review(name, count=14, size=300):
    """Its studies differ in size. `setting`, `year` and `rob_PS` have no effect on the counts."""
    options = KINDS[name]
    sizes = np.rint(size * np.linspace(0.5, 1.5, count))
    unread = {"non_evaluable": (0.05, 0.1)} if name in ("default", "bivariate", "hybrid") else {}
    studies = jv.simulate(sizes=sizes, seed=3, **options, **unread)
    if name == "one proportion":
        studies = studies.with_counts(studies.counts * [1, 1, 0, 0, 0, 0])
    numbers = study_numbers(studies).tolist()
    columns = {
        # In twos, since the hybrid model's designs alternate.
        "setting": [("clinic", "hospital")[i // 2 % 2] for i in numbers],
        "year": [2000 + 3 * (i % 5) for i in numbers],
        "rob_PS": ["high" if i % 7 == 3 else "low" for i in numbers],
    }
    return with_columns(studies, columns)
