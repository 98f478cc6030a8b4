"""A 2x2 table in the terms of Rutter and Gatsonis (2001)."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import Binomial, Pull, Table
from jaxvine.model.jets import Jet

_BINOMIAL = Binomial((0,), (0, 1))
#: The disease status x of the diseased and of the non-diseased.
_STATUS = (0.5, -0.5)


class AccuracyAndThreshold(Table):
    """logit P(positive) = (threshold + accuracy x) exp(-shape x), with x = ±1/2.

    The variables are the study's accuracy and threshold, then the shape. The columns are TP, FN,
    FP and TN, so each group's positives come first.
    """

    def multinomials(self) -> np.ndarray:
        return super().multinomials().reshape(2, 2)

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        """Shape (what a binomial needs, 2 groups, studies)."""
        prepared, references = _BINOMIAL.prepare(counts.reshape(2, 2, -1).swapaxes(0, 1))
        return prepared, references.sum(0)

    def log_ratio(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        accuracy, threshold, shape = logits
        terms = []
        for group, x in enumerate(_STATUS):
            exponent = shape * -x
            logit = (threshold + accuracy * x) * jets.exp(exponent, jnp.exp(exponent.value))
            terms.append(_BINOMIAL.log_ratio(prepared[:, group], [logit]))
        return jets.total(terms)

    def pull(self, prepared: Array, logits: Sequence[Array]) -> Pull:
        """Each group's logit is linear in the two effects, so the chain rule is a product."""
        accuracy, threshold, shape = logits
        height, slopes, weights = 0.0, [0.0, 0.0], [[0.0, 0.0], [0.0, 0.0]]
        for group, x in enumerate(_STATUS):
            scale = jnp.exp(-x * shape)
            own = _BINOMIAL.pull(prepared[:, group], [(threshold + accuracy * x) * scale])
            by_effect = x * scale, scale
            height += own.height
            for i in range(2):
                slopes[i] += own.slopes[0] * by_effect[i]
                for k in range(2):
                    weights[i][k] += own.weights[0][0] * by_effect[i] * by_effect[k]
        return Pull(height, slopes, weights)
