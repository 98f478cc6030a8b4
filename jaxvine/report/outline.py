"""Which sections a report has."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jaxvine.report import analyses, answer, appendix, checks, groups, offered, results
from jaxvine.report.document import Section
from jaxvine.report.review import Review

#: How the key of a further analysis begins. Its section stands under that of them all.
FURTHER = "analysis-"


class Entry(NamedTuple):
    """One section of the outline."""

    #: Its anchor on the page.
    key: str
    title: str
    #: None for a section that tells of the others, which `Draft` fills.
    fill: Callable[[Section, Review], None] | None
    appendix: bool = False


def outline_of(review: Review, compare: bool) -> list[Entry]:
    """The sections that apply, in a reader's order."""
    is_pooled = review.pooled is not None
    entries = [
        Entry("answer", "The answer", answer.answer),
        Entry("studies", "The studies", results.studies),
        Entry("accuracy", "Accuracy", results.accuracy if is_pooled else results.unpooled),
    ]
    if review.has("compare_tests"):
        entries.append(Entry("tests", "Which test is better?", offered.tests))
    if review.has("threshold_accuracy"):
        entries.append(Entry("thresholds", "Choosing a threshold", offered.thresholds))
    if review.has("against_reference"):
        entries.append(Entry("reference", "The reference standard", offered.reference))
    if review.has("against_cohorts"):
        entries.append(Entry("cohorts", "The cohorts alone", offered.cohorts))
    if is_pooled and review.model.terms:
        entries.append(Entry("covariates", "Covariates", groups.covariates))
    if review.has("summary_of_findings"):
        entries.append(Entry("findings", "Summary of findings", results.summary_of_findings))
    if review.by is not None:
        entries.append(Entry("subgroups", "Subgroups", groups.subgroups))
    if review.further:
        entries.append(Entry("analyses", "Subgroup and sensitivity analyses", analyses.overview))
    for number, job in enumerate(review.further):
        fill = partial(analyses.one_analysis, number=number)
        entries.append(Entry(f"{FURTHER}{number + 2}", job.analysis.name, fill))
    if review.is_judged:
        entries.append(Entry("quality", "Study quality", checks.study_quality))
    if review.shows_non_evaluable:
        entries.append(Entry("non-evaluable", "Non-evaluable results", checks.non_evaluable))
    if is_pooled and checks.has_years(review):
        entries.append(Entry("cumulative", "Over the years", checks.over_time))
    if is_pooled and checks.can_leave_one_out(review):
        entries.append(Entry("influence", "Influence of single studies", checks.leave_one_out))
    if review.has("deeks") and checks.has_funnel(review):
        entries.append(Entry("funnel", "Small-study effects", checks.funnel))
    entries.append(Entry("methods", "Methods", None))

    entries.append(Entry("data", "Data", appendix.data, appendix=True))
    if is_pooled:
        entries.append(Entry("estimates", "Parameters", appendix.parameters, appendix=True))
    if compare:
        entries.append(Entry("comparison", "Model comparison", appendix.comparison, appendix=True))
    entries.append(Entry("prisma", "PRISMA-DTA", None, appendix=True))
    entries.append(Entry("repeat", "Repeating this analysis", None, appendix=True))
    return entries
