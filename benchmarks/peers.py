"""The programs that speed is measured against: the SciPy baseline, a bare JAX fit, glmmTMB."""

import importlib
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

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


def glmmtmb(data: Path = CORONARY) -> float | None:
    """Median seconds for a warm fit of the same model, or None where R or the package is absent."""
    if not shutil.which("Rscript"):
        return None
    script = Path(__file__).with_name("glmmtmb.R")
    done = subprocess.run(["Rscript", script, data], capture_output=True, text=True)
    return None if done.returncode else float(done.stdout)
