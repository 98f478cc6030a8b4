"""The real data that the benchmarks use, and the outside peer, glmmTMB."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

REFERENCE = Path(os.environ.get("JAXVINE_REFERENCE", Path(__file__).parents[2] / "shared"))
CORONARY = REFERENCE / "data" / "coronary.csv"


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
