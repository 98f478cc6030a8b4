"""A finding's remedies as buttons."""

import hashlib
from collections.abc import Iterable

from jaxvine.app.choices import NOT_OFFERED, Change
from jaxvine.app.designs import ONE_TEST, model_of
from jaxvine.app.proposing import with_model
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy, literal
from jaxvine.plan import Plan


def short_id(text: str) -> str:
    """For an element of the page, which a label cannot name."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def remedy_id(remedy: Remedy) -> str:
    return short_id(remedy.action + literal(remedy.options))


def follow(plan: Plan, findings: Iterable[Finding], wanted: str) -> Change:
    """The plan with the remedy that has this id, among those of its questions and `findings`."""
    for finding in (*plan.questions, *findings):
        for remedy in finding.remedies:
            if remedy_id(remedy) != wanted:
                continue
            if "model" in remedy.options:
                model = dict(remedy.options["model"] or {"kind": ONE_TEST})
                if model["kind"] != model_of(plan)["kind"]:
                    plan = with_model(plan, model)
            return Change(plan.answered(finding, remedy), f"Done: {remedy.action}.")
    raise InputError(NOT_OFFERED)
