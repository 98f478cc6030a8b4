"""Does this checkout reach the maxima that a release reaches?

Both fit the real reviews with every rotation of three Clayton edges, and simulated reviews from
seeds that `make stress` does not use. The order is shuffled, so a part of the run is a fair sample.
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from hard_reviews import hard_review
from speed import data
from versions import LAST_RELEASE, Version

REAL = ("AuditC", "CT", "LAG", "MK2016", "MRI", "OGT", "betaDG", "coronary", "telomerase")
ROTATIONS = ("clayton", "clayton90", "clayton180", "clayton270")
FIRST_SEED = 100_000
#: Log-likelihoods that differ by less than this are of one maximum, or as good as each other.
ALIKE = 0.01

Case = tuple[str, dict[str, Any]]


def real_cases(count: int) -> Iterator[Case]:
    cases = list(itertools.product(REAL, itertools.product(ROTATIONS, repeat=3)))
    for number in np.random.default_rng(0).permutation(len(cases))[:count]:
        name, copulas = cases[number]
        yield data(name), {"copula": ",".join(copulas)}


def simulated_cases(count: int, folder: str) -> Iterator[Case]:
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        studies, options = hard_review(
            seed, ("logit",), ("frank", "clayton"), bivariate_share=0, any_rotation=True
        )
        studies.to_frame().to_csv(file := f"{folder}/seed-{seed}.csv", index=False)
        yield file, options | {"copula": ",".join(options["copula"])}


def compare(title: str, cases: Iterator[Case], ours: Any, theirs: Any) -> None:
    gaps = []
    for file, options in cases:
        gaps.append(ours("fit", file=file, **options)[1] - theirs("fit", file=file, **options)[1])
        if abs(gaps[-1]) > ALIKE:
            print(f"{len(gaps)}. {Path(file).stem}, {options['copula']}: {gaps[-1]:+.3f}")
    lower, higher = sum(gap < -ALIKE for gap in gaps), sum(gap > ALIKE for gap in gaps)
    print(f"{title}: of {len(gaps)} fits, ours is lower in {lower} and higher in {higher}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=LAST_RELEASE, help="a commit or a tag")
    parser.add_argument("--real", type=int, default=len(REAL) * len(ROTATIONS) ** 3)
    parser.add_argument("--simulated", type=int, default=200)
    arguments = parser.parse_args()
    with (
        Version.of_checkout().warm_process() as ours,
        Version.of_release(arguments.release).warm_process() as theirs,
        tempfile.TemporaryDirectory() as folder,
    ):
        compare("Simulated", simulated_cases(arguments.simulated, folder), ours, theirs)
        compare("Real", real_cases(arguments.real), ours, theirs)
