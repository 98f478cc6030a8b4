"""A fit as JSON: the summary that commands print, and the versioned file that `Fit.save` writes.

A saved fit is the summary plus the studies and the working solution. To change what it holds,
raise `VERSION`, upgrade older files in `load`, and add a fixture beside the old ones.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.files import PathLike, write_output
from jaxvine.fitting.intervals import COLUMNS, summary_points
from jaxvine.fitting.solution import Method, Solution
from jaxvine.fitting.terms import Term
from jaxvine.kinds import Kind, choose_model
from jaxvine.kinds.joint import ALL
from jaxvine.model.cells import VARIABLES

if TYPE_CHECKING:
    from jaxvine.fitting.result import Fit

FORMAT = "jaxvine fit"
#: Version 2 adds the option `model`. A fit without one is written as 1, which older releases open.
VERSION = 2


def plain(value: Any) -> Any:
    """Nested values as strict JSON holds them: lists, Python numbers, and None for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Kind):
        value = value.to_dict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def derived(fit: Fit) -> dict[str, np.ndarray]:
    """The summary points that are not among the parameters, with their intervals."""
    solution = fit._solution
    if not getattr(solution.model, "derived", False):
        return {}
    points = summary_points(solution, fit.studies, fit.level)
    return {name: rows for name, rows in points.items() if name != ALL}


def summary(fit: Fit) -> dict[str, Any]:
    status = fit.status
    scalars = (
        "n_studies",
        "n_parameters",
        "loglik",
        "aic",
        "bic",
        "converged",
        "integration_error",
    )
    points = {
        f"{name}[{point}]": dict(zip(("estimate", "lower", "upper"), row, strict=True))
        for point, rows in derived(fit).items()
        for name, row in zip(VARIABLES, rows, strict=False)
    }
    return plain(
        {
            **{name: getattr(fit, name) for name in scalars},
            "warnings": fit.warnings,
            "options": fit.options,
            "parameters": {
                name: {**dict(zip(COLUMNS, row, strict=True)), "status": status[name]}
                for name, row in fit._rows
            },
            "copulas": {
                name: dict(zip(("copula", "tau", "parameter"), edge, strict=True))
                for name, edge in fit._solution.edges.items()
            },
            "correlation": fit._solution.correlation,
            **({"derived": points} if points else {}),
            **({"notices": fit.notices} if fit.notices else {}),
        }
    )


def save(fit: Fit, path: PathLike) -> None:
    solution = fit._solution
    state = {
        name: getattr(solution, name)
        for name in ("working", "covariance", "status", "study_loglik", "shortfall")
    }
    content = {
        "format": FORMAT,
        "version": VERSION if "model" in fit.options else 1,
        **summary(fit),
        "studies": fit.studies.to_dict(),
        "solution": plain({**state, "terms": [vars(term) for term in solution.terms]}),
    }
    write_output(path, json.dumps(content, allow_nan=False) + "\n")


def load(path: PathLike) -> tuple[Any, ...]:
    """The fields of a `Fit`."""
    try:
        saved = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f"{path} is not a whole saved fit. Write one with Fit.save or --save.")
    if saved.get("version") not in (1, VERSION):
        raise InputError(
            f"{path} has format version {saved.get('version')!r}, and this jaxvine reads up to "
            f"{VERSION}. Upgrade jaxvine."
        )
    try:
        return _fields(saved)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Fit the data again.") from error


def _fields(saved: dict[str, Any]) -> tuple[Any, ...]:
    options, state = saved["options"], saved["solution"]
    studies = Studies.from_dict(saved["studies"])
    names = ("model", "margin", "copula", "root", "prevalence", "truncated")
    model = choose_model(**{name: options[name] for name in names if name in options}).bind(studies)
    solution = Solution(
        model,
        tuple(Term(**term) for term in state["terms"]),
        Method(options["quadrature"], options["nodes"], options["penalised"]),
        np.array(state["working"], float),
        np.array(state["covariance"], float),
        tuple(state["status"]),
        np.array(state["study_loglik"], float),
        float(np.float64(saved["integration_error"])),
        float(np.float64(state["shortfall"])),
        bool(saved["converged"]),
    )
    size = len(solution.parameters)
    shapes = solution.working.shape, solution.covariance.shape, solution.study_loglik.shape
    if (
        shapes != ((size,), (size, size), (len(model.arrange(studies).labels),))
        or len(solution.status) != size
    ):
        raise ValueError("the solution does not match the model")
    rows = tuple(
        (p.name, tuple(float(np.float64(saved["parameters"][p.name][c])) for c in COLUMNS))
        for p in solution.parameters
        if p.estimated
    )
    return studies, float(options["level"]), tuple(saved["warnings"]), solution, rows
