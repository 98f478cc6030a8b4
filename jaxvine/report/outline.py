"""Which sections a report has, and the file that they become."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.presentation.quoting import printable
from jaxvine.report import answer, appendix, checks, groups, offered, prose, results
from jaxvine.report.document import Document, Section
from jaxvine.report.methods import methods_of
from jaxvine.report.page import as_page, page_image
from jaxvine.report.review import Review


class Entry(NamedTuple):
    """One section of the outline."""

    #: Its anchor on the page.
    key: str
    title: str
    fill: Callable[[Section, Review], None]
    appendix: bool = False


def compose(
    review: Review, path: PathLike, title: str | None, advance: Callable[..., None]
) -> str | bytes:
    """The content of the file at `path`."""
    image, write = _writer(path)
    sections = []
    for entry in outline_of(review):
        advance(1, entry.title.lower().rstrip("?"))
        sections.append(_filled(entry, review, image))
    advance(1, "writing the file")
    return write(_document(review, title, sections))


def outline_of(review: Review) -> list[Entry]:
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
    if review.is_judged:
        entries.append(Entry("quality", "Study quality", checks.study_quality))
    if review.studies.has_non_evaluable and review.has("non_evaluable"):
        entries.append(Entry("non-evaluable", "Non-evaluable results", checks.non_evaluable))
    if is_pooled and checks.has_years(review):
        entries.append(Entry("cumulative", "Over the years", checks.over_time))
    if is_pooled and checks.can_leave_one_out(review):
        entries.append(Entry("influence", "Influence of single studies", checks.leave_one_out))
    if review.has("deeks") and checks.has_funnel(review):
        entries.append(Entry("funnel", "Small-study effects", checks.funnel))

    entries.append(Entry("data", "Data", appendix.data, appendix=True))
    if is_pooled:
        entries.append(Entry("estimates", "Parameters", appendix.parameters, appendix=True))
    if review.comparison is not None:
        entries.append(Entry("comparison", "Model comparison", appendix.comparison, appendix=True))
    return entries


def _writer(path: PathLike) -> tuple[Any, Callable[[Document], str | bytes]]:
    """What makes a figure into an image, and a document into a file."""
    if Path(path).suffix.lower() != ".docx":
        return page_image, as_page
    from jaxvine.report.word import as_word, word_image

    return word_image, as_word


def _filled(entry: Entry, review: Review, image: Any) -> Section:
    """A section that fails keeps what it had, and says why. Only the warning has remedies."""
    section = Section(entry.key, entry.title, entry.appendix, image)
    try:
        entry.fill(section, review)
    except Exception as error:
        for_reader = for_author = repr(error)
        if isinstance(error, InputError):
            for_reader, for_author = error.finding.text, str(error)
        opening = f"“{entry.title}” could not be completed:"
        section.error = printable(f"{opening} {for_reader}")
        warnings.warn(printable(f"{opening} {for_author}"), RuntimeWarning, stacklevel=4)
    return section


def _document(review: Review, title: str | None, sections: list[Section]) -> Document:
    if title is None:
        title = "Diagnostic test accuracy"
        if review.studies.source:
            title += f": {Path(review.studies.source).name}"
    paragraph, references = methods_of(review, [x for one in sections for x in one.methods])
    methods = Section("methods", "Methods")
    methods.say(paragraph)

    lead, *others = sections
    doubts = [
        *(prose.plain(review, finding.text) for finding in prose.on_first_screen(review)),
        *(warning for section in sections for warning in section.warnings),
        *(section.error for section in sections if section.error),
    ]
    return Document(
        title=printable(title),
        lead=lead,
        warnings=list(dict.fromkeys(doubts)),
        sections=[
            *(section for section in others if not section.appendix),
            methods,
            *(section for section in others if section.appendix),
        ],
        references=references,
    )
