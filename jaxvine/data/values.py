"""The names of a study's cells, and the plain values that its other columns hold."""

import math
import numbers
from typing import Any

import numpy as np

CELLS = ("TP", "FN", "FP", "TN", "NEP", "NEN")

Value = str | int | float | None
Covariates = tuple[tuple[str, tuple[Value, ...]], ...]


def plain_value(value: Any) -> Value:
    """A covariate's value as text, a finite number or None, which JSON can all hold."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    return str(value)
