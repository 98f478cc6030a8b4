"""Warnings: few, specific, and each with what to do."""

import numpy as np

from jaxvine.data import Studies, doubts
from jaxvine.estimation.covariance import AT_LIMIT, ESTIMATED, NOT_IDENTIFIED
from jaxvine.estimation.finish import LEGENDRE_ERROR
from jaxvine.fitting.intervals import multipliers
from jaxvine.fitting.solution import Solution
from jaxvine.kinds import KindModel
from jaxvine.model.cells import VARIABLES
from jaxvine.model.copulas import COPULAS
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.quoting import listed

#: The error in the log-likelihood, for each 100 studies, beyond which an adaptive fit warns.
ADAPTIVE_ERROR = 0.02
#: A mean whose standard error is over this many logits could be nearly anywhere.
_VAGUE = 2.0
#: A likelihood-ratio test at 5% does not reject a point that is lower by less than this.
_AS_GOOD = 1.92
_PENALISED = "the penalised fit (penalised=True, --penalised)"
_MISSING = (
    ("true positives", "false negatives"),
    ("true negatives", "false positives"),
    ("diseased participants", "non-diseased participants"),
)


def diagnose(solution: Solution, studies: Studies) -> tuple[str, ...]:
    """The fit's own warnings, with any failure to converge first, and then its data's."""
    checks = [_convergence, _integration, _extreme_means, _limits, _rotations, _few_studies]
    if not solution.converged:
        checks.remove(_limits)  # Away from a maximum, flatness says nothing about the data.
    elif isinstance(solution.model, KindModel):
        checks += [_vague_means, _rivals]
    own = (warning for check in checks for warning in check(solution))
    return (*own, *data_doubts(solution, studies))


def data_doubts(solution: Solution, studies: Studies) -> tuple[str, ...]:
    """What makes any result from these studies and this model doubtful."""
    if isinstance(solution.model, KindModel):
        return solution.model.doubts(studies)
    prevalence = "prevalence" in solution.model.variables
    return doubts(studies, prevalence=prevalence, covariates={t.column for t in solution.terms})


def _having(solution: Solution, kind: str, status: str) -> list[tuple[Parameter, float]]:
    rows = zip(solution.parameters, solution.natural, solution.status, strict=True)
    return [(p, value) for p, value, state in rows if p.kind == kind and state == status]


def _convergence(solution: Solution) -> list[str]:
    if solution.converged and solution.passed_over > 0.01:
        return [
            f"This is a local maximum. The log-likelihood is {solution.passed_over:.2g} higher at "
            "a point of extreme dependence, which could not be confirmed as a maximum. Do not "
            f"interpret the taus. Try normal copulas, or {_PENALISED}."
        ]
    if solution.converged:
        return []
    cause = (
        f"the gradient is not zero (a further step would gain {solution.shortfall:.2g})"
        if np.isfinite(solution.shortfall)
        else "the likelihood is flat or does not curve down where the search ended"
    )
    return [
        f"The fit did not converge: {cause}. Do not report it. Try more starts (restarts=10, "
        f"--restarts 10), a simpler model, or {_PENALISED}."
    ]


def _integration(solution: Solution) -> list[str]:
    error, count = solution.integration_error, len(solution.study_loglik)
    if solution.method.quadrature == "legendre":
        if error <= LEGENDRE_ERROR:
            return []
        return [
            f"The legendre rule with {solution.method.nodes} nodes is off by {error:.2f} in the "
            "log-likelihood, so estimates and standard errors may be wrong. Use the adaptive "
            "quadrature, unless you are reproducing published numbers."
        ]
    if error <= ADAPTIVE_ERROR * max(1, count / 100):
        return []
    return [
        f"The integration did not settle: the log-likelihood may be off by {error:.2g}, and the "
        "standard errors are rough. Do not rank models on smaller differences. Try logit margins "
        f"with normal copulas, or {_PENALISED}."
    ]


def _lacking(mean: Parameter, limit: int) -> str:
    name, _, test = mean.name.partition("[")
    if name not in VARIABLES:
        return f"results that count towards {name}"
    return _MISSING[VARIABLES.index(name)][limit] + f" with {test[:-1]}" * bool(test)


def _extreme_means(solution: Solution) -> list[str]:
    return [
        f"No study has any {_lacking(p, int(value))}, so {p.name} is at its limit of "
        f"{value:g}, and its dispersion and taus are not identified. Its interval is the exact "
        "one for the pooled counts, which assumes that the studies do not differ. Report that "
        f"bound, or use {_PENALISED}."
        for p, value in _having(solution, "mean", AT_LIMIT)
    ]


