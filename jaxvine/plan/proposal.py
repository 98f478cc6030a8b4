"""The plan that suits a data file, and its commented text. Nothing is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from jaxvine.data import Studies, read_studies
from jaxvine.data.judgements import assessment
from jaxvine.data.model_advice import labels_of_tests
from jaxvine.data.names import COVARIATE, DESIGN, STUDY, TEST, THRESHOLD, UNUSED
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.findings import Finding, Remedy
from jaxvine.plan import keys, storage
from jaxvine.plan.contents import Analysis, reading_of
from jaxvine.plan.design import Design, design_for, suggestions_for
from jaxvine.plan.plan import Plan
from jaxvine.presentation.quoting import listed, quoted

#: The roles that change the model, each with what such a column holds.
_HOLDS = {
    TEST: "the tests",
    THRESHOLD: "the thresholds",
    DESIGN: "the study designs",
    STUDY: "the studies' names",
}
#: For more columns in doubt, the choices are all of them and none.
_MOST_COMBINED = 2


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    #: Why the main analysis has its model.
    reason: str
    #: Other designs that the data allow.
    alternatives: tuple[Remedy, ...] = ()
    #: Subgroups and refits to switch on.
    suggestions: tuple[Analysis, ...] = ()
    #: None if a question must be answered before the file can be read.
    studies: Studies | None = None

    def to_toml(self, folder: PathLike | None = None) -> str:
        """The plan with comments, which hold the reason and all that is left to switch on."""
        comments = {
            "top": storage.comment(
                "The plan of a review. Run it with: jaxvine report THIS_FILE -o review.docx"
            )
            + storage.comment("To switch a line on, remove its # and fill it in."),
            "settings": self._descriptions(),
            "data": self._exclusion(),
            "above main": storage.comment(f"The main analysis. {self.reason}"),
            "main": ["# prespecified = true  # Whether the protocol named it."],
            "end": self._further(),
        }
        return storage.to_toml(self.plan, folder, comments)

    def _descriptions(self) -> list[str]:
        labels = labels_of_tests(self.studies) if self.studies else []
        examples = {
            "title": ("", "By default, from the next two."),
            "tests": (dict.fromkeys(labels, ""), "Each test's full name.")
            if len(labels) > 1
            else ("", "The index test's name."),
            "target_condition": ("", ""),
            "reference_standard": ("", ""),
            "unit": ("patient", "The unit of assessment."),
            "prevalences": ([0.1, 0.3], "Up to three, for the summary of findings."),
        }
        return [
            f"# {key} = {storage.inline(value)}" + (f"  # {note}" if note else "")
            for key, (value, note) in examples.items()
        ]

    def _exclusion(self) -> list[str]:
        if self.studies is None or "exclude" in self.plan.data:
            return []
        return [f"# exclude = {storage.inline({self.studies.labels[0]: 'the reason'})}"]

    def _further(self) -> list[str]:
        lines = ["# Further analyses start from the main one's options."]
        for analysis in self.suggestions or [_EXAMPLE]:
            own = storage.analysis_lines(replace(analysis, prespecified=False))
            lines += ["", *(f"# {line}" for line in own)]
        return lines


_EXAMPLE = Analysis("Penalised", None, {"penalised": True})


def propose_plan(file: PathLike, **options: Any) -> Plan:
    """The plan that suits a data file: each column's role, the model, and any open `questions`.

    Args:
        file: The path of the studies' file.
        options: As for `read_studies`.
    """
    return propose(file, **options).plan


def propose(file: PathLike, **reading: Any) -> Proposal:
    plan = Plan(file, data=reading, analyses=[{"name": "All studies"}])
    try:
        studies = _read(plan)
    except InputError as error:
        found = error.finding
        # Bad cells with no remedy are for the file to mend, and bad options for the command.
        if not (found.remedies or (found.templates and not (found.cells or reading))):
            raise
        choices = tuple(_with_its_design(plan, remedy) for remedy in found.remedies)
        question = replace(found, remedies=choices)
        return Proposal(plan._with(questions=[question]), "The model depends on the open question.")

    design = design_for(studies)
    if on_roles := _about_roles(plan, studies):
        design = Design({}, "The model depends on the open question.", question=on_roles)
    plan = plan.changed(columns=_roles(plan, studies) or None).with_remedy(
        Remedy("", design.options)
    )
    questions = [one for one in (design.question, _about_quality(studies)) if one]
    suggestions = () if design.question else suggestions_for(studies, design.options)
    plan = plan._with(questions=questions)
    return Proposal(plan, design.reason, design.alternatives, suggestions, studies)


def _read(plan: Plan) -> Studies:
    return read_studies(plan.file, **reading_of(plan.options()))


def _with_its_design(plan: Plan, remedy: Remedy) -> Remedy:
    """A way to read the file, with the model that suits the studies once they are read so."""
    design = design_for(_read(plan.with_remedy(remedy)))
    return Remedy(remedy.action, Remedy("", design.options).applied_to(remedy.options))


def _roles(plan: Plan, studies: Studies) -> dict[str, Any]:
    """Each column's role as `columns` states it. A role that is only proposed is left unstated."""
    roles: dict[str, Any] = {}
    for column in sorted(studies._file_roles(), key=lambda column: column.key == COVARIATE):
        if column.part is not None or column.proposal or column.key == UNUSED:
            continue
        if column.key == COVARIATE:
            roles.setdefault(COVARIATE, []).append(column.name)
        else:
            roles[column.key] = column.name
    given = dict(plan.data.get("columns", {}))

    def reads_the_same(columns: Mapping[str, Any]) -> bool:
        try:
            again = _read(plan.changed(columns=columns))
        except InputError:
            return False
        return again == studies and again.notices == studies.notices

    if reads_the_same(roles | given):
        return roles | given
    # Some layouts cannot be stated column by column. Those roles follow from the names again.
    for key, names in roles.items():
        if key not in given and reads_the_same(given | {key: names}):
            given[key] = names
    return given


