"""`make bench`: every speed target, as a ratio measured in this run. Run nothing beside it."""

import argparse
import json
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import jax
from peers import CORONARY, against_glmmtmb, baseline, glmmtmb, newton_floor
from speed_kinds import further, further_clayton, regression, several
from timing import PEAK, command, row, seconds, unit, warm

import jaxvine as jv
from jaxvine.runtime.devices import cores, find_devices

COPULAS = ("normal", "clayton,clayton90,clayton90", "clayton,clayton270,clayton270", "frank")
EIGHT = [{"margin": margin, "copula": copula} for margin in ("logit", "beta") for copula in COPULAS]
TRUE_MODEL = {"margin": "beta", "copula": "clayton90,clayton,clayton90"}
DESIGN = {"copula": TRUE_MODEL["copula"]}
SCALE = f"""{PEAK}
import time, jaxvine as jv
for count in (300, 3000, 10000):
    studies = jv.simulate(n_studies=count, seed=1)
    # The first fit of each capacity compiles.
    jv.fit(studies.take(range(min(count, 600))), device=sys.argv[1])
    began = time.perf_counter()
    assert jv.fit(studies, device=sys.argv[1]).converged
    print(count, time.perf_counter() - began, peak())
"""


def single(device: str) -> None:
    studies = jv.read_studies(CORONARY)
    targets = {"legendre": 120, "adaptive": 50}
    # Model by model, so that a slow spell of the machine falls on both sides of a ratio.
    times = [
        [baseline(studies, **model)]
        + [warm(partial(jv.fit, studies, quadrature=r, device=device, **model)) for r in targets]
        for model in EIGHT
    ]
    theirs, *means = map(statistics.geometric_mean, zip(*times, strict=True))
    row("baseline, the eight coronary fits", f"{theirs:.2f} s a fit")
    for (rule, target), ours in zip(targets.items(), means, strict=True):
        row(
            f"the eight, warm, `{rule}`",
            f"{1e3 * ours:.0f} ms a fit",
            f"{theirs / ours:.0f}× baseline",
            f"≥ {target}×",
        )
    ours = warm(partial(jv.fit, studies, device=device), 15)
    ratio = against_glmmtmb(ours, glmmtmb())
    row("TGLMM on coronary, warm, `adaptive`", f"{1e3 * ours:.0f} ms", ratio, "≥ 3×")


def batch(device: str) -> None:
    for name, model in (("TGLMM", {}), ("beta and Clayton", TRUE_MODEL)):
        reviews = [
            jv.simulate(non_evaluable=(0.1, 0.2), seed=seed, **model) for seed in range(1000)
        ]
        theirs = statistics.mean(
            baseline(review, **model) for review in reviews[: 1 if model else 4]
        )
        for rule in ("legendre", "adaptive"):
            chosen = reviews[: 100 if model or rule == "adaptive" else None]
            fit_many = partial(jv.fit_many, quadrature=rule, device=device, progress=False, **model)
            fit_many(chosen[:4])
            ours = seconds(partial(fit_many, chosen)) / len(chosen)
            target = "≥ 450×" if rule == "legendre" and not model else ""
            row(
                f"`fit_many`, {len(chosen):,} reviews, {name}, `{rule}`",
                f"{1e3 * ours:.1f} ms a fit",
                f"{theirs / ours:.0f}× baseline",
                target,
            )


def floor(device: str) -> None:
    """CPU time, since a fit may use other threads."""
    reviews = [jv.simulate(non_evaluable=(0.1, 0.2), seed=s, **DESIGN) for s in range(100)]
    yardstick = newton_floor(reviews[0])
    works = (lambda one: yardstick(one.counts), partial(jv.fit, device=device))
    spent = [0.0, 0.0]
    for i, work in enumerate(works * 4):
        began = time.process_time()
        for review in reviews:
            work(review)
        spent[i % 2] += (time.process_time() - began) * (i > 1) / 3 / len(reviews)
    theirs, ours = spent
    ratio = f"{ours / theirs:.1f}× the Newton yardstick ({1e3 * theirs:.1f} ms)"
    row("TGLMM on the paper's design, warm, CPU time", f"{1e3 * ours:.1f} ms", ratio, "≤ 2.5×")


