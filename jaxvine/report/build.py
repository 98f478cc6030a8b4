"""A whole report: which sections it has, and the file that it becomes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxvine.analysis.findings import checked_prevalences
from jaxvine.data import as_studies, doubts
from jaxvine.data.groups import column_of
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike, check_output, write_output
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import Recipe
from jaxvine.kinds.hybrid import HybridModel
from jaxvine.kinds.imperfect import ImperfectModel
from jaxvine.kinds.joint import JointModel
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.model.base import MIN_STUDIES
from jaxvine.model.specification import Model
from jaxvine.progress import progress_bar
from jaxvine.report import appendix, checks, kinds, prose, results
from jaxvine.report.document import Document, Section
from jaxvine.report.methods import methods_of
from jaxvine.report.page import as_page, page_image
from jaxvine.report.subject import MANY, Subject
from jaxvine.runtime.devices import find_devices
from jaxvine.text import printable

Fill = Callable[[Section, Subject], None]


def write_report(
    studies: Any,
    path: PathLike,
    *,
    title: str | None = None,
    compare: bool | None = None,
    by: str | None = None,
    blank: str | None = None,
    prevalences: float | Sequence[float] | None = None,
    thresholds: float | Sequence[float] | None = None,
    curve: str | None = None,
    quality: Mapping[str, str] | None = None,
    codes: Mapping[Any, str] | None = None,
    fixed_effect: bool = False,
    device: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit | None:
    """Write a report as one offline web page, or for Word. Returns the fit that it is about.

    One or two studies are shown with no pooling, and no fit. A section that fails says so in the
    report, and in a `RuntimeWarning`; the rest is kept.

    Args:
        studies: As for `fit`, or a fit.
        path: The file to write: Word if it ends in .docx, and otherwise HTML.
        title: By default, from the name of the data file.
        compare: Whether to compare models, which takes most of the time. By default it is done for
            one test at one threshold.
        by, blank: Add subgroups, as `subgroups` does.
        prevalences: For the summary of findings.
        thresholds: With `Thresholds`, those to report. By default the best.
        curve: "hsroc" adds Rutter and Gatsonis's curve.
        quality, codes: As for `quality`, where its columns are not recognised.
        fixed_effect: For one or two studies, add that estimate.
        device, progress: As for `fit_many`.
        options: As for `fit`.
    """
    fit, recipe = studies if isinstance(studies, Fit) else None, Recipe.of(blank=blank, **options)
    if fit and options:
        raise InputError(f"The fit names the model. Leave out {', '.join(options)}.")
    review = fit.studies if fit else as_studies(studies)
    check_output(path)
    if by is not None:
        column_of(review, by)
    if curve is not None:
        check_choice("curve", curve, ("hsroc",))
    with progress_bar("Report", None, progress) as advance:
        if fit is None and (len(review) >= MIN_STUDIES or not isinstance(recipe.model, Model)):
            advance(1, "fitting the model")
            fit = recipe.fit(review, find_devices(device)[0])
        asked = (by, blank, prevalences, thresholds, curve, quality, codes, fixed_effect)
        subject = Subject(fit.studies if fit else review, fit, device, *asked)
        _check(subject)
        image, write = _writer(path)
        wanted = subject.plain if compare is None else compare and fit is not None
        if wanted:
            subject.start_comparison()
        plan = _plan(subject, wanted, image)
        _fill(plan, subject, advance)
        advance(1, "writing the file")
        write_output(path, write(_document(subject, title, [section for section, _ in plan])))
    return fit


def _writer(path: PathLike) -> tuple[Any, Callable[[Document], str | bytes]]:
    """What makes a figure into an image, and a document into a file."""
    if Path(path).suffix.lower() != ".docx":
        return page_image, as_page
    from jaxvine.report.word import as_word, word_image

    return word_image, as_word


def _check(subject: Subject) -> None:
    """Refuse what would otherwise be ignored."""
    default = isinstance(subject.model, Model)
    unused = {
        (
            "by (--by) needs three studies or more of one test at one threshold, and no covariates"
        ): subject.by is not None and not subject.plain,
        "curve (--curve) needs three studies or more of one test at one threshold": subject.curve
        and not default,
        (
            "thresholds (--at-threshold) needs model=jv.Thresholds(COLUMN) (--thresholds COLUMN)"
        ): subject.thresholds is not None and not isinstance(subject.model, ThresholdModel),
        "fixed_effect (--fixed-effect) is for one or two studies": subject.fixed_effect
        and subject.pooled,
        "prevalences (--prevalences) needs three studies or more": subject.prevalences is not None
        and not subject.pooled,
    }
    for reason in (reason for reason, applies in unused.items() if applies):
        raise InputError(f"{reason}. Leave it out.")
    if subject.pooled:
        checked_prevalences(subject.fit, subject.prevalences)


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
            warnings.warn(section.error, RuntimeWarning, stacklevel=3)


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
