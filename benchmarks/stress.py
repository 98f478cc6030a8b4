"""`make stress`: fit thousands of hard, simulated reviews, and count what goes wrong."""

import argparse
import sys
import time
from typing import Any

import numpy as np
from hard_reviews import hard_review

import jaxvine as jv
from jaxvine.estimation.batch import spread
from jaxvine.estimation.fitting import problem_of
from jaxvine.estimation.polish import polish
from jaxvine.estimation.search import search
from jaxvine.estimation.starts import random_start
from jaxvine.progress import progress_bar

RANDOM_STARTS = 20
MISS = 0.01


def sound(fit: jv.Fit) -> bool:
    """Converged, with each mean inside a finite interval within [0, 1]."""
    rows = [fit.to_dict()["parameters"][name] for name in fit._solution.model.variables]
    ends = np.array([[0, row["lower"], row["estimate"], row["upper"], 1] for row in rows], float)
    return fit.converged and bool((np.diff(ends) >= 0).all())


def best_of_random_starts(fit: jv.Fit, seed: int) -> float:
    """The highest maximum from starts that the guard has no say in.

    Each start climbs on the search rule, and is then polished unless it has come out where another
    did, or more than 2 below.
    """
    problem, random = problem_of(fit), np.random.default_rng([1, seed])
    levels = problem.levels(problem.first_level)
    summits = [
        search(problem, random_start(problem, random), 0).best[0] for _ in range(RANDOM_STARTS)
    ]
    heights = [problem.refine(working, levels, 0.02).values.sum() for working in summits]
    best, seen = -np.inf, [fit._solution.working]
    for i in np.argsort(heights)[::-1]:
        if problem.far(summits[i], seen, 0.1) and heights[i] > np.nanmax(heights) - 2:
            result = polish(problem_of(fit), [summits[i]])[0]
            seen += [summits[i], result.working]
            if result.converged:
                best = max(best, result.values.sum() + problem.coefficients.sum())
    return best


def trial(seed: int, sampled: bool, **design: Any) -> dict[str, Any]:
    studies, options = hard_review(seed, **design)
    began = time.perf_counter()
    fit = jv.fit(studies, **options)
    row = {"seed": seed, "seconds": time.perf_counter() - began, "sound": sound(fit)}
    row["warnings"], row["limited"] = fit.warnings, set(fit.status.values()) != {"estimated"}
    if sampled:
        row["gap"] = best_of_random_starts(fit, seed) - fit.loglik
    return row


def run(title: str, count: int, sample: int, **design: Any) -> tuple[float, float]:
    """Print the figures. Returns the share of sound fits, and of missed maxima in the sample."""
    rows = []
    # The sample is the last seeds. They run first, so that a miss shows early.
    seeds = range(count)[::-1]
    with progress_bar(title, count, True) as advance:
        for row in spread(lambda seed, _: trial(seed, seed in seeds[:sample], **design), seeds):
            rows.append(row)
            advance(1)
            if not row["sound"] or row.get("gap", 0) > MISS:
                print(
                    f"  seed {row['seed']}: gap {row.get('gap')}", *row["warnings"][:1], flush=True
                )
    good, missed = sum(row["sound"] for row in rows), sum(r.get("gap", 0) > MISS for r in rows)
    silent = sum(not (row["sound"] or row["warnings"]) for row in rows)
    unsettled = sum(any("did not settle" in w for w in row["warnings"]) for row in rows)
    local = sum(any("local maximum" in w for w in row["warnings"]) for row in rows)
    seconds = np.percentile([row["seconds"] for row in rows], [50, 99, 100])
    misses = (
        f"  {missed} of {sample:,} ended over {MISS} below the best of {RANDOM_STARTS} starts.\n"
    )
    print(
        f"{title}: {good:,} of {count:,} converged with finite means and intervals; {silent} of "
        f"the others gave no reason.\n  {sum(row['limited'] for row in rows):,} have a parameter "
        f"at its limit or not identified; {unsettled} warn of their integration error, and "
        f"{local} of being a local maximum.\n"
        f"{misses if sample else ''}"
        f"  Seconds a fit, with any compilation: median {seconds[0]:.2f}, 99th percentile "
        f"{seconds[1]:.1f}, longest {seconds[2]:.0f}.",
        flush=True,
    )
    return (0.0 if silent else good / count), missed / max(sample, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reviews", type=int, default=5000)
    parser.add_argument(
        "--sample", type=int, default=1000, help="reviews to refit from random starts"
    )
    parser.add_argument("--turned", type=int, default=40, help="reviews with random rotations")
    arguments = parser.parse_args()
    jv.enable_cache()
    good, missed = run("Hard reviews", arguments.reviews, min(arguments.sample, arguments.reviews))
    if arguments.turned:
        run("Random rotations", arguments.turned, 0, families=("clayton",), any_rotation=True)
    sys.exit(0 if good >= 0.999 and missed < 0.01 else 1)


if __name__ == "__main__":
    main()
