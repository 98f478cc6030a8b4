"""A fit as JSON: the values that commands print, and the versioned file that `Fit.save` writes.

A saved fit is those values plus the studies and the working solution. To change what it holds,
raise `VERSION`, upgrade older files in `load`, and add a fixture beside the old ones.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.files import PathLike, write_output
from jaxvine.findings import Finding
from jaxvine.fitting.intervals import COLUMNS
from jaxvine.fitting.record import Record
from jaxvine.fitting.ridges import Ridge
from jaxvine.fitting.sandwich import Scores
from jaxvine.fitting.solution import Method, Solution
from jaxvine.fitting.summaries import Summaries, measure_name
from jaxvine.kinds import Kind, KindModel, choose_model
from jaxvine.kinds.covariates import with_held, with_separate_variances
from jaxvine.kinds.enrolment import COHORT
from jaxvine.kinds.predictors import Term
from jaxvine.model.cells import SIDES, VARIABLES

FORMAT = "jaxvine fit"
#: Version 2 adds the option `model`. Version 3 adds `findings`, the options `enrolled`, `variances`
#: and `hold`, terms that name their target, the solution's `ridges` and `scores`, and any chosen
#: `optimizer`.
VERSION = 3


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


def derived(fit: Record) -> dict[str, np.ndarray]:
    """By name, the summary accuracies that are not parameters, each with its interval."""
    if not fit._solution.model.derived:
        return {}
    summaries = Summaries(fit._solution, fit.studies)
    return {
        measure_name(side, summary): row
        for summary, rows in zip(summaries, summaries.proportions(fit.level), strict=True)
        if not summary.is_parameters
        for side, row in zip(SIDES, rows, strict=False)
    }


def as_dict(fit: Record) -> dict[str, Any]:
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
    ends = "estimate", "lower", "upper"
    points = {name: dict(zip(ends, row, strict=True)) for name, row in derived(fit).items()}
    return plain(
        {
            **{name: getattr(fit, name) for name in scalars},
            "warnings": fit.warnings,
            "findings": [finding.to_dict() for finding in fit.findings],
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
            **({"optimizer": optimiser} if (optimiser := fit._solution.optimiser) else {}),
        }
    )


def save(fit: Record, path: PathLike) -> None:
    solution = fit._solution
    state = {
        name: getattr(solution, name)
        for name in ("working", "covariance", "status", "study_loglik", "shortfall")
    }
    if solution.scores:
        state["scores"] = solution.scores._asdict()
    content = {
        "format": FORMAT,
        "version": VERSION,
        **as_dict(fit),
        "studies": fit.studies.to_dict(),
        "solution": plain({**state, "terms": [vars(term) for term in solution.model.terms]}),
    }
    if solution.ridges:
        content["solution"]["ridges"] = plain([ridge._asdict() for ridge in solution.ridges])
    write_output(path, json.dumps(content, allow_nan=False) + "\n")


def load(path: PathLike) -> Record:
    try:
        saved = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f"{path} is not a whole saved fit. Write one with Fit.save or --save.")
    if saved.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {saved.get('version')!r}, and this jaxvine reads up to "
            f"{VERSION}. Upgrade jaxvine."
        )
    try:
        return _record(saved)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Fit the data again.") from error


def _model(saved: dict[str, Any], studies: Studies) -> KindModel:
    """The model as it was fitted, whatever this release would now infer from the same options."""
    options, terms = saved["options"], saved["solution"]["terms"]
    names = ("model", "margin", "copula", "root", "prevalence", "truncated", "enrolled")
    request = choose_model(**{name: options[name] for name in names if name in options})
    if saved["version"] < 3:
        # Every study then counted as a cohort, and only the default model had covariates.
        if request.kind.takes_enrolled:
            request = request._replace(shape=request.shape._replace(enrolled=COHORT))
        for term in terms:
            term["means"] = [term.pop("variable")]
            term["target"] = VARIABLES[term["means"][0]]
    terms = tuple(Term(**term | {"means": tuple(term["means"])}) for term in terms)
    model = replace(request.bind(studies), terms=terms)
    if options.get("variances") == "separate":
        model = with_separate_variances(model, studies)
    return with_held(model, options["hold"]) if "hold" in options else model


def _scores(state: dict[str, Any]) -> Scores | None:
    if "scores" not in state:
        return None
    saved = state["scores"]
    positions = np.array(saved["positions"], int)
    shape = len(state["study_loglik"]), len(positions)
    gradients = np.array(saved["gradients"], float).reshape(shape)
    information = np.array(saved["information"], float).reshape(*shape, len(positions))
    variances = np.diag(state["covariance"])[positions]
    if not (np.isfinite(gradients.sum() + information.sum()) and (variances > 0).all()):
        raise ValueError("the scores do not match the solution")
    return Scores(positions, gradients, information)


def _record(saved: dict[str, Any]) -> Record:
    options, state = saved["options"], saved["solution"]
    studies = Studies.from_dict(saved["studies"])
    model = _model(saved, studies)
    solution = Solution(
        model,
        Method(options["quadrature"], options["nodes"], options["penalised"]),
        np.array(state["working"], float),
        np.array(state["covariance"], float),
        tuple(state["status"]),
        np.array(state["study_loglik"], float),
        float(np.float64(saved["integration_error"])),
        float(np.float64(state["shortfall"])),
        bool(saved["converged"]),
        ridges=tuple(
            Ridge.from_dict(one, len(model.parameters)) for one in state.get("ridges", ())
        ),
        optimiser=str(saved["optimizer"]) if "optimizer" in saved else None,
        scores=_scores(state),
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
        if p.reported
    )
    if saved["version"] < 3:
        findings = tuple(Finding("saved-warning", str(text)) for text in saved["warnings"])
    else:
        findings = tuple(map(Finding.from_dict, saved["findings"]))
    return Record(studies, float(options["level"]), findings, solution, rows)
