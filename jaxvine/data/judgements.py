"""A review's assessment of study quality: each row's judgements, and what is partial or in doubt.

Which columns hold it is settled by their roles or by the user. Nothing is guessed here.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jaxvine.data.groups import column_of, columns_with_role
from jaxvine.data.quality_codes import Codes, in_words, likely_codes, unknown_values
from jaxvine.data.quality_tools import BIAS as BIAS
from jaxvine.data.quality_tools import (
    DOMAINS,
    KEYS,
    QUADAS,
    QUADAS_2,
    QUADAS_3,
    QUADAS_C,
    Domain,
    domain_of,
    judgement_of,
    letters,
)
from jaxvine.data.quality_tools import HIGH as HIGH
from jaxvine.data.quality_tools import LOW as LOW
from jaxvine.data.quality_tools import UNCLEAR as UNCLEAR
from jaxvine.data.studies import Studies
from jaxvine.data.table import as_text
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import listed, quoted

#: By (aspect, domain), each row's judgement, or None.
Judged = dict[tuple[str, str], list[str | None]]
#: The name of each domain's column.
Columns = dict[Domain, str]
#: Domains, each with a column that may hold it.
Proposals = list[tuple[Domain, str]]


@dataclass(frozen=True)
class Assessment:
    """What a review's columns say of its studies' quality. It may be empty.

    Attributes:
        tools: Those that the judgements belong to, such as ("QUADAS-2", "QUADAS-C").
        is_whole: Whether every domain of bias is there, with none in doubt.
        tests: Each row's test, or "".
    """

    judged: Judged
    tools: tuple[str, ...]
    is_whole: bool
    tests: list[str]
    findings: tuple[Finding, ...]


def judgements(studies: Studies, columns: Any = None, codes: Any = None) -> Judged:
    """Each row's judgement in each domain. It may be empty."""
    return assessment(studies, columns, codes).judged


def assessment(studies: Studies, columns: Any = None, codes: Any = None) -> Assessment:
    """Read the columns of quality. `columns` and `codes` are `quality`'s arguments."""
    if not isinstance(columns, Mapping | None) or not isinstance(codes, Mapping | None):
        raise InputError(
            'Name the columns of quality as in quality={"rob_ps": "its name"}, and their codes as '
            'in codes={0: "low", 1: "high"}.'
        )
    recognised, proposals, tests = _from_roles(studies)
    used = _with_stated(studies, recognised, columns or {})
    meaning = _codes(studies, used, codes or {})
    if unknown := meaning.unknown(used):
        raise InputError(unknown_values(unknown))
    values = {}
    for domain, name in used.items():
        meanings = meaning.meanings(name, domain)
        values[domain] = [meanings[value] for value in meaning.columns[name]]
    by_domain, unmatched = _for_each_rows_test(values, used, tests)
    tools = tuple(dict.fromkeys(domain.tool for domain in by_domain))
    proposals = _still_open(proposals, used, tools)
    partial = _partial(by_domain, tools)
    findings = (
        *partial,
        *_proposed(studies, proposals, used, codes or {}),
        *unmatched,
        *_unjudged(studies, by_domain),
        *meaning.assumed(),
    )
    is_whole = not partial and not any(domain.aspect == BIAS for domain, _ in proposals)
    judged = {_title(domain, used, tools): own for domain, own in by_domain.items()}
    return Assessment(judged, tools, is_whole, tests, findings)


def _from_roles(studies: Studies) -> tuple[Columns, Proposals, list[str]]:
    """The columns that hold a domain, those that are only proposed for one, and each row's test."""
    recognised: Columns = {}
    proposed: Proposals = []
    for column, _ in studies._described():
        if domain := domain_of(column.key):
            recognised[domain] = column.name
        elif domain := domain_of(column.proposal or ""):
            proposed.append((domain, column.name))
    columns = [column_of(studies, name)[1] for name in columns_with_role(studies, "test")]
    tests = columns[0] if columns else [None] * len(studies)
    return recognised, proposed, ["" if test is None else as_text(test) for test in tests]


