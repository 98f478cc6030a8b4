"""Keeping a plan's design and questions in step with the way that its data are read."""

from pathlib import Path
from typing import Any

from jaxvine.app.designs import ONE_TEST, model_for, model_of
from jaxvine.app.reading import Reading, reading_of
from jaxvine.data.conditions import as_list
from jaxvine.findings import Finding, Remedy
from jaxvine.plan import Plan

#: Options that suit one design, and may not suit the next.
OF_A_DESIGN = (
    "prevalence",
    "margin",
    "copula",
    "root",
    "truncated",
    "hold",
    "enrolled",
    "start",
    "thresholds",
    "curve",
    "quadrature",
    "nodes",
)


def new_plan(file: Path) -> Plan:
    """Comparing models would make every change wait a minute, so it is left to be asked for."""
    return in_step(None, Plan(file, compare=False))


def with_model(plan: Plan, model: dict[str, Any]) -> Plan:
    """Another design starts from its own defaults."""
    changes: dict[str, Any] = {"model": None if model["kind"] == ONE_TEST else model}
    if model["kind"] != model_of(plan)["kind"]:
        changes |= dict.fromkeys(OF_A_DESIGN)
    return plan.changed(**changes)


def in_step(earlier: Plan | None, plan: Plan) -> Plan:
    """The plan after a change from an `earlier` one, with what its data now propose and ask.

    A design that the user chose is kept while the data allow it. A question is asked once.
    """
    before, reading = reading_of(earlier) if earlier else None, reading_of(plan)
    if reading is before or reading.studies is None:
        return plan
    model = model_of(plan)
    own = model_for(model["kind"], reading.studies)
    was_just_chosen = earlier is not None and _design(earlier) != _design(plan)
    was_chosen = _design(plan) != _proposed_design(before)
    if own and (was_just_chosen or was_chosen):
        plan = with_model(plan, own | model if was_just_chosen else model | own)
        settled = [reading.design.question] if reading.design else []
    else:
        plan, settled = _as_proposed(plan, reading), []
    still_open = {question.text for question in plan.questions}
    closed = {question.text for question in _questions(before)} - still_open
    closed |= {one.text for one in settled if one}
    return plan._with(questions=[q for q in _questions(reading) if q.text not in closed])


def proposed_kind(reading: Reading) -> str | None:
    """None while it depends on a question."""
    design, proposal = reading.design, reading.proposal
    if not design or not proposal or design.question or proposal.reason != design.reason:
        return None
    return model_of(proposal.plan)["kind"]


def _questions(reading: Reading | None) -> tuple[Finding, ...]:
    return reading.proposal.plan.questions if reading and reading.proposal else ()


def _design(plan: Plan) -> tuple[dict[str, Any], bool]:
    return model_of(plan), plan.options().get("prevalence", True)


def _proposed_design(reading: Reading | None) -> tuple[dict[str, Any], bool]:
    if reading is None or reading.proposal is None:
        return {"kind": ONE_TEST}, True
    return _design(reading.proposal.plan)


def _as_proposed(plan: Plan, reading: Reading) -> Plan:
    options = dict(reading.design.options) if reading.design and proposed_kind(reading) else {}
    # A design may need a column in another role, but the role that the user gave it comes first.
    stated = {name for names in plan.data.get("columns", {}).values() for name in as_list(names)}
    if not stated.isdisjoint(options.get("columns", {}).values()):
        options = {}
    plan = with_model(plan, options.get("model") or {"kind": ONE_TEST})
    return plan.changed(prevalence=None).with_remedy(Remedy("", options))
