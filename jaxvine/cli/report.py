"""`jaxvine report`."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvine.cli.kinds import takes_kind
from jaxvine.cli.options import flag, is_given, stated, takes_model
from jaxvine.cli.output import print_warnings
from jaxvine.cli.reading import reading_aloud, takes_reading
from jaxvine.cli.remedies import for_terminal
from jaxvine.cli.settings import takes_settings
from jaxvine.data.judgements import assessment
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import printable
from jaxvine.progress import progress_bar

#: The kinds of review in which rows of one name are one study.
_JOINING = ("clustered", "several-tests", "thresholds")


@takes_reading
@takes_settings
@takes_kind
@takes_model
def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A plan (.toml), the app's project, or the studies: CSV, a workbook, RevMan, or "
            "R, Stata or SPSS data.",
        ),
    ],
    reading: dict[str, Any],
    options: dict[str, Any],
    kind: Any,
    settings: dict[str, Any],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The file to write: HTML, or .docx for Word."
        ),
    ] = Path("report.html"),
    title: Annotated[str | None, flag("--title", "The report's title.", "TEXT")] = None,
    compare: Annotated[
        bool | None,
        flag(
            "--compare/--no-compare",
            "Compare models. By default, for one test at one threshold with no covariates.",
        ),
    ] = None,
    submission: Annotated[
        Path | None,
        flag("--submission", "Write each figure and table as its own file there.", "FOLDER"),
    ] = None,
    references: Annotated[
        Path | None, flag("--references", "Write the references as .ris or .bib.", "FILE")
    ] = None,
) -> None:
    """Write a report with the answer, figures, tables and methods, as a web page or for Word."""
    from jaxvine.plan.plan import plan_in
    from jaxvine.plan.storage import as_keys
    from jaxvine.report.build import Outputs, review_of

    outputs, device = Outputs(output, submission, references), options.pop("device")
    chosen = {"title": title, "model": kind, **settings}
    chosen = {name: value for name, value in chosen.items() if is_given(value)} | stated(options)
    if compare is not None:
        chosen["compare"] = compare
    if plan := plan_in(file):
        in_a_plan = partial(Finding.with_advice, spell=as_keys)
        try:
            is_done = _write(partial(review_of, plan, reading | chosen, device), outputs, in_a_plan)
        except InputError as error:
            # Its remedies are keys of the plan, and no flags.
            text = in_a_plan(error.finding)
            raise InputError(replace(error.finding, text=text, remedies=(), templates=())) from None
    else:
        with reading_aloud(file, reading, bool(kind and kind.name in _JOINING)) as studies:
            fitted = partial(review_of, studies, chosen, device, reading)
            is_done = _write(fitted, outputs, for_terminal)
    for written in filter(None, (output, references, submission)):
        _say(f"Wrote {written}.")
    raise typer.Exit(0 if is_done else 1)


def _say(text: str) -> None:
    # On a screen, the progress bar stands on the current line.
    print("\r\x1b[K" if sys.stderr.isatty() else "", printable(text), sep="", file=sys.stderr)


def _write(fitted: Callable[[], Any], outputs: Any, spell: Callable[[Finding], str]) -> bool:
    """Write what `fitted` gives, and print its findings. False if the main fit did not converge."""
    with warnings.catch_warnings(record=True) as caught, progress_bar("Report", None, True) as step:
        step(1, "fitting the model")
        review = fitted()
        outputs.write(review, step, _say)
    findings = list(review.findings)
    known = [*findings, *(x for one in review.outcomes.values() for x in _findings_of(one))]
    try:
        found = assessment(review.studies, review.quality, review.codes)
        # Those that bear on the conclusion, or that say why there is no section on quality.
        findings += [one for one in found.findings if one.bears_on_conclusion or not found.judged]
    except InputError as error:  # It is the cause that the failed section's warning gives.
        known.append(error.finding)
    texts = [*map(spell, findings)]
    for warning in caught:
        texts.append(str(warning.message))
        for finding in known:
            texts[-1] = texts[-1].replace(str(finding), spell(finding))
    print_warnings(dict.fromkeys(texts))
    named = {"the test": review.about.tests, "the target condition": review.about.target_condition}
    if missing := [what for what, name in named.items() if not name]:
        _say(f"The report does not name {' or '.join(missing)}. Say so at the top of a plan.")
    return review.pooled is None or review.fit.converged


def _findings_of(outcome: Any) -> tuple[Finding, ...]:
    return outcome.failure.findings if outcome.failure else ()
