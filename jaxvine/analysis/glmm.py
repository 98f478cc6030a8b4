"""Summaries that exist for the logit-normal model alone: I², HSROC and RevMan's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.analysis.uncertainty import fit_of, level_of, with_intervals
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.intervals import COLUMNS
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.solution import Solution
from jaxvine.model.cells import successes_and_failures
from jaxvine.model.specification import Model
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


def is_logit_normal(model: Model) -> bool:
    return set(model.margins) == {"logit"} and model.structure.linear


def _checked(fit: Fit, what: str) -> tuple[Solution, np.ndarray, float]:
    """The solution, the SDs of logit sensitivity and specificity, and their covariance."""
    solution = solution_of(fit_of(fit, what, draws=False))
    model, correlation = solution.model, solution_of(fit).correlation
    if correlation is None or not is_logit_normal(model):
        raise InputError(
            f"{what} is defined for logit margins with normal copulas, and this fit has {model}. "
            "Fit the default model for it."
        )
    for name, status in list(fit.status.items())[:2]:
        if status == AT_LIMIT:
            raise InputError(
                f"{what} needs finite logits, and {name} is at its limit. Use the penalised fit "
                "(penalised=True, --penalised)."
            )
    sds = solution.natural[model.size : model.size + 2]
    return solution, sds, float(np.nan_to_num(correlation[0, 1]) * sds.prod())


def i_squared(fit: Fit) -> pd.DataFrame:
    """Zhou and Dendukuri's (2014) share of variance that lies between studies, on the logit scale.

    The row "bivariate" compares the root determinants of the two covariance matrices, so a strong
    correlation makes it small.
    """
    solution, sds, covariance = _checked(fit, "i_squared")
    trials = np.add(*successes_and_failures(fit.studies.counts)).T[:2]
    # E[1 / (n p (1 - p))] for a logit-normal p, averaged over the studies that have an n.
    within = 2 + 2 * np.exp(sds**2 / 2) * np.cosh(solution.working[:2])
    within *= [np.mean(1 / sizes[sizes > 0]) for sizes in trials]
    between = np.r_[sds**2, np.sqrt(max(sds.prod() ** 2 - covariance**2, 0))]
    within = np.r_[within, np.sqrt(within.prod())]
    names = [*solution.model.variables[:2], "bivariate"]
    columns = ["i_squared", "between_variance", "within_variance"]
    return frame(np.c_[between / (between + within), between, within], names, columns, "measure")


@dataclass(frozen=True)
class _Hsroc:
    """Lambda, Theta, beta, and the logarithms of the two variances."""

    size: int
    #: Whether an edge joins sensitivity and specificity. Otherwise prevalence is the root.
    direct: bool

    def __call__(self, working: Array, settings: Array) -> Array:
        (a, b), (sd_a, sd_b) = working[:2], working[self.size : self.size + 2]
        rhos = jnp.sin(jnp.pi / 2 * working[2 * self.size :])
        rho = rhos[0]
        if not self.direct:
            rho = rhos[0] * rhos[1] + rhos[2] * jnp.sqrt((1 - rhos[0] ** 2) * (1 - rhos[1] ** 2))
        ratio = jnp.sqrt(sd_b / sd_a)
        variances = sd_a * sd_b * jnp.stack([2 * (1 + rho), (1 - rho) / 2])
        places = [ratio * a + b / ratio, (ratio * a - b / ratio) / 2, 2 * jnp.log(ratio)]
        return jnp.concatenate([jnp.stack(places), jnp.log(variances)])


def hsroc(fit: Fit, *, level: float | None = None) -> pd.DataFrame:
    """Rutter and Gatsonis's parameters, by the equivalence of Harbord and others (2007)."""
    solution, sds, _ = _checked(fit, "hsroc")
    if not sds.all():
        raise InputError(
            "The HSROC shape is a ratio of dispersions, and one of them is zero. Use the penalised "
            "fit (penalised=True, --penalised)."
        )
    function = _Hsroc(solution.model.size, solution.model.order[0] < 2)
    table = with_intervals(fit, function, level_of(fit, level))
    table[3:] = np.c_[
        np.exp(table[3:, 0]), np.exp(table[3:, 0]) * table[3:, 1], np.exp(table[3:, 2:])
    ]
    return frame(
        table, ["Lambda", "Theta", "beta", "var_accuracy", "var_threshold"], COLUMNS, "parameter"
    )


def revman(fit: Fit) -> pd.DataFrame:
    """The bivariate parameters that RevMan asks for to draw its SROC plot, under its names."""
    solution, sds, covariance = _checked(fit, "revman")
    values = {
        "E(logitSe)": solution.working[0],
        "E(logitSp)": solution.working[1],
        "Var(logitSe)": sds[0] ** 2,
        "Var(logitSp)": sds[1] ** 2,
        "Cov(logits)": covariance,
        "Corr(logits)": covariance / sds.prod() if sds.all() else np.nan,
        "SE(E(logitSe))": solution.errors[0],
        "SE(E(logitSp))": solution.errors[1],
        "Cov(Es)": solution.covariance[0, 1],
        "Studies": fit.n_studies,
    }
    return frame(np.array(list(values.values()))[:, None], values, ["value"], "parameter")
