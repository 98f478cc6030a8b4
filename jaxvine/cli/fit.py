"""`jaxvine fit`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxvine as jv
from jaxvine.cli import analyses
from jaxvine.cli.options import Export, Json, check_export, flag, parameter_values, takes_model
from jaxvine.cli.output import print_json, print_warnings
from jaxvine.cli.reading import reads_studies
from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.files import check_output

_analysis = partial(flag, panel="Analyses")
_bayes = partial(flag, panel="Posterior")


@reads_studies
@takes_model
def command(
    studies: Studies,
    options: dict[str, Any],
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
    covariate: Annotated[
        list[str] | None,
        _analysis("--covariate", "Regress on a column, as in year or prevalence:year.", "COLUMN"),
    ] = None,
    profile: Annotated[
        list[str] | None, _analysis("--profile", "Profile these parameters' likelihood.", "A[,B]")
    ] = None,
    bootstrap: Annotated[
        int | None, _analysis("--bootstrap", "Bootstrap with this many replicates.", "N")
    ] = None,
    bayes: Annotated[bool, _bayes("--bayes", "Sample the posterior with NUTS.")] = False,
    draws: Annotated[int, _bayes("--draws", "Draws in each of the four chains.", "N")] = 1000,
    target_acceptance: Annotated[
        float, _bayes("--target-acceptance", "Raise it if transitions diverge.", "P")
    ] = 0.85,
) -> None:
    """Fit a model, and print estimates, standard errors and intervals."""
    from jaxvine.model.cells import VARIABLES

    check_export(export)
    if save:
        check_output(save)
    figures, starting = analyses.figure_files(plot), parameter_values("--start", start)
    names = analyses.analysis_names(
        [*(show or ()), *["accuracy"] * (at_prevalence is not None or bool(centre))]
    )
    if bayes:
        from jaxvine.bayes.priors import tensorflow_probability

        tensorflow_probability()
    covariates = analyses.covariate_columns(covariate, VARIABLES)
    fit = jv.fit(studies, start=starting, restarts=restarts, covariates=covariates, **options)
    if save:
        fit.save(save)
    result: Any = fit
    if bayes:
        sampling: dict[str, Any] = {
            "draws": draws,
            "seed": seed,
            "target_acceptance": target_acceptance,
        }
        result = jv.posterior(fit, device=options["device"], progress=True, **sampling)

    jobs: dict[str, Callable[[], Any]] = {}
    if covariates:
        from jaxvine.analysis.regression import examine

        jobs["meta-regression"] = partial(examine, fit)
    for name in names:
        arguments = {"prevalence": at_prevalence, "centre": centre} if name == "accuracy" else {}
        jobs[name] = partial(analyses.analyse, name, fit, result, **arguments)
    if profile:
        jobs["profile"] = partial(jv.profile, fit, analyses.split(profile))
    if bootstrap is not None:
        jobs["bootstrap"] = partial(jv.bootstrap, fit, bootstrap, seed=seed)
    # An analysis that cannot be done costs neither the fit nor the other analyses.
    done, errors = {}, []
    drawings: list[tuple[str, Any]] = [
        ("", partial(analyses.draw, *f, fit, result)) for f in figures
    ]
    for name, job in [*jobs.items(), *drawings]:
        try:
            done[name] = job()
        except InputError as error:
            errors.append(str(error))
    done.pop("", None)
    _present(result, done, as_json, export)
    if errors:
        raise InputError("\n".join(errors))
    raise typer.Exit(0 if result.converged else 1)


def _present(result: Any, done: dict[str, Any], as_json: bool, export: Path | None) -> None:
    from jaxvine.fitting import display
    from jaxvine.tables import Tables, as_text

    titles = {name: title for name, (title, _) in analyses.ANALYSES.items()}
    titled = {
        titles.get(name, "Profile likelihood" if name == "profile" else name): item
        for name, item in done.items()
    }
    if as_json:
        print_json(
            result.to_dict() | {k.replace("-", "_"): analyses.as_json(v) for k, v in done.items()}
        )
    else:
        print(
            display.as_text(result, False)
            if isinstance(result, jv.Fit)
            else as_text(result._tables)
        )
        for title, item in titled.items():
            print(f"\n{as_text({title: item}) if hasattr(item, 'columns') else item}")
    print_warnings(result.warnings)
    if export:
        from jaxvine.report.export import by_title

        # A result that has titles of its own keeps them.
        tables: dict[str, Any] = {}
        for title, item in {"Estimates": result, **titled}.items():
            tables |= by_title(item) if isinstance(item, Tables) else {title: item}
        jv.export(tables, export)
