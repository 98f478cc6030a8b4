"""Each step's page, from a workspace. The templates escape every label."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import jinja2

from jaxvine.app import fields, further
from jaxvine.app.calculations import FILES, HEADLINE, main_only
from jaxvine.app.choices import PRESPECIFIED
from jaxvine.app.designs import DESIGNS, model_for, model_of
from jaxvine.app.examples import TEMPLATES
from jaxvine.app.grid import grid_of, study_table
from jaxvine.app.proposing import proposed_kind
from jaxvine.app.reading import Reading, reading_of
from jaxvine.app.remedies import remedy_id, short_id
from jaxvine.app.results import results_of_plan, work_of
from jaxvine.app.roles import ROLE_GROUPS, ROLE_NAMES, role_name
from jaxvine.app.uploads import TOO_LARGE
from jaxvine.app.workspace import Workspace, Workspaces
from jaxvine.data.checks import REPEATED_STUDIES, SHARED_NAMES
from jaxvine.data.groups import study_numbers
from jaxvine.data.limits import MAX_BYTES
from jaxvine.plan import Plan, keys
from jaxvine.presentation.words import counted

STEPS = {"data": "Data", "question": "Question", "results": "Results", "take-away": "Take away"}

_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
    auto_reload=False,
)
_templates.globals |= {
    "steps": STEPS,
    "designs": DESIGNS,
    "templates": TEMPLATES,
    "role_groups": ROLE_GROUPS,
    "role_names": ROLE_NAMES,
    "role_name": role_name,
    "prespecified": PRESPECIFIED,
    "remedy_id": remedy_id,
    "name_id": short_id,
    "reading_fields": fields.READING,
    "about_fields": fields.ABOUT,
    "advanced_fields": fields.ADVANCED,
    "codes_field": fields.FIELDS["codes"],
}


def _without_flags(text: str) -> str:
    """Some errors name the command line's flag after the option, as in "weights (--weights)"."""
    return re.sub(r" \(--[a-z-]+\)", "", text)


_templates.filters["without_flags"] = _without_flags


def whole_page(workspace: Workspace, step: str, workspaces: Workspaces) -> str:
    revision, inner = inner_page(workspace, step, workspaces, ())
    return _templates.get_template("page.html").render(
        step=step, revision=revision, inner=inner, most_bytes=MAX_BYTES, too_large=TOO_LARGE.text
    )


def inner_page(
    workspace: Workspace, step: str, workspaces: Workspaces, have: Collection[str]
) -> tuple[int, str]:
    """The revision, and all that can change. Sections whose digests the page has are left empty."""
    with workspace.lock:
        # Read first: whatever changes while the page is written gives a later revision.
        revision, plan = workspace.revision, workspace.plan
        workspace.calculations.follow(workspace.runnable, in_full=step == "results")
        if plan is None and step == "data":
            template, values = "start", {"others": _titles(workspaces.with_work())}
        elif plan is None or not _is_ready(plan, step):
            template, values = "not-ready", {}
        else:
            template, values = step, _VALUES[step](workspace, plan, reading_of(plan))
        return revision, _templates.get_template(f"{template}.html").render(
            step=step,
            plan=plan,
            reading=plan and reading_of(plan),
            have=have,
            notice=workspace.notice,
            to_undo=workspace.done[-1].notice if workspace.done else None,
            to_redo=workspace.undone[-1].notice if workspace.undone else None,
            work=work_of(workspace),
            is_paused=workspace.calculations.is_paused,
            **values,
        )


def _is_ready(plan: Plan, step: str) -> bool:
    if step == "results" and plan.questions:
        return False
    return step == "data" or reading_of(plan).studies is not None


def _titles(workspaces: list[Workspace]) -> dict[str, str]:
    return {
        one.name: f"{change.plan.settings.get('title', change.plan.file.name)} ({change.notice})"
        for one in workspaces
        for change in one.done[-1:]
    }


def _data(workspace: Workspace, plan: Plan, reading: Reading) -> dict[str, Any]:
    studies, refusal, size = reading.studies, reading.refusal, ""
    # How to analyse a study's several rows is the next step's question.
    findings = [
        finding
        for finding in (studies.findings if studies else ())
        if finding.code not in (REPEATED_STUDIES, SHARED_NAMES)
    ]
    if studies:
        count = len(set(study_numbers(studies)))
        size = counted(count) + (f" in {len(studies):,} tables" if count < len(studies) else "")
    # What only the user can fill in is done in the list of roles, or in these fields.
    wanted = {key for one in (refusal.templates if refusal else ()) for key in one.options}
    return {
        "grid": grid_of(reading),
        "size": size,
        "refusal": refusal,
        "needs_roles": bool(wanted & {"columns", "order"} and reading.preview),
        "warnings": [finding for finding in findings if finding.bears_on_conclusion],
        "notices": [finding for finding in findings if not finding.bears_on_conclusion],
        "in_force": fields.in_force(plan, keys.READING),
        "selections": further.selections(studies) if studies else {},
        "opens_reading": any(field.key in wanted for field in fields.READING),
    }


def _question(workspace: Workspace, plan: Plan, reading: Reading) -> dict[str, Any]:
    assert reading.studies and reading.design
    proposed, chosen = proposed_kind(reading), model_of(plan)["kind"]
    possible = [kind for kind in DESIGNS if kind == chosen or model_for(kind, reading.studies)]
    job = workspace.calculations.get(HEADLINE, main_only(plan))
    return {
        "possible": sorted(possible, key=lambda kind: kind != proposed),
        "proposed": proposed,
        "chosen": None if plan.questions and not proposed else chosen,
        "reason": reading.design.reason,
        "failure": job and job.failure,
        "in_force": fields.in_force(plan, fields.WITHOUT_FIELD),
    }


def _results(workspace: Workspace, plan: Plan, reading: Reading) -> dict[str, Any]:
    assert reading.studies
    return results_of_plan(workspace, plan) | {
        "table": study_table(reading.studies),
        "subgroups": further.subgroups(plan, reading.studies),
        "sensitivity": further.sensitivity(plan, reading.studies),
    }


def _take_away(workspace: Workspace, plan: Plan, reading: Reading) -> dict[str, Any]:
    jobs = {name: workspace.calculations.get(name, plan) for name in FILES}
    failures = dict.fromkeys(job.failure for job in jobs.values() if job and job.failure)
    name = workspace.project_name
    # Every shell takes double quotes.
    argument = name if re.fullmatch(r"[\w.-]+", name) else f'"{name}"'
    return {"files": jobs, "failures": list(failures), "project_argument": argument}


_VALUES: dict[str, Callable[[Workspace, Plan, Reading], dict[str, Any]]] = {
    "data": _data,
    "question": _question,
    "results": _results,
    "take-away": _take_away,
}
