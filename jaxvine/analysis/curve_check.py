"""Whether the threshold model's curve fits: against plain summaries, and against a bent curve.

The plain bivariate summary at a commonly reported cut-off assumes nothing of the marker's
distribution, and is what a reader can compare with the curve. But it varies with the studies that
happen to report that cut-off, so it shows only gross misfit. The counts between one study's own
cut-offs show much more, and a score test for a bend in the curve uses those.
"""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import expit, fdtrc, ndtri

from jaxvine.analysis.results import ENDINGS, Result, summaries_of
from jaxvine.data import Studies
from jaxvine.data.cutoffs import thresholds_of
from jaxvine.findings import Finding, Remedy
from jaxvine.fitting.batch import fit_many
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import Summary
from jaxvine.model.cells import SIDES
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd

#: A cut-off is common if so many studies report it. The commonest are shown, up to the second.
COMMON, _MOST_SHOWN = 4, 10
#: The levels of the two checks. The test for a bend has far more power, and gets the larger share.
_BEND_LEVEL, _PLAIN_LEVEL = 0.05, 0.01
#: A gap in sensitivity or specificity of under two points changes no conclusion.
_MATERIAL = 0.02
#: The bend adds these powers of the working threshold to each side's logit.
_POWERS = (2, 3)
#: New studies that are drawn for the spread of their effects, and steps to a study's mode.
_NEW_STUDIES, _STEPS = 2000, 12
#: For the diseased and the non-diseased: their location and log scale among the own parameters.
_EFFECTS = ([1, 3], [0, 2])
COLUMNS = [
    "studies",
    *(side + ending for side in SIDES for ending in (*ENDINGS, "_curve")),
]


class Gap(NamedTuple):
    """One side at one cut-off: what its studies give, and what the curve does."""

    side: str
    threshold: float
    setting: str
    plain: float
    curve: float
    #: Their difference over that which chance would explain, given how many are compared.
    size: float

    def __str__(self) -> str:
        where = f"{self.threshold:g} with {self.setting}" if self.setting else f"{self.threshold:g}"
        return (
            f"{self.side} at {where} is {words.percent(self.plain)} in the studies that report it "
            f"and {words.percent(self.curve)} on the curve"
        )


def plain_summaries(result: Result, subgroup: Summary) -> tuple[pd.DataFrame, list[Gap]]:
    """A row for each cut-off that is common at the covariates of `subgroup`, with `COLUMNS`."""
    summaries = summaries_of(result, "threshold_accuracy", dict(subgroup.covariates))
    studies = summaries.members(subgroup)
    values = thresholds_of(studies, *summaries.model.row_columns)
    counts = Counter(values.tolist()).most_common(_MOST_SHOWN)
    common = sorted(value for value, count in counts if count >= COMMON)
    reviews = [Studies.from_counts(studies.counts[values == value, :4]) for value in common]
    fits = fit_many(reviews, prevalence=False, progress=False)

    model: Any = summaries.model
    own = summaries.own(summaries[0])
    new_studies = np.tile(own, (_NEW_STUDIES, 1))
    new_studies[:, : model.size] = model.latent(own, _NEW_STUDIES, np.random.default_rng(0))

    rows, gaps = {}, []
    for value, fit in zip(common, fits, strict=True):
        if not (isinstance(fit, Fit) and fit.converged):
            continue
        plain, standard = Summaries(solution_of(fit), fit.studies), model.standard(np.r_[value])
        (curve,), shown = model.logits(own, standard), plain.proportions(result.level)[0, :2]
        rows[value] = [len(fit.studies), *np.c_[shown, expit(curve)].ravel()]

        # Bonferroni's intervals, for both sides at every cut-off.
        level = 1 - _PLAIN_LEVEL / (len(SIDES) * len(common))
        estimates, errors, _, uppers = plain.logits(level)[0, :2].T
        # A few studies can be alike by chance, so allow at least the spread that all of them show.
        spreads = model.logits(new_studies, standard)[:, 0].std(0)
        least = ndtri((1 + level) / 2) * spreads / np.sqrt(len(fit.studies))
        sizes = np.abs(curve - estimates) / np.maximum(uppers - estimates, least)
        for j, side in enumerate(SIDES):
            # With no false results at all, there is no standard error to judge by.
            size = sizes[j] if errors[j] > 0 else 0.0
            gaps.append(Gap(side, value, subgroup.setting, shown[j, 0], expit(curve[j]), size))
    table = frame(np.reshape(list(rows.values()), (-1, len(COLUMNS))), rows, COLUMNS, "threshold")
    return table.astype({"studies": int}), gaps


class Bend(NamedTuple):
    """The score test of a curve whose logits are cubic in the working threshold."""

    p_value: float
    #: Where the bent curve is furthest from the fitted one, and by how much it is higher there.
    side: str
    threshold: float
    gap: float


