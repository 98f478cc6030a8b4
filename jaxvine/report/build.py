"""`write_report`: its options, and the fits that a report starts from."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxvine.analysis.grade import checked_prevalences
from jaxvine.data import as_studies
from jaxvine.data.groups import column_of
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike, check_output, write_output
from jaxvine.fitting.result import Fit
from jaxvine.fitting.single import Recipe
from jaxvine.kinds.options import Model
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.model.base import MIN_STUDIES
from jaxvine.progress import progress_bar
from jaxvine.report.subject import Subject
from jaxvine.runtime.devices import find_devices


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
        wanted = subject.plain if compare is None else compare and fit is not None
        if wanted:
            subject.start_comparison()
        # The drawing libraries take over a second to load, which the comparison can use.
        from jaxvine.report.plan import compose

        write_output(path, compose(subject, path, title, wanted, advance))
    return fit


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