def _limits(solution: Solution) -> list[str]:
    explained = {p.variables[0] for p, _ in _having(solution, "mean", AT_LIMIT)}
    facts = []
    kinds = "dispersion", "tau", "shape"
    stopped = [found for kind in kinds for found in _having(solution, kind, AT_LIMIT)]
    for limit in dict.fromkeys(value for _, value in stopped):
        names = [p.name for p, value in stopped if value == limit]
        verb = "is at its" if len(names) == 1 else "are at their"
        facts.append(f"{listed(names)} {verb} limit of {limit:.3g}")
    unknown = [
        p.name
        for kind in kinds
        for p, _ in _having(solution, kind, NOT_IDENTIFIED)
        if not explained & set(p.variables)
    ]
    if unknown:
        facts.append(f"{listed(unknown)} {'is' if len(unknown) == 1 else 'are'} not identified")
    warnings = []
    if facts:
        remedy = "Use a simpler dependence structure"
        if not solution.method.penalised:
            remedy = f"To keep all parameters off their bounds, use {_PENALISED}"
        warnings.append(
            f"{'; '.join(facts)}. No standard error is given there, and the other intervals "
            f"treat such a value as known. {remedy}."
        )
    for p, _ in _having(solution, "coefficient", NOT_IDENTIFIED):
        if p.variables[0] not in explained:
            warnings.append(
                f"The effect {p.name} is not identified, as when a group of studies has no errors "
                f"at all. Merge levels, or use {_PENALISED}."
            )
    return warnings


def _rotations(solution: Solution) -> list[str]:
    wrong = []
    for name, i in zip(solution.model.copulas, solution.model.positions("tau"), strict=True):
        copula, tau = COPULAS[name], solution.working[i]
        backwards = copula.family.one_sided and copula.parameter(tau) < -1e-3
        if backwards and solution.status[i] != NOT_IDENTIFIED:
            others = [
                other
                for other, pair in COPULAS.items()
                if pair.family is copula.family and pair.parameter(tau) > 0
            ]
            wrong.append(
                f"{solution.parameters[i].name} is {tau:+.3f} on a {name} edge (try "
                f"{' or '.join(others)} there)"
            )
    return [f"The rotation points the wrong way: {'; '.join(wrong)}."] if wrong else []


def _few_studies(solution: Solution) -> list[str]:
    model, count = solution.model, len(solution.study_loglik)
    taus = sum(p.kind == "tau" and p.estimated for p in solution.parameters)
    if (
        not taus
        or count >= min(model.size, len(model.positions("dispersion"))) + taus + 1
        or solution.method.penalised
    ):
        return []
    simpler = ['independence (copula="independence", --copula independence)']
    if taus > 2 and taus == model.saturated == len(model.structure.links):
        simpler.insert(0, "the truncated vine (truncated=True, --truncated)")
    if model.size > 2 and not isinstance(model, KindModel):
        simpler.insert(-1, "the bivariate model (prevalence=False, --no-prevalence)")
    return [
        f"{count} studies can hardly carry {taus} dependence parameter{'s' * (taus > 1)}. "
        f"Consider a simpler structure: {', or '.join(simpler)}."
    ]


def _vague_means(solution: Solution) -> list[str]:
    means = zip(solution.parameters, solution.errors, strict=True)
    vague = [p.name for p, error in means if p.kind == "mean" and error > _VAGUE * p.unit]
    if not vague:
        return []
    return [
        f"The data say little about {listed(vague)}, or put the estimate near 0 or 1, where the "
        f"interval shown is too wide to use. Take the profile likelihood's (--profile {vague[0]}), "
        f"or use {_PENALISED}."
    ]


def _rivals(solution: Solution) -> list[str]:
    """Another point that fits about as well, with a mean outside its 99% interval."""
    reach = solution.errors * multipliers(solution, 0.99, np.eye(len(solution.working)))
    for point, gap in solution.rivals:
        apart = [
            f"{p.name} is {p.natural(point[j]):.3f}"
            for j, (p, status) in enumerate(zip(solution.parameters, solution.status, strict=True))
            if p.kind == "mean" and status == ESTIMATED
            if abs(point[j] - solution.working[j]) > reach[j]
        ]
        if apart and gap < _AS_GOOD:
            return [
                f"The data cannot separate this maximum from another, only {gap:.2g} lower in "
                f"log-likelihood, where {listed(apart)}. The intervals do not allow for that. "
                "Report both, or add outside knowledge, such as a prior for the reference."
            ]
    return []
