"""A 2x2 table in the terms of Rutter and Gatsonis (2001)."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import Binomial, CellModel, LocalQuadratic
from jaxvine.model.jets import Jet

_BINOMIAL = Binomial((0,), (0, 1))
#: The disease status x of the diseased and of the non-diseased.
_STATUS = (0.5, -0.5)


class AccuracyAndThreshold(CellModel):
    """logit P(positive) = (threshold + accuracy x) exp(-shape x), with x = ±1/2.

    The variables are the study's accuracy and threshold, then the shape. The columns are TP, FN,
    FP and TN, so each group's positives come first.
    """

    def multinomials(self) -> np.ndarray:
        return super().multinomials().reshape(2, 2)

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        """Shape (what a binomial needs, 2 groups, studies)."""
        prepared, offsets = _BINOMIAL.prepare(counts.reshape(2, 2, -1).swapaxes(0, 1))
        return prepared, offsets.sum(0)

    def log_likelihood(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        accuracy, threshold, shape = logits
        terms = []
        for group, x in enumerate(_STATUS):
            exponent = shape * -x
            logit = (threshold + accuracy * x) * jets.exp(exponent, jnp.exp(exponent.value))
            terms.append(_BINOMIAL.log_likelihood(prepared[:, group], [logit]))
        return jets.total(terms)

    def local_quadratic(self, prepared: Array, logits: Sequence[Array]) -> LocalQuadratic:
        """Each group's logit is linear in the two effects, so the chain rule is a product."""
        accuracy, threshold, shape = logits
        value, gradient, information = 0.0, [0.0, 0.0], [[0.0, 0.0], [0.0, 0.0]]
        for group, x in enumerate(_STATUS):
            scale = jnp.exp(-x * shape)
            own = _BINOMIAL.local_quadratic(
                prepared[:, group], [(threshold + accuracy * x) * scale]
            )
            by_effect = x * scale, scale
            value += own.value
            for i in range(2):
                gradient[i] += own.gradient[0] * by_effect[i]
                for k in range(2):
                    information[i][k] += own.information[0][0] * by_effect[i] * by_effect[k]
        return LocalQuadratic(value, gradient, information)
