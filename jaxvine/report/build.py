"""`write_report`: its options, and the files that a report becomes."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxvine.analysis.grade import given_prevalences
from jaxvine.data import as_studies
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike, check_output, write_output
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.plan import Plan, keys
from jaxvine.plan.contents import MAIN, Analysis, recipe_of
from jaxvine.plan.plan import plan_in
from jaxvine.plan.running import Job, check_options, check_use
from jaxvine.progress import progress_bar
from jaxvine.report import bibliography
from jaxvine.report.review import Review


def write_report(
    studies: Any,
    path: PathLike,
    *,
    title: str | None = None,
    tests: str | Sequence[str] | Mapping[str, str] | None = None,
    target_condition: str | None = None,
    reference_standard: str | None = None,
    unit: str | None = None,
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
    submission: PathLike | None = None,
    references: PathLike | None = None,
    device: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit | None:
    """Write a report as one offline web page, or for Word. Returns the fit that it is about.

    One or two studies are shown with no pooling, and no fit. A section that fails says so in the
    report, and in a `RuntimeWarning`; the rest is kept. If the comparison of models is not done
    when the rest is, the file is written without it, and again once it is done.

    Args:
        studies: As for `fit`, or a fit. Or a `Plan` or the path of its .toml file, which then holds
            all choices but `title` and `compare`.
        path: The file to write: Word if it ends in .docx, and otherwise HTML.
        title: By default, from the next two.
        tests: The index test's name, or for several tests a mapping from labels to full names.
        target_condition, reference_standard: As a sentence would name them.
        unit: The unit of assessment, such as "patient" or "lesion".
        compare: Whether to compare models, which takes most of the time. By default it is done for
            one test at one threshold, with no covariates.
        by, blank: Add subgroups, as `subgroups` does. `variances` is then theirs.
        prevalences: For the summary of findings.
        thresholds: With `Thresholds`, those to report. By default the best.
        curve: "hsroc" adds Rutter and Gatsonis's curve, and the area under it.
        quality, codes: As for `quality`, where its columns are not recognised.
        fixed_effect: For one or two studies, add that estimate.
        weights: Show study weights and I² in the forest plot.
        submission: A new folder, for each figure and table as its own numbered file.
        references: A .ris or .bib file for the report's references.
        device, progress: As for `fit_many`.
        options: As for `fit`.
    """
    settings = {
        "title": title,
        "tests": tests,
        "target_condition": target_condition,
        "reference_standard": reference_standard,
        "unit": unit,
        "compare": compare,
        "by": by,
        "blank": blank,
        "prevalences": prevalences,
        "thresholds": thresholds,
        "curve": curve,
        "quality": quality,
        "codes": codes,
        "fixed_effect": fixed_effect or None,
        "weights": weights or None,
    }
    options |= {key: value for key, value in settings.items() if value is not None}
    outputs = Outputs(path, submission, references)
    with progress_bar("Report", None, progress) as advance:
        advance(1, "fitting the model")
        review = review_of(plan_in(studies) or studies, options, device)
        outputs.write(review, advance, lambda text: advance(1, text))
    return review.pooled


def review_of(
    source: Any,
    options: Mapping[str, Any],
    device: Any = None,
    reading: Mapping[str, Any] | None = None,
) -> Review:
    """Check the options, and fit the main analysis.

    Args:
        source: A plan, a fit, or what `fit` takes.
        reading: The arguments with which `read_studies` gave the `source`, if it did.
    """
    if isinstance(source, Plan):
        if others := [key for key in options if key not in ("title", "compare")]:
            raise InputError(f"A plan holds its own choices. Put {', '.join(others)} in the plan.")
        return Review.of_plan(source.changed(**options), device)

    for key in options:
        check_choice("option", key, keys.SETTINGS | keys.SHOWING | keys.FITTING)
    keys.checked(keys.among(options, keys.DESCRIBING), keys.DESCRIBING, ())
    recipe_of(options)
    if "curve" in options:
        check_choice("curve", options["curve"], ("hsroc",))
    if "prevalences" in options:
        given_prevalences(options["prevalences"])
    fit = source if isinstance(source, Fit) else None
    job = Job(Analysis(MAIN), options, fit.studies if fit else as_studies(source), is_main=True)
    assert job.studies is not None
    if fit is None:
        check_options(job.studies, options, options)
    elif named := keys.among(job.without_subgroups.options, keys.FITTING.keys() - {"blank"}):
        raise InputError(f"The fit names the model. Leave out {', '.join(named)}.")
    else:
        check_use(job.studies, solution_of(fit).model, options)
    return Review.of_job(job, device, reading, fit)


class Outputs:
    """The files to write, which are checked before any time is spent on their content."""

    def __init__(
        self, path: PathLike, submission: PathLike | None = None, references: PathLike | None = None
    ) -> None:
        self.path, self.submission, self.references = Path(path), submission, references
        if self.path.suffix.lower() == ".toml":
            raise InputError(f"{path} is the name of a plan. End the report's in .html or .docx.")
        if references is not None:
            bibliography.references_format(references)
        self._check()

    def _check(self) -> None:
        check_output(self.path)
        if self.references is not None:
            check_output(self.references)
        if self.submission is None:
            return
        folder = Path(self.submission)
        # Files of an earlier run may have been edited since, or bear numbers that no longer hold.
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} is not an empty folder. Choose a new one, or empty it.")
        if not folder.parent.is_dir():
            raise InputError(f"The folder {folder.parent} does not exist. Create it first.")

    def write(
        self, review: Review, advance: Callable[..., None], tell: Callable[[str], None]
    ) -> None:
        """`advance` is a progress bar's. `tell` is told when an early copy has been written."""
        self._check()  # Only now is it known which file the studies came from.
        if review.shows_non_evaluable:
            _ = review.non_evaluable  # This starts it.
        if review.compares:
            review.prepare_comparison()
        # The drawing libraries take over a second to load, which those can use.
        from jaxvine.report.draft import COMPARISON, Draft
        from jaxvine.report.page import as_page

        as_file: Any = as_page
        if is_word := self.path.suffix.lower() == ".docx":
            from jaxvine.report.word import as_word as as_file

        draft = Draft(review, "png" if is_word else "svg")
        for entry in draft.outline:
            if entry.fill is not None and entry.key != COMPARISON:
                advance(1, entry.title.lower().rstrip("?"))
                draft.section(entry.key)
        if review.compares:
            # Started any sooner, its many compilations would queue ahead of the other sections'.
            comparison = review.comparison
            # A pipe or a device cannot be written twice.
            is_file = not self.path.exists() or (self.path.is_file() and not self.path.is_symlink())
            if is_file and not comparison.done() and self.path.parts[1:2] != ("dev",):
                write_output(self.path, as_file(draft.document(wait=False)))
                tell(f"Wrote {self.path}, which can be read now. Its model comparison is to come.")
            advance(1, "model comparison")
        document = draft.document()
        advance(1, "writing the file")
        write_output(self.path, as_file(document))
        if self.references is not None:
            write = bibliography.WRITERS[bibliography.references_format(self.references)]
            write_output(self.references, write(document.references))
        if self.submission is not None:
            from jaxvine.report.submission import write_submission

            advance(1, "writing the figures and tables")
            write_submission(document, self.submission)
