"""Each optimiser on the eight coronary fits: where it ends, its evaluations, and its warm time.

Evaluations are of the whole review, over the whole fit with its search. Those with a Hessian are
Newton's own steps, and for any optimiser the refinement of the rule and the checks of its ends.
"""

import argparse
from collections import Counter
from concurrent.futures import wait
from dataclasses import replace
from functools import partial
from itertools import product
from threading import Lock

from peers import CORONARY
from speed import EIGHT
from timing import warm

import jaxvine as jv
from jaxvine.estimation.optimisers import NAMES
from jaxvine.estimation.programs import results_in
from jaxvine.estimation.search import maximise
from jaxvine.fitting.single import Recipe, solution_at
from jaxvine.runtime import compiler
from jaxvine.runtime.devices import find_devices


def counted_fit(studies, **options):
    """A fit's solution, and its evaluations with a gradient alone and with a Hessian."""
    recipe = Recipe.of(**options)
    problem = recipe.problem(studies, find_devices()[0])
    objective, counts, lock = problem.objective(recipe.optimiser), Counter(), Lock()

    def counting(program, what):
        def run(task):
            found = program(task)
            results = [found] if what == "gradient" else results_in(found[0], len(problem.start))
            with lock:
                counts[what] += int(sum(result.evaluations for result in results))
            return found

        return program and run

    objective = replace(
        objective,
        adaptive=counting(objective.adaptive, "hessian"),
        legendre=counting(objective.legendre, "hessian"),
        by_gradients=counting(objective.by_gradients, "gradient"),
    )
    solution = solution_at(problem, *maximise(objective, problem.start))
    return solution, counts["gradient"], counts["hessian"]


def compile_all(studies, rules, models, names):
    """Side by side, and before anything is timed."""
    for rule, number, name in product(rules, models, names):
        recipe = Recipe.of(**EIGHT[number], quadrature=rule, optimizer=name)
        recipe.problem(studies, find_devices()[0]).objective(recipe.optimiser)
    wait(compiler._programs.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rules", nargs="+", default=["adaptive", "legendre"])
    parser.add_argument("--optimizers", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--models", nargs="+", type=int, default=range(8), help="from 0 to 7")
    parser.add_argument("--repeats", type=int, default=3, help="timed fits; 0 only counts")
    arguments = parser.parse_args()
    studies = jv.read_studies(CORONARY)
    compile_all(studies, arguments.rules, arguments.models, arguments.optimizers)
    print("| rule | model | optimiser | log-likelihood | converged | gradients | Hessians | ms |")
    print("|---|---|---|---|---|---|---|---|")
    for rule in arguments.rules:
        for model in (EIGHT[number] for number in arguments.models):
            for name in arguments.optimizers:
                options = {**model, "quadrature": rule, "optimizer": name}
                solution, gradients, hessians = counted_fit(studies, **options)
                time = ""
                if arguments.repeats:
                    time = (
                        f"{1e3 * warm(partial(jv.fit, studies, **options), arguments.repeats):.0f}"
                    )
                cells = rule, "; ".join(model.values()), name, f"{solution.loglik:.4f}"
                cells += solution.converged, gradients, hessians, time
                print("|", " | ".join(map(str, cells)), "|", flush=True)
