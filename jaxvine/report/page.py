"""One self-contained HTML page about a review."""

import warnings
from pathlib import Path
from typing import Any

import jinja2

from jaxvine.analysis.comparison import compile_ahead
from jaxvine.analysis.uncertainty import fit_of
from jaxvine.data import as_studies
from jaxvine.errors import InputError
from jaxvine.files import PathLike, check_output, write_output
from jaxvine.fitting.result import Fit
from jaxvine.fitting.single import fit as fit_model
from jaxvine.progress import progress_bar
from jaxvine.report import prose, sections
from jaxvine.text import printable


def write_report(
    studies: Any,
    path: PathLike,
    *,
    title: str | None = None,
    compare: bool = True,
    device: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Write a report that works offline and prints well. Returns the fit that it is about.

    A section that fails says so on the page, and in a `RuntimeWarning`; the rest is kept.

    Args:
        studies: As for `fit`, or a fit.
        path: The HTML file to write.
        title: By default, from the name of the data file.
        compare: Whether to compare models, which takes most of the time.
        device, progress: As for `fit_many`.
        options: As for `fit`.
    """
    if not isinstance(studies, Fit):
        studies = as_studies(studies)
    elif options:
        raise InputError(f"The fit names the model. Leave out {', '.join(options)}.")
    check_output(path)
    with progress_bar("Report", None, progress) as advance:
        advance(0, "fitting")
        fit = studies if isinstance(studies, Fit) else fit_model(studies, device=device, **options)
        fit_of(fit, "a report", draws=False)
        if compare:
            compile_ahead(fit, device)
        summary = sections.Section("findings", "Findings")
        plan = [
            (summary, lambda *_: summary.findings.extend(prose.findings(fit))),
            *sections.applicable(fit, compare),
        ]
        # The comparison goes last, so that its models compile while the rest is drawn.
        for section, fill in sorted(plan, key=lambda step: step[0].key == "comparison"):
            advance(1, section.title.lower())
            try:
                fill(section, fit, device)
            except Exception as error:
                reason = str(error) if isinstance(error, InputError) else repr(error)
                section.error = printable(f"“{section.title}” could not be completed: {reason}")
                warnings.warn(section.error, RuntimeWarning, stacklevel=2)
    write_output(path, _render(fit, title, [section for section, _ in plan]))
    return fit


def _render(fit: Fit, title: str | None, parts: list[sections.Section]) -> str:
    if title is None:
        source = fit.studies.source
        title = "Diagnostic test accuracy" + (f": {Path(source).name}" if source else "")
    methods, references = prose.methods(fit, [part.key for part in parts if not part.error])
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        title=printable(title),
        findings=[sentence for part in parts for sentence in part.findings],
        warnings=[*map(printable, fit.warnings), *(part.error for part in parts if part.error)],
        notices=[printable(notice) for notice in fit.studies.notices if notice not in fit.warnings],
        sections=parts[1:],
        methods=methods,
        references=references,
    )
