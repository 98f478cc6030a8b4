"""Model choice: fit the candidates, rank them by AIC, and say how much the choice matters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, ndtr

from jaxvine.analysis.accuracy import centres
from jaxvine.analysis.results import summaries_of
from jaxvine.data import Studies, as_studies
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import sentences
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import Recipe
from jaxvine.fitting.storage import plain
from jaxvine.fitting.summaries import measure_name
from jaxvine.kinds import KindModel, Request
from jaxvine.kinds.covariates import Covariates
from jaxvine.kinds.options import Names
from jaxvine.kinds.summary import WHOLE
from jaxvine.model.base import one_or_all
from jaxvine.model.cells import SIDES
from jaxvine.model.margins import MARGINS
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import Tables, frame
from jaxvine.presentation.words import counted
from jaxvine.progress import progress_bar
from jaxvine.runtime.devices import find_devices
from jaxvine.runtime.workers import spread

if TYPE_CHECKING:
    import pandas as pd

#: Models within this AIC of each other have about equal support.
CLOSE = 2.0
_MARGINS = ("logit", "beta")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tables):
    """Fits of one review, best first. It can be indexed and iterated as `fits` can.

    Attributes:
        fits: By AIC, with any that did not converge last.
        table: A row a fit: its model, AIC, a test of whether it beats the GLMM, and its medians.
        ranges: How far each mean and median moves over the models that converged.
        notes: What the ranking does and does not show.
    """

    fits: tuple[Fit, ...]
    table: pd.DataFrame
    ranges: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def to_list(self) -> list[dict[str, Any]]:
        """Each fit's `to_dict` with its ranking, as `jaxvine compare --json` prints them."""
        ranks = plain(
            self.table[["delta_aic", "vuong_z", "vuong_p", "vuong_p_adjusted"]].to_dict("records")
        )
        return [fit.to_dict() | rank for fit, rank in zip(self.fits, ranks, strict=True)]

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __getitem__(self, position: int) -> Fit:
        return self.fits[position]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        hidden = [
            "n_parameters",
            "vuong_z",
            "vuong_p",
            *(c for c in self.table if c in self.ranges.index),
        ]
        hidden += [
            c
            for c in ("root", "model", "converged")
            if c in self.table and self.table[c].nunique() == 1
        ]
        return {
            "Models by AIC": self.table.drop(columns=hidden),
            "Estimates across the models": self.ranges,
        }


