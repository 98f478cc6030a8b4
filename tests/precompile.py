"""Compile the models that many tests share, once, so that parallel workers do not each do it."""

import jaxvine as jv
from jaxvine.fitting.single import Recipe
from jaxvine.runtime.devices import find_devices

if __name__ == "__main__":
    jv.enable_cache()
    options = [{"prevalence": False}] + [
        {"margin": margin, "copula": copula, "quadrature": quadrature}
        for quadrature in ("adaptive", "legendre")
        for margin in ("beta", "logit")
        for copula in ("clayton", "frank", "normal")
    ]
    problems = [Recipe.of(**one).problem(jv.example(), find_devices()[0]) for one in options]
    for problem in problems:
        for program in (problem._climb, problem._curvature, problem._refine):
            program.result()
