"""A fit as text and as HTML."""

import html
import math
from itertools import combinations

import numpy as np

from jaxvine.estimation.covariance import ESTIMATED
from jaxvine.fitting import storage
from jaxvine.fitting.record import Record
from jaxvine.model.margins import MARGINS
from jaxvine.presentation import tables
from jaxvine.presentation.quoting import printable
from jaxvine.presentation.tables import aligned, html_table, number, wrapped

NUMERIC = (False, True, True, True, True, False)


def parts(fit: Record) -> tuple[list[str], list[list[str]], list[str]]:
    """The heading, the table and the notes that both forms show."""
    solution = fit._solution
    model, method = solution.model, solution.method
    rule = method.quadrature + (
        f", {method.nodes} nodes" if method.quadrature == "legendre" else ""
    )
    heading = [
        f"{'Penalised' if method.penalised else 'Maximum likelihood'} fit of {fit.n_studies:,} "
        f"{model.units}: {model}",
        f"log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}; "
        + ("converged" if fit.converged else "NOT CONVERGED"),
        f"quadrature: {rule}; integration error about {fit.integration_error:.1g}",
    ]
    if solution.optimiser:
        heading[-1] += f"; optimiser: {printable(solution.optimiser)}"
    notes = {model.variables[j]: MARGINS[model.margins[j]].centre for j in model.positions("mean")}
    if model.derived:
        notes = {}  # A multinomial's cells are neither.
    notes |= {name: f"{copula} {number(x)}" for name, (copula, _, x) in solution.edges.items()}
    notes |= {name: status for name, status in fit.status.items() if status != ESTIMATED}
    percent = f"{100 * fit.level:g}%"
    rows = [["", "estimate", "se", f"lower {percent}", f"upper {percent}", ""]]
    for name, values in fit._rows:
        precision = values[1] if math.isfinite(values[1]) else (values[3] - values[2]) / 4
        rows.append([printable(name), *(number(x, precision) for x in values), notes.get(name, "")])

    for name, (estimate, lower, upper) in storage.derived(fit).items():
        shown = (number(x, (upper - lower) / 4) for x in (estimate, math.nan, lower, upper))
        rows.append([printable(name), *shown, "derived"])

    footer = list(fit.notices)
    if model.size <= 3 and (matrix := solution.correlation) is not None:
        pairs = combinations(enumerate(name[:4] for name in model.variables), 2)
        known = [
            f"{a}-{b} {number(matrix[i, j])}"
            for (i, a), (j, b) in pairs
            if np.isfinite(matrix[i, j])
        ]
        if known:
            footer.append(f"Correlations of the random effects: {', '.join(known)}")
    if model.terms:
        footer.append(
            "Means are at the first level of each categorical covariate and the average of each "
            "numeric one. Effects are on the link scale."
        )
    return heading, rows, footer


def as_text(fit: Record, with_warnings: bool = True) -> str:
    heading, rows, footer = parts(fit)
    if with_warnings:
        footer += [f"Warning: {warning}" for warning in fit.warnings]
    blocks = (heading, aligned(rows, NUMERIC), map(wrapped, footer))
    return "\n\n".join("\n".join(block) for block in blocks).rstrip()


def as_html(fit: Record) -> str:
    (title, *heading), rows, footer = parts(fit)
    lines = "<br>".join(map(html.escape, heading))
    notes = [*footer, *(f"Warning: {warning}" for warning in fit.warnings)]
    return tables.as_html({title: f"<p>{lines}</p>{html_table(rows, NUMERIC)}"}, notes)