def compare(
    studies: Any,
    *,
    model: Any = None,
    margins: Names = _MARGINS,
    roots: Names = "sensitivity",
    prevalence: bool = True,
    covariates: Covariates = None,
    variances: str = "shared",
    hold: Mapping[str, float] | None = None,
    enrolled: str | Mapping[str, str] | None = None,
    quadrature: str = "adaptive",
    nodes: int | None = None,
    level: float = 0.95,
    device: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Fit and rank normal, Frank and Clayton vines, full and truncated.

    Each Clayton edge takes the two rotations that suit the sign of its tau in the GLMM. Other
    kinds of review have a smaller set, which the manual lists.

    Args:
        studies: As for `fit`. Or a list of fits of one review, which are ranked as they are.
        margins, roots: Names, or "all". The bivariate model is the same from either root.
        model, prevalence, covariates, variances, hold, enrolled, quadrature, nodes, level:
            As for `fit`.
        device, progress: As for `fit_many`.
    """
    if isinstance(studies, list | tuple) and any(isinstance(one, Fit) for one in studies):
        return rank(studies)
    base = Recipe.of(
        model=model,
        prevalence=prevalence,
        covariates=covariates,
        variances=variances,
        hold=hold,
        enrolled=enrolled,
        quadrature=quadrature,
        nodes=nodes,
        level=level,
    )
    chosen, request = _names_or_all("margin", margins, MARGINS), base.request
    review, first = request.select(as_studies(studies)), find_devices(device)[0]
    usual, normals = request.bind(review), [request]
    if "roots" in usual.offers:
        starts = _names_or_all("root", roots, usual.variables)[: None if usual.size > 2 else 1]
        normals = [request._replace(shape=request.shape._replace(root=root)) for root in starts]
    elif roots != "sensitivity":
        raise InputError("This model's variables have a fixed order. Leave out roots (--roots).")
    done = {one.bind(review): replace(base, request=one).fit(review, first) for one in normals}

    # The GLMM is the reference of Vuong's test, so it is fitted whatever the margins.
    requests = {normals[0].bind(review): normals[0]}
    for place, (normal, fit) in enumerate(done.items()):
        taus = solution_of(fit).working[normal.own_positions("tau")]
        for one in _candidates(request, normal, review, chosen, taus):
            candidate = one.bind(review)
            # The full normal vine is the same model from every root.
            if place == 0 or candidate.truncated or not candidate.structure.linear:
                requests.setdefault(candidate, one)
    recipes = [replace(base, request=one) for one in requests.values()]
    for recipe in recipes:
        recipe.problem(review, first).objective()  # All that must be compiled starts now.
    fits = []
    with progress_bar("Models", len(recipes), progress) as advance:
        for fit in spread(
            lambda one, on: done.get(one.request.bind(review)) or one.fit(review, on),
            recipes,
            device,
        ):
            fits.append(fit)
            advance(1)
    return rank(fits)


def _candidates(
    request: Request, normal: KindModel, review: Studies, margins: Sequence[str], taus: np.ndarray
) -> Iterator[Request]:
    """The rivals of a `normal` model. Its `taus` choose the Clayton copulas' rotations."""
    for kind, shape in normal.candidates(margins, taus):
        one = request._replace(kind=kind, shape=shape._replace(enrolled=request.shape.enrolled))
        # A candidate may lack a parameter that is held, as a truncated vine lacks a tau.
        names = {p.name for p in one._replace(hold={}).bind(review).parameters if p.estimated}
        lacking = {p.name for p in normal.parameters if p.held_by_user} - names
        yield one._replace(hold={k: v for k, v in one.hold.items() if k not in lacking})


def load_programs(studies: Studies, device: Any, **options: Any) -> None:
    """Load the cached programs that `compare` will want with these options, and compile none."""
    base = Recipe.of(**options)
    normal = base.request.bind(studies)
    taus = np.zeros(len(normal.own_positions("tau")))  # All rotations share a program.
    rivals = _candidates(base.request, normal, studies, _MARGINS, taus)
    for one in {one.bind(studies).structure: one for one in rivals}.values():
        replace(base, request=one).problem(studies, find_devices(device)[0]).load_programs()


def _names_or_all(option: str, value: Names, choices: Iterable[str]) -> list[str]:
    known = list(choices)
    given = value.split(",") if isinstance(value, str) else list(value)
    if not given:
        raise InputError(f"Name at least one {option}, or say 'all'.")
    if given == ["all"]:
        return known
    return list(dict.fromkeys(check_choice(option, name, known) for name in given))


def rank(fits: Sequence[Fit]) -> Comparison:
    check_comparable(fits)
    ranked = sorted(
        fits, key=lambda fit: (not fit.converged, round(np.nan_to_num(fit.aic, nan=1e300), 6))
    )
    # The reference has no covariates, unless every fit has the same ones.
    terms = {solution_of(fit).model.terms for fit in fits}
    plain_fits = [fit for fit in fits if len(terms) == 1 or not solution_of(fit).model.terms]
    glmm = next((fit for fit in plain_fits if _is_glmm(fit) and fit.converged), None)
    rows = []
    for fit in ranked:
        model = solution_of(fit).model
        tested = glmm and fit.converged and fit.n_studies == glmm.n_studies
        z = vuong(fit, glmm) if glmm and tested and not _is_logit_normal(model) else np.nan
        rows.append(
            _described(model)
            | {name: getattr(fit, name) for name in ("n_parameters", "loglik", "aic")}
            | {"delta_aic": fit.aic - ranked[0].aic, "vuong_z": z, "vuong_p": ndtr(-z)}
            | {"converged": fit.converged, **_summaries(fit)}
        )
    table = frame(rows, range(1, len(rows) + 1), rows[0], "rank")
    # Bonferroni's rule allows for having picked the model out from all that were tested.
    adjusted = np.minimum(table.vuong_p * table.vuong_p.count(), 1)
    table.insert(table.columns.get_loc("vuong_p") + 1, "vuong_p_adjusted", adjusted)
    names = list(_summaries(ranked[0]))
    sound = table.loc[table.converged, names]
    ends = np.c_[table[names].iloc[0], sound.min(), sound.max()]
    ranges = frame(ends, names, ["best", "lowest", "highest"], "measure")
    table = table.drop(columns=[name for name in names if name.startswith("mean_")])
    return Comparison(tuple(ranked), table, ranges, _notes(ranked, table, ranges, glmm))


def vuong(fit: Fit, reference: Fit) -> float:
    """Vuong's (1989) statistic with Akaike's correction, made non-degenerate as by Shi (2015).

    Positive values favour `fit`. All the models meet where their taus are zero. Near there the
    studies' gains have no variance to speak of, and the total gain is a quadratic form in the
    taus' errors. Its variance is at most a half for each tau of either model, so that is added.
    """
    solutions = solution_of(fit), solution_of(reference)
    gains = solutions[0].study_loglik - solutions[1].study_loglik
    taus = sum(p.kind == "tau" and p.estimated for one in solutions for p in one.parameters)
    return (reference.aic - fit.aic) / 2 / np.sqrt(len(gains) * gains.var(ddof=1) + taus / 2)


def _is_logit_normal(model: KindModel) -> bool:
    return set(model.margins) == {"logit"} and model.structure.linear


def _is_glmm(fit: Fit) -> bool:
    model = solution_of(fit).model
    return _is_logit_normal(model) and "independence" not in model.copulas and not model.truncated


def _described(model: KindModel) -> dict[str, str]:
    names = {
        "margin": one_or_all(model.margins, ","),
        "copula": one_or_all(model.copulas or ["none"], ","),
    }
    return names | model.labels if "root" in model.labels else model.labels | names


def _summaries(fit: Fit) -> dict[str, float]:
    """The means and medians where a model has them, and else each summary's accuracy.

    The former are at the first level of any covariate, or at its average.
    """
    solution = solution_of(fit)
    if found := centres(solution.model, solution.working):
        return found
    summaries = summaries_of(fit, "compare")
    logits = summaries.quantity().values(summaries.centre).reshape(len(summaries), -1)
    return {
        f"{side}[{one.name}]" if one.name == WHOLE else measure_name(side, one): float(expit(value))
        for one, own in zip(summaries, logits, strict=True)
        for side, value in zip(SIDES, own, strict=False)
    }


def check_comparable(fits: Sequence[Any]) -> None:
    if not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("Give compare one review, or a list that holds only fits.")
    if len(kinds := dict.fromkeys(solution_of(fit).model.likelihood_of for fit in fits)) > 1:
        raise InputError(
            f"These fits are of different kinds of review: {listed(kinds)}. Their likelihoods are "
            "of different data and cannot be ranked together. Compare each kind on its own."
        )
    if len({solution_of(fit).model.data_key(fit.studies) for fit in fits}) > 1:
        raise InputError("These fits are of different studies. AIC ranks fits of the same data.")
    solutions = list(map(solution_of, fits))
    if len({one.method.quadrature for one in solutions}) > 1 or any(
        one.has_priors for one in solutions
    ):
        raise InputError("Rank fits that share one quadrature rule and have no penalty.")


def _notes(
    fits: Sequence[Fit], table: pd.DataFrame, ranges: pd.DataFrame, glmm: Fit | None
) -> tuple[str, ...]:
    best = solution_of(fits[0]).model
    rivals = int((table.converged & (table.delta_aic < CLOSE)).sum()) - 1
    notes = [f"The lowest AIC has {best}."]
    if rivals > 0:
        notes[0] += (
            f" The data cannot tell it from {counted(rivals, 'other model', 'other models')} "
            f"within {CLOSE:g} of its AIC."
        )
    if glmm and glmm is not fits[0]:
        name, p = "TGLMM" if best.size > 2 else "bivariate GLMM", table.vuong_p_adjusted.iloc[0]
        name = name if "root" in best.labels else "default model"
        sentence = f"The {name} is {glmm.aic - fits[0].aic:.1f} higher in AIC"
        tested = table.vuong_p.count()
        evidence = f"p = {p:.2g}"
        if tested > 1:
            evidence += f", allowing for the choice among {tested} models"
        if np.isnan(p):
            notes.append(f"{sentence}. Vuong's test does not apply, as the two are nested.")
        elif p >= 0.05:
            notes.append(f"{sentence}, and Vuong's test does not show it to be worse ({evidence}).")
        else:
            notes.append(f"{sentence}, and Vuong's test favours the best model ({evidence}).")
    moves = (ranges.highest - ranges.lowest).filter(regex="^(?!mean_)").iloc[:6]
    what = "medians" if moves.index[0].startswith("median_") else "summaries"
    parts = (f"{name.removeprefix('median_')} by {move:.3f}" for name, move in moves.items())
    notes.append(f"Across the models the {what} move: {', '.join(parts)}.")
    if failed := int((~table.converged).sum()):
        notes.append(f"{failed} of {len(fits)} models did not converge. They are listed last.")
    if (
        error := max(fit.integration_error for fit in fits if fit.converged or fit is fits[0])
    ) > 0.1:
        notes.append(f"Integration errors reach {error:.2f}: ignore AIC gaps under twice that.")
    return (*notes, *sentences(best.findings(fits[0].studies)))
