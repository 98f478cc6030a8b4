"""Measures that follow from summaries, each on a scale where its estimate is nearly normal."""

from dataclasses import dataclass

import numpy as np

from jaxvine.model.special import AnyArray, namespace, special_namespace
from jaxvine.model.summaries import Formula

#: The trapezoid rule over a standard logistic variable.
_LOGITS = np.linspace(-24, 24, 385)
_WEIGHTS = 1 / (2 + 2 * np.cosh(_LOGITS))


@dataclass(frozen=True)
class Measures(Formula):
    """From a point's three logits to the logits of the proportions and the logs of the ratios.

    They are sensitivity, specificity, the two likelihood ratios, the odds ratio, prevalence, the
    two predictive values, and the shares of TP, FN, FP and TN in all who are tested.
    The settings are 1 to replace the point's prevalence, or else 0, and the logit to put there.
    """

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp, log_expit = namespace(values), _log_expit
        sensitivity, specificity = values[..., 0], values[..., 1]
        prevalence = xp.where(settings[..., 0] > 0, settings[..., 1], values[..., 2])
        # The logarithms of each cell's share of its group, and then of its share of everyone.
        tp, fn, fp, tn = map(log_expit, (sensitivity, -sensitivity, -specificity, specificity))
        diseased, healthy = log_expit(prevalence), log_expit(-prevalence)
        cells = xp.stack([tp + diseased, fn + diseased, fp + healthy, tn + healthy], -1)
        ratios = [tp - fp, fn - tn, sensitivity + specificity]
        predictive = [prevalence, prevalence + ratios[0], -prevalence - ratios[1]]
        first = xp.stack([sensitivity, specificity, *ratios, *predictive], -1)
        other_cells = xp.exp(cells) @ (1 - np.eye(4))
        return xp.concatenate([first, cells - xp.log(other_cells)], -1)


def _log_expit(x: AnyArray) -> AnyArray:
    return -namespace(x).logaddexp(0, -x)


@dataclass(frozen=True)
class Contrast(Formula):
    """From the logits of two proportions to atanh of their difference, and their log ratio."""

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp, shares, logs = (
            namespace(values),
            special_namespace(values).expit(values),
            _log_expit(values),
        )
        # The factor keeps a difference of exactly 1 finite.
        difference = xp.arctanh((shares[..., 0] - shares[..., 1]) * (1 - 1e-15))
        return xp.stack([difference, logs[..., 0] - logs[..., 1]], -1)


@dataclass(frozen=True)
class Area(Formula):
    """From a summary curve's intercept and log slope, to the logit of the area under it."""

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp, expit = namespace(values), special_namespace(values).expit
        sensitivity = values[..., :1] - xp.exp(values[..., 1:]) * _LOGITS
        under, over = expit(sensitivity) @ _WEIGHTS, expit(-sensitivity) @ _WEIGHTS
        return xp.log(under / over)[..., None]


@dataclass(frozen=True)
class HsrocParameters(Formula):
    """From normal effects to Lambda, Theta, beta, and the logs of the two variances.

    This is the equivalence of Harbord and others (2007).
    """

    def __call__(self, values: AnyArray, settings: AnyArray) -> AnyArray:
        xp = namespace(values)
        sensitivity, specificity, sd_sensitivity, sd_specificity, rho = xp.moveaxis(values, -1, 0)
        ratio, product = xp.sqrt(sd_specificity / sd_sensitivity), sd_sensitivity * sd_specificity
        first, second = ratio * sensitivity, specificity / ratio
        variances = 2 * product * (1 + rho), product * (1 - rho) / 2
        found = first + second, (first - second) / 2, 2 * xp.log(ratio), *map(xp.log, variances)
        return xp.stack(found, -1)
