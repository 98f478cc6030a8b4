"""The Python script that gives a report's numbers, with public functions alone."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from jaxvine.analysis.grade import checked_prevalences
from jaxvine.data import CELLS, Studies
from jaxvine.data.groups import column_of, covariate_names
from jaxvine.findings import as_arguments, literal
from jaxvine.kinds import as_kind
from jaxvine.plan import keys
from jaxvine.plan.contents import reading_of
from jaxvine.plan.keys import among
from jaxvine.plan.running import Job, Outcome, without_subgroups
from jaxvine.plan.values import frozen, thawed
from jaxvine.report.record import Record
from jaxvine.report.review import Review

_WIDTH = 92


def script_of(
    record: Record, review: Review, outcomes: Sequence[Outcome | None], done: Collection[str]
) -> str:
    """`outcomes` are of the further analyses, or None. `done` has the keys of the main sections."""
    plan = record.plan
    blocks = [["import jaxvine as jv"], ["results = {}"]]
    if columns := _shared_columns(record):
        entries = (f"    {literal(role)}: {literal(name)}," for role, name in columns.items())
        blocks.append(["columns = {", *entries, "}"])
    blocks.append([*_start(record, 0, review.job), *_main(plan.options(0), review, done)])
    for number, outcome in enumerate(outcomes, 1):
        if outcome is not None and outcome.failure:
            name = literal(outcome.job.analysis.name)
            blocks.append([f"# {name} could not be completed, and is left out."])
        else:
            own = review.of_outcome(outcome) if outcome else None
            start = _start(record, number, review.further[number - 1])
            blocks.append([*start, *_further(plan.options(number), own)])
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _call(opening: str, *first: str, closing: str = "", **options: Any) -> str:
    """On one line if it fits, and else with a line for each argument. None is left out."""
    given = (as_arguments({key: value}) for key, value in options.items() if value is not None)
    arguments = [*first, *given]
    line = f"{opening}({', '.join(arguments)}){closing}"
    if len(line) <= _WIDTH:
        return line
    lines = [f"{opening}(", *(f"    {text}," for text in first)]
    for key, value in options.items():
        lines += _argument(key, value) if value is not None else []
    return "\n".join([*lines, f"){closing}"])


def _argument(key: str, value: Any) -> list[str]:
    """A long mapping, such as the columns' roles, gets a line for each entry."""
    line = f"    {as_arguments({key: value})},"
    if len(line) <= _WIDTH or key == "model" or not isinstance(value, Mapping):
        return [line]
    entries = (f"        {literal(name)}: {literal(item)}," for name, item in value.items())
    return [f"    {key}={{", *entries, "    },"]


def _show(function: str, *first: str, **options: Any) -> str:
    return _call(f"print(jv.{function}", *(first or ["fit"]), closing=")", **options)


def _fitting(options: Mapping[str, Any]) -> dict[str, Any]:
    fitting = among(options, keys.FITTING)
    model = thawed(frozen(as_kind(fitting.pop("model", None))))
    return fitting if model["kind"] == "one-test" else {"model": model, **fitting}


def _shared_columns(record: Record) -> dict[str, Any]:
    """The columns' roles, if several analyses would each repeat them."""
    plan = record.plan
    return thawed(plan.data.get("columns", {})) if len(plan.analyses) > 1 else {}


def _start(record: Record, number: int, job: Job) -> list[str]:
    """The lines that name an analysis and select its studies."""
    plan, options = record.plan, record.plan.options(number)
    lines = [f"name = {literal(plan.analyses[number].name)}", "print(name)"]
    if record.embedded is not None:
        return [*lines, *_embedded(record.embedded)]
    first, reading = [literal(plan.file.name)], reading_of(options)
    if (columns := _shared_columns(record)) and reading.get("columns") == columns:
        first.append("columns=columns")
        del reading["columns"]
    lines.append(_call("studies = jv.read_studies", *first, **reading))
    if job.high_risk_rows:
        lines += [
            f"high_risk = {list(job.high_risk_rows)}  # rows, from 0",
            "studies = studies.take([i for i in range(len(studies)) if i not in high_risk])",
        ]
    return lines