def _with_stated(studies: Studies, recognised: Columns, stated: Mapping[Any, Any]) -> Columns:
    """The columns to read, in the tools' order. What the user states displaces what was found."""
    told = {}
    for key, name in stated.items():
        domain = domain_of(str(key)) or DOMAINS[check_choice("domain", str(key).lower(), KEYS)]
        told[domain] = column_of(studies, str(name))[0]
    stems = {domain.stem for domain in told if not domain.test}
    moved = {name: domain.stem for domain, name in told.items()}
    kept = {
        domain: name
        for domain, name in recognised.items()
        if domain.stem not in stems and moved.get(name, domain.stem) == domain.stem
    }
    # Beside domains of bias, the first QUADAS's items are only signalling questions.
    if any(domain.aspect == BIAS and domain.tool != QUADAS for domain in kept | told):
        kept = {domain: name for domain, name in kept.items() if domain.tool != QUADAS}
    return dict(sorted((kept | told).items(), key=lambda item: KEYS.index(item[0].stem)))


def _codes(studies: Studies, columns: Columns, codes: Mapping[Any, str]) -> Codes:
    return Codes(codes, dict(column_of(studies, name) for name in columns.values()))


def _title(domain: Domain, used: Columns, tools: Sequence[str]) -> tuple[str, str]:
    """The aspect and the domain, as they are shown."""
    if domain.name.startswith("Item "):  # one that the review added
        return domain.aspect, next(name for d, name in used.items() if d.stem == domain.stem)
    if QUADAS_2 in tools and domain.tool == QUADAS_3:
        return domain.aspect, f"{domain.name} ({QUADAS_3})"
    return domain.aspect, domain.name


def _spelling(test: str) -> str:
    """Signs are kept, since "CRP > 5" is not "CRP < 5". A flag could not hold "=" in a key."""
    return re.sub(r"[\s=]", "", unicodedata.normalize("NFKC", test).casefold()).rstrip(".")


def _for_each_rows_test(
    values: Mapping[Domain, list[str | None]], used: Columns, tests: Sequence[str]
) -> tuple[dict[Domain, list[str | None]], list[Finding]]:
    """One judgement a row in each domain: that for the row's own test, or else for all tests."""
    alternatives: dict[Domain, dict[str, Domain]] = defaultdict(dict)
    for domain in values:
        alternatives[replace(domain, test="")][_spelling(domain.test)] = domain
    judged = {}
    unmatched: dict[tuple[str, tuple[str, ...]], list[Domain]] = defaultdict(list)
    for domain, own in alternatives.items():
        chosen = {test: own.get(_spelling(test)) or own.get("") for test in dict.fromkeys(tests)}
        if len(own) == 1 and not any(tests):
            chosen = {"": next(iter(own.values()))}
        sources = (chosen[test] for test in tests)
        judged[domain] = [values[d][row] if d else None for row, d in enumerate(sources)]
        for test in (test for test, source in chosen.items() if source is None):
            unmatched[test, tuple(d.test for d in own.values())].append(domain)
    return judged, [_unmatched(*key, domains, used) for key, domains in unmatched.items()]


def _unmatched(test: str, groups: Sequence[str], domains: list[Domain], used: Columns) -> Finding:
    rows = f"the rows of {quoted(test, 40)}" if test else "rows that name no test"
    text = (
        f"Quality was judged separately for {listed(quoted(group, 40) for group in groups)} in "
        f"{listed(quoted(f'{d.aspect}: {d.name}', 70) for d in domains)}. None of those judgements "
        f"was used for {rows}, which therefore do not count as at low risk there."
    )
    remedies = (
        Remedy(
            f"If those for {quoted(group, 40)} hold for these rows, use them",
            {
                "quality": {
                    replace(d, test=test.replace("=", "")).key: used[replace(d, test=group)]
                    for d in domains
                }
            },
        )
        # A group that the test is named after comes first.
        for group in sorted(groups, key=lambda group: letters(group) not in letters(test))[:4]
    )
    return Finding("quality-of-other-tests", text, tuple(remedies))


def _partial(judged: Mapping[Domain, Any], tools: Sequence[str]) -> list[Finding]:
    """A finding for each tool that lacks a domain of bias. QUADAS-C needs QUADAS-2 beside it."""
    findings = []
    for tool in [QUADAS_2] if tuple(tools) == (QUADAS_C,) else tools:
        needed = [
            d for d in DOMAINS.values() if (d.tool, d.aspect, d.required) == (tool, BIAS, True)
        ]
        if missing := [quoted(domain.name) for domain in needed if domain not in judged]:
            text = (
                f"The assessment of quality is partial: no column gives the risk of bias in "
                f"{listed(missing, 11)} of {tool}. So no study counts as at low risk of bias."
            )
            findings.append(Finding("quality-partial", text))
    return findings


