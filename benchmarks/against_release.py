"""`make bench-release`: each kind's warm fit, here and in a release, in turn. Run it alone.

Each version has a process of its own, which stays warm. They take turns fit by fit, so that a slow
spell of the machine falls on both.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from peers import CORONARY
from speed_kinds import FURTHER
from timing import row

ROOT = Path(__file__).resolve().parent.parent
LAST_RELEASE = "22b7d5d"
#: No fit may take more than this many times as long as in the release.
MOST = 1.1
#: Each fit is repeated until it has had this many turns, and this many seconds in all.
TURNS, SECONDS = 5, 4.0

_TESTS = {"kind": "several-tests"}
#: Each fit's data and options.
FITS: dict[str, tuple[str, dict[str, Any]]] = {
    "TGLMM": ("coronary", {}),
    "TGLMM, the paper's rule": ("coronary", {"quadrature": "legendre"}),
    "TGLMM, 59 studies": ("pap", {}),
    "beta and Clayton": ("coronary", {"margin": "beta", "copula": "clayton,clayton90,clayton90"}),
    "bivariate": ("anticcp", {"prevalence": False}),
    "bivariate, a covariate": ("anticcp", {"prevalence": False, "covariates": "generation"}),
    "shared effects": ("schuetz_ct_mri", {"model": _TESTS}),
    "separate tests": ("schuetz_ct_mri", {"model": _TESTS | {"dependence": "separate"}}),
    "one factor": ("arthritis", {"model": _TESTS | {"dependence": "factor"}}),
    "two tests in a vine": ("arthritis", {"model": _TESTS | {"dependence": "vine"}}),
    "thresholds": ("feno", {"model": {"kind": "thresholds", "column": "threshold_ppb"}}),
    **{work: (data, options) for work, (data, options, _) in FURTHER.items()},
}
#: It answers each line of a file and options with a fit's seconds and its log-likelihood.
WORKER = """
import functools, json, sys, time
import jaxvine as jv
assert jv.__file__.startswith(sys.argv[1]), jv.__file__
read = functools.cache(jv.read_studies)
for line in sys.stdin:
    file, options = json.loads(line)
    studies = read(file)
    began = time.perf_counter()
    fit = jv.fit(studies, **options)
    print(time.perf_counter() - began, fit.loglik, flush=True)
"""


def start_worker(source: Path) -> subprocess.Popen[str]:
    """A process that imports jaxvine from this folder."""
    return subprocess.Popen(
        [sys.executable, "-c", WORKER, str(source)],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def timed_fit(worker: Any, data: str, options: dict[str, Any]) -> tuple[float, float]:
    """The seconds and the log-likelihood."""
    request = [str(CORONARY.with_name(f"{data}.csv").resolve()), options]
    print(json.dumps(request), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        sys.exit(f"The fit of {data} failed.")
    seconds, loglik = map(float, answer.split())
    return seconds, loglik


def ratio_in_turn(work: str, workers: tuple[Any, Any]) -> float:
    """Print a row. Returns the median, over the turns, of our time over the release's."""
    ours, theirs = (timed_fit(worker, *FITS[work])[1] for worker in workers)  # These compile.
    turns: list[list[float]] = []
    while len(turns) < TURNS or sum(map(sum, turns)) < SECONDS:
        turns.append([timed_fit(worker, *FITS[work])[0] for worker in workers])
    here, released = (1e3 * statistics.median(times) for times in zip(*turns, strict=True))
    ratio = statistics.median(one / other for one, other in turns)
    measured = f"{here:.1f} ms against {released:.1f}; log-likelihood {ours - theirs:+.3f}"
    row(work, measured, f"{ratio:.2f}", f"≤ {MOST}")
    return ratio


def unpack(commit: str, folder: Path) -> None:
    line = ["git", "archive", commit, "jaxvine"]
    archive = subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=LAST_RELEASE, help="a commit, or a checkout's folder")
    parser.add_argument("--only", default="", help="a word of the fits' names")
    arguments = parser.parse_args()
    if not CORONARY.exists():
        parser.error(f"{CORONARY} is missing. Set JAXVINE_REFERENCE to the reference folder.")
    if not (chosen := [work for work in FITS if arguments.only in work]):
        parser.error(f"No fit has {arguments.only!r} in its name: {'; '.join(FITS)}.")
    with tempfile.TemporaryDirectory() as folder:
        release = Path(arguments.release)
        if not release.is_dir():
            release = Path(folder)
            unpack(arguments.release, release)
        row("warm fit", "measured", "ratio to the release", "target")
        row(*["---"] * 4)
        with start_worker(ROOT) as ours, start_worker(release.resolve()) as theirs:
            slower = [work for work in chosen if ratio_in_turn(work, (ours, theirs)) > MOST]
    sys.exit(f"Slower than the release: {'; '.join(slower)}." if slower else 0)


if __name__ == "__main__":
    main()
