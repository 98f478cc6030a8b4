"""`make stress`: fit thousands of hard, simulated reviews, and count what goes wrong."""

import argparse
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from hard_reviews import KINDS, hard_review, hard_review_of

import jaxvine as jv
from jaxvine.estimation import convergence, multistart, search, starts
from jaxvine.estimation.objective import ONE_CORE, Objective, Program
from jaxvine.fitting.problem import Problem
from jaxvine.fitting.result import solution_of
from jaxvine.fitting.single import Recipe, solution_at
from jaxvine.kinds.enrolment import COHORT
from jaxvine.progress import progress_bar
from jaxvine.runtime.devices import cores, find_devices

RANDOM_STARTS = 20
MISS = 0.01


def sound(fit: jv.Fit) -> bool:
    """Converged, with each mean inside a finite interval within its range."""
    rows, solution = fit.to_dict()["parameters"], solution_of(fit)
    means = [(p.limits, rows[p.name]) for p in solution.parameters[: solution.model.size]]
    ends = np.array([[a, r["lower"], r["estimate"], r["upper"], b] for (a, b), r in means], float)
    return fit.converged and bool((np.diff(ends) >= 0).all())


def remembering(program: Program) -> Program:
    """A search without one stage mostly repeats the whole one's calls."""
    known: dict[bytes, Any] = {}

    def call(task: Any) -> Any:
        count = task.review.studies
        rows = task.review.counts[:count], task.review.levels[:count]
        key = b"".join(x.tobytes() for x in jax.tree.leaves((rows, task[1:])))
        if key not in known:
            results, by_study = program(task)
            known[key] = results, by_study[:count].copy()
        return known[key]

    return call


def best_of_random_starts(
    problem: Problem, objective: Objective, found: np.ndarray, best: float, seed: int
) -> float:
    """The highest maximum, from starts that the search has no say in, and from the one `found`.

    That one has the value `best`. Each start is optimised on the first rule. Unless it has come out
    where another did, or more than 2 below the best, it is optimised again on a refined rule, and
    is taken to convergence if it might then be higher.
    """
    random, space = np.random.default_rng([1, seed]), objective.space
    points = [starts.at_random(space, problem.start, random) for _ in range(RANDOM_STARTS)]
    results = multistart.optimise_each(objective, points, objective.levels())
    candidates = sorted(map(multistart.Candidate.of, results), key=lambda one: -one.value)
    seen = [space.zero_idle_taus(found)]
    for point, rough_value in candidates:
        point = space.zero_idle_taus(point)
        if space.distance(point, seen) <= 0.1 or rough_value <= min(candidates[0].value, best) - 2:
            continue
        seen.append(point)
        rule = objective.refine(point, objective.levels(), 0.02)
        if rule.values.sum() + rule.error <= best - 1:
            continue
        rule = objective.refine(point, rule.levels, 2e-3)
        local, _ = convergence.optimise_on_refined(objective, point, rule, 2e-3, 1.0)
        if local.value + rule.correction[:, 0, 0].sum() + rule.error > best + MISS / 2:
            maximum = convergence.converge_adaptive(objective, local.point, rule.levels)
            if maximum.converged:
                best = max(best, maximum.value)
    return best


def trial(seed: int, sampled: bool, **design: Any) -> dict[str, Any]:
    studies, options = hard_review(seed, **design)
    # Every simulated study is a cohort, even one that lacks a group.
    began, recipe = time.perf_counter(), Recipe.of(enrolled=COHORT, **options)
    problem = recipe.problem(studies, find_devices()[0])
    objective = problem.objective()
    objective = replace(objective, adaptive=remembering(objective.adaptive), cores=ONE_CORE)
    best, passed_over = search.maximise(objective, problem.start)
    fit = recipe.present(studies, solution_at(problem, best, passed_over), problem.device)
    row = {"seed": seed, "seconds": time.perf_counter() - began, "sound": sound(fit)}
    row["warnings"], row["limited"] = fit.warnings, set(fit.status.values()) != {"estimated"}
    row["codes"] = {finding.code for finding in fit.findings}
    if sampled:
        row["gap"] = (
            best_of_random_starts(problem, objective, best.point, best.value, seed) - best.value
        )
        for stage in multistart.STAGES:
            others = [other for other in multistart.STAGES if other is not stage]
            without = search.maximise(objective, problem.start, stages=others)[0]
            row[stage.__name__] = best.value - without.value
    return row


