"""What the XLA option, the barriers and each hand-written function gain. Run it alone.

Three programs are compiled as they are, and again without each of these in turn. A ratio is the
time without over the time with, so 1.1 is a gain of a tenth. Times are CPU times.
"""

import argparse
import platform
import statistics
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
from peers import CORONARY

import jaxvine as jv
from jaxvine.estimation import programs
from jaxvine.estimation.newton import Settings
from jaxvine.fitting.single import Recipe
from jaxvine.model import special
from jaxvine.runtime import compiler
from jaxvine.runtime.devices import host

MODELS = {
    "TGLMM": {},
    "beta and Clayton": {"margin": "beta", "copula": "clayton,clayton90,clayton90"},
    "Frank, the paper's rule": {"copula": "frank", "quadrature": "legendre"},
}
#: JAX's own function for each of ours.
PLAIN = {
    "barrier": lambda x: x,
    "log1p_given_sum": lambda x, total: jnp.where(jnp.abs(x) < 0.5, jnp.log1p(x), jnp.log(total)),
    "inverse_root": jax.lax.rsqrt,
}
FOUR_STEPS = Settings(tolerance=0.0, noise=0.0, evaluations=4)
TURNS = 25


@contextmanager
def with_plain(name: str) -> Iterator[None]:
    """Every module that has imported our function of this name gets JAX's own instead."""
    ours = getattr(special, name)
    users = [one for key, one in sys.modules.items() if key.startswith("jaxvine.")]
    with ExitStack() as patches:
        for module in users:
            if vars(module).get(name) is ours:
                patches.enter_context(mock.patch.object(module, name, PLAIN[name]))
        jax.clear_caches()
        yield
    jax.clear_caches()


def cpu_seconds(work: Any) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def gains(model: dict[str, Any], only: str) -> Iterator[tuple[str, float, float]]:
    """For each thing that is left out, the ratios of the times to compile and to run."""
    problem = Recipe.of(**model).problem(jv.read_studies(CORONARY), host())
    objective = problem.objective()
    task = objective.task([problem.start], objective.levels(), FOUR_STEPS)
    objective.evaluate(problem.start, objective.levels())  # Waits for any compilation.

    def lower() -> Any:
        return jax.jit(partial(programs.optimise, problem.kernel)).lower(task)

    def run(program: Any) -> float:
        return cpu_seconds(lambda: jax.block_until_ready(program(task)))[0]

    options = compiler.CPU_OPTIONS
    compiling, usual = cpu_seconds(partial(lower().compile, options))

    def ratios(own_options: dict[str, Any]) -> tuple[float, float]:
        seconds, program = cpu_seconds(partial(lower().compile, own_options))
        return seconds / compiling, statistics.median(
            run(program) / run(usual) for _ in range(TURNS)
        )

    for name in options:
        if only in name:
            yield name, *ratios({key: value for key, value in options.items() if key != name})
    for name in PLAIN:
        if only in name:
            with with_plain(name):
                yield name, *ratios(options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the names of those to leave out")
    only = parser.parse_args().only
    print(f"Python {platform.python_version()}, JAX {jax.__version__}\n")
    print("| program | without | compiling | running |\n|---|---|---|---|")
    with jax.enable_x64():
        for title, model in MODELS.items():
            for name, compiling, running in gains(model, only):
                print(f"| {title} | {name} | {compiling:.2f} | {running:.2f} |", flush=True)
