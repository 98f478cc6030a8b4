"""A fit's own findings: few, specific, and each with what to do."""

import numpy as np

from jaxvine.data import Studies
from jaxvine.estimation.convergence import LEGENDRE_ERROR
from jaxvine.estimation.covariance import AT_LIMIT, ESTIMATED, NOT_IDENTIFIED
from jaxvine.estimation.optimisers import NEWTON
from jaxvine.findings import Finding, Remedy, routine
from jaxvine.fitting.intervals import Uncertainty, tabulate
from jaxvine.fitting.solution import Solution
from jaxvine.fitting.summaries import PENALISE
from jaxvine.model.cells import SIDES, VARIABLES
from jaxvine.model.copulas import COPULAS
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.presentation.words import counted

#: The error in the log-likelihood, for each 100 studies, beyond which an adaptive fit warns.
ADAPTIVE_ERROR = 0.02
#: A mean whose standard error is over this many logits could be nearly anywhere.
_VAGUE = 2.0
#: A proportion's interval is wide past the first of these widths, and of no use past the second.
_WIDE, _USELESS = 0.2, 0.6
#: A likelihood-ratio test at 5% does not reject a point that is lower by less than this.
_AS_GOOD = 1.92
_MISSING = (
    ("true positives", "false negatives"),
    ("true negatives", "false positives"),
    ("diseased participants", "non-diseased participants"),
)


def diagnose(solution: Solution, studies: Studies) -> tuple[Finding, ...]:
    """The fit's own findings, with any failure to converge first, and then its data's."""
    found = [*_convergence(solution), *_integration(solution), *_extreme_means(solution)]
    if solution.converged:  # Away from a maximum, flatness says nothing about the data.
        found += [*_limits(solution), *_endless_effects(solution)]
    found += [*_rotations(solution), *_few_studies(solution)]
    if solution.ridges:  # The intervals then allow for vague means and for other maxima.
        found += _trade_off(solution, studies)
    elif solution.converged:
        found += [*_vague_means(solution), *_rivals(solution, studies)]
    return *found, *_adjusted_for_prevalence(solution), *solution.model.findings(studies)


def _having(solution: Solution, kind: str, status: str) -> list[tuple[Parameter, float]]:
    rows = zip(solution.parameters, solution.natural, solution.status, strict=True)
    return [(p, value) for p, value, state in rows if p.kind == kind and state == status]


def _penalise(solution: Solution) -> tuple[Remedy, ...]:
    return () if solution.method.penalised else (PENALISE,)


def _simpler_copulas(solution: Solution) -> tuple[Remedy, ...]:
    if solution.model.structure.linear:
        return ()
    return (Remedy("Use normal copulas", {"copula": "normal"}),)


def _convergence(solution: Solution) -> list[Finding]:
    remedies = *_simpler_copulas(solution), *_penalise(solution)
    by_newton = solution.optimiser in (None, NEWTON.name)
    if not by_newton:
        remedies = Remedy("Use Newton's method", {"optimizer": NEWTON.name}), *remedies
    if solution.converged and solution.passed_over > 0.01:
        text = (
            f"This is a local maximum. The log-likelihood is {solution.passed_over:.2g} higher at "
            "a point of extreme dependence, which could not be confirmed as a maximum. Do not "
            "interpret the taus."
        )
        return [Finding("local-maximum", text, remedies)]
    if solution.converged:
        return []
    cause = (
        f"the gradient is not zero (a further step would gain {solution.shortfall:.2g})"
        if np.isfinite(solution.shortfall)
        else "the likelihood is flat or does not curve down where the search ended"
    )
    text = f"The fit did not converge: {cause}. Do not report it. More starts may help."
    if not by_newton:
        text = (
            f"The fit did not converge: the {solution.optimiser} optimiser stopped short, and "
            f"{cause}. Do not report it."
        )
    return [Finding("not-converged", text, remedies)]


