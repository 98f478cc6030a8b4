"""What it takes to repeat a report: its plan, and its data or their checksum."""

import hashlib
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxvine.data import Studies, read_studies
from jaxvine.errors import InputError
from jaxvine.fitting.result import Fit
from jaxvine.fitting.single import fit as fit_model
from jaxvine.plan import Plan, keys
from jaxvine.plan.values import frozen

#: The plan's name for the file of studies that came from none.
_NO_FILE = "studies.csv"
#: Two fits whose log-likelihoods are this close have found the same maximum.
_SAME_MAXIMUM = 1e-4


class Record(NamedTuple):
    plan: Plan
    #: The SHA-256 of the plan's file, or of `embedded` as a CSV file.
    checksum: str
    #: The studies, if no file gives them. The script then holds their counts.
    embedded: Studies | None = None


def record_of_plan(plan: Plan) -> Record:
    with open(plan.file, "rb") as file:
        return Record(plan, hashlib.file_digest(file, "sha256").hexdigest())


def record_of_arguments(
    studies: Studies, reading: Mapping[str, Any], options: Mapping[str, Any], fit: Fit | None
) -> Record:
    """For a report with no plan. `reading` has the arguments that gave the studies, if known.

    `fit` is the one that the user gave, in the place of options.
    """
    if fit is not None:
        options = {**options, **_options_of(fit)}
    stated = _stated(options)
    if _is_in_file(studies, reading):
        return record_of_plan(Plan(str(studies.source), data=_stated(reading)).changed(**stated))
    table = studies.to_frame().to_csv(index=False, lineterminator="\n").encode(errors="replace")
    return Record(Plan(_NO_FILE).changed(**stated), hashlib.sha256(table).hexdigest(), studies)


def _is_in_file(studies: Studies, reading: Mapping[str, Any]) -> bool:
    """Studies remember their file, even once some have been taken from them."""
    if not (studies.source and os.path.isfile(studies.source)):
        return False
    if Path(os.path.abspath(studies.source)).parts[1:2] == ("dev",):
        return False
    try:
        again = read_studies(studies.source, **reading)
    except InputError:
        return False
    return again == studies and again.roles.equals(studies.roles)


def _options_of(fit: Fit) -> dict[str, Any]:
    """A fit does not record its start, so one that a plain search misses starts at itself."""
    options = fit.options
    if abs(fit_model(fit.studies, **options).loglik - fit.loglik) > _SAME_MAXIMUM:
        options["start"] = fit
    return options


def _stated(options: Mapping[str, Any]) -> dict[str, Any]:
    """As a plan's values, less those at their defaults."""
    defaults = {name: p.default for name, p in inspect.signature(fit_model).parameters.items()}
    stated = {}
    for key, value in options.items():
        if isinstance(value, Fit):
            value = {
                name: estimate
                for name, estimate in value.estimates.estimate.dropna().items()
                if value.status[name] == "estimated"
            }
        elif key in ("margin", "copula") and not isinstance(value, str) and len(set(value)) == 1:
            value = value[0]
        # Neither changes the maximum, and a plan can hold neither as an object.
        if value is None or key == "device" or (key == "optimizer" and not isinstance(value, str)):
            continue
        sorts = (keys.SETTINGS | keys.ANALYSIS)[key]
        value = bool(value) if sorts == (keys.FLAG,) else frozen(value)
        default = defaults.get(key, None if key == "compare" else False)
        is_default = value is default if isinstance(default, bool) else value == default
        if not is_default and value not in ((), {}, ""):
            stated[key] = value
    return stated
