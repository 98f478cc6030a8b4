"""The speed targets of the other kinds of review. `make bench` runs them."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

import numpy as np
from peers import CORONARY, against_glmmtmb, glmmtmb
from timing import PEAK, command, row, unit, warm

import jaxvine as jv


def _network(studies: int) -> jv.Studies:
    """Simulated, with two or three of 11 tests in each study: 200 rows for 80 studies."""
    random, model = np.random.default_rng(1), jv.SeveralTests()
    means = {f"sensitivity[{k}]": 0.7 + 0.02 * k for k in range(11)}
    whole = jv.simulate(means, model=model, n_studies=studies, seed=1)
    own = [11 * i + np.sort(random.choice(11, 2 + i % 2, False)) for i in range(studies)]
    return whole.take(np.concatenate(own))


def several(device: str) -> None:
    """Several tests, and several thresholds."""
    schuetz, feno = (CORONARY.with_name(f"{name}.csv") for name in ("schuetz_ct_mri", "feno"))
    shared, theirs = jv.SeveralTests(), unit()

    def fitting(studies: Any, model: Any, repeats: int = 5) -> float:
        studies = studies if isinstance(studies, jv.Studies) else jv.read_studies(studies)
        return warm(partial(jv.fit, studies, model=model, device=device), repeats)

    ours = fitting(schuetz, shared, 9)
    ratio = against_glmmtmb(ours, glmmtmb(schuetz, "side:test"))
    row("Schuetz, shared effects, warm", f"{1e3 * ours:.0f} ms", ratio, "≥ 5×")
    for work, studies, model, target in (
        (
            "arthritis, one factor",
            CORONARY.with_name("arthritis.csv"),
            jv.SeveralTests(dependence="factor"),
            "≤ 0.25",
        ),
        ("FeNO, thresholds", feno, jv.Thresholds("threshold_ppb"), "≤ 0.25"),
        ("200 rows of 11 tests", _network(80), shared, "≤ 1"),
        ("1,000 rows of 11 tests", _network(400), shared, "linear"),
    ):
        ours = fitting(studies, model, 3)
        row(f"{work}, warm", f"{ours:.2f} s", f"{ours / theirs:.2f} units", target)
    for name, flags in (
        ("--tests", [schuetz, "--tests", "test"]),
        ("--thresholds", [feno, "--thresholds", "threshold_ppb"]),
    ):
        with tempfile.TemporaryDirectory() as cache:
            run = command(cache, "fit", *flags, "--device", device)
        measured = f"{run.seconds:.1f} s, peak {run.gigabytes:.2f} GB"
        row(
            f"`jaxvine fit {name}`, nothing cached",
            measured,
            f"{run.seconds / theirs:.2f} units",
            "≤ 3",
        )


_OWN_EFFECTS = {
    f"{side}[{test}]": "setting" for side in ("sensitivity", "specificity") for test in "AB"
}
#: Each model's data, its options, and its fixed effects in glmmTMB.
REGRESSIONS = {
    "two tests, one effect of setting": (
        "tests_by_setting_simulated",
        {"model": "several-tests", "covariates": "setting"},
        "side:test + side:setting",
    ),
    "two tests, an effect of setting for each": (
        "tests_by_setting_simulated",
        {"model": "several-tests", "covariates": _OWN_EFFECTS},
        "side:test + side:test:setting",
    ),
    "clustered rows": ("clusters_simulated", {"model": "clustered"}, "side"),
    "clustered rows, a slope on age": (
        "clusters_simulated",
        {"model": "clustered", "covariates": "age"},
        "side + side:age",
    ),
}
#: Laplace's approximation is about a quarter below these models' log-likelihoods.
_LAPLACE_ERROR = 0.5


def regression(device: str) -> None:
    """Covariates with several tests, and clustered rows."""
    for work, (name, options, fixed_effects) in REGRESSIONS.items():
        file = CORONARY.with_name(f"{name}.csv")
        fit = partial(jv.fit, jv.read_studies(file), device=device, **options)
        ours, peer = warm(fit, 9), glmmtmb(file, fixed_effects)
        if peer and not abs(fit().loglik - peer.loglik) < _LAPLACE_ERROR:
            raise RuntimeError(f"glmmTMB fitted another model than ours for {work}.")
        row(f"{work}, warm", f"{1e3 * ours:.0f} ms", against_glmmtmb(ours, peer), "≥ 3×")


FURTHER = {
    "joint, truncated": ("MK2016", {"model": "joint-non-evaluable", "truncated": True}, 0.5),
    "hybrid": (
        "hybrid_simulated",
        {"model": {"kind": "hybrid", "case_control": {"design": "case-control"}}},
        0.1,
    ),
    "no gold standard": ("pap", {"model": "imperfect-reference"}, 0.5),
    "paired": ("down", {"model": "paired-tests"}, 7),
}
#: The rotations suit the signs of the normal fits' taus.
CLAYTONS = (
    "clayton180,clayton90,clayton180",
    "clayton90,clayton90,clayton",
    "clayton180,clayton270",
    "clayton90,clayton,clayton,clayton,clayton",
)
TWO_FITS = f"""{PEAK}
import json, time, jaxvine as jv
studies, times = jv.read_studies(sys.argv[1]), []
for _ in range(2):
    began = time.perf_counter()
    assert jv.fit(studies, **json.loads(sys.argv[2])).converged
    times.append(time.perf_counter() - began)
print(*times, peak())
"""


def further(device: str, clayton: bool = False) -> None:
    """Each in a new process with nothing cached: a first fit, and then a warm one."""
    theirs = unit()
    for (work, (name, options, target)), copula in zip(FURTHER.items(), CLAYTONS, strict=True):
        options = (
            options | {"device": device} | ({"margin": "beta", "copula": copula} if clayton else {})
        )
        line = [
            sys.executable,
            "-c",
            TWO_FITS,
            CORONARY.with_name(f"{name}.csv"),
            json.dumps(options),
        ]
        done = subprocess.run(
            line,
            env=os.environ | {"JAXVINE_CACHE": "off"},
            capture_output=True,
            text=True,
            check=True,
        )
        first, ours, gigabytes = map(float, done.stdout.split())
        row(
            f"{work}, beta and Clayton" if clayton else work,
            f"{ours:.2f} s warm, {first:.0f} s first, peak {gigabytes:.2f} GB",
            f"{ours / theirs:.2f} units; a first adds {(first - ours) / theirs:.1f}",
            "" if clayton else f"≤ {target}; ≤ 4; < 2 GB",
        )


def further_clayton(device: str) -> None:
    further(device, True)
