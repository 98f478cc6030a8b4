"""From a plan to its results. Every analysis is checked against the data before any is fitted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxvine.analysis.availability import why_not
from jaxvine.analysis.quality import high_risks, risks
from jaxvine.analysis.subgroups import Subgroups, subgroups
from jaxvine.data import Studies, read_studies
from jaxvine.data.groups import column_of
from jaxvine.data.judgements import assessment
from jaxvine.data.model_advice import labels_of_tests
from jaxvine.data.quality_tools import HIGH
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import Finding
from jaxvine.fitting.result import FailedFit, Fit
from jaxvine.kinds import KindModel
from jaxvine.kinds.enrolment import check_study_names
from jaxvine.model.base import MIN_STUDIES
from jaxvine.plan import keys
from jaxvine.plan.contents import Analysis, Contents, reading_of, recipe_of
from jaxvine.plan.keys import Mistake, among
from jaxvine.plan.storage import OPEN, as_keys
from jaxvine.presentation.words import counted
from jaxvine.runtime.devices import find_devices

Result = Fit | Subgroups | Studies | FailedFit
#: Each option that only some models can use: its flag, and the analysis that it needs.
_NEEDS = {
    "by": ("--by", "subgroups"),
    "curve": ("--curve", "areas"),
    "thresholds": ("--at-threshold", "threshold_accuracy"),
    "prevalences": ("--prevalences", "summary_of_findings"),
    "weights": ("--weights", "study_weights"),
}
_NO_ROWS = ("no-rows-selected", "no-studies")


@dataclass(frozen=True)
class Job:
    """An analysis that is ready to be fitted."""

    analysis: Analysis
    #: All that applies to it, as `Plan.options` gives them.
    options: Mapping[str, Any]
    #: None if no study is left, and `obstacle` then says why.
    studies: Studies | None
    is_main: bool = False
    obstacle: Finding | None = None
    #: The rows that `without_high_risk` took from the studies as they were read, from 0.
    high_risk_rows: tuple[int, ...] = ()

    @property
    def without_subgroups(self) -> "Job":
        return replace(self, options=without_subgroups(self.options))


@dataclass(frozen=True)
class Outcome:
    job: Job
    result: Result

    @property
    def fit(self) -> Fit | None:
        if isinstance(self.result, Subgroups):
            return self.result.fit
        return self.result if isinstance(self.result, Fit) else None

    @property
    def failure(self) -> FailedFit | None:
        return self.result if isinstance(self.result, FailedFit) else None


def without_subgroups(options: Mapping[str, Any]) -> dict[str, Any]:
    """With `by`, `variances` is the subgroups' too."""
    gone = ("by", "variances") if options.get("by") is not None else ()
    return {key: value for key, value in options.items() if key not in gone}


# Checking.


def prepare(plan: Contents) -> list[Job]:
    """A job for each analysis, or an error with the line of whatever is misnamed or left open."""
    with plan._locating():
        if plan.questions:
            raise Mistake(_asking(plan.questions[0]), ("question",))
        return [_job(plan, number) for number in range(len(plan.analyses))]


def _asking(question: Finding) -> str:
    lines = [f"A question is still open. {question.text}"]
    lines += (f"  {number}. {one.action}." for number, one in enumerate(question.remedies, 1))
    lines += (f"  {one.action} ({as_keys(one.options)})." for one in question.templates)
    if question.remedies:
        lines.append(f'Put the number of your choice in the place of "{OPEN}" after answer.')
    else:
        lines.append("Settle that under [data], and delete the question.")
    return "\n".join(lines)


def _job(plan: Contents, number: int) -> Job:
    analysis, options, is_main = plan.analyses[number], plan.options(number), number == 0
    # What the main analysis passes on was checked with it.
    stated = [*plan.settings, *plan.data, *analysis.options] if is_main else [*analysis.options]

    def read(without: Collection[str] = ()) -> Studies:
        return read_studies(plan.file, **reading_of(plan._options(number, without)))

    try:
        studies = read()
    except InputError as error:
        if not is_main and error.finding.code in _NO_ROWS:
            return Job(analysis, options, None, obstacle=error.finding)
        key = keys.culprit(error, read, [key for key in stated if key in keys.READING])
        place = ("data", "file") if is_main and not key else plan._place_of(key, number)
        raise Mistake(error.finding, place) from None

    def check(without: Collection[str] = ()) -> None:
        own = {key: value for key, value in options.items() if key not in without}
        _check_judgements(studies, own)
        if is_main:
            _check_test_names(plan, own.get("tests"))
        check_options(studies, own, stated, is_main)

    try:
        check()
    except InputError as error:
        key = keys.culprit(error, check, [key for key in stated if key not in keys.READING])
        if is_main or _is_misstated(key, error):
            raise Mistake(error.finding, plan._place_of(key, number)) from None
        return Job(analysis, options, studies, obstacle=error.finding)
    is_high = _is_at_high_risk(studies, options)
    if is_high.all():
        obstacle = Finding("all-high-risk", "Every study is at high risk of bias.")
        return Job(analysis, options, None, is_main, obstacle)
    if is_high.any():
        studies = studies.take(~is_high)
    if isinstance(enrolled := options.get("enrolled"), dict):
        options["enrolled"] = among(enrolled, studies.labels)  # Some may have been left out.
    rows = tuple(np.flatnonzero(is_high).tolist())
    return Job(analysis, options, studies, is_main, high_risk_rows=rows)


