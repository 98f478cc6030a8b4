"""Sample the posterior: start from the fit, warm up, draw, and check the draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxvine.analysis.results import fit_of, level_of
from jaxvine.bayes import nuts
from jaxvine.bayes.chains import diagnose, findings_for
from jaxvine.bayes.draws import Posterior
from jaxvine.bayes.priors import Custom, Space, make_space, tensorflow_probability
from jaxvine.errors import InputError, check_flag, check_whole
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.problem import Problem
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import solve
from jaxvine.fitting.solution import Method
from jaxvine.integration.rules import fits_in_memory
from jaxvine.progress import progress_bar
from jaxvine.runtime import compiler
from jaxvine.runtime.devices import find_devices
from jaxvine.runtime.workers import spread

#: Transitions in each warm-up window. After all but the last, the draws so far set the metric.
_WARM_UP = (40, 80, 100, 60)
#: The rule is refined until no study's log-likelihood moves by more than this over the study count.
_ACCURACY = 0.1
_CHECKED_DRAWS = 24


def posterior(
    fit: Fit,
    *,
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    target_acceptance: float = 0.85,
    prior_only: bool = False,
    level: float | None = None,
    device: Any = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of a fit's model with NUTS, always by adaptive quadrature.

    Args:
        fit: Names the model and the data, and starts and preconditions the chains.
        priors: TFP distributions by parameter name, on the natural scale, in place of the
            defaults. Each is cut to its parameter's range.
        draws: For each chain, after warm-up.
        chains, seed: The same seed gives the same draws.
        target_acceptance: Raise it towards 1 if transitions diverge.
        prior_only: Ignore the data, to see what the priors imply.
        level: The probability of the intervals. By default the fit's level.
        device, progress: As for `fit_many`.
    """
    solution = solution_of(fit_of(fit, "posterior", draws=False))
    check_flag("prior_only", prior_only)
    draws, chains = check_whole("draws", draws, 20), check_whole("chains", chains, 2, 64)
    level, acceptance = level_of(fit, level), check_level(target_acceptance, "target_acceptance")
    random = np.random.default_rng(check_whole("seed", seed, 0))
    tensorflow_probability()
    space, custom = make_space(solution.parameters, priors)
    method = Method(penalised=True)
    problem = Problem.of(fit.studies, solution.model, method, find_devices(device)[0])
    sampler = _Sampler(problem, space, custom, chains, random, device, prior_only)
    sampler.start_from(fit)

    with progress_bar("Sampling", chains * (sum(_WARM_UP) + draws), progress) as advance:
        history = []
        for count in _WARM_UP[:-1]:
            history.append(sampler.advance(count, acceptance, advance)[0][:, count // 4 :])
            sampler.adapt(np.concatenate(history[-2:], axis=1).reshape(-1, len(solution.working)))
        sampler.advance(_WARM_UP[-1], acceptance, advance)
        counts = np.diff([*range(0, draws, nuts.WINDOW), draws])
        windows = [sampler.advance(count, 0.0, advance) for count in counts]
    unconstrained = np.concatenate([x for x, _ in windows], axis=1)
    working = space.constrain(unconstrained)[0]
    error = sampler.integration_error(unconstrained.reshape(-1, working.shape[-1]))
    diagnostics = diagnose(working[..., problem.space.free])
    divergences = sum(divergent for _, divergent in windows)
    found = findings_for(solution_of(fit).names, diagnostics, divergences, chains * draws, error)
    found += solution.model.findings(fit.studies)
    return Posterior(fit, level, divergences, error, found, working, diagnostics)


class _Sampler:
    """The chains' state between windows, on the unconstrained scale."""

    def __init__(
        self,
        problem: Problem,
        space: Space,
        custom: Custom,
        chains: int,
        random: np.random.Generator,
        device: Any,
        prior_only: bool,
    ) -> None:
        self.problem, self.objective = problem, problem.objective()
        self.random, self.device, self.prior_only = random, device, prior_only
        self.target = nuts.Target(problem.kernel)
        if custom:
            self.target = replace(self.target, custom=custom, model=problem.model)
        review, size = self.objective.review_at(self.objective.levels()), len(problem.parameters)
        review = review._replace(studies=review.studies * (not prior_only))
        self.data = nuts.Data(review, space, np.zeros(size), np.eye(size), 1.0 * problem.space.free)
        self.positions, self.step_sizes = np.zeros((chains, size)), np.full(chains, 0.3)
        self._program(problem.device)

    def _arguments(
        self, y: np.ndarray, step: float, seed: int, count: int, aim: float
    ) -> tuple[Any, ...]:
        return self.data, y, np.float64(step), np.uint32(seed), np.int64(count), np.float64(aim)

    def _program(self, device: Any) -> Any:
        example = self._arguments(self.positions[0], 0, 0, 0, 0)
        return compiler.request(nuts.run_window, self.target, device, example)

    def start_from(self, fit: Fit) -> None:
        """The penalised fit lies near `fit` and off the bounds, and so has a whole covariance."""
        problem, space, kinds = self.problem, self.data.space, self.problem.space.kinds
        sound = np.isfinite(solution_of(fit).errors) | (kinds == "tau")
        start = np.where(sound, solution_of(fit).working, problem.start)
        mode = solve(problem, np.where(kinds == "tau", start.clip(-0.7, 0.7), start))
        origin = space.unconstrain(mode.working)
        slopes = np.exp(space.constrain(origin)[1])
        covariance = mode.covariance / np.outer(slopes, slopes)
        usable = np.diag(covariance).clip(1e-300)
        covariance /= np.outer(*[np.maximum(usable, 4) ** 0.5 / 2] * 2)
        self._precondition(origin, covariance + np.diag(usable <= 1e-300))
        steps = self.random.standard_normal(self.positions.shape) @ self.data.basis.T
        for step in steps:
            # A multinomial's cells, for one, are not free to be anywhere within their ranges.
            while not self._is_allowed(self.data.origin + step):
                step /= 2
        self.positions = self.data.origin + steps

    def _is_allowed(self, position: np.ndarray) -> bool:
        try:
            self.problem.model.check(self.data.space.constrain(position)[0])
        except InputError:
            return False
        return True

    def adapt(self, draws: np.ndarray) -> None:
        covariance = np.cov(draws.T)
        earlier = self.data.basis @ self.data.basis.T
        self._precondition(draws.mean(0), 0.95 * covariance + 0.05 * earlier)
        if not self.prior_only:
            # The level that three draws in four need, so that one far draw does not slow them all.
            first, tolerance = self.objective.levels(), _ACCURACY / self.objective.count
            wanted = [
                self.objective.refine(w, first, tolerance).levels for w in self._some(draws, 8)
            ]
            levels = np.maximum(np.quantile(wanted, 0.75, axis=0, method="higher"), self._levels)
            levels = np.where(
                fits_in_memory(levels, self.objective.variables)[:, None], levels, self._levels
            )
            self.data = self.data._replace(review=self.objective.review_at(levels))

    @property
    def _levels(self) -> np.ndarray:
        return self.data.review.levels[: self.objective.count]

    def _precondition(self, origin: np.ndarray, covariance: np.ndarray) -> None:
        block, basis = (
            np.ix_(self.problem.space.free, self.problem.space.free),
            np.zeros_like(covariance),
        )
        basis[block] = np.linalg.cholesky(covariance[block])
        self.data = self.data._replace(origin=origin * self.problem.space.free, basis=basis)

    def _some(self, draws: np.ndarray, count: int) -> np.ndarray:
        chosen = draws[np.linspace(0, len(draws) - 1, count).astype(int)]
        return self.data.space.constrain(chosen)[0]

    def advance(
        self, count: int, acceptance: float, report: Callable[[int], None]
    ) -> tuple[np.ndarray, int]:
        """Draws of shape (chains, count, parameters), and how many transitions diverged."""
        origin, basis = self.data.origin, self.data.basis
        whitened = (self.positions - origin) @ np.linalg.pinv(basis).T
        seeds = self.random.integers(2**32, size=len(whitened))

        def run(chain: int, device: Any) -> nuts.Window:
            arguments = self._arguments(
                whitened[chain], self.step_sizes[chain], seeds[chain], count, acceptance
            )
            return compiler.run(self._program(device), *arguments)

        windows = []
        for window in spread(run, range(len(whitened)), self.device):
            windows.append(window)
            report(count)
        draws = origin + np.array([window.positions[:count] for window in windows]) @ basis.T
        self.positions = draws[:, -1]
        self.step_sizes[:] = np.median([window.step_size for window in windows])
        return draws, sum(int(window.divergent) for window in windows)

    def integration_error(self, draws: np.ndarray) -> float:
        """The root mean square error of the sampled log-likelihood, over some of the draws."""
        if self.prior_only:
            return 0.0
        levels, tolerance = self._levels, 0.1 * _ACCURACY / self.objective.count

        def error(working: np.ndarray, _: Any) -> float:
            used = self.objective.integrate(working, levels)[:, 0, 0]
            return float((used - self.objective.refine(working, levels, tolerance).values).sum())

        return float(
            np.sqrt(np.mean(np.square(list(spread(error, self._some(draws, _CHECKED_DRAWS))))))
        )
