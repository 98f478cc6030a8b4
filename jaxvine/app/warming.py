"""Compiling, beside the first model, the small programs that its answer will need.

One after another behind the model, they would hold up the first answer by seconds.
"""

import threading
from functools import cache

import numpy as np

from jaxvine.fitting.quantities import linear
from jaxvine.model.measures import Measures
from jaxvine.model.summaries import Centres


def compile_measures() -> None:
    """Evaluate the accuracy measures and the default margins' centres once, at any point."""
    point = np.ones(6)
    values = linear(np.eye(len(point)))
    values.then(Measures(), [range(3)], settings=(0, 0)).linearised(point)
    values.then(Centres(("logit",) * 3), [range(6)]).linearised(point)


@cache
def begin() -> None:
    """Only the first call in a process does anything."""
    threading.Thread(target=compile_measures, daemon=True).start()
