"""The model that suits some studies, and the further analyses that they allow."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxvine.analysis.quality import high_risks, risks
from jaxvine.data import Studies, data_findings
from jaxvine.data.checks import SHARED_NAMES
from jaxvine.data.groups import is_blank, study_numbers
from jaxvine.data.names import COVARIATE, DESIGN
from jaxvine.data.quality_tools import HIGH
from jaxvine.data.roles import FROM_LAYOUT
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds import KindModel
from jaxvine.model.base import MIN_STUDIES
from jaxvine.plan.contents import Analysis, recipe_of
from jaxvine.plan.values import frozen

#: With no more studies, the trivariate model has as many variances and taus as there are studies.
_TOO_FEW_FOR_PREVALENCE = 6
#: A column with more values is no set of subgroups, as for `subgroups`.
_MOST_GROUPS = 5
#: Of subgroups, and of refits by domain, so that a proposed plan stays short.
_MOST_SUGGESTED = 4
#: The findings that a choice of model or of rows must answer.
_ON_DESIGN = ("repeated-studies", "pooled-tests", "pooled-thresholds", "case-control")
_REASONS = {
    "several-tests": "The rows are of several tests, so they are fitted together. That compares "
    "the tests, and counts a study that gave more than one only once.",
    "paired-tests": "The counts cross-classify two tests in the same people, and this model uses "
    "that pairing.",
    "thresholds": "Studies report several thresholds each, so all are fitted together. That gives "
    "one curve, and the accuracy at any threshold.",
    "hsroc": "The studies used different thresholds, so no single point summarises them. The "
    "hierarchical summary ROC model gives the curve along which they lie.",
    "clustered": "Some studies have several rows, so each study's rows are fitted as a cluster.",
    "hybrid": "Some studies are case-control, so only the cohorts inform prevalence.",
}
_AS_THEY_ARE = Remedy("Pool the rows as they are, with a warning in the report", {})


class Design(NamedTuple):
    """The options of a main analysis, with the reason. With a `question`, they are unsettled."""

    options: Mapping[str, Any]
    reason: str
    alternatives: tuple[Remedy, ...] = ()
    question: Finding | None = None


def design_for(studies: Studies) -> Design:
    """Follow the first model that the data's findings advise, unless that would cost any rows."""
    if len(studies) < MIN_STUDIES:
        return Design({}, "With fewer than three studies, each is shown and none is pooled.")
    findings = [one for one in data_findings(studies, prevalence=True) if one.code in _ON_DESIGN]
    remedies = _distinct(remedy for finding in findings for remedy in finding.remedies)
    if not findings:
        return _for_one_test(studies)
    if remedies and "where" not in (best := remedies[0]).options:
        others = tuple(remedies[1:])
        if best.options.get("model") and _model(studies, best.options):
            return Design(best.options, _REASONS[best.options["model"]["kind"]], others)
        if best.options == {"prevalence": False}:
            reason = "Prevalence was set by design in some studies, so the model leaves it out."
            return Design(best.options, reason, others)
    ask = f"{findings[0].text} How should they be analysed?"
    question = Finding("open-question", ask, (*remedies, _AS_THEY_ARE))
    return Design({}, "The model depends on the open question.", question=question)


def _distinct(remedies: Iterator[Remedy]) -> list[Remedy]:
    found: list[Remedy] = []
    for remedy in remedies:
        if all(remedy.options != other.options for other in found):
            found.append(remedy)
    return found


def _for_one_test(studies: Studies) -> Design:
    namesakes = (one for one in studies.findings if one.code == SHARED_NAMES)
    others = [remedy for finding in namesakes for remedy in finding.remedies]
    others.append(Remedy("Fit the summary ROC curve", {"model": {"kind": "hsroc"}}))
    opening = "Each study gives one table of one test"
    if len(studies) <= _TOO_FEW_FOR_PREVALENCE:
        reason = f"{opening}. They are too few to model prevalence, so the model is bivariate."
        return Design({"prevalence": False}, reason, tuple(others))
    others.append(Remedy("Fit the bivariate model, with no prevalence", {"prevalence": False}))
    reason = f"{opening}, which suits the default model of sensitivity, specificity and prevalence."
    return Design({}, reason, tuple(others))


def _model(studies: Studies, options: Mapping[str, Any]) -> KindModel | None:
    """The model that the options give these studies, if it can take them."""
    try:
        request = recipe_of(options).request
        selected = request.select(studies)
        model = request.bind(selected)
        model.arrange(selected)
    except InputError:
        return None
    return model if len(set(model.study_of_row(selected))) >= MIN_STUDIES else None


def suggestions_for(studies: Studies, options: Mapping[str, Any]) -> tuple[Analysis, ...]:
    """Subgroups and refits that these studies can carry, beside a main analysis's `options`."""
    if (model := _model(studies, options)) is None:
        return ()
    found: dict[str, Any] = {}
    for column in list(_subgroup_columns(studies, model))[:_MOST_SUGGESTED]:
        found[f"By {column}"] = {"by": column}
    found |= _quality_refits(studies, options)
    stated = model.kind.to_dict()
    if stated.get("direct") is False:
        direct = {"model": dict(frozen(model.kind), direct=True)}
        rows_of_study = model.study_of_row(studies).tolist()
        some_give_one = any(rows_of_study.count(study) == 1 for study in set(rows_of_study))
        if some_give_one and _model(studies, {**options, **direct}):
            found["Direct comparisons only"] = direct
    return tuple(Analysis(name, None, frozen(own)) for name, own in found.items())


def _quality_refits(studies: Studies, options: Mapping[str, Any]) -> dict[str, Any]:
    """Without high risk in any domain. If that leaves too few studies, in each domain in turn."""

    def leaves_enough(is_high: Any) -> bool:
        is_fewer = MIN_STUDIES <= (~is_high).sum() < len(studies)
        return is_fewer and _model(studies.take(~is_high), options) is not None

    judged = studies, options.get("quality"), options.get("codes")
    try:
        if leaves_enough(risks(*judged) == HIGH):
            return {"Without high risk of bias": {"without_high_risk": True}}
    except InputError:
        return {}  # There are no judgements.
    domains = [name.lower() for name, rows in high_risks(*judged).items() if leaves_enough(rows)]
    return {
        f"Without high risk in {domain}": {"without_high_risk": domain}
        for domain in domains[:_MOST_SUGGESTED]
    }


def _subgroup_columns(studies: Studies, model: KindModel) -> Iterator[str]:
    """Those with two groups of three studies or more, and then the numbers that give a slope."""
    numbers, slopes = study_numbers(studies), []
    for column, values in studies._described():
        if column.key not in (COVARIATE, DESIGN) or column.name in model.covariate_columns:
            continue
        if column.ground == FROM_LAYOUT or values == tuple(range(1, len(values) + 1)):
            continue  # These are counts of paired results, or the rows' numbers.
        groups = defaultdict(set)
        for study, value in zip(numbers, values, strict=True):
            if not is_blank(value):
                groups[value].add(study)
        if len(groups) <= _MOST_GROUPS:
            if sum(len(group) >= MIN_STUDIES for group in groups.values()) >= 2:
                yield column.name
        elif not any(isinstance(value, str) for value in groups):
            slopes.append(column.name)
    yield from slopes
