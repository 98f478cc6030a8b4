"""The formulas that give a summary from a model's working parameters.

Each is a JAX function of two vectors: the few parameters that it reads, and its settings, such as
a threshold. It is a frozen dataclass that holds nothing of any one review, so one compiled program
serves them all. There are four sorts:

- a *point* gives the logits of sensitivity, specificity and prevalence, with 0 for any it lacks;
- a *curve* gives the intercept and the log slope of the summary ROC curve, which is the straight
  line logit(sensitivity) = intercept - slope × logit(specificity);
- *normal effects* are the two mean logits, their SDs across studies, and their correlation;
- *centres* are the logits of the three means across studies, and then of the three medians.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model.jets import Jet
from jaxvine.model.margins import MARGINS, SPREAD_FLOOR
from jaxvine.model.special import AnyArray, exprel, namespace, sigmoid, special_namespace

#: The trapezoid rule over a normal score, fine enough for the largest dispersion.
_SCORES = np.linspace(-9, 9, 361)


class Formula(ABC):
    #: Whether it also takes NumPy arrays, with any leading axes. Draws then need no compilation.
    on_host: ClassVar[bool] = True

    @abstractmethod
    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray: ...

    def in_a_study(self, values: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """A point's logits, where `values` are one study's own and its proportions are logits."""
        return self(values, settings)

    def is_defined(self, values: np.ndarray) -> bool:
        """Whether a curve exists at these values."""
        return True


def _along_last(*columns: AnyArray) -> AnyArray:
    xp = namespace(columns[0])
    return xp.stack(xp.broadcast_arrays(*columns), -1)


def _columns(array: AnyArray) -> list[AnyArray]:
    return [array[..., j] for j in range(array.shape[-1])]


def to_logit(margin: str, location: AnyArray) -> AnyArray:
    """The logit of the proportion that has this location on the margin's own link scale."""
    if margin in ("logit", "beta"):
        return location
    share = namespace(location).clip(MARGINS[margin].mean(location), 1e-300, 1 - 1e-15)
    return MARGINS["logit"].location(share)


@dataclass(frozen=True)
class Proportions(Formula):
    """The point of a model whose parameters are the three proportions themselves."""

    margins: tuple[str, ...]

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        return _along_last(*map(to_logit, self.margins, _columns(values)))

    def in_a_study(self, values: np.ndarray, settings: np.ndarray) -> np.ndarray:
        return values


