"""How the benchmarks time work, and print it."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from peers import CORONARY, baseline

import jaxvine as jv

PEAK = """
import re, resource, sys
def peak():
    if sys.platform == "linux":  # There, getrusage starts from the parent process's figure.
        return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
"""
COMMAND = f"""{PEAK}
from jaxvine.cli import main
try:
    main()
finally:
    print(peak(), file=sys.stderr)
"""


def row(work: str, measured: str, ratio: str = "", target: str = "") -> None:
    print(f"| {work} | {measured} | {ratio} | {target} |", flush=True)


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def warm(work: Callable[[], Any], repeats: int = 5) -> float:
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def command(cache: str, *arguments: Any) -> Run:
    """A whole process, with this compilation cache."""
    line = [sys.executable, "-c", COMMAND, *map(str, arguments)]
    # An installed package has its bytecode, whatever this shell says.
    settings = {"JAXVINE_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    done = subprocess.run(
        line, env=os.environ | settings, capture_output=True, text=True, check=True
    )
    return Run(time.perf_counter() - began, float(done.stderr.split()[-1]), done.stdout)


def unit() -> float:
    """The baseline's time for the coronary TGLMM, taken afresh."""
    return baseline.__wrapped__(jv.read_studies(CORONARY))