def _integration(solution: Solution) -> list[Finding]:
    error, count = solution.integration_error, len(solution.study_loglik)
    if solution.method.quadrature == "legendre":
        if error <= LEGENDRE_ERROR:
            return []
        text = (
            f"The legendre rule with {solution.method.nodes} nodes is off by {error:.2f} in the "
            "log-likelihood, so estimates and standard errors may be wrong."
        )
        action = "Unless you are reproducing published numbers, use the adaptive quadrature"
        return [Finding("rough-rule", text, (Remedy(action, {"quadrature": "adaptive"}),))]
    if error <= ADAPTIVE_ERROR * max(1, count / 100):
        return []
    text = (
        f"The integration did not settle: the log-likelihood may be off by {error:.2g}, and the "
        "standard errors are rough. Do not rank models on smaller differences."
    )
    remedies = *_simpler_copulas(solution), *_penalise(solution)
    return [Finding("unsettled-integral", text, remedies)]


def _lacking(mean: Parameter, limit: int) -> str:
    name, _, test = mean.name.removesuffix("]").partition("[")
    if name not in VARIABLES:
        return f"results that count towards {name}"
    results = _MISSING[VARIABLES.index(name)][limit]
    return f"{results} with {test}" if test else results


def _extreme_means(solution: Solution) -> list[Finding]:
    return [
        Finding(
            "mean-at-limit",
            f"No study has any {_lacking(p, int(value))}, so {p.name} is at its limit of "
            f"{value:g}, and its dispersion and taus are not identified. Its interval is the exact "
            "one for the pooled counts, which assumes that the studies do not differ.",
            _penalise(solution),
        )
        for p, value in _having(solution, "mean", AT_LIMIT)
    ]


def _unexplained(solution: Solution, kind: str) -> list[Parameter]:
    """Those that are not identified, other than because their mean is at its limit."""
    explained = {p.variables[0] for p, _ in _having(solution, "mean", AT_LIMIT)}
    unknown = _having(solution, kind, NOT_IDENTIFIED)
    return [p for p, _ in unknown if not explained & set(p.variables)]


def _limits(solution: Solution) -> list[Finding]:
    facts, kinds = [], ("dispersion", "tau", "shape")
    stopped = [found for kind in kinds for found in _having(solution, kind, AT_LIMIT)]
    for limit in dict.fromkeys(value for _, value in stopped):
        names = [p.name for p, value in stopped if value == limit]
        verb = "is at its" if len(names) == 1 else "are at their"
        facts.append(f"{listed(names)} {verb} limit of {limit:.3g}")
    if unknown := [p.name for kind in kinds for p in _unexplained(solution, kind)]:
        facts.append(f"{listed(unknown)} {'is' if len(unknown) == 1 else 'are'} not identified")
    if not facts:
        return []
    text = (
        f"{'; '.join(facts)}. No standard error is given there, and the other intervals treat such "
        "a value as known."
    )
    action = "To keep all parameters off their bounds, use the penalised fit"
    remedies = tuple(Remedy(action, one.options) for one in _penalise(solution))
    return [Finding("parameter-at-limit", text, remedies, bears_on_conclusion=False)]


def _endless_effects(solution: Solution) -> list[Finding]:
    return [
        Finding(
            "effect-not-identified",
            f"The effect {p.name} is not identified, as when a group of studies has no errors at "
            "all. Merging levels would also mend that.",
            _penalise(solution),
        )
        for p in _unexplained(solution, "coefficient")
    ]


def _rotations(solution: Solution) -> list[Finding]:
    wrong, model = [], solution.model
    for i, name in model.edges.items():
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
    if not wrong:
        return []
    text = f"The rotation points the wrong way: {'; '.join(wrong)}."
    return [Finding("wrong-rotation", text, _simpler_copulas(solution), bears_on_conclusion=False)]