@dataclass(frozen=True)
class Centres(Formula):
    """From three locations and then their three spreads."""

    margins: tuple[str, ...]
    on_host: ClassVar[bool] = False

    def __call__(self, values: Array, settings: Array) -> Array:
        locations, spreads = values.reshape(2, -1)
        weights, means, medians = np.exp(-(_SCORES**2) / 2), [], []
        for j, logits in enumerate(_quantiles(self.margins, locations, spreads, _SCORES)):
            medians.append(logits[len(_SCORES) // 2])
            if MARGINS[self.margins[j]].centre == "mean":
                means.append(locations[j])
            else:
                means.append(jnp.log((weights @ sigmoid(logits)) / (weights @ sigmoid(-logits))))
        return jnp.stack([*means, *medians])


def _quantiles(
    margins: tuple[str, ...], locations: Array, spreads: Array, scores: np.ndarray
) -> list[Array]:
    """For each variable, the logits of its latent proportion at these normal scores."""
    found = {}
    # Variables with one margin share its compiled code.
    for name in dict.fromkeys(margins):
        margin, members = MARGINS[name], np.flatnonzero(np.array(margins) == name)
        curves = margin.curves(locations[members], spreads[members])
        for row, j in enumerate(members.tolist()):
            found[j] = margin.logit(curves, jnp.array(row), Jet(jnp.asarray(scores))).value
    return [found[j] for j in range(len(margins))]


@dataclass(frozen=True)
class ProportionsCurve(Formula):
    """Rutter and Gatsonis's curve: through the medians, with the ratio of the SDs for its slope.

    It reads two locations, their spreads between studies, and their spreads within one.
    """

    margins: tuple[str, ...]
    on_host: ClassVar[bool] = False

    def __call__(self, values: Array, settings: Array) -> Array:
        locations, between, within = values.reshape(3, 2)
        spreads, scores = jnp.hypot(between, within), np.array([-1.0, 0.0, 1.0])
        sensitivity, specificity = _quantiles(self.margins, locations, spreads, scores)
        slope = (sensitivity[2] - sensitivity[0]) / (specificity[2] - specificity[0])
        return jnp.stack([sensitivity[1] + slope * specificity[1], jnp.log(slope)])

    def is_defined(self, values: np.ndarray) -> bool:
        return bool((np.hypot(values[2:4], values[4:]) > 10 * SPREAD_FLOOR).all())


@dataclass(frozen=True)
class LogitNormalEffects(Formula):
    """It reads what `ProportionsCurve` does, and then three taus.

    The last joins sensitivity and specificity, given any root. The others join that root to each.
    """

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp = namespace(values)
        between, sds = values[..., 2:4], xp.hypot(values[..., 2:4], values[..., 4:6])
        first, second, partial = _columns(xp.sin(np.pi / 2 * values[..., 6:]))
        shared = first * second + partial * xp.sqrt((1 - first**2) * (1 - second**2))
        correlation = shared * (between / sds).prod(-1)
        return _along_last(*_columns(values[..., :2]), *_columns(sds), correlation)


@dataclass(frozen=True)
class Marker(Formula):
    """The point at a threshold of a logistic marker.

    It reads the locations of the healthy and the diseased, their log scales, and a Box-Cox power.
    The settings are the threshold, and 1 if high values are positive or else -1.
    """

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp = namespace(values)
        healthy, diseased, log_healthy, log_diseased, power = _columns(values)
        threshold, sign = _columns(settings)
        relative = exprel if xp is jnp else special_namespace(values).exprel
        marker = threshold * relative(power * threshold)
        sensitivity = sign * (diseased - marker) * xp.exp(-log_diseased)
        return _along_last(sensitivity, sign * (marker - healthy) * xp.exp(-log_healthy), 0.0)


@dataclass(frozen=True)
class MarkerCurve(Formula):
    """The curve that `Marker`'s point follows as the threshold moves."""

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        healthy, diseased, log_healthy, log_diseased, _ = _columns(values)
        distance = (diseased - healthy) * namespace(values).exp(-log_diseased)
        return _along_last(settings[..., 1] * distance, log_healthy - log_diseased)


@dataclass(frozen=True)
class CellShares(Formula):
    """The point of two multinomials, one in the diseased and one in the non-diseased.

    It reads the logits of each one's cell probabilities, but for its reference cell. The settings
    give, for each group, which cells count as right and then which as wrong, the reference last.
    """

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp = namespace(values)
        cells = special_namespace(values).expit(values).reshape(*values.shape[:-1], 2, 1, -1)
        cells = xp.concatenate([cells, 1 - cells.sum(-1, keepdims=True)], -1)
        right, wrong = _columns((cells * settings.reshape(*settings.shape[:-1], 2, 2, -1)).sum(-1))
        # Rounding can leave nothing of either.
        logits = xp.log(xp.maximum(right, 1e-16)) - xp.log(xp.maximum(wrong, 1e-16))
        return _along_last(*_columns(logits), 0.0)


@dataclass(frozen=True)
class HsrocPoint(Formula):
    """The point at the average threshold, from the accuracy, the threshold and the shape."""

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        accuracy, threshold, shape = _columns(values)[:3]
        scale = namespace(values).exp(shape / 2)
        sensitivity = (accuracy / 2 + threshold) / scale
        return _along_last(sensitivity, (accuracy / 2 - threshold) * scale, 0.0)


@dataclass(frozen=True)
class HsrocCurve(Formula):
    """From the same three."""

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        accuracy, _, shape = _columns(values)
        return _along_last(accuracy * namespace(values).exp(-shape / 2), -shape)


@dataclass(frozen=True)
class HsrocEffects(Formula):
    """From the same three, and the SDs of accuracy and threshold (Harbord and others 2007)."""

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp = namespace(values)
        shape, sd_accuracy, sd_threshold = _columns(values)[2:]
        together, apart = sd_accuracy**2 / 4, sd_threshold**2
        sd, scale = xp.sqrt(together + apart), xp.exp(shape / 2)
        means = _columns(HsrocPoint()(values, settings))[:2]
        return _along_last(*means, sd / scale, sd * scale, (together - apart) / (together + apart))
