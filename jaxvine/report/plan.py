"""Which sections a report has, and the file that they become."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxvine.data import doubts
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting.result import solution_of
from jaxvine.kinds.hybrid import HybridModel
from jaxvine.kinds.imperfect import ImperfectModel
from jaxvine.kinds.joint import JointModel
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.presentation.quoting import printable
from jaxvine.report import appendix, checks, kinds, prose, results
from jaxvine.report.document import Document, Section
from jaxvine.report.methods import methods_of
from jaxvine.report.page import as_page, page_image
from jaxvine.report.subject import MANY, Subject

Fill = Callable[[Section, Subject], None]


def compose(
    subject: Subject, path: PathLike, title: str | None, compare: bool, advance: Callable[..., None]
) -> str | bytes:
    """The content of the file at `path`."""
    image, write = _writer(path)
    plan = _plan(subject, compare, image)
    _fill(plan, subject, advance)
    advance(1, "writing the file")
    return write(_document(subject, title, [section for section, _ in plan]))


def _writer(path: PathLike) -> tuple[Any, Callable[[Document], str | bytes]]:
    """What makes a figure into an image, and a document into a file."""
    if Path(path).suffix.lower() != ".docx":
        return page_image, as_page
    from jaxvine.report.word import as_word, word_image

    return word_image, as_word


def _plan(subject: Subject, compare: bool, image: Any) -> list[tuple[Section, Fill]]:
    model, count, plain = subject.model, len(subject.studies), subject.plain
    pooled, along = model is not None, isinstance(model, ThresholdModel)
    sloped = pooled and any(term.level is None for term in solution_of(subject.fit).terms)
    unread = subject.studies.has_non_evaluable and (
        plain or isinstance(model, JointModel | HybridModel)
    )
    main = [
        ("answer", "The answer", results.lead, True),
        ("studies", "The studies", results.studies, count <= MANY or along),
        ("accuracy", "Accuracy", results.accuracy if pooled else results.unpooled, True),
        ("tests", "Which test is better?", kinds.tests, hasattr(model, "tests")),
        ("thresholds", "Choosing a threshold", kinds.thresholds, along),
        ("reference", "The reference standard", kinds.reference, isinstance(model, ImperfectModel)),
        ("covariates", "Covariates", results.covariates, sloped),
        ("findings", "Summary of findings", results.findings, pooled),
        ("subgroups", "Subgroups", checks.by_group, subject.by is not None),
        ("quality", "Study quality", checks.study_quality, subject.judged),
        ("non-evaluable", "Non-evaluable results", checks.unread, unread),
        ("cumulative", "Over the years", checks.over_time, plain and checks.has_years(subject)),
        (
            "influence",
            "Influence of single studies",
            checks.leave_one_out,
            plain and 3 < count <= MANY,
        ),
        ("funnel", "Small-study effects", checks.funnel, plain and checks.has_funnel(subject)),
    ]
    last = [
        ("data", "Data", appendix.data, True),
        ("estimates", "Parameters", appendix.parameters, pooled),
        ("comparison", "Model comparison", appendix.comparison, compare),
    ]
    return [
        (Section(key, title, part is last, image), fill)
        for part in (main, last)
        for key, title, fill, applies in part
        if applies
    ]


def _fill(plan: list[tuple[Section, Fill]], subject: Subject, advance: Callable[..., None]) -> None:
    for section, fill in plan:
        advance(1, section.title.lower().rstrip("?"))
        try:
            fill(section, subject)
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else repr(error)
            section.error = printable(f"“{section.title}” could not be completed: {reason}")
            warnings.warn(section.error, RuntimeWarning, stacklevel=4)


def _document(subject: Subject, title: str | None, sections: list[Section]) -> Document:
    if title is None:
        source = subject.studies.source
        title = "Diagnostic test accuracy" + (f": {Path(source).name}" if source else "")
    done = [section.key for section in sections if not section.error] + ["curve"] * bool(
        subject.curve
    )
    methods, (paragraph, references) = Section("methods", "Methods"), methods_of(subject, done)
    methods.say(paragraph)
    doubtful = (
        subject.pooled.warnings if subject.pooled else doubts(subject.studies, prevalence=False)
    )
    if isinstance(subject.model, ThresholdModel) and not sections[0].error:
        doubtful += subject.along.warnings
    return Document(
        printable(title),
        sections[0],
        [
            *(prose.warning(subject, text) for text in doubtful),
            *(section.error for section in sections if section.error),
        ],
        sorted([*sections[1:], methods], key=lambda section: section.appendix),
        references,
    )
