"""Flags that several commands share, declared once."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvine.errors import InputError
from jaxvine.files import check_output
from jaxvine.presentation.quoting import quoted


def flag(name: str, description: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(name, help=description, metavar=metavar, rich_help_panel=panel)


def _model(name: str, description: str, metavar: str | None = None) -> Any:
    return flag(name, description, metavar, "Model")


Margin = Annotated[
    str, _model("--margin", "logit, probit, cloglog or beta; one, or one a variable.", "A[,B,C]")
]
Copula = Annotated[
    str,
    _model(
        "--copula",
        "normal, frank, clayton, clayton90, clayton180, clayton270 or independence; one, or one "
        "an edge.",
        "A[,B,C]",
    ),
]
Root = Annotated[str, _model("--root", "sensitivity, specificity or prevalence.", "NAME")]
Truncated = Annotated[bool, _model("--truncated", "Make the conditional edge independent.")]
NoPrevalence = Annotated[bool, _model("--no-prevalence", "Use the bivariate model.")]
Quadrature = Annotated[str, _model("--quadrature", "adaptive, or the paper's legendre.", "RULE")]
Nodes = Annotated[int | None, _model("--nodes", "Nodes an axis; 15 for legendre.", "N")]
Level = Annotated[float, _model("--level", "The level of the intervals.", "P")]
Device = Annotated[str | None, _model("--device", "Such as cpu or gpu:1.", "NAME")]
Covariate = Annotated[
    list[str] | None,
    _model(
        "--covariate",
        "Regress on a column, as in year, or one mean on it, as in 'sensitivity[CT]:year'.",
        "COLUMN",
    ),
]
Variances = Annotated[
    str, _model("--variances", "Of subgroups: shared, or separate for each.", "RULE")
]
Hold = Annotated[
    list[str] | None,
    _model("--hold", "Fix a parameter, as in dispersion_specificity=0.", "NAME=VALUE"),
]
Enrolled = Annotated[
    list[str] | None,
    _model(
        "--enrolled",
        "Whether a study is a cohort, one-group or case-control. Only cohorts show a prevalence.",
        "[STUDY=]DESIGN",
    ),
]
Json = Annotated[bool, flag("--json", "Print strict JSON.")]
Export = Annotated[
    Path | None, flag("--export", "Write the tables as .csv, .xlsx, .docx or .tex.", "FILE")
]


def is_given(value: Any) -> bool:
    """False for what a flag gives when it is left out."""
    return value is not None and value is not False and value not in ([], {})


def check_export(path: Path | None) -> None:
    if path:
        from jaxvine.report.export import export_format

        export_format(path)
        check_output(path)


def _fit_options(
    margin: Margin = "logit",
    copula: Copula = "normal",
    root: Root = "sensitivity",
    truncated: Truncated = False,
    no_prevalence: NoPrevalence = False,
    quadrature: Quadrature = "adaptive",
    nodes: Nodes = None,
    covariate: Covariate = None,
    variances: Variances = "shared",
    hold: Hold = None,
    enrolled: Enrolled = None,
    penalised: Annotated[
        bool, _model("--penalised", "Keep taus and dispersions off their bounds by weak priors.")
    ] = False,
    level: Level = 0.95,
    device: Device = None,
) -> dict[str, Any]:
    return {
        "margin": margin,
        "copula": copula,
        "root": root,
        "truncated": truncated,
        "prevalence": not no_prevalence,
        "quadrature": quadrature,
        "nodes": nodes,
        **regression_options(covariate, variances, hold, enrolled),
        "penalised": penalised,
        "level": level,
        "device": device,
    }


#: What a covariate can act on, in any model. A column's own name may hold a colon too.
_TARGET = re.compile(
    r"((sensitivity|specificity)(_ref|\[.*?\])?|prevalence|accuracy|threshold|shape|p_ne[pn]"
    r"|(location|scale)_(healthy|diseased)|(diseased|healthy)_[01]{2}):(?=.)"
)


def regression_options(
    covariate: list[str] | None, variances: str, hold: list[str] | None, enrolled: list[str] | None
) -> dict[str, Any]:
    """From these flags, the arguments of `fit`."""
    covariates: list[Any] = []
    for text in covariate or ():
        target = _TARGET.match(text)
        covariates.append({target[1]: text[target.end() :]} if target else text)
    designs: Any = None
    if enrolled:
        for_all = len(enrolled) == 1 and "=" not in enrolled[0]
        designs = enrolled[0] if for_all else _by_name("--enrolled", enrolled, "Smith=cohort")
    return {
        "covariates": covariates or None,
        "variances": variances,
        "hold": _by_name("--hold", hold, "dispersion_specificity=0") or None,
        "enrolled": designs,
    }


def _by_name(flag: str, arguments: list[str] | None, example: str) -> dict[str, str]:
    """From pairs whose names can hold an equals sign themselves, as those of effects do."""
    found = {}
    for argument in arguments or ():
        name, equals, value = argument.rpartition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes a pair such as {example}, not {quoted(argument)}.")
        found[name.strip()] = value.strip()
    return found


def with_flags(name: str, build: Callable[..., Any]) -> Callable[..., Any]:
    """A decorator that replaces a command's parameter `name` by the flags that `build` takes.

    The command gets what `build` makes of them. Put it below `@reads_studies`.
    """
    flags = inspect.signature(build).parameters

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        own = dict(inspect.signature(command, eval_str=True).parameters)
        del own[name]

        @wraps(command)
        def with_them(*studies: Any, **arguments: Any) -> Any:
            made = build(**{key: arguments.pop(key) for key in flags})
            return command(*studies, **{name: made}, **arguments)

        parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in (own | flags).values()]
        with_them.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_them.__annotations__ = {item.name: item.annotation for item in parameters}
        return with_them

    return decorate


def stated(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the model's options that are not at their defaults."""
    defaults = _fit_options()
    return {name: value for name, value in options.items() if value != defaults[name]}


#: Replaces a command's parameter `options` by the model's flags. It gets them as `fit` would.
takes_model = with_flags("options", _fit_options)


def pairs(flag: str, arguments: list[str] | None, example: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for argument in arguments or ():
        name, equals, value = argument.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes a pair such as {example}, not {quoted(argument)}.")
        found.setdefault(name.strip(), []).append(value.strip())
    return found


def numbers(name: str, text: str) -> list[float]:
    """The numbers in a flag's comma-separated value."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers separated by commas; got {quoted(text)}.") from None


def parameter_values(name: str, texts: list[str] | None) -> Any:
    """From "a=1,b=2", which may be repeated, or from all the values in order."""
    if not texts:
        return None
    text = ",".join(texts)
    if "=" not in text:
        return numbers(name, text)
    pairs = (part.rpartition("=") for part in text.split(","))
    return {key.strip(): value for key, _, value in pairs}