def _unjudged(studies: Studies, judged: Mapping[Domain, list[str | None]]) -> list[Finding]:
    columns = [values for domain, values in judged.items() if domain.aspect == BIAS]
    rows = (row for row, values in enumerate(zip(*columns, strict=True)) if None in values)
    if not (names := dict.fromkeys(quoted(studies.labels[row], 40) for row in rows)):
        return []
    text = (
        f"The risk of bias is not judged in every domain for {listed(names, 5)}. Such a study does "
        "not count as at low risk."
    )
    return [Finding("quality-blank", text)]


def _still_open(proposals: Proposals, used: Columns, tools: Sequence[str]) -> Proposals:
    """The proposals that would fill a gap in the assessment."""
    stems = {domain.stem for domain in used}
    return [
        (domain, name)
        for domain, name in proposals
        if domain.stem not in stems
        and name not in used.values()
        and (domain.tool in (*tools, QUADAS_C) or set(tools) <= {QUADAS_C})
    ]


def _proposed(
    studies: Studies, proposals: Proposals, used: Columns, codes: Mapping[Any, str]
) -> list[Finding]:
    if not proposals:
        return []
    text = (
        f"{listed((quoted(name, 40) for _, name in proposals), 10)} may hold judgements of "
        "quality, but a name that leaves the domain in doubt is not used."
    )
    # Where columns compete for a domain, the first of each is offered, and then the last.
    choices = [{d: next(n for e, n in proposals if e == d) for d, _ in proposals}]
    if dict(proposals) != choices[0]:
        choices.append(dict(proposals))
    elif not used and [letters(name) for _, name in proposals] == ["d1", "d2", "d3", "d4"]:
        third = (d for d in DOMAINS.values() if (d.tool, d.aspect) == (QUADAS_3, BIAS))
        choices.append(dict(zip(third, choices[0].values(), strict=True)))
    remedies = [remedy for choice in choices for remedy in _reading(studies, choice, codes)]
    return [Finding("quality-proposed", text, tuple(remedies))]


def _reading(studies: Studies, columns: Columns, codes: Mapping[Any, str]) -> list[Remedy]:
    """The remedies that read these columns: one for each likely meaning of their values."""
    tools = listed(dict.fromkeys(domain.tool for domain in columns))
    action = f"Read them as domains of {tools}"
    options = {"quality": {domain.key: name for domain, name in columns.items()}}
    if not (unknown := _codes(studies, columns, codes).unknown(columns)):
        return [Remedy(action, options)]
    return [
        Remedy(f"{action}, with {in_words(choice)}", {**options, "codes": choice})
        for choice in likely_codes(value for own in unknown.values() for value in own)
    ]


def no_judgements(studies: Studies, found: Assessment, codes: Any = None) -> InputError:
    """The error for an assessment with no risk of bias, with any columns that may hold one."""
    what = "a single test's risk of bias" if found.judged else "study quality"
    text = f"No column holds judgements of {what} under a known name."
    for finding in found.findings:
        if finding.code == "quality-proposed":
            return InputError(Finding("no-quality", f"{text} {finding.text}", finding.remedies))
    text += (
        " Name such columns rob_PS, rob_IT, rob_RS, rob_FT, ac_PS, ac_IT and ac_RS, or state "
        "which of these each is."
    )
    worded = [
        name
        for name, values in studies._covariates
        if 2 * sum(judgement_of(value) is not None for value in values) >= len(values)
    ]
    # As many columns of judgements as QUADAS-2 has may well be in its order.
    if found.judged or len(worded) not in (4, 7):
        return InputError(Finding("no-quality", text))
    domains = (domain for domain in DOMAINS.values() if domain.tool == QUADAS_2)
    remedies = _reading(studies, dict(zip(domains, worded, strict=False)), codes or {})
    text += f" {listed((quoted(name, 40) for name in worded), 7)} hold words such as low and high."
    return InputError(Finding("no-quality", text, tuple(remedies)))
