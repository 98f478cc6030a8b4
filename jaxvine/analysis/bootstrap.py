"""The parametric bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from jaxvine.analysis.results import fit_of, level_of
from jaxvine.errors import InputError, check_whole
from jaxvine.estimation.covariance import AT_LIMIT, ESTIMATED, NOT_IDENTIFIED
from jaxvine.fitting.batch import fit_each
from jaxvine.fitting.intervals import COLUMNS, tabulate
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import Recipe
from jaxvine.presentation.tables import Tables, frame
from jaxvine.simulation.draw import simulate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Tables):
    """`estimates` is shaped as a fit's. `replicates` has a row for each refit that converged."""

    estimates: pd.DataFrame
    replicates: pd.DataFrame
    n_failed: int
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {f"Parametric bootstrap, {len(self.replicates):,} replicates": self.estimates}


def bootstrap(
    fit: Fit,
    replicates: int = 1000,
    *,
    seed: int = 0,
    level: float | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit reviews that are simulated from the fit, with its own study sizes.

    Means and covariate effects get studentised intervals on the link scale, which keep their level
    in small reviews. Dispersions and taus, which are often at a bound, get percentile intervals.
    """
    solution = solution_of(fit_of(fit, "bootstrap", draws=False))
    level = level_of(fit, level)
    seeds = np.random.SeedSequence(check_whole("seed", seed, 0))
    count = check_whole("replicates", replicates, 20, 10**5)
    reviews = [simulate(fit, seed=one) for one in seeds.spawn(count)]
    recipe = replace(Recipe.of(**fit.options), ridges=False, prevalence_check=False)
    results = enumerate(fit_each(recipe, reviews, progress=progress))
    refits = {i: solution_of(one) for i, one in results if isinstance(one, Fit) and one.converged}
    # By chance a review can lack a group, and so some of the parameters.
    refits = {i: one for i, one in refits.items() if one.names == solution.names}
    if len(refits) < count / 2:
        raise InputError(f"Only {len(refits)} of {count} refits converged. Use a simpler model.")
    natural, working, errors = (
        np.array([getattr(one, name) for one in refits.values()])
        for name in ("natural", "working", "errors")
    )
    tails, table = [(1 - level) / 2, (1 + level) / 2], tabulate(solution, fit.studies, level)
    for i, (parameter, status) in enumerate(zip(solution.parameters, solution.status, strict=True)):
        # Simulation from such a value cannot move it, or says nothing about it.
        if status == NOT_IDENTIFIED or (status == AT_LIMIT and parameter.kind == "mean"):
            continue
        table[i, 1:] = natural[:, i].std(ddof=1), *np.quantile(natural[:, i], tails)
        pivots = (working[:, i] - solution.working[i]) / errors[:, i]
        unbounded = parameter.kind in ("mean", "coefficient", "shape") and status == ESTIMATED
        if unbounded and np.isnan(pivots).mean() < tails[0] / 2:
            ends = solution.working[i] - solution.errors[i] * np.nanquantile(pivots, tails[::-1])
            table[i, 2:] = parameter.natural(ends)
    shown, failed = [p.estimated for p in solution.parameters], count - len(refits)
    notes = []
    if failed:
        notes.append(f"{failed} of {count} refits failed or did not converge, and are left out.")
    if {AT_LIMIT, NOT_IDENTIFIED} & set(fit.status.values()):
        notes.append(
            "The fit has a parameter at its limit or not identified, where the bootstrap is not "
            "reliable. Prefer the profile likelihood for that one."
        )
    return Bootstrap(
        frame(table[shown], solution_of(fit).names, COLUMNS, "parameter"),
        frame(natural[:, shown], refits, solution_of(fit).names, "replicate"),
        failed,
        tuple(notes),
    )
