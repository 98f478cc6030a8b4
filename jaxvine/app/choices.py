"""From what the user clicked to the next plan, with a sentence that says what changed.

The browser sends only names, which are looked up in what the page offers. It never sends a plan's
keys, so it cannot name a file.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxvine.app import further
from jaxvine.app.designs import DESIGNS, model_for, model_of
from jaxvine.app.fields import FIELDS, WITHOUT_FIELD
from jaxvine.app.proposing import OF_A_DESIGN, with_model
from jaxvine.app.reading import reading_of
from jaxvine.app.roles import role_name
from jaxvine.data import Studies
from jaxvine.data.names import COVARIATE, THRESHOLD, UNUSED
from jaxvine.data.roles import STATED
from jaxvine.errors import InputError
from jaxvine.findings import Remedy
from jaxvine.plan import Plan
from jaxvine.plan.joining import exclusions, reasons_of
from jaxvine.presentation.quoting import listed

#: What the page sent: "do" names the choice, and the other keys are its own.
Sent = Mapping[str, str]
PRESPECIFIED = {
    "Prespecified? Not stated": None,
    "Prespecified in the protocol": True,
    "Not prespecified": False,
}
NOT_OFFERED = "That choice is no longer on offer, since the review has changed. Choose again."


class Change(NamedTuple):
    plan: Plan
    notice: str


def offered(choices: Mapping[str, Any], name: str) -> Any:
    if name not in choices:
        raise InputError(NOT_OFFERED)
    return choices[name]


def _studies(plan: Plan) -> Studies:
    if (studies := reading_of(plan).studies) is None:
        raise InputError(NOT_OFFERED)
    return studies


# The data.


def _role(plan: Plan, sent: Sent) -> Change:
    """Most roles belong to one column, so another column that was given this one loses it."""
    shown, key = reading_of(plan).preview, sent["key"]
    columns = shown.roles if shown else ()
    name = offered({str(i): c.name for i, c in enumerate(columns, 1)}, sent["place"])
    # From the table and not the plan, which may give a column by its number or another spelling.
    stated: dict[str, list[str]] = {}
    for column in columns:
        if column.ground == STATED and column.name != name:
            stated.setdefault(column.key, []).append(column.name)
    # Thresholds that stand side by side have a column each.
    is_shared = key in (COVARIATE, UNUSED) or (key == THRESHOLD and any(c.part for c in columns))
    stated[key] = [*(stated.get(key, []) if is_shared else []), name]
    roles = {role: names if names[1:] else names[0] for role, names in stated.items()}
    if (refusal := reading_of(plan).refusal) and refusal.code == "no-header":
        plan = plan.changed(order=[column.name for column in columns])
    return Change(plan.changed(columns=roles), f"“{name}” is now: {role_name(key)}.")


def _select(plan: Plan, sent: Sent) -> Change:
    if (options := further.entry(sent["name"], further.selections(_studies(plan)))) is None:
        raise InputError(NOT_OFFERED)
    return Change(plan.with_remedy(Remedy("", options)), f"{sent['name']}.")


def _set(plan: Plan, sent: Sent) -> Change:
    field = offered(FIELDS, sent["key"])
    changed = field.set(plan, sent["value"])
    if field.key == "codes":  # That is how a question with no choices is answered.
        changed = changed._with(questions=[one for one in plan.questions if one.remedies])
    return Change(changed, f"{field.label}: {field.shown(changed) or 'left empty'}.")


def _unset(plan: Plan, sent: Sent) -> Change:
    key, main = sent["key"], plan.analyses[0]
    words = offered(WITHOUT_FIELD, key)
    kept = {name: value for name, value in main.options.items() if name != key}
    plan = plan.with_analysis(main.name, main.prespecified, **kept).changed(**{key: None})
    return Change(plan, f"Removed the choice “{words}”.")


# The question.


def _design(plan: Plan, sent: Sent) -> Change:
    kind, design = sent["design"], offered(DESIGNS, sent["design"])
    if (model := model_for(kind, _studies(plan))) is None:
        raise InputError(f"That question needs {design.needs}.")
    changed = plan if kind == model_of(plan)["kind"] else with_model(plan, model)
    if (proposed := reading_of(plan).design) and proposed.question:
        others = [one for one in plan.questions if one.text != proposed.question.text]
        changed = changed._with(questions=others)
    notice = f"The question is now: {design.question}"
    if any(key in plan.options() and key not in changed.options() for key in OF_A_DESIGN):
        notice += " The advanced options are back at their defaults."
    return Change(changed, notice)


def _pass_over(plan: Plan, sent: Sent) -> Change:
    kept = [question for question in plan.questions if question.remedies]
    return Change(plan._with(questions=kept), "Going on without those judgements of quality.")


# The studies.


def _leaving_out(plan: Plan, reasons: Mapping[str, str]) -> Plan:
    return plan.changed(exclude=exclusions(reasons) or None)


def _with_study(plan: Plan, name: str, is_included: bool) -> Change:
    reasons = reasons_of(plan.data.get("exclude"))
    if is_included:
        reasons.pop(name, None)
        return Change(_leaving_out(plan, reasons), f"Put back {name}.")
    labels = set(_studies(plan).labels)
    if name not in labels:
        raise InputError(NOT_OFFERED)
    if labels <= {name, *reasons}:
        raise InputError(f"{name} is the only study left. Put another back first.")
    reasons.setdefault(name, "")
    return Change(_leaving_out(plan, reasons), f"Left out {name}.")


def _include(plan: Plan, sent: Sent) -> Change:
    return _with_study(plan, sent["study"], "included" in sent)


def _switch_study(plan: Plan, sent: Sent) -> Change:
    return _with_study(plan, sent["study"], sent["study"] in reasons_of(plan.data.get("exclude")))


def _reason(plan: Plan, sent: Sent) -> Change:
    name, reasons = sent["study"], reasons_of(plan.data.get("exclude"))
    offered(reasons, name)
    reasons[name] = sent["reason"].strip()
    return Change(_leaving_out(plan, reasons), f"Noted why {name} is left out.")


# Further analyses.


def _as_sensitivity(plan: Plan, sent: Sent) -> Change:
    if not (reasons := reasons_of(plan.data.get("exclude"))):
        raise InputError(NOT_OFFERED)
    name = f"Without {listed(reasons, 40)}"
    plan = _leaving_out(plan, {}).with_analysis(name, exclude=exclusions(reasons))
    return Change(plan, f"The main analysis has all studies again. Added “{name}”.")


def _add_analysis(plan: Plan, sent: Sent) -> Change:
    name, studies = sent["name"], _studies(plan)
    menus = further.subgroups(plan, studies), further.sensitivity(plan, studies)
    if (options := further.entry(name, *menus)) is None:
        raise InputError(NOT_OFFERED)
    return Change(plan.with_analysis(name, **options), f"Added “{name}”. Its results follow below.")


def _remove_analysis(plan: Plan, sent: Sent) -> Change:
    return Change(plan.without_analysis(sent["name"]), f"Removed “{sent['name']}”.")


def _prespecified(plan: Plan, sent: Sent) -> Change:
    analysis = offered({one.name: one for one in plan.analyses}, sent["name"])
    value = offered(PRESPECIFIED, sent["value"])
    plan = plan.with_analysis(analysis.name, value, **analysis.options)
    return Change(plan, f"“{analysis.name}”: {sent['value']}.")


CHOICES: dict[str, Callable[[Plan, Sent], Change]] = {
    "role": _role,
    "select": _select,
    "set": _set,
    "unset": _unset,
    "design": _design,
    "pass-over": _pass_over,
    "include": _include,
    "switch-study": _switch_study,
    "reason": _reason,
    "as-sensitivity": _as_sensitivity,
    "add-analysis": _add_analysis,
    "remove-analysis": _remove_analysis,
    "prespecified": _prespecified,
}
