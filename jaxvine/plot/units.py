"""The unit of a threshold, where its column's name gives one."""

import re

from jaxvine.data.names import UNITS


def unit_in(column: str) -> str:
    """From a name such as "threshold_ppb" or "Cut-off (ng/mL)". Otherwise ""."""
    if bracketed := re.search(r"[(\[]([^()\[\]/]+/[^()\[\]]+)[)\]]\s*$", column):
        return bracketed[1].strip()
    last = re.split(r"[\s_(\[,]", column.rstrip(")] "))[-1]
    return next((unit for unit in UNITS.split(", ") if unit.lower() == last.lower()), "")


def with_unit(threshold: float, column: str) -> str:
    """Such as "25 ppb" or "10%"."""
    unit = unit_in(column)
    return f"{threshold:g}{unit}" if unit in ("", "%") else f"{threshold:g} {unit}"
