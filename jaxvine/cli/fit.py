"""`jaxvine fit`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxvine as jv
from jaxvine.cli import analyses
from jaxvine.cli.kinds import takes_kind
from jaxvine.cli.options import (
    Export,
    Json,
    check_export,
    flag,
    pairs,
    parameter_values,
    takes_model,
)
from jaxvine.cli.output import print_json, print_warnings
from jaxvine.cli.reading import reads_studies
from jaxvine.cli.remedies import for_terminal, with_flags_for
from jaxvine.cli.settings import takes_settings
from jaxvine.data import Studies, data_findings
from jaxvine.data.judgements import assessment
from jaxvine.errors import InputError
from jaxvine.files import check_output
from jaxvine.findings import sentences

_analysis = partial(flag, panel="Analyses")
_bayes = partial(flag, panel="Posterior")


@reads_studies
@takes_settings
@takes_kind
@takes_model
def command(
    studies: Studies,
    options: dict[str, Any],
    kind: Any,
    settings: dict[str, Any],
    as_json: Json = False,
    export: Export = None,
    save: Annotated[Path | None, flag("--save", "Save the fit, for Fit.load.", "FILE")] = None,
    plot: Annotated[
        list[str] | None,
        flag("--plot", f"Draw {', '.join(analyses.FIGURES)}, as in sroc=a.pdf.", "NAME=FILE"),
    ] = None,
    start: Annotated[
        list[str] | None, flag("--start", "Starting values, as in sensitivity=0.9.", "NAME=VALUE")
    ] = None,
    restarts: Annotated[int, flag("--restarts", "Random starts to try as well.", "N")] = 0,
    optimizer: Annotated[
        str | None, flag("--optimizer", "newton (the default), bfgs, lbfgs or adam.", "NAME")
    ] = None,
    seed: Annotated[int, flag("--seed", "For the bootstrap and the posterior.", "N")] = 0,
    show: Annotated[
        list[str] | None, _analysis("--show", f"Any of: {', '.join(analyses.ANALYSES)}.", "A[,B]")
    ] = None,
    at_prevalence: Annotated[
        float | None, _analysis("--at-prevalence", "Show accuracy at this prevalence.", "P")
    ] = None,
    centre: Annotated[
        str | None, _analysis("--centre", "Show accuracy at the mean or the median.", "NAME")
    ] = None,
    at: Annotated[
        list[str] | None,
        _analysis("--at", "Show results at a covariate's value, as in year=2020.", "COLUMN=VALUE"),
    ] = None,
    cost_ratio: Annotated[
        float | None,
        _analysis(
            "--cost-ratio",
            "A false negative's over a false positive's, for the best threshold.",
            "R",
        ),
    ] = None,
    cumulative_by: Annotated[
        str | None,
        _analysis("--cumulative-by", "Show the cumulative analysis by this column.", "COLUMN"),
    ] = None,
    mark_quality: Annotated[
        bool, _analysis("--mark-quality", "Mark the risk of bias in the forest and SROC plots.")
    ] = False,
    against: Annotated[
        Path | None,
        _analysis("--against", "Test this fit against a nested one that --save wrote.", "FILE"),
    ] = None,
    no_pooling: Annotated[
        bool, _analysis("--no-pooling", "Fit nothing, and show each study's own measures.")
    ] = False,
    profile: Annotated[
        list[str] | None, _analysis("--profile", "Profile these parameters' likelihood.", "A[,B]")
    ] = None,
    bootstrap: Annotated[
        int | None, _analysis("--bootstrap", "Bootstrap with this many replicates.", "N")
    ] = None,
    bootstrap_tests: Annotated[
        int | None,
        _analysis("--bootstrap-tests", "Add bootstrap p-values from this many replicates.", "N"),
    ] = None,
    bayes: Annotated[bool, _bayes("--bayes", "Sample the posterior with NUTS.")] = False,
    draws: Annotated[int, _bayes("--draws", "Draws in each of the four chains.", "N")] = 1000,
    target_acceptance: Annotated[
        float, _bayes("--target-acceptance", "Raise it if transitions diverge.", "P")
    ] = 0.85,
) -> None:
    """Fit a model, and print estimates, standard errors and intervals."""
    from jaxvine.model.base import MIN_STUDIES

    check_export(export)
    if save:
        check_output(save)
    figures, starting = analyses.figure_files(plot), parameter_values("--start", start)
    usual, by = kind.usual_analysis if kind else None, settings["by"]
    covariates, other = options["covariates"], against and jv.Fit.load(against)
    unpooled = no_pooling or (settings["fixed_effect"] and len(studies) < MIN_STUDIES)
    if usual != "threshold-accuracy" and (settings["thresholds"] or cost_ratio is not None):
        raise InputError("--at-threshold and --cost-ratio need --thresholds COLUMN.")
    if unpooled and (kind or by or covariates or other or save or bayes or profile or bootstrap):
        raise InputError("With no pooling there is no fit. Leave out the flags that need one.")
    if bootstrap_tests is not None and not (by or covariates or other or usual == "compare-tests"):
        raise InputError(
            "--bootstrap-tests needs a test: give --by, --covariate, --tests or --against."
        )
    # Those that are usual for tests and thresholds take the prevalence themselves.
    measures = (
        (at_prevalence is not None and usual not in ("compare-tests", "threshold-accuracy"))
        or centre
        or at
    )
    implied = {
        "study-measures": unpooled,
        usual or "": usual,
        "accuracy": measures,
        "summary-of-findings": settings["prevalences"],
        "cumulative": cumulative_by,
        "fixed-effect": settings["fixed_effect"],
    }
    names = analyses.analysis_names([*(show or ()), *(name for name in implied if implied[name])])
    shown = settings | {
        "at": _at(pairs("--at", at, "year=2020"), settings["thresholds"]),
        "prevalence": at_prevalence,
        "centre": centre,
        "cost_ratio": cost_ratio,
        "by": cumulative_by,
        "mark_quality": mark_quality,
        "level": options["level"],
    }
    resampling: dict[str, Any] = {"bootstrap": bootstrap_tests, "seed": seed}
    shown |= resampling
    if bayes:
        from jaxvine.bayes.priors import tensorflow_probability

        tensorflow_probability()

    jobs: dict[str, Callable[[], Any]] = {}
    options |= {"start": starting, "restarts": restarts, "blank": settings["blank"]}
    options["optimizer"] = optimizer
    fit: Any = studies
    if by:
        groups = jv.subgroups(
            studies, by, model=kind, at=settings["thresholds"], **options, **resampling
        )
        fit, jobs["subgroups"] = groups.fit, lambda: groups
    elif not unpooled:
        fit = jv.fit(studies, model=kind, **options)
    if save:
        fit.save(save)
    result = fit
    if bayes:
        sampling: dict[str, Any] = {
            "draws": draws,
            "seed": seed,
            "target_acceptance": target_acceptance,
        }
        result = jv.posterior(fit, device=options["device"], progress=True, **sampling)

    if covariates:
        from jaxvine.analysis.hypotheses import Resampling
        from jaxvine.analysis.regression import examine

        jobs["meta-regression"] = partial(examine, fit, covariates, Resampling.of(**resampling))
    for name in names:
        jobs[name] = partial(analyses.analyse, name, fit, result, shown)
    if other:
        jobs["likelihood-ratio"] = partial(jv.likelihood_ratio, fit, other, **resampling)
    if profile:
        jobs["profile"] = partial(jv.profile, fit, analyses.split(profile))
    if bootstrap is not None:
        jobs["bootstrap"] = partial(jv.bootstrap, fit, bootstrap, seed=seed)
    # An analysis that cannot be done costs neither the fit nor the other analyses.
    done, errors = {}, []
    drawings: list[tuple[str, Any]] = [
        ("", partial(analyses.draw, *f, fit, result, shown)) for f in figures
    ]
    for name, job in [*jobs.items(), *drawings]:
        try:
            done[name] = job()
        except InputError as error:
            errors.append(for_terminal(error.finding))
    done.pop("", None)
    _present(result, done, as_json, export)
    if (mark_quality or settings["quality"]) and figures and not errors:
        found = assessment(studies, settings["quality"], settings["codes"]).findings
        print_warnings(finding for finding in found if finding.bears_on_conclusion)
    if errors:
        raise InputError("\n".join(errors))
    raise typer.Exit(0 if unpooled or result.converged else 1)


def _at(covariates: dict[str, Any], thresholds: list[float] | None) -> dict[str, Any] | None:
    """The argument `at`, from --at and --at-threshold."""
    return (covariates | {"threshold": thresholds} if thresholds else covariates) or None


def _present(result: Any, done: dict[str, Any], as_json: bool, export: Path | None) -> None:
    from jaxvine.fitting import display
    from jaxvine.presentation.tables import Tables, as_text

    titles = {name: title for name, (title, _) in analyses.ANALYSES.items()}
    titled = {
        titles.get(name, "Profile likelihood" if name == "profile" else name): item
        for name, item in done.items()
    }
    unpooled = isinstance(result, Studies)
    findings = data_findings(result, prevalence=False) if unpooled else result.findings
    warnings = [*(sentences(findings) if unpooled else result.warnings)]
    warnings += [text for item in done.values() for text in getattr(item, "warnings", ())]
    findings += tuple(one for item in done.values() for one in getattr(item, "findings", ()))
    warnings = [with_flags_for(findings, text) for text in warnings]
    if as_json:
        content: dict[str, Any] = {"n_studies": len(result)} if unpooled else result.to_dict()
        content |= {k.replace("-", "_"): analyses.as_json(v) for k, v in done.items()}
        if "threshold_accuracy" in content:
            content["thresholds"] = content["threshold_accuracy"]["thresholds"]
        print_json(content | {"warnings": warnings})
    else:
        blocks = (
            []
            if unpooled
            else [
                display.as_text(result, False)
                if isinstance(result, jv.Fit)
                else as_text(result._tables)
            ]
        )
        for title, item in titled.items():
            own = isinstance(item, Tables)
            notes = item._notes if own else ()
            if hasattr(item, "warnings"):
                notes = getattr(item, "notes", ())
            # What is also a warning is said once, at the end.
            shown = (with_flags_for(findings, note) for note in notes)
            tables = item._tables if own else {title: item}
            blocks.append(as_text(tables, (note for note in shown if note not in warnings)))
        print(*blocks, sep="\n\n")
    print_warnings(warnings)
    if export:
        from jaxvine.report.export import by_title

        # A result that has titles of its own keeps them.
        exported: dict[str, Any] = {}
        for title, item in {"Studies" if unpooled else "Estimates": result, **titled}.items():
            exported |= by_title(item) if isinstance(item, Tables) else {title: item}
        jv.export(exported, export)