def _about_roles(plan: Plan, studies: Studies) -> Finding | None:
    """The question on columns that only look as if they held tests, thresholds or the like."""
    doubtful = [column for column, _ in studies._described() if column.proposal in _HOLDS]
    ways = list(product((True, False), repeat=min(len(doubtful), _MOST_COMBINED + 1)))
    if len(doubtful) > _MOST_COMBINED:
        ways = [(True,) * len(doubtful), (False,) * len(doubtful)]
    choices = []
    for way in ways if doubtful else ():
        columns: dict[str, Any] = {}
        parts = []
        for column, is_so in zip(doubtful, way, strict=True):
            role = str(column.proposal)
            if is_so and role not in columns:
                columns[role] = column.name
                parts.append(f"{quoted(column.name, 40)} as {_HOLDS[role]}")
            else:
                columns.setdefault(COVARIATE, []).append(column.name)
                parts.append(f"{quoted(column.name, 40)} as only a covariate")
        try:
            choice = _with_its_design(plan, Remedy(f"Take {listed(parts)}", {"columns": columns}))
        except InputError:
            continue
        if choice not in choices:
            choices.append(choice)
    designs = [keys.among(choice.options, keys.FITTING) for choice in choices]
    is_named = any(column.proposal in (TEST, THRESHOLD) for column in doubtful)
    if not choices or (not is_named and all(design == designs[0] for design in designs)):
        return None  # The answer would change nothing.
    guesses = listed(f"{quoted(c.name, 40)} hold {_HOLDS[str(c.proposal)]}" for c in doubtful)
    return Finding("open-question", f"Does {guesses}?", tuple(choices))


def _about_quality(studies: Studies) -> Finding | None:
    """The question on judgements of quality whose columns or codes are in doubt."""
    try:
        findings = assessment(studies).findings
    except InputError as error:
        hint = Remedy("Say so at the top of the plan", {"codes": {"VALUE": "low"}})
        return replace(error.finding, templates=() if error.finding.remedies else (hint,))
    for finding in findings:
        if finding.code == "quality-proposed" and finding.remedies:
            choices = (*finding.remedies, Remedy("Leave them as covariates", {}))
            return replace(finding, text=f"{finding.text} Do they?", remedies=choices)
    return None
