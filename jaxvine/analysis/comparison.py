"""Model choice: fit the candidates, rank them by AIC, and say how much the choice matters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, ndtr

from jaxvine.analysis.candidates import candidates, kind_candidates, names_or_all
from jaxvine.analysis.centres import centres
from jaxvine.analysis.glmm import is_logit_normal
from jaxvine.data import as_studies
from jaxvine.errors import InputError
from jaxvine.fitting.diagnosis import data_doubts
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import Recipe
from jaxvine.fitting.storage import plain
from jaxvine.kinds import KindModel
from jaxvine.model.base import one_or_all
from jaxvine.model.margins import MARGINS
from jaxvine.model.specification import Model, Names
from jaxvine.presentation.tables import Tables, frame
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
        model, prevalence, quadrature, nodes, level: As for `fit`.
        device, progress: As for `fit_many`.
    """
    if isinstance(studies, list | tuple) and any(isinstance(one, Fit) for one in studies):
        return rank(studies)
    base = Recipe.of(
        model=model, prevalence=prevalence, quadrature=quadrature, nodes=nodes, level=level
    )
    chosen = names_or_all("margin", margins, MARGINS)
    review, first = base.select(as_studies(studies)), find_devices(device)[0]
    normals = [base]
    if isinstance(plain := base.model, Model):
        starts = names_or_all("root", roots, plain.variables)[: None if prevalence else 1]
        normals = [replace(base, model=replace(plain, root=root)) for root in starts]
    elif roots != "sensitivity":
        raise InputError("This model's variables have a fixed order. Leave out roots (--roots).")
    done = {one.model.bind(review): one.fit(review, first) for one in normals}
    # The GLMM is the reference of Vuong's test, so it is fitted whatever the margins.
    models = [normals[0].model]
    for normal, fit in done.items():
        taus = solution_of(fit).working[normal.positions("tau")]
        if isinstance(normal, KindModel):
            models += kind_candidates(chosen, normal, taus)
        else:
            models += candidates(chosen, normal, taus, normal == models[0])
    recipes = list({one.bind(review): replace(base, model=one) for one in models}.values())
    for recipe in recipes:
        recipe.problem(review, first).surface()  # All that must be compiled starts now.
    fits = []
    with progress_bar("Models", len(recipes), progress) as advance:
        for fit in spread(
            lambda one, on: done.get(one.model.bind(review)) or one.fit(review, on), recipes, device
        ):
            fits.append(fit)
            advance(1)
    return rank(fits)


def rank(fits: Sequence[Fit]) -> Comparison:
    _check_comparable(fits)
    ranked = sorted(
        fits, key=lambda fit: (not fit.converged, round(np.nan_to_num(fit.aic, nan=1e300), 6))
    )
    glmm = next((fit for fit in fits if _is_glmm(fit) and fit.converged), None)
    rows = []
    for fit in ranked:
        model = solution_of(fit).model
        tested = glmm and fit.converged and fit.n_studies == glmm.n_studies
        z = vuong(fit, glmm) if glmm and tested and not is_logit_normal(model) else np.nan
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


def _is_glmm(fit: Fit) -> bool:
    model = solution_of(fit).model
    return (
        is_logit_normal(model)
        and "independence" not in model.copulas
        and not model.truncated
        and not solution_of(fit).terms
    )


def _described(model: Any) -> dict[str, str]:
    names = {
        "margin": one_or_all(model.margins, ","),
        "copula": one_or_all(model.copulas or ["none"], ","),
    }
    if isinstance(model, Model):
        return names | {"root": model.root}
    return {"model": model.title + "; truncated" * model.truncated} | names


def _summaries(fit: Fit) -> dict[str, float]:
    model, working = solution_of(fit).model, solution_of(fit).working
    if isinstance(model, Model):
        return centres(model, working)
    return {
        f"{side}[{name if isinstance(name, str) else f'{name:g}'}]": float(expit(value))
        for name, logits in model.chosen(model.centre(working)).items()
        for side, value in zip(("sensitivity", "specificity"), logits, strict=True)
    }


def _check_comparable(fits: Sequence[Any]) -> None:
    if not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("Give compare one review, or a list that holds only fits.")
    kinds = {type(fit.options.get("model")) for fit in fits}
    if len(kinds) > 1:
        raise InputError(
            "These fits are of different kinds of review, whose likelihoods are of different data "
            "and cannot be ranked together. Compare each kind on its own."
        )
    if kinds == {type(None)} and len({solution_of(fit).model.size for fit in fits}) > 1:
        raise InputError(
            "Bivariate and trivariate likelihoods are of different data and cannot be ranked "
            "together. Compare each kind on its own."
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
            f" The data cannot tell it from {rivals} other model{'s' * (rivals > 1)} within "
            f"{CLOSE:g} of its AIC."
        )
    if glmm and glmm is not fits[0]:
        name, p = "TGLMM" if best.size > 2 else "bivariate GLMM", table.vuong_p_adjusted.iloc[0]
        name = name if isinstance(best, Model) else "default model"
        sentence = f"The {name} is {glmm.aic - fits[0].aic:.1f} higher in AIC"
        tested = table.vuong_p.count()
        evidence = f"p = {p:.2g}" + f", allowing for the choice among {tested} models" * int(
            tested > 1
        )
        if np.isnan(p):
            notes.append(f"{sentence}. Vuong's test does not apply, as the two are nested.")
        elif p >= 0.05:
            notes.append(f"{sentence}, and Vuong's test does not show it to be worse ({evidence}).")
        else:
            notes.append(f"{sentence}, and Vuong's test favours the best model ({evidence}).")
    moves = (ranges.highest - ranges.lowest).filter(regex="^(?!mean_)").iloc[:6]
    what = "medians" if isinstance(best, Model) else "summaries"
    parts = (f"{name.removeprefix('median_')} by {move:.3f}" for name, move in moves.items())
    notes.append(f"Across the models the {what} move: {', '.join(parts)}.")
    if failed := int((~table.converged).sum()):
        notes.append(f"{failed} of {len(fits)} models did not converge. They are listed last.")
    if (
        error := max(fit.integration_error for fit in fits if fit.converged or fit is fits[0])
    ) > 0.1:
        notes.append(f"Integration errors reach {error:.2f}: ignore AIC gaps under twice that.")
    return (*notes, *data_doubts(solution_of(fits[0]), fits[0].studies))
