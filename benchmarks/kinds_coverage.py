"""`make kinds-coverage`: how often the other kinds of review's 95% intervals hold the truth."""

import argparse
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

import jaxvine as jv
from jaxvine.analysis.contrasts import differences

TARGET = (0.92, 0.97)
#: A documented limit: a difference between tests in few studies takes the larger of two variances.
FEW_STUDIES, CAUTIOUS = 10, (0.92, 0.985)
TESTS = [0.85, 0.75, 0.8, 0.9, 0.7, 0.7, 0.4, 0.4, -0.3]
MARKER = [2.8, 3.6, 0.4, 0.5, 0.3, 0.5, 0.2, 0.2, 0.0, 0.5, 0.2, 0.0, 0.0, 0.0]
CUTS = np.array([20, 50])


class Scenario(NamedTuple):
    name: str
    model: Any
    parameters: list[float]
    studies: int
    #: From a fit to rows of lower and upper ends, and what each should hold.
    intervals: Callable[[jv.Fit], np.ndarray]
    truth: dict[str, float]
    #: Of the replicates that are asked for, the share to run.
    share: float = 1.0
    #: Whether a figure outside the target fails the run.
    required: bool = False
    #: Which rows of a simulated review are kept.
    kept: Any = True


def _differences(fit: jv.Fit) -> np.ndarray:
    return differences(fit, fit.level)[["lower", "upper"]].to_numpy()


def _points(at: Any = None) -> Callable[[jv.Fit], np.ndarray]:
    def intervals(fit: jv.Fit) -> np.ndarray:
        table = jv.accuracy(fit, at=at)
        wanted = table.index.get_level_values(-1).isin(["sensitivity", "specificity"])
        return table[wanted][["lower", "upper"]].to_numpy()

    return intervals


def _pair(sensitivity: float, specificity: float, suffix: str = "") -> dict[str, float]:
    return {f"sensitivity{suffix}": sensitivity, f"specificity{suffix}": specificity}


def scenarios() -> Iterator[Scenario]:
    gaps, shared = _pair(0.1, -0.1, " difference"), jv.SeveralTests()
    at = expit(np.c_[(3.6 - np.log(CUTS)) / 0.5, (np.log(CUTS) - 2.8) / 0.4])
    along = _pair(*at[0], " at 20") | _pair(*at[1], " at 50")
    # Four studies in ten give both tests, three the first alone, and three the second.
    sparse = np.array([1, 1] * 4 + [1, 0, 0, 1] * 3, bool)
    for count in (10, 30):
        yield Scenario(
            "Two tests in every study", shared, TESTS, count, _differences, gaps, 1, True
        )
        yield Scenario(
            "Two tests, both in 40%", shared, TESTS, count, _differences, gaps, 1, True, sparse
        )
        yield Scenario(
            "Thresholds", jv.Thresholds(), MARKER, count, _points(CUTS), along, 0.5, True
        )
    factor = [*TESTS[:4], *[0.8] * 4, 0.6, 0.6, -0.4, -0.4]
    yield Scenario(
        "One factor", jv.SeveralTests(dependence="factor"), factor, 30, _differences, gaps, 0.2
    )
    for count in (10, 30):
        clustered = [0.85, 0.8, 0.7, 0.7, 0.4, 0.4, -0.3]
        yield Scenario("Clustered", jv.Clustered(), clustered, count, _points(), _pair(0.85, 0.8))
        # With a symmetric curve, the two logits are half the accuracy, plus and less the threshold.
        curve, point = [3.0, -0.5, 0.0, 1.1, 0.7], _pair(expit(1.0), expit(2.0))
        yield Scenario("HSROC", jv.RutterGatsonis(), curve, count, _points(), point)
    joint = [0.8, 0.75, 0.08, 0.1, *[0.8] * 4, -0.3, 0.2, 0.4, 0, 0, 0]
    both = _pair(0.8, 0.75) | _pair(0.8 / 0.92, 0.75 / 0.9, ", evaluable")
    yield Scenario("Joint non-evaluable", jv.JointNonEvaluable(), joint, 30, _points(), both, 0.3)
    hybrid, designs = [0.8, 0.7, 0.4, 0.8, 0.7, 0.5, -0.5, -0.3, 0.4], {"design": "case-control"}
    yield Scenario("Hybrid", jv.Hybrid(designs), hybrid, 30, _points(), _pair(0.8, 0.7), 0.3)
    latent = [0.4, 0.75, 0.9, 0.85, 0.95, 1.3, 0.7, 0.7, 0.2, -0.3]
    yield Scenario(
        "No gold standard", jv.ImperfectReference(), latent, 30, _points(), _pair(0.75, 0.85), 0.2
    )
    paired, cells = (
        [0.2, 0.1, 0.5, 0.1, 0.06, 0.05, *[0.6] * 6, 0.3, -0.3, 0.2, 0.3, 0.4],
        _pair(0.7, 0.85, " of test 1"),
    )
    yield Scenario(
        "Paired",
        jv.PairedTests(),
        paired,
        20,
        lambda fit: np.vstack([_points("1")(fit), _differences(fit)]),
        cells | _pair(0.1, -0.04, " difference"),
        0.1,
    )


def run(one: Scenario, replicates: int) -> bool:
    def review(seed: int) -> jv.Studies:
        studies = jv.simulate(one.parameters, model=one.model, n_studies=one.studies, seed=seed)
        return studies.take(np.resize(one.kept, len(studies)))

    count = round(replicates * one.share)
    fits = jv.fit_many(map(review, range(count)), model=one.model, progress=False)
    ends = np.array([one.intervals(fit) for fit in fits if fit.converged])
    truth = np.array(list(one.truth.values()))
    covered = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(0)
    figures = "; ".join(
        f"{name} {share:.1%}" for name, share in zip(one.truth, covered, strict=True)
    )
    print(
        f"| {one.name} | {one.studies} | {count:,} | {count - len(ends)} | {figures} |", flush=True
    )
    is_cautious = one.intervals is _differences and one.studies <= FEW_STUDIES
    lowest, highest = CAUTIOUS if is_cautious else TARGET
    return not one.required or bool(((lowest <= covered) & (covered <= highest)).all())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--only", default="", help="a word of the scenarios' names")
    arguments = parser.parse_args()
    print("| model | studies | replicates | failed | coverage |\n|---|---|---|---|---|")
    chosen = [one for one in scenarios() if arguments.only in one.name]
    sys.exit(not all([run(one, arguments.replicates) for one in chosen]))  # noqa: C419


if __name__ == "__main__":
    main()
