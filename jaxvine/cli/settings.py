"""Flags that say how results are shown, for `fit` and `report`."""

from functools import partial
from typing import Annotated, Any

from jaxvine.cli.options import flag, numbers, pairs, with_flags

_shown = partial(flag, panel="Analyses")


def _last(name: str, values: list[str] | None, example: str) -> dict[str, str] | None:
    return {key: found[-1] for key, found in pairs(name, values, example).items()} or None


def _settings(
    by: Annotated[
        str | None, _shown("--by", "Subgroups by this column, or a slope.", "COLUMN")
    ] = None,
    blank: Annotated[
        str | None,
        _shown("--blank", "For studies with no value of a covariate: group, or omit.", "RULE"),
    ] = None,
    prevalences: Annotated[
        str | None, _shown("--prevalences", "Up to three, for the summary of findings.", "P[,P,P]")
    ] = None,
    at_threshold: Annotated[
        str | None, _shown("--at-threshold", "Show accuracy at these thresholds.", "C[,C...]")
    ] = None,
    curve: Annotated[
        str | None,
        _shown("--curve", "hsroc draws Rutter and Gatsonis's curve in the SROC plot.", "NAME"),
    ] = None,
    quality: Annotated[
        list[str] | None,
        _shown(
            "--quality",
            "A domain's column, as in rob_ps=Selection. Can be repeated.",
            "DOMAIN=COLUMN",
        ),
    ] = None,
    quality_codes: Annotated[
        str | None,
        _shown("--quality-codes", "What their values mean, as in 0=low,1=high.", "VALUE=WORD,..."),
    ] = None,
    fixed_effect: Annotated[
        bool, _shown("--fixed-effect", "With one or two studies, add a fixed-effect estimate.")
    ] = False,
    weights: Annotated[
        bool, _shown("--weights", "Show study weights and I² in the forest plot.")
    ] = False,
) -> dict[str, Any]:
    return {
        "by": by,
        "blank": blank,
        "prevalences": None if prevalences is None else numbers("--prevalences", prevalences),
        "thresholds": None if at_threshold is None else numbers("--at-threshold", at_threshold),
        "curve": curve,
        "quality": _last("--quality", quality, "rob_ps=Selection"),
        "codes": _last(
            "--quality-codes", quality_codes.split(",") if quality_codes else None, "0=low"
        ),
        "fixed_effect": fixed_effect,
        "weights": weights,
    }


#: Replaces a command's parameter `settings` by these flags, as `write_report` names them.
takes_settings = with_flags("settings", _settings)