def _embedded(studies: Studies) -> list[str]:
    cells = CELLS if studies.has_non_evaluable else CELLS[:4]
    rows = zip(studies.labels, studies.counts[:, : len(cells)].tolist(), strict=True)
    covariates = dict(column_of(studies, name) for name in covariate_names(studies))
    return [
        f"rows = [  # {', '.join(cells)}",
        *(f"    ({literal(label)}, {counts})," for label, counts in rows),
        "]",
        "labels, counts = zip(*rows)",
        _call(
            "studies = jv.Studies.from_counts", "counts", "labels", covariates=covariates or None
        ),
    ]


def _main(options: Mapping[str, Any], review: Review, done: Collection[str]) -> list[str]:
    judgements = among(options, ("quality", "codes"))
    if review.pooled is None:
        lines = ["results[name] = studies", _show("study_measures", "studies")]
        if review.fixed_effect:
            lines.append(_show("fixed_effect", "studies"))
        return [*lines, _show("quality", "studies", **judgements)] if "quality" in done else lines

    at = thawed(frozen(review.at)) if review.at is not None else None
    lines = [*_fit(without_subgroups(options), review), _show("predict", at=at)]
    if review.weights:
        lines.append(_show("study_weights"))
    if review.shows_i_squared:
        lines.append(_show("i_squared"))
    by_section = {
        "tests": _show("compare_tests"),
        "thresholds": _show("threshold_accuracy", thresholds=options.get("thresholds")),
        "reference": _show("against_reference"),
        "cohorts": _show("against_cohorts"),
        "covariates": _show("meta_regression", "studies", **_fitting(without_subgroups(options))),
        "quality": _show("quality", **judgements),
        "non-evaluable": _show("non_evaluable"),
        "cumulative": _show("cumulative", at=at),
        "influence": _show("leave_one_out", at=at),
        "funnel": _show("deeks"),
    }
    if "findings" in done:
        prevalences = checked_prevalences(review.fit, review.prevalences)
        by_section["findings"] = _show("summary_of_findings", prevalences=prevalences, at=at)
    if review.by is not None:
        by = literal(review.by)
        by_section["subgroups"] = _show("subgroups", "studies", by, at=at, **_fitting(options))
    lines += [by_section[key] for key in done if key in by_section]
    if "quality" in done and review.marks:
        lines.append(_show("without_high_risk", at=at, **judgements))
    if "comparison" in done:
        kept = thawed(frozen({k: v for k, v in review.compared.items() if v not in (None, {})}))
        model = among(_fitting(kept), ["model"])
        lines.append(_show("compare", "fit.studies", **kept | {"model": None} | model))
    return lines


def _fit(options: Mapping[str, Any], review: Review | None) -> list[str]:
    at = thawed(frozen(review.at)) if review and review.at is not None else None
    lines = [
        _call("fit = results[name] = jv.fit", "studies", **_fitting(options)),
        "print(fit)",
        _show("accuracy", at=at),
    ]
    return [*lines, _show("areas")] if review and review.shows_areas else lines


def _further(options: Mapping[str, Any], review: Review | None) -> list[str]:
    """`review` is None for an analysis that has not been run."""
    if options.get("by") is None:
        lines = _fit(options, review)
        return [*lines, _show("compare_tests")] if review and review.has("compare_tests") else lines
    at = thawed(frozen(review.at)) if review and review.at is not None else None
    by, fitting = literal(options["by"]), _fitting(options)
    lines = [_call("results[name] = jv.subgroups", "studies", by, at=at, **fitting)]
    lines.append("print(results[name])")
    return [*lines, _show("areas", "results[name].fit")] if review and review.shows_areas else lines
