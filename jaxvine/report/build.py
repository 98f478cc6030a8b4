"""`write_report`: its options, and the fits that a report starts from."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxvine.analysis.availability import why_not
from jaxvine.analysis.grade import checked_prevalences
from jaxvine.data import as_studies
from jaxvine.data.groups import column_of
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike, check_output, write_output
from jaxvine.fitting.result import Fit
from jaxvine.fitting.single import Recipe
from jaxvine.kinds.enrolment import check_study_names
from jaxvine.progress import progress_bar
from jaxvine.report.review import Review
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
    weights: bool = False,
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
            one test at one threshold, with no covariates.
        by, blank: Add subgroups, as `subgroups` does. `variances` is then theirs.
        prevalences: For the summary of findings.
        thresholds: With `Thresholds`, those to report. By default the best.
        curve: "hsroc" adds Rutter and Gatsonis's curve, and the area under it.
        quality, codes: As for `quality`, where its columns are not recognised.
        fixed_effect: For one or two studies, add that estimate.
        weights: Show study weights and I² in the forest plot.
        device, progress: As for `fit_many`.
        options: As for `fit`.
    """
    subgroup_variances = options.pop("variances", None) if by is not None else None
    if subgroup_variances is not None:
        check_choice("variances", subgroup_variances, ("shared", "separate"))
    recipe = Recipe.of(blank=blank, **options)
    fit = studies if isinstance(studies, Fit) else None
    if fit and options:
        raise InputError(f"The fit names the model. Leave out {', '.join(options)}.")
    studies = fit.studies if fit else as_studies(studies)
    check_output(path)
    check_study_names(recipe.request.shape.enrolled, studies)
    if by is not None:
        column_of(studies, by)
    if curve is not None:
        check_choice("curve", curve, ("hsroc",))
    with progress_bar("Report", None, progress) as advance:
        if fit is None and recipe.request.kind.can_pool(studies):
            advance(1, "fitting the model")
            fit = recipe.fit(studies, find_devices(device)[0])
        elif fit is None and (recipe.request.covariates or recipe.request.hold):
            raise InputError(
                "covariates (--covariate) and hold (--hold) need three studies or more. Leave "
                "them out."
            )
        review = Review(
            studies=fit.studies if fit else studies,
            pooled=fit,
            device=device,
            by=by,
            blank=blank,
            subgroup_variances=subgroup_variances,
            prevalences=prevalences,
            thresholds=thresholds,
            curve=curve,
            quality=quality,
            codes=codes,
            fixed_effect=fixed_effect,
            weights=weights,
        )
        _refuse_unused_options(review)
        if fit is not None:
            if compare is None:
                compare = "roots" in review.model.offers and not review.model.terms
            if compare:
                review.start_comparison()
        # The drawing libraries take over a second to load, which the comparison can use.
        from jaxvine.report.outline import compose

        write_output(path, compose(review, path, title, advance))
    return fit


def _refuse_unused_options(review: Review) -> None:
    """An option that the report cannot use is an error, and is never ignored."""
    # Each option that was given, and the analysis that it needs.
    needs = {}
    if review.by is not None:
        needs["by (--by)"] = "subgroups"
    if review.curve is not None:
        needs["curve (--curve)"] = "areas"
    if review.thresholds is not None:
        needs["thresholds (--at-threshold)"] = "threshold_accuracy"
    if review.prevalences is not None:
        needs["prevalences (--prevalences)"] = "summary_of_findings"
    if review.weights:
        needs["weights (--weights)"] = "study_weights"
    for option, analysis in needs.items():
        if review.pooled is None:
            raise InputError(f"{option} needs three studies or more. Leave it out.")
        if reason := why_not(review.model, analysis):
            raise InputError(f"{option}{reason.removeprefix(analysis)} Leave it out.")
    if review.pooled is not None and review.fixed_effect:
        raise InputError("fixed_effect (--fixed-effect) is for one or two studies. Leave it out.")
    if review.prevalences is not None:
        checked_prevalences(review.fit, review.prevalences)
    if review.thresholds is not None:
        review.model.summaries(review.thresholds)  # Refuses what is no threshold.
