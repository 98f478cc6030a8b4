"""Compile the models that many tests share, once, so that parallel workers do not each do it."""

import sys

import jaxvine as jv
from jaxvine.fitting.single import Recipe
from jaxvine.runtime.devices import find_devices

QUICK = [{}, {"prevalence": False}, {"copula": "frank"}, {"copula": "clayton"}]
SLOW = [
    {"margin": margin, "copula": copula, "quadrature": "legendre"}
    for margin in ("beta", "logit")
    for copula in ("clayton", "frank", "normal")
]

if __name__ == "__main__":
    options = SLOW if sys.argv[1:] == ["slow"] else QUICK
    problems = [Recipe.of(**one).problem(jv.example(), find_devices()[0]) for one in options]
    for problem, surface in [(problem, problem.surface()) for problem in problems]:
        surface.measure(problem.start, surface.levels())
        surface.integrate(problem.start, surface.levels())
