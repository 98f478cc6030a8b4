"""Pair copulas by name. A family holds formulas only, and `pair` rotates it."""

from jaxvine.model.copulas.clayton import Clayton
from jaxvine.model.copulas.frank import Frank
from jaxvine.model.copulas.normal import Independence, Normal
from jaxvine.model.copulas.pair import PairCopula

TAU_LIMIT = 0.95

_CLAYTON = Clayton()
COPULAS = {
    "normal": PairCopula(Normal()),
    "frank": PairCopula(Frank()),
    "clayton": PairCopula(_CLAYTON),
    "clayton90": PairCopula(_CLAYTON, (-1.0, 1.0)),
    "clayton180": PairCopula(_CLAYTON, (-1.0, -1.0)),
    "clayton270": PairCopula(_CLAYTON, (1.0, -1.0)),
    "independence": PairCopula(Independence()),
}
