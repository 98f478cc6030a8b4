"""From a study's chunks to its two tables, in memory that does not grow with the replicates.

Monte Carlo standard errors follow Morris, White and Crowther (2019), except that the SD's uses the
fourth moment, since estimates that pile up on a bound are far from normal.
"""

import csv
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxvine.errors import InputError
from jaxvine.files import open_atomically
from jaxvine.fitting.intervals import COLUMNS
from jaxvine.kinds import KindModel
from jaxvine.model.margins import MARGINS
from jaxvine.model.parameters import Parameter
from jaxvine.presentation.quoting import inert
from jaxvine.simulation.checkpoints import Folder
from jaxvine.simulation.chunks import Row, true_centres
from jaxvine.simulation.design import Scenario

_FIELDS = ("replicate", "converged", "at_bound", "loglik", "integration_error")


class _Sums:
    """Running sums for one parameter of one model, over the fits that converged."""

    def __init__(self, truth: float) -> None:
        self.truth, self.origin = truth, np.nan
        self.powers = np.zeros(5)
        self.variances = np.zeros(3)
        self.intervals = self.covered = 0

    def add(self, values: list[float | None]) -> None:
        estimate, error, lower, upper = np.array(values, float)
        self.origin = estimate if np.isnan(self.origin) else self.origin
        self.powers += (estimate - self.origin) ** np.arange(5)
        if np.isfinite(error):
            self.variances += error ** (2 * np.arange(3))
        if np.isfinite(lower + upper):
            self.intervals += 1
            self.covered += bool(lower <= self.truth <= upper)

    @np.errstate(all="ignore")
    def figures(self) -> dict[str, Any]:
        count, (_, m1, m2, m3, m4) = self.powers[0], self.powers / self.powers[0]
        second, third = max(m2 - m1**2, 0.0), m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        average = self.origin + m1
        bias, sd = average - self.truth, np.sqrt(second * count / (count - 1))
        square = second + bias**2
        square_variance = fourth - second**2 + 4 * bias * third + 4 * bias**2 * second
        with_se, (_, v1, v2) = self.variances[0], self.variances / self.variances[0]
        coverage = np.float64(self.covered) / self.intervals if np.isfinite(self.truth) else np.nan
        return {
            "true": self.truth,
            "average": average,
            "bias": bias,
            "sd": sd,
            "root_mean_variance": np.sqrt(v1),
            "rmse": np.sqrt(square),
            "coverage": coverage,
            "bias_mcse": sd / np.sqrt(count),
            "sd_mcse": np.sqrt(abs(fourth - second**2) / count) / (2 * sd),
            "root_mean_variance_mcse": np.sqrt(abs(v2 - v1**2) / with_se / v1) / 2,
            "rmse_mcse": np.sqrt(abs(square_variance) / count / square) / 2,
            "coverage_mcse": np.sqrt(coverage * (1 - coverage) / self.intervals),
            "with_se": int(with_se),
        }


def _truth(
    scenario: Scenario, model: KindModel, parameter: Parameter, centres: dict[str, float]
) -> float:
    """What the parameter estimates, or NaN where the true model has no such quantity."""
    true = {
        p.name: float(p.natural(value))
        for p, value in zip(scenario.model.parameters, scenario.working, strict=True)
    }
    if parameter.name not in true:
        return np.nan
    if not (centres and model.summaries()[0].centres):
        return true[parameter.name] if _mean_the_same(model, scenario.model, parameter) else np.nan
    j = parameter.variables[0]
    if parameter.kind == "tau" or model.margins[j] == scenario.model.margins[j]:
        return true[parameter.name]
    centre = MARGINS[model.margins[j]].centre
    return centres[f"{centre}_{parameter.name}"] if parameter.kind == "mean" else np.nan


def _mean_the_same(one: KindModel, other: KindModel, parameter: Parameter) -> bool:
    """Whether a parameter that two models both name is one, where either has no centres."""
    if set(one.margins) != set(other.margins):
        return parameter.kind == "tau" and one.citation == other.citation
    if one.title == other.title:
        return True
    # A multinomial's cell is not the proportion that other models know by its name.
    return parameter.kind == "mean" and not (one.derived or other.derived)


def _rows(folder: Folder, scenario: int) -> Iterator[Row]:
    for chunk in folder.chunks():
        if chunk.scenario == scenario:
            if (saved := folder.load(chunk)) is None:
                raise InputError(f"A chunk in {folder.path} has gone. Run the same command again.")
            yield from saved["rows"]


def _summarise(
    scenario: Scenario, centres: dict[str, float], rows: Iterable[Row], replicates: int
) -> Iterator[dict[str, Any]]:
    """A row for each model and parameter of one scenario."""
    sums = {
        name: {
            p.name: _Sums(_truth(scenario, fitted, p, centres))
            for p in fitted.parameters
            if p.estimated
        }
        for name, fitted in scenario.fitted.items()
    }
    failed: dict[str, int] = defaultdict(int)
    at_bound: dict[str, int] = defaultdict(int)
    for row in rows:
        failed[row["model"]] += not row["converged"]
        at_bound[row["model"]] += row["converged"] and row["at_bound"]
        for name, values in row["parameters"].items() if row["converged"] else ():
            sums[row["model"]][name].add(values)
    for model, parameters in sums.items():
        for name, running in parameters.items():
            figures = running.figures()
            against = {c: centres.get(f"{c}_{name}", np.nan) for c in ("mean", "median")}
            yield (
                {"scenario": scenario.name, "model": model, "parameter": name, **figures}
                | {f"bias_against_{c}": figures["average"] - x for c, x in against.items()}
                | {"replicates": replicates, "failed": failed[model] / replicates}
                | {"at_bound": at_bound[model] / replicates}
            )


def write_tables(folder: Folder) -> list[dict[str, Any]]:
    """Write both tables in one pass over the chunks, and return the rows of the summary."""
    design = folder.design
    models = (model for one in design.scenarios for model in one.fitted.values())
    names = list(dict.fromkeys(p.name for m in models for p in m.parameters if p.estimated))
    columns = [name + ("" if c == "estimate" else f"_{c}") for name in names for c in COLUMNS]
    summary: list[dict[str, Any]] = []
    with folder.writing(), open_atomically(folder.path / "replicates.csv") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["scenario", "model", *_FIELDS, *columns, "error"])

        def written(number: int) -> Iterator[Row]:
            for row in _rows(folder, number):
                found = row.get("parameters", {})
                values = [x for name in names for x in found.get(name, [None] * len(COLUMNS))]
                labels = inert(design.scenarios[number].name), inert(row["model"])
                error = inert(row["error"] or "")
                writer.writerow([*labels, *map(row.get, _FIELDS), *values, error])
                yield row

        for number, centres in enumerate(true_centres(design)):
            scenario = design.scenarios[number]
            summary += _summarise(scenario, centres, written(number), design.replicates)
    with folder.writing(), open_atomically(folder.path / "summary.csv") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(summary[0])
        for row in summary:
            writer.writerow(
                inert(x) if isinstance(x, str) else "" if np.isnan(x) else f"{x:.8g}"
                for x in row.values()
            )
    return summary
