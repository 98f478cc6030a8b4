"""The work that `make bench` times. It uses only names that the releases have too.

`versions.py` runs this file, with the folder of the jaxvine to use. With further arguments, it is
the `jaxvine` command. Without, it answers each line of its input, which names one of the `JOBS`.
"""

import json
import re
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import jaxvine as jv

#: A job's seconds, and a number that it computed, which should be alike in both versions.
Timed = tuple[float, float]


def peak_gigabytes() -> float:
    if sys.platform == "linux":  # There, getrusage starts from the parent process's figure.
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - began, result


@cache
def studies_in(file: str) -> jv.Studies:
    return jv.read_studies(file)


@cache
def simulated_reviews(count: int) -> list[jv.Studies]:
    return [jv.simulate(non_evaluable=(0.1, 0.2), seed=seed) for seed in range(count)]


@cache
def fitted_network(tests: int, studies: int, device: str) -> jv.Fit:
    """Simulated, with two or three of the tests in each study."""
    random, model = np.random.default_rng(1), jv.SeveralTests()
    means = {f"sensitivity[{k}]": 0.7 + 0.2 * k / tests for k in range(tests)}
    whole = jv.simulate(means, model=model, n_studies=studies, seed=1)
    own = [tests * i + np.sort(random.choice(tests, 2 + i % 2, False)) for i in range(studies)]
    return jv.fit(whole.take(np.concatenate(own)), model=model, device=device)


def fit(file: str, **options: Any) -> Timed:
    seconds, found = timed(jv.fit, studies_in(file), **options)
    return seconds, found.loglik


def fit_many(reviews: int, **options: Any) -> Timed:
    seconds, fits = timed(jv.fit_many, simulated_reviews(reviews), progress=False, **options)
    return seconds, float(np.mean([one.loglik for one in fits]))


def paper_study(replicates: int, device: str) -> Timed:
    """With the start of its processes, and the writing of its tables."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"replicates": replicates, "device": device, "progress": False}
        seconds, table = timed(jv.run_study, "paper", f"{folder}/study", **options)
    return seconds, float(table["bias"].abs().mean())


def compare_tests(tests: int, studies: int, device: str) -> Timed:
    seconds, found = timed(jv.compare_tests, fitted_network(tests, studies, device))
    return seconds, float(found.evidence["indirect"].abs().mean())


def large_review(studies: int, device: str) -> tuple[float, float]:
    """The seconds of a TGLMM fit, and the process's peak of memory so far."""
    review = jv.simulate(n_studies=studies, seed=1)
    # The first fit of each capacity compiles.
    jv.fit(review.take(range(min(studies, 600))), device=device)
    seconds, found = timed(jv.fit, review, device=device)
    assert found.converged
    return seconds, peak_gigabytes()


JOBS = {job.__name__: job for job in (fit, fit_many, paper_study, compare_tests, large_review)}

if __name__ == "__main__":
    source = sys.argv.pop(1)
    assert Path(jv.__file__).parent.parent == Path(source), f"This is {jv.__file__}."
    if sys.argv[1:]:
        from jaxvine.cli import main

        try:
            main()
        finally:
            print(peak_gigabytes(), file=sys.stderr)
    for line in sys.stdin:
        name, arguments = json.loads(line)
        print(json.dumps(JOBS[name](**arguments)), flush=True)
