"""Normal scores and logits, the two scales on which probabilities are carried.

Both turn a reflection into a change of sign and keep either tail. Going between them through
`erfc` and `ndtri` would take a third of a Clayton node's time, and underflow past a score of 38,
so each direction is one rational function. `tools/fit_rationals.py` fits the coefficients.
"""

from typing import Literal

import jax.numpy as jnp
from jax import Array

from jaxvine.model.jets import Jet, Partials, formula
from jaxvine.model.special import LOG_SQRT_2PI, barrier, inverse_root, polynomial, sigmoid

Scale = Literal["score", "logit"]

# The coefficients of a numerator, then of a denominator.
# Relative error 1e-11 to a score of 40, then 7e-06.
_TO_LOGIT = (
    (
        1.785208180350113,
        -6.751276689641244,
        8.542568106721221,
        -0.5732843628403939,
        -8.330642259617317,
        6.713154131896559,
        -0.027536539143742822,
        -2.0707257847153375,
        0.6951876912130972,
        0.07952560436444872,
        -0.049746572133578915,
    ),
    (
        0.6176788699542403,
        -2.203622911965991,
        2.5764345800325783,
        0.04983637749144343,
        -2.567437251091078,
        1.8507381477966218,
        0.03828159404726722,
        -0.521024233691179,
        0.1678056915623074,
        0.0029782650484833084,
        -0.003878837791347678,
    ),
)
# Relative error 2e-12 to a score of 40, then 5e-06.
_TO_SCORE = (
    (
        0.03262818104013143,
        0.1119867178477183,
        0.3087203945896202,
        0.53338043726308,
        0.6989002405577606,
        0.7144140171486184,
        0.5138121044646909,
        0.2806448470358574,
        0.10195333121861637,
        0.01168905484631236,
        -0.0003410824631581669,
        0.00019144072412087575,
    ),
    (
        0.045142542850415524,
        0.16129082761202795,
        0.4499195674785491,
        0.8005072983309351,
        1.0774185222816377,
        1.1338043815841083,
        0.8615544135064033,
        0.500260341409307,
        0.2038312398284221,
        0.04152695620119928,
        0.0036362918333381344,
        -0.00012054785844384241,
    ),
)


def _logit_per_score(z: Array, logit: Array) -> tuple[Array, Array]:
    """The derivative of the logit by the score, φ(z) / (Φ(z) Φ(-z)), and that of its logarithm."""
    side = jnp.where(z < 0, -1.0, 1.0)
    # Far out the logit and z² / 2 would cancel, so Mills' ratio takes over.
    far = side * z > 20
    far_z = jnp.where(far, side * z, 1.0)
    near = jnp.exp(jnp.where(far, 0.0, side * logit - z * z / 2 - LOG_SQRT_2PI))
    ratio = barrier(jnp.where(far, far_z * polynomial(1 / far_z**2, [1, 1, -2, 10, -74]), near))
    odds = barrier(jnp.exp(-side * logit))
    return ratio * (1 + odds) ** 2, side * ratio * (1 - odds**2) - z


@formula
def score_to_logit(z: Array) -> Partials:
    """logit(Φ(z))."""
    w = inverse_root(z * z / 40 + 1)
    numerator, denominator = (polynomial(2 * w - 1, part) for part in _TO_LOGIT)
    logit = barrier(z * numerator / (w * denominator))
    derivative, log_derivative = _logit_per_score(z, logit)
    return Partials(logit, (derivative,), {(0, 0): derivative * log_derivative})


@formula
def logit_to_score(logit: Array) -> Partials:
    """Φ⁻¹(expit(logit))."""
    w = jnp.sqrt(inverse_root(logit * logit / 10 + 1))
    numerator, denominator = (polynomial(2 * w - 1, part) for part in _TO_SCORE)
    z = barrier(logit * w * numerator / denominator)
    inverse, log_derivative = _logit_per_score(z, logit)
    derivative = barrier(1 / inverse)
    return Partials(z, (derivative,), {(0, 0): -log_derivative * derivative**2})


@formula
def expit(u: Array) -> Partials:
    """The probability that has the logit `u`."""
    share = barrier(sigmoid(u))
    derivative = share * (1 - share)
    return Partials(share, (derivative,), {(0, 0): derivative * (1 - 2 * share)})


def rescale(x: Jet, source: Scale, target: Scale) -> Jet:
    """The same probability on the `target` scale."""
    if source == target:
        return x
    return score_to_logit(x) if target == "logit" else logit_to_score(x)