def _few_studies(solution: Solution) -> list[Finding]:
    model, count = solution.model, len(solution.study_loglik)
    taus = sum(p.kind == "tau" and p.estimated for p in solution.parameters)
    varying = min(model.size, len(model.positions("dispersion")))
    if not taus or count > varying + taus or solution.method.penalised:
        return []
    remedies = [Remedy("Take the random effects as independent", {"copula": "independence"})]
    if model.without_prevalence and count > 3:
        remedies.insert(0, Remedy("Fit the bivariate model", {"prevalence": False}))
    if (
        taus > 2
        and taus == model.saturated == len(model.structure.vine_edges)
        and count >= 2 * varying
    ):
        remedies.insert(0, Remedy("Use the truncated vine", {"truncated": True}))
    parameters = counted(taus, "dependence parameter", "dependence parameters")
    text = f"{count} studies can hardly carry {parameters}. Consider a simpler structure."
    return [routine("few-studies", text, *remedies)]


def _vague_means(solution: Solution) -> list[Finding]:
    means = zip(solution.parameters, solution.errors, strict=True)
    vague = [p.name for p, error in means if p.kind == "mean" and error > _VAGUE * p.unit]
    if not vague or _unexplained(solution, "coefficient"):
        return []
    text = (
        f"The data say little about {listed(vague)}, or put the estimate near 0 or 1, where the "
        "interval shown is too wide to use. The profile likelihood gives a better one."
    )
    return [Finding("vague-mean", text, _penalise(solution))]


def _trade_off(solution: Solution, studies: Studies) -> list[Finding]:
    """The wide intervals of means that trade off against weakly identified ones."""
    weak = solution.model.weakly_identified
    ends = tabulate(solution, studies, 0.95)[:, 2:]
    widths = {j: np.ptp(ends[j]) for j in solution.model.positions("mean") if j not in weak}
    if not (wide := [j for j, width in widths.items() if width > _WIDE]):
        return []
    names = [parameter.name for parameter in solution.parameters]
    text = (
        f"The data say little about {listed(names[j] for j in wide)}, since other values fit about "
        f"as well with another {' or '.join(names[j] for j in weak)}. The intervals allow for "
        "that: report them, and not the estimates alone. Outside knowledge would narrow them."
    )
    is_useless = any(widths[j] > _USELESS for j in wide)
    return [Finding("weakly-identified", text, bears_on_conclusion=is_useless)]


def _rivals(solution: Solution, studies: Studies) -> list[Finding]:
    """Another point that fits about as well, with a mean outside its 99% interval."""
    rivals = [(point, gap) for point, gap in solution.rivals if gap < _AS_GOOD]
    if len(rivals) < 2:  # One of them is the estimate itself.
        return []
    identity = np.eye(len(solution.working))
    reach = solution.errors * Uncertainty.of(solution, studies).multipliers(0.99, identity)
    for point, gap in rivals:
        apart = [
            f"{p.name} is {p.natural(point[j]):.3f}"
            for j, (p, status) in enumerate(zip(solution.parameters, solution.status, strict=True))
            if p.kind == "mean" and status == ESTIMATED
            if abs(point[j] - solution.working[j]) > reach[j]
        ]
        if apart:
            text = (
                f"The data cannot separate this maximum from another, only {gap:.2g} lower in "
                f"log-likelihood, where {listed(apart)}. The intervals do not allow for that. "
                "Report both, or add outside knowledge."
            )
            return [Finding("rival-maximum", text)]
    return []


def _adjusted_for_prevalence(solution: Solution) -> list[Finding]:
    """Where the user has put a covariate on accuracy, and left it off prevalence."""
    model = solution.model
    if not model.without_prevalence:
        return []
    covariates = {target: list(columns) for target, columns in model.options["covariates"].items()}
    on_accuracy = dict.fromkeys(column for side in SIDES for column in covariates.get(side, ()))
    if not (lacking := [x for x in on_accuracy if x not in covariates.get("prevalence", ())]):
        return []
    text = (
        f"{listed(map(quoted, lacking))} is left off prevalence, so its effect on accuracy is "
        "adjusted for prevalence, and need not be the difference between the studies as they are."
    )
    covariates["prevalence"] = [*covariates.get("prevalence", ()), *lacking]
    remedy = Remedy("Let it act on prevalence too", {"covariates": covariates})
    return [Finding("adjusted-for-prevalence", text, (remedy,))]