def bend(summaries: Summaries) -> Bend:
    """Each group's random effects are integrated out by Laplace's approximation."""
    model: Any = summaries.model
    studies, count = summaries.studies, len(summaries.solution.study_loglik)
    owns = model.own_by_study(studies, summaries.centre[: len(model.parameters)])
    distinct, which = np.unique(
        owns[:, model.size :], axis=0, return_index=True, return_inverse=True
    )[1:]
    random = np.random.default_rng(0)
    covariances = [np.cov(model.latent(owns[i], _NEW_STUDIES, random).T) for i in distinct]

    statistic, freedom, gaps = 0.0, 0, []
    for j, effects in enumerate(_EFFECTS):
        parts = [
            _study_score(model, own, covariances[k][np.ix_(effects, effects)], series, j)
            for own, k, series in zip(owns, which.ravel(), model.series(studies), strict=True)
        ]
        score, information = (np.sum([part[k] for part in parts], 0) for k in (0, 1))
        # Of the scores of the mean effects and of the bend, keep what the former do not explain.
        inverse, straight = _inverse(information), _inverse(information[:2, :2])
        statistic += score @ inverse @ score - score[:2] @ straight @ score[:2]
        freedom += round(np.trace(inverse @ information) - np.trace(straight @ information[:2, :2]))
        for *_, thresholds, logits, design in parts:
            moves = expit(logits + design @ inverse @ score) - expit(logits)
            gaps += [(SIDES[j], *pair) for pair in zip(thresholds, moves, strict=True)]
    # The variances are estimated, so the reference is F and not χ².
    p_value = fdtrc(freedom, max(count - 2, 1), statistic / freedom) if freedom > 0 else 1.0
    return Bend(float(p_value), *max(gaps, key=lambda gap: abs(gap[2])))


def _inverse(information: np.ndarray) -> np.ndarray:
    """With few different thresholds, some bends cannot be told from a straight line."""
    return np.linalg.pinv(information, 1e-9, hermitian=True)


def _study_score(
    model: Any, own: np.ndarray, covariance: np.ndarray, series: Any, side: int
) -> tuple[np.ndarray, ...]:
    """One group of one study: the score and the information, for its two means and the bend.

    Then its thresholds, the summary's logits there, and their derivatives by the same.
    """
    standard, cells = model.standard(series.thresholds), series.cells[1 - side]
    # Whether a correct result lies above the threshold.
    sign = 1 if (model.kind.positive == "high") == (side == 0) else -1
    steps = np.zeros((3, len(own)))
    steps[[1, 2], _EFFECTS[side]] = 1e-6

    def linearised(effects: np.ndarray) -> tuple[np.ndarray, ...]:
        """The logits and their design; the multinomial's score and information by the logits."""
        logits, *moved = model.logits(own + effects @ steps[1:] / 1e-6 + steps, standard)[..., side]
        design = np.c_[(np.array(moved) - logits).T / 1e-6, standard[:, None] ** _POWERS]
        above = expit(sign * logits)
        shares = np.maximum(-np.diff(np.r_[1, above, 0]), 1e-12)
        by_logit = np.diff(np.eye(len(shares)), axis=0) * (sign * above * (1 - above))[:, None]
        return (
            logits,
            design,
            by_logit @ (cells / shares),
            cells.sum() * by_logit / shares @ by_logit.T,
        )

    effects, precision = np.zeros(2), np.linalg.inv(covariance + 1e-8 * np.eye(2))
    summary_logits, summary_design, *_ = linearised(effects)
    for _ in range(_STEPS):
        _, design, score, weights = linearised(effects)
        score, information = design.T @ score, design.T @ weights @ design
        given = np.linalg.inv(information[:2, :2] + precision)
        step = given @ (score[:2] - precision @ effects)
        if np.abs(step).max() < 1e-4:
            break
        effects = effects + step / max(1, 2 * np.abs(step).max())
    score = score - information[:, :2] @ step
    information = information - information[:, :2] @ given @ information[:2]
    return score, information, series.thresholds, summary_logits, summary_design


def misfit(summaries: Summaries, gaps: list[Gap]) -> tuple[Finding, ...]:
    """A finding, if either check fails by an amount that matters."""
    material = sorted(
        (gap for gap in gaps if abs(gap.plain - gap.curve) >= _MATERIAL), key=lambda gap: -gap.size
    )
    parted, test = [gap for gap in material if gap.size > 1], bend(summaries)
    is_bent = test.p_value < _BEND_LEVEL and abs(test.gap) >= _MATERIAL
    if not (parted or is_bent):
        return ()
    if material:
        where = f"They part most where {listed(map(str, parted[:3] or material[:2]))}."
    else:
        where = (
            f"Near {test.threshold:g}, the curve puts {test.side} about {100 * abs(test.gap):.0f} "
            f"points too {'low' if test.gap > 0 else 'high'}."
        )
    if is_bent:
        text = (
            "The curve does not fit the studies, whose counts do not follow the distribution that "
            f"it assumes for the marker ({words.p_equals(test.p_value)}). {where} Do not rely on "
            "the best threshold. Try another scale for the marker, or report each common cut-off "
            "on its own."
        )
    else:
        text = (
            f"The curve and the studies differ by more than chance. {where} The studies that "
            "report a cut-off may differ from the rest, or the curve may have the wrong shape. "
            "Report both."
        )
    remedies = []
    if material:
        (column,) = summaries.model.row_columns
        options = {"model": None, "prevalence": False, "where": {column: material[0].threshold}}
        remedies.append(Remedy("Fit one cut-off alone", options))
    return (Finding("curve-misfit", text, tuple(remedies)),)
