"""The analyses and figures that `jaxvine fit` offers by name."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jaxvine as jv
from jaxvine.cli.output import as_rows
from jaxvine.errors import InputError, check_choice
from jaxvine.files import check_output, figure_format
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import quoted

#: The title of each, and whether it can be asked of a posterior. Names are those of the functions.
ANALYSES = {
    "accuracy": ("Accuracy measures", True),
    "predict": ("Prediction intervals for a new study", True),
    "sroc": ("Summary ROC", True),
    "areas": ("Area under the summary curve", True),
    "study-weights": ("Study weights, in per cent", True),
    "shrunken": ("Shrunken estimates", False),
    "i-squared": ("I² of Zhou and Dendukuri", False),
    "hsroc": ("HSROC parameters", False),
    "revman": ("Parameters for RevMan", False),
    "non-evaluable": ("Non-evaluable results", False),
    "leave-one-out": ("Leaving each study out", False),
    "deeks": ("Deeks' test", False),
    "summary-of-findings": ("Summary of findings, per 1,000 people tested", True),
    "quality": ("Study quality", False),
    "without-high-risk": ("Without the studies at high risk of bias", False),
    "cumulative": ("Cumulative analysis", False),
    "study-measures": ("Each study's accuracy", False),
    "fixed-effect": ("Fixed-effect estimate", False),
    "compare-tests": ("Comparison of the tests", True),
    "threshold-accuracy": ("Accuracy by threshold", True),
    "against-reference": ("With and without trust in the reference", True),
    "against-cohorts": ("With and without the case-control studies", True),
}
FIGURES = {
    "sroc": True,
    "forest": True,
    "predictive-values": True,
    "leave-one-out": False,
    "funnel": False,
    "non-evaluable": False,
    "fagan": True,
    "bubble": True,
    "cumulative": False,
    "traffic-light": False,
    "quality-bars": False,
    "thresholds": True,
    "network": True,
}


def split(values: Iterable[str] | None) -> list[str]:
    """A flag's names, whether it was repeated or given a list."""
    return list(dict.fromkeys(name.strip() for value in values or () for name in value.split(",")))


def analysis_names(values: Iterable[str] | None) -> list[str]:
    return [check_choice("analysis", name.replace("_", "-"), ANALYSES) for name in split(values)]


def figure_files(values: Iterable[str] | None) -> list[tuple[str, Path]]:
    files = []
    for value in values or ():
        name, equals, file = value.partition("=")
        if not equals:
            raise InputError(f"--plot takes a pair such as sroc=figure.pdf, not {quoted(value)}.")
        figure_format(file)
        check_output(file)
        files.append((check_choice("figure", name.replace("_", "-"), FIGURES), Path(file)))
    return files


def _call(function: Any, subject: Any, settings: Mapping[str, Any]) -> Any:
    """With those of the settings that were given, and that the function takes."""
    taken = inspect.signature(function).parameters
    return function(subject, **{k: v for k, v in settings.items() if k in taken and v is not None})


def analyse(name: str, fit: Any, result: Any, settings: Mapping[str, Any]) -> Any:
    return _call(
        getattr(jv, name.replace("-", "_")), result if ANALYSES[name][1] else fit, settings
    )


def draw(name: str, file: Path, fit: Any, result: Any, settings: Mapping[str, Any]) -> None:
    import matplotlib

    matplotlib.use("agg")
    own = {**settings, "save": file}
    if name in ("sroc", "forest"):
        # The forest plot's `prevalence` asks for a panel, and is no setting.
        own |= {"prevalence": None, "quality": own["quality"] or own["mark_quality"] or None}
    _call(getattr(jv.plot, name.replace("-", "_")), result if FIGURES[name] else fit, own)


def as_json(result: Any) -> Any:
    """A table as an object a row, and any other result as an object of its public attributes."""
    if isinstance(result, Mapping):
        return {name: as_json(item) for name, item in result.items()}
    if isinstance(result, tuple):
        return [item.to_dict() if isinstance(item, Finding) else item for item in result]
    if dataclasses.is_dataclass(result):
        names = (field.name for field in dataclasses.fields(result))
        return {
            name: as_json(getattr(result, name)) for name in names if name not in ("fit", "density")
        }
    if hasattr(result, "columns"):
        return as_rows(result)
    return result.to_dict() if hasattr(result, "to_dict") else result
