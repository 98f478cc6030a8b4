"""The programs that speed is measured against: the SciPy baseline, a bare JAX fit, glmmTMB."""

import importlib
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jaxvine as jv

REFERENCE = Path(os.environ.get("JAXVINE_REFERENCE", Path(__file__).parents[2] / "shared"))
CORONARY = REFERENCE / "data" / "coronary.csv"


def _reference(name: str) -> Any:
    sys.dont_write_bytecode = True
    sys.path.append(str(REFERENCE / "reference"))
    return importlib.import_module(name)


def newton_floor(studies: jv.Studies) -> Any:
    """The yardstick: a bare TGLMM fit in one program, for counts of this shape."""
    return _reference("newton_floor").compiled(studies.counts)


@cache
def baseline(studies: jv.Studies, margin: str = "logit", copula: str = "normal") -> float:
    """Seconds for the published algorithm in plain SciPy, standard errors included."""
    fit = _reference("baseline").fit
    copulas = copula.split(",") if "," in copula else [copula] * 3
    began = time.perf_counter()
    fit(studies.counts, margin, copulas)
    return time.perf_counter() - began


class PeerFit(NamedTuple):
    #: The median for a warm fit.
    seconds: float
    #: By Laplace's approximation.
    loglik: float


def glmmtmb(data: Path = CORONARY, fixed_effects: str | None = None) -> PeerFit | None:
    """The TGLMM, or the shared-effect model with these terms. None without R or the package."""
    if not shutil.which("Rscript"):
        return None
    line = ["Rscript", Path(__file__).with_name("glmmtmb.R"), data]
    if fixed_effects:
        line.append(fixed_effects)
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode and "library(glmmTMB)" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(f"glmmTMB failed on {data.name}:\n{done.stderr}")
    return PeerFit(*map(float, done.stdout.split()))


def against_glmmtmb(seconds: float, peer: PeerFit | None) -> str:
    if peer is None:
        return "glmmTMB is absent: install r-cran-glmmtmb"
    return f"{peer.seconds / seconds:.1f}× glmmTMB ({1e3 * peer.seconds:.0f} ms)"
