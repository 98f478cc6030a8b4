"""Compile the models that many tests share, once, so that parallel workers do not each do it."""

import sys

import jaxvine as jv
from jaxvine.fitting.single import Recipe
from jaxvine.runtime.devices import find_devices

QUICK = [
    {},
    {"prevalence": False},
    {"copula": "frank"},
    {"copula": "clayton"},
    {"model": "joint-non-evaluable"},
]
SLOW = [
    {"margin": margin, "copula": copula, "quadrature": "legendre"}
    for margin in ("beta", "logit")
    for copula in ("clayton", "frank", "normal")
]
SLOW += [
    {"model": name}
    for name in ("several-tests", "thresholds", "paired-tests", "imperfect-reference")
]

if __name__ == "__main__":
    options = SLOW if sys.argv[1:] == ["slow"] else QUICK
    reviews = [
        jv.simulate(model=o["model"], seed=0) if "model" in o else jv.example() for o in options
    ]
    problems = [
        Recipe.of(**o).problem(r, find_devices()[0]) for o, r in zip(options, reviews, strict=True)
    ]
    for problem, objective in [(problem, problem.objective()) for problem in problems]:
        objective.evaluate(problem.start, objective.levels())
        objective.integrate(problem.start, objective.levels())
