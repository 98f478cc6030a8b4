"""Figures for a review, on matplotlib.

Each function draws on the axes or figure that it is given, or on a new one, and returns it.
`save` names an SVG, PDF, PNG or TIFF file to write.
"""

from jaxvine.plot.bedside import fagan, predictive_values
from jaxvine.plot.checks import funnel, non_evaluable, ranking
from jaxvine.plot.evidence import network, quality_bars, traffic_light
from jaxvine.plot.forests import forest
from jaxvine.plot.refits import cumulative, leave_one_out
from jaxvine.plot.roc import sroc
from jaxvine.plot.trends import bubble, thresholds

__all__ = [
    "bubble",
    "cumulative",
    "fagan",
    "forest",
    "funnel",
    "leave_one_out",
    "network",
    "non_evaluable",
    "predictive_values",
    "quality_bars",
    "ranking",
    "sroc",
    "thresholds",
    "traffic_light",
]
