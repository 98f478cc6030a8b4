"""How a summary's true sensitivity and specificity vary from one study to the next."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.special import chdtri, ndtr

from jaxvine.fitting.quantities import Quantity
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.kinds.summary import Summary
from jaxvine.model.copulas import COPULAS, TAU_LIMIT
from jaxvine.model.margins import SPREAD_FLOOR

#: So many put an end of a 95% interval within about 1% of an SD.
NEW_STUDIES = 2**16
_LOGIT_NORMAL = OneTestModel(("logit",) * 2, ("normal",))


class Effects(NamedTuple):
    """A distribution of the latent logits, as a default model with its working values."""

    model: OneTestModel
    working: np.ndarray

    @property
    def spreads(self) -> np.ndarray:
        return self.working[self.model.size : 2 * self.model.size]

    @property
    def taus(self) -> np.ndarray:
        return self.working[2 * self.model.size :]

    @property
    def vary(self) -> bool:
        """Whether both sensitivity and specificity differ between studies."""
        return bool((self.spreads[:2] > 10 * SPREAD_FLOOR).all())

    def logits(self, scores: np.ndarray) -> np.ndarray:
        """Shape (scores, variables): each variable's logit at these normal scores."""
        return self.model.marginal_logits(self.working, scores)

    @property
    def covariance(self) -> np.ndarray:
        """Roughly that of the logits. It is exact for the logit-normal model."""
        below, above = self.logits(np.array([-1.0, 1.0]))
        return self.model.correlations(self.taus) * np.outer(above - below, above - below) / 4


def exact_effects(summaries: Summaries, summary: Summary, own: np.ndarray) -> Effects | None:
    """None where the distribution has no closed form. `own` are the model's own parameters."""
    if found := summaries.model.random_effects(own, summary.subject):
        return Effects(*found)
    if summary.normal_effects is None:
        return None
    return _logit_normal(*np.split(summary.normal_effects.at(own), [2, 4]))


def effects_of(
    summaries: Summaries, summary: Summary, working: np.ndarray | None = None, count: int = 2**13
) -> Effects:
    """Exact ones, or the normal ones that match `count` simulated studies."""
    own = summaries.own(summary, working)
    if found := exact_effects(summaries, summary, own):
        return found
    logits = new_logits(summary, new_values(summaries, own, count, np.random.default_rng(0)))
    return _matching(logits[:, :2])


def _matching(logits: np.ndarray) -> Effects:
    """The normal effects with the medians, central spreads and correlation of these two columns."""
    below, medians, above = np.quantile(logits, ndtr([-1, 0, 1]), axis=0)
    with np.errstate(all="ignore"):  # A column may be constant.
        return _logit_normal(medians, (above - below) / 2, np.corrcoef(logits.T)[0, 1:])


def _logit_normal(means: np.ndarray, sds: np.ndarray, correlation: np.ndarray) -> Effects:
    tau = COPULAS["normal"].tau(np.clip(np.nan_to_num(correlation), -1, 1))
    working = np.r_[means, np.maximum(sds, SPREAD_FLOOR), np.clip(tau, -TAU_LIMIT, TAU_LIMIT)]
    return Effects(_LOGIT_NORMAL, working)


def new_values(
    summaries: Summaries, own: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """A row for each of `count` new studies: the own parameters, with its true values as means."""
    model = summaries.model
    return np.c_[model.latent(own, count, random), np.tile(own[model.size :], (count, 1))]


def new_logits(summary: Summary, values: np.ndarray) -> np.ndarray:
    """The summary's three logits in each of the new studies that have these `values`."""
    formula, _, settings = summary.point
    return formula.in_a_study(summary.point.select(values), np.array(settings))


def medians_of(summaries: Summaries, summary: Summary) -> Quantity:
    """The three logits around which new studies lie: their medians, or else the summary point."""
    if summary.centres is None:
        return summaries.quantity("point", [summary])
    return summaries.quantity("centres", [summary]).take([3, 4, 5])


def added_covariance(
    summaries: Summaries, summary: Summary, between: np.ndarray, stretch: float, logits: list[int]
) -> np.ndarray:
    """What a prediction adds to the covariance `between` studies, once that is stretched.

    Studies show the sum of the variance between and within them, and a t distribution stretches
    an estimate of that sum. The part within is known, and is taken away as it is. So the `stretch`
    acts on it too, which keeps a prediction wide where a dispersion is estimated at zero.
    The result is for these `logits` of sensitivity, specificity and prevalence.
    """
    uncertainty = summaries.uncertainty
    jacobian = medians_of(summaries, summary).linearised(uncertainty.working)[1][logits]
    of_medians = uncertainty.covariance_of(jacobian)
    if not uncertainty.known:
        return of_medians
    within = _within(summaries, summary, of_medians, between[np.ix_(logits, logits)])
    return stretch**2 * of_medians + (stretch**2 - 1) * within


def _within(
    summaries: Summaries, summary: Summary, of_medians: np.ndarray, between: np.ndarray
) -> np.ndarray:
    """A typical study's sampling covariance: what the medians' has beyond that `between`."""
    values, vectors = np.linalg.eigh(summaries.effective_studies(summary) * of_medians - between)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def predictive_covariance(
    summaries: Summaries, summary: Summary, between: np.ndarray, probability: float
) -> tuple[float, np.ndarray]:
    """Hotelling's stretch, and the covariance whose normal region holds a new study's two logits.

    The covariance `between` studies is the total that they show, less the sampling variance within
    them. Across the narrow side of a region these are nearly equal, so their difference is far less
    certain than the number of studies suggests: it is often estimated at zero, as a correlation of
    -1. Each axis is therefore averaged over the totals that its estimate leaves plausible. With
    large studies, this gives Hotelling's region.
    """
    uncertainty, normal_quantile = summaries.uncertainty, chdtri(2, 1 - probability)
    jacobian = medians_of(summaries, summary).linearised(uncertainty.working)[1][:2]
    hotelling = uncertainty.by_model.radius(probability, jacobian) ** 2
    stretch = np.sqrt(hotelling / normal_quantile)
    if not uncertainty.known:
        return stretch, stretch**2 * between
    of_medians = uncertainty.covariance_of(jacobian)
    within = _within(summaries, summary, of_medians, between)
    total = between + within + SPREAD_FLOOR**2 * np.eye(2)
    # Along these axes the estimated total is 1, of which these shares are within studies.
    shares_within, axes = linalg.eigh(within, total)

    freedom = uncertainty.freedom_of(jacobian).min()
    scores, studies = np.linspace(-6, 6, 241), summaries.effective_studies(summary)
    weights = np.exp(-(scores**2) / 2)
    freedom, inflation = max(freedom, 2), uncertainty.inflation(freedom)
    totals = inflation**2 * freedom / chdtri(freedom - 1, ndtr(scores))

    def squared_radius(share_within: float) -> float:
        of_studies = np.maximum(totals - share_within, 0)
        variances = of_studies + (of_studies + share_within) / studies

        def excess(log_square: float) -> float:
            outside = np.exp(-np.exp(log_square) / (2 * variances))
            return np.average(outside, weights=weights) - (1 - probability)

        return np.exp(optimize.brentq(excess, -60, 60))

    back = total @ axes
    region = (back * [squared_radius(share) for share in shares_within]) @ back.T
    # The centre is as uncertain as its own region says, if the model understates that.
    region += (uncertainty.radius(probability, jacobian) ** 2 - hotelling) * of_medians
    return stretch, region / normal_quantile