def _is_at_high_risk(studies: Studies, options: Mapping[str, Any]) -> np.ndarray:
    """The rows that `without_high_risk` leaves out."""
    if not (domain := options.get("without_high_risk")):
        return np.zeros(len(studies), bool)
    judged = studies, options.get("quality"), options.get("codes")
    in_any_domain = risks(*judged) == HIGH  # This refuses studies with no judgements.
    if domain is True:
        return in_any_domain
    by_domain = {name.lower(): rows for name, rows in high_risks(*judged).items()}
    return by_domain[check_choice("domain of bias", domain.lower(), by_domain)]


def _is_misstated(key: str | None, error: InputError) -> bool:
    """Whether the fault is in the plan's words, and not in the studies that an analysis has."""
    if key in ("model", "covariates"):
        return error.finding.text.startswith(("Unknown ", "There is no column"))
    return key in ("by", "hold", "enrolled", "thresholds", "curve", "without_high_risk")


def _check_test_names(plan: Contents, tests: Any) -> None:
    """Among all the file's tests, since an analysis may keep only some."""
    if not (isinstance(tests, Mapping) and tests):
        return
    try:
        every = read_studies(plan.file, **reading_of(plan._options(0, ("where", "exclude"))))
    except InputError:  # Only the selected rows can be read.
        return
    if labels := labels_of_tests(every):
        for label in tests:
            check_choice("test", label, labels)


def _check_judgements(studies: Studies, options: Mapping[str, Any]) -> None:
    quality, codes = options.get("quality"), options.get("codes")
    if quality or codes:
        assessment(studies, quality, codes)
    _is_at_high_risk(studies, options)


def check_options(
    studies: Studies, options: Mapping[str, Any], stated: Collection[str], is_main: bool = True
) -> None:
    """Refuse what these studies cannot give. A `stated` option is never ignored."""
    recipe_of(options)
    request = recipe_of(without_subgroups(options)).request
    if "enrolled" in stated:
        check_study_names(request.shape.enrolled, studies)
    given = among(options, stated)
    if request.kind.can_pool(studies):
        check_use(studies, request.bind(request.select(studies)), given)
    elif is_main:
        if request.covariates or request.hold:
            raise InputError(
                "covariates (--covariate) and hold (--hold) need three studies or more. Leave "
                "them out."
            )
        check_use(studies, None, given)


def check_use(studies: Studies, model: KindModel | None, options: Mapping[str, Any]) -> None:
    """Refuse an option of the report that this model cannot use. None is for no pooling."""
    if options.get("by") is not None:
        column_of(studies, options["by"])
    for key, (flag, analysis) in _NEEDS.items():
        if options.get(key) is None or options[key] is False:
            continue
        if model is None:
            raise InputError(f"{key} ({flag}) needs three studies or more. Leave it out.")
        if reason := why_not(model, analysis):
            raise InputError(f"{key} ({flag}){reason.removeprefix(analysis)} Leave it out.")
    if model is not None and options.get("fixed_effect"):
        raise InputError("fixed_effect (--fixed-effect) is for one or two studies. Leave it out.")
    if model is not None and options.get("thresholds") is not None:
        model.summaries(options["thresholds"])  # Refuses what is no threshold.


# Fitting.


def run_one(job: Job, device: Any = None, at: Any = None) -> Outcome:
    """A failure is an outcome too. `at` has the thresholds for subgroups, if the job names none."""
    try:
        return Outcome(job, result_of(job, device, at))
    except InputError as error:
        return Outcome(job, FailedFit(str(error), _finding=error.finding))
    except Exception as error:
        text = f"The fit failed unexpectedly ({error!r}). Please report it."
        return Outcome(job, FailedFit(text, error))


def result_of(job: Job, device: Any = None, at: Any = None) -> Fit | Subgroups | Studies:
    """One or two studies are not pooled. For the main analysis, they are the result themselves."""
    if job.obstacle:
        raise InputError(job.obstacle)
    assert job.studies is not None
    studies, options = job.studies, job.options
    device = options.get("device") if device is None else device
    recipe = recipe_of(without_subgroups(options))
    if not recipe.request.kind.can_pool(studies):
        if job.is_main:
            return studies
        raise InputError(
            f"That leaves {counted(len(studies))}, and pooling needs at least {MIN_STUDIES}."
        )
    if options.get("by") is None:
        return recipe.fit(studies, find_devices(device)[0])
    model = recipe.request.bind(recipe.request.select(studies))
    at = None if why_not(model, "threshold_accuracy") else options.get("thresholds", at)
    fitting = among(options, keys.FITTING) | {"device": device}
    return subgroups(studies, options["by"], at=at, **fitting)