def run(title: str, first: int, count: int, sample: int, **design: Any) -> tuple[float, float]:
    """Print the figures. Returns the share of sound fits, and of missed maxima in the sample."""
    rows = []
    # The sample is the last seeds. They run first, so that a miss shows early.
    seeds = range(first, first + count)[::-1]
    with progress_bar(title, count, True) as advance, ThreadPoolExecutor(cores()) as pool:
        # In any order, so that one slow review leaves no core idle.
        trials = [pool.submit(trial, seed, seed in seeds[:sample], **design) for seed in seeds]
        for row in (done.result() for done in as_completed(trials)):
            rows.append(row)
            advance(1)
            if not row["sound"] or row.get("gap", 0) > MISS:
                print(
                    f"  seed {row['seed']}: gap {row.get('gap')}", *row["warnings"][:1], flush=True
                )
    good, missed = sum(row["sound"] for row in rows), sum(r.get("gap", 0) > MISS for r in rows)
    silent = sum(not (row["sound"] or row["warnings"]) for row in rows)
    unsettled = sum("unsettled-integral" in row["codes"] for row in rows)
    local = sum("local-maximum" in row["codes"] for row in rows)
    seconds = np.percentile([row["seconds"] for row in rows], [50, 99, 100])
    misses = (
        f"  {missed} of {sample:,} ended over {MISS} below the best of {RANDOM_STARTS} starts.\n"
    )
    for name in (stage.__name__ for stage in multistart.STAGES):
        losses = np.array([row[name] for row in rows if name in row])
        lower, much = (losses > MISS).sum(), (losses > 0.1).sum()
        misses += f"  Without {name}, {lower} end over {MISS} lower, and {much} over 0.1.\n"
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


def run_kind(kind: str, count: int) -> tuple[float, list[float]]:
    """Print the figures for another kind of review.

    Returns the share that were answered, and how far above each fit its random starts ended. Only
    fits with normal copulas get those starts, since the others would take hours.
    """
    gaps = {}

    def attempt(seed: int) -> tuple[int, jv.Fit | jv.FailedFit, float]:
        studies, options = hard_review_of(kind, seed)
        began = time.perf_counter()
        (fit,) = jv.fit_many([studies], progress=False, **options)
        seconds = time.perf_counter() - began
        if fit.converged and "copula" not in options:
            gaps[seed] = jv.fit(studies, restarts=RANDOM_STARTS, **options).loglik - fit.loglik
        return seed, fit, seconds

    with ThreadPoolExecutor(cores()) as pool:
        rows = list(pool.map(attempt, range(count)))
    missed = [seed for seed in sorted(gaps) if gaps[seed] > MISS]
    for seed in missed:
        print(f"  seed {seed}: gap {gaps[seed]:.3f}")
    failed = [(seed, fit) for seed, fit, _ in rows if not (fit.converged and sound(fit))]
    for seed, fit in failed:
        print(f"  seed {seed}:", *fit.warnings[:1])
    silent = sum(not fit.warnings for _, fit in failed)
    unsettled = sum(one.code == "unsettled-integral" for _, fit, _ in rows for one in fit.findings)
    median, longest = np.percentile([seconds for *_, seconds in rows], [50, 100])
    print(
        f"{kind}: {count - len(failed)} of {count} answered; {silent} of the others gave "
        f"no reason; {unsettled} warn of their integration error. {len(missed)} of {len(gaps)} "
        f"ended over {MISS} below the best of {RANDOM_STARTS} starts. Seconds: median "
        f"{median:.1f}, longest {longest:.0f}.",
        flush=True,
    )
    return (0.0 if silent else 1 - len(failed) / count), list(gaps.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reviews", type=int, default=5000)
    parser.add_argument(
        "--sample", type=int, default=1000, help="reviews to refit from random starts"
    )
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--turned", type=int, default=40, help="reviews with random rotations")
    parser.add_argument("--others", type=int, default=100, help="reviews of each other kind")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    arguments, good, missed = parser.parse_args(), 1.0, 0.0
    # A paired fit takes ten times as long as the others.
    counts = {
        kind: round(arguments.others * (0.4 if kind == "paired" else 1)) for kind in arguments.kinds
    }
    others = [run_kind(kind, count) for kind, count in counts.items() if count]
    answered = min((share for share, _ in others), default=1)
    gaps = [gap for _, own in others for gap in own]
    others_missed = sum(gap > MISS for gap in gaps) / max(len(gaps), 1)
    if arguments.reviews:
        sample = min(arguments.sample, arguments.reviews)
        good, missed = run("Hard reviews", arguments.first, arguments.reviews, sample)
    if arguments.turned:
        run("Random rotations", 0, arguments.turned, 0, families=("clayton",), any_rotation=True)
    sys.exit(0 if good >= 0.999 and max(missed, others_missed) < 0.01 and answered >= 0.99 else 1)


if __name__ == "__main__":
    main()