def twice(work: str, targets: tuple[Any, Any], *arguments: Any) -> None:
    """A whole command with nothing cached, and again, between two timings of the unit."""
    before = unit()
    with tempfile.TemporaryDirectory() as cache:
        runs = [command(cache, *arguments) for _ in targets]
    theirs = (before + unit()) / 2
    for state, run, target in zip(("nothing cached", "run again"), runs, targets, strict=True):
        measured = f"{run.seconds:.1f} s, peak {run.gigabytes:.2f} GB"
        row(
            f"{work}, {state}",
            measured,
            f"{run.seconds / theirs:.2f} units",
            f"≤ {target}" if target else "",
        )


def process(device: str) -> None:
    for name, model, target in (("TGLMM", EIGHT[0], 1.5), ("beta and Clayton", EIGHT[5], 3)):
        flags = [f"--{option}={value}" for option, value in model.items()]
        twice(f"`jaxvine fit`, {name}", (target, None), "fit", CORONARY, "--device", device, *flags)


def scale(device: str) -> None:
    done = subprocess.run(
        [sys.executable, "-c", SCALE, device], capture_output=True, text=True, check=True
    )
    for count, time_taken, gigabytes in (
        map(float, line.split()) for line in done.stdout.splitlines()
    ):
        row(
            f"TGLMM, {count:,.0f} studies",
            f"{time_taken:.2f} s, peak {gigabytes:.2f} GB",
            f"{1e3 * time_taken / count:.2f} ms a study",
            "linear; < 2 GB",
        )


def study(device: str) -> None:
    theirs = statistics.mean(baseline(jv.read_studies(CORONARY), **model) for model in EIGHT)
    with tempfile.TemporaryDirectory() as folder:
        run = partial(jv.run_study, "paper", device=device, progress=False)
        run(f"{folder}/warm", replicates=1)
        # A fiftieth of it, with the start of its processes and the writing of its tables.
        rate = 200 * 48 / seconds(partial(run, f"{folder}/timed", replicates=200))
    measured = f"{rate:.0f} fits a second; {480_000 / rate / 3600:.1f} h for all"
    row("the paper's simulation study", measured, f"{rate * theirs:.0f}× baseline", "≤ 2 h")


def bayes(device: str) -> None:
    theirs = unit()
    with tempfile.TemporaryDirectory() as cache:
        ours, _, out = command(cache, "fit", CORONARY, "--bayes", "--json", "--device", device)
    effective = min(
        values["ess_bulk"] for values in list(json.loads(out)["parameters"].values())[:3]
    )
    measured = f"{ours:.0f} s; {effective:,.0f} effective draws or more of each mean"
    row(
        "`jaxvine fit --bayes`, nothing cached",
        measured,
        f"{ours / theirs:.1f} units",
        "≤ 15, for 400",
    )


def report(device: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        arguments = "report", CORONARY, "-o", f"{folder}/a.html", "--device", device
        twice("`jaxvine report`", ("14; < 1.2 GB", 3), *arguments)


def main() -> None:
    default = process, report, floor, single, batch, scale, study, bayes
    kinds = several, regression, further, further_clayton
    parts = {part.__name__: part for part in (*default, *kinds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="such as cpu, gpu or gpu:1")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    if not CORONARY.exists():
        parser.error(f"{CORONARY} is missing. Set JAXVINE_REFERENCE to the reference folder.")
    kind = find_devices(arguments.device)[0].device_kind
    print(
        f"{kind}, {cores()} cores, {platform.machine()}, "
        f"Python {platform.python_version()}, JAX {jax.__version__}\n"
    )
    row("work", "measured", "ratio", "target")
    row(*["---"] * 4)
    for name in arguments.only:
        parts[name](arguments.device)


if __name__ == "__main__":
    main()
