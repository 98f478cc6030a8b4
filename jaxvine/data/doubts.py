"""What a fit must warn of because of its data: rows that are not independent studies of one test,
and what the reader had to assume or leave out.

Findings are made afresh from the studies, so they hold for a subset too.
"""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from jaxvine.data.names import compact, is_test, is_threshold, is_year, role_of, share_of
from jaxvine.data.numerals import is_missing
from jaxvine.data.options import WHERE, literal, where_example
from jaxvine.data.repeats import Repeats, extra, find_repeats, grouped
from jaxvine.data.studies import Covariates, Studies, Value
from jaxvine.data.table import as_text
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import listed, printable, quoted

# Notices are plain text, in saved fits too. Each casts doubt on a result unless it is one of these,
# which change no count and leave out no study, or which are found afresh here.
_ROUTINE = re.compile(
    r"Kept the |Read the (sheet|object|test)s? |Left out above the table|The file is (not )?UTF-8"
    r"|The table has a column for each study|Left out .* (as a note with no counts|first column)\.$"
    r"|Found no values for the covariates|The column .* was kept as text|Study names repeat"
    r"|These [\d,]+ rows (are|look like) "
)
_JUDGEMENTS = frozenset(["yes", "no", "y", "n", "true", "false", "low", "high", "unclear"])
_MODALITIES = frozenset(
    ["ct", "mri", "mr", "pet", "petct", "spect", "ultrasound", "xray", "elisa", "pcr"]
)
_CASE_CONTROL = re.compile(
    r"(?i)(?<!non.)(?<!not.)(?<!not.a.)(?<![a-z])(case[\W_]*control|two[\W_]*gate)"
)
# Codes are small whole numbers from 0 or 1 on. With only two, a slope is their contrast.
_CODES = range(3, 8)


def data_findings(
    studies: Studies,
    *,
    prevalence: bool,
    covariates: Collection[str] = (),
    repeats: bool = True,
    thresholds: bool = True,
) -> tuple[Finding, ...]:
    """What a fit of these studies must warn of. Arguments are as for `doubts`."""
    if not thresholds:
        covariates = [*covariates, *(name for name, _ in studies._covariates if is_threshold(name))]
    found = doubts(studies, prevalence=prevalence, covariates=covariates, repeats=repeats)
    known = {str(finding): finding for finding in studies._findings}
    findings = (known.get(sentence) or Finding("data", sentence) for sentence in found)
    return tuple(finding for finding in findings if finding.bears_on_conclusion)


def doubts(
    studies: Studies, *, prevalence: bool, covariates: Collection[str] = (), repeats: bool = True
) -> tuple[str, ...]:
    """The warnings that a fit of these studies must carry. Each says what to do.

    A warning that is also among `studies.notices` is the same text, so it need be shown only once.

    Args:
        prevalence: Whether the fit pools prevalence.
        covariates: The columns that the fit regresses on.
        repeats: Whether to look for rows that are one study.
    """
    settings = _settings(studies)
    notice = _repeats_notice(studies, settings) if repeats else None
    found = [notice] if notice else []
    found += (_pooled(*one, bool(notice)) for one in settings if one[0] not in covariates)
    if prevalence:
        found += _case_control(studies)
    for name, values in studies._covariates:
        if name in covariates:
            found += _codes(name, values)
            found += (n for n in studies.notices if n.startswith(f"The column {quoted(name)} was"))
    found += (notice for notice in studies.notices if not _ROUTINE.match(notice))
    return tuple(found)


def repeats_notice(studies: Studies) -> str | None:
    """The reader's notice of rows that are one study, or that only share a name."""
    if found := _repeats_notice(studies, _settings(studies)):
        return found
    if not (groups := grouped(studies.labels)):
        return None
    names = (f"{quoted(studies.labels[rows[0]], 40)} ({len(rows)} rows)" for rows in groups)
    return (
        f"Study names repeat: {listed(names, 5)}. Their sizes differ, so each row counts as a "
        "separate study. If they are the same patients, that counts them twice. "
        + _remedy(studies, groups, ())
    )


def _remedy(studies: Studies, groups: list[list[int]], settings: Covariates) -> str:
    # The columns that vary within a study are the ones to select by.
    varying = [
        (name, values)
        for name, values in dict((*settings, *studies._covariates)).items()
        if not (role_of(name) or share_of(name) or is_year(name))
        if any(len({values[row] for row in rows}) > 1 for rows in groups)
    ]
    # A row's own number varies too, and selects nothing.
    varying = [one for one in varying if len(set(one[1])) < len(studies)] or [
        one for one in varying if is_test(one[0]) or is_threshold(one[0])
    ]
    if not varying:
        return (
            f"Keep one row for each study: delete the others, or read the data with {WHERE}. Or "
            "add a column that names each row's test or threshold, and model them all (--tests, "
            "--thresholds)."
        )
    return (
        f"The repeats differ in {listed((quoted(name, 40) for name, _ in varying), 5)}. To use all "
        f"rows, fit with {_model_for(*varying[0])}. Or keep one row for each study, by reading the "
        f"data as in {_selection(*varying[0])}."
    )


def _model_for(name: str, values: Sequence[Value]) -> str:
    if is_threshold(name) and not any(isinstance(value, str) for value in values):
        return f"model=jv.Thresholds({literal(name)}) ({_flag('--thresholds', name)})"
    return f"model=jv.SeveralTests({literal(name)}) ({_flag('--tests', name)})"


def _repeats_notice(studies: Studies, settings: Covariates) -> str | None:
    repeats = find_repeats(studies, [values for _, values in settings])
    if not repeats:
        return None
    count = len(studies) - extra(repeats.groups)
    amount = f"{count:,} {'study' if count == 1 else 'studies'}"
    verb = "are" if repeats.names else "look like"
    advice = _remedy(studies, repeats.groups, settings)
    return (
        f"These {len(studies):,} rows {verb} {amount}, since {_evidence(studies, repeats)}. Each "
        "row counts as a separate study, so rows for several cut-offs or tests in the same "
        f"patients count them twice, and the intervals are too narrow. {advice}"
    )


def _evidence(studies: Studies, repeats: Repeats) -> str:
    if not repeats.names:
        groups = (
            " = ".join(quoted(studies.labels[i], 30) for i in rows[:4]) for rows in repeats.groups
        )
        return f"their numbers of diseased and non-diseased repeat: {listed(groups, 3)}"
    pairs = zip(repeats.names, repeats.groups, strict=True)
    names = listed((f"{quoted(name, 40)} ({len(rows)} rows)" for name, rows in pairs), 5)
    place = f" in {quoted(repeats.column, 40)}" if repeats.column else ""
    return f"study names repeat{place}: {names}"


def _levels(values: Sequence[Value]) -> dict[str, str]:
    """The values as `where` tells them apart, each in its first spelling."""
    texts = (as_text(v) for v in dict.fromkeys(values) if v is not None and not is_missing(v))
    return {text.casefold(): text for text in texts}


def _selection(name: str, values: Sequence[Value]) -> str:
    """The option that keeps the rows with a column's commonest value."""
    ((commonest, _),) = Counter(value for value in values if value is not None).most_common(1)
    return where_example(name, as_text(commonest))


def _settings(studies: Studies) -> Covariates:
    """The columns that name several tests or several thresholds."""

    def is_setting(name: str, values: Sequence[Value]) -> bool:
        is_named = is_test(name) or is_threshold(name)
        # "Index test" is also a domain of QUADAS-2, and holds judgements then.
        if len(levels := _levels(values[: None if is_named else 200])) < 2:
            return False
        if is_named:
            return not all(re.split(r"\W", level)[0] in _JUDGEMENTS for level in levels)
        is_reference = re.search("ref|gold|standard|verif|confirm|compar", compact(name))
        return not is_reference and all(compact(level) in _MODALITIES for level in levels)

    return tuple(column for column in studies._covariates if is_setting(*column))


def _pooled(name: str, values: Sequence[Value], has_repeats: bool) -> str:
    levels, kind = _levels(values), "threshold" if is_threshold(name) else "test"
    sentence = (
        f"This fit pools {len(levels):,} {kind}s, so its summary holds for no one of them: "
        f"{quoted(name, 40)} has {listed((quoted(level, 30) for level in levels.values()), 6)}. "
        f"Fit them together with {_model_for(name, values)}, or one at a time, by reading "
        f"the data as in {_selection(name, values)}"
    )
    # A regression would take a study's rows as independent, and needs a value in each.
    if has_repeats or None in values:
        return f"{sentence}."
    sentence += f", or regress on it with covariates={literal(name)} ({_flag('--covariate', name)})"
    if kind == "test" and not any(isinstance(value, str) for value in values):
        sentence += f" after reading it with {_categorical(name)}"
    return f"{sentence}."


def _case_control(studies: Studies) -> Iterator[str]:
    for name, values in studies._covariates:
        if marks := _case_control_marks(name, set(values) - {None}):
            count, texts = sum(value in marks for value in values), sorted(map(as_text, marks))  # type: ignore[arg-type]
            given = texts[0] if len(texts) == 1 else texts
            flags = " ".join(_flag("--case-control", f"{name}={text}") for text in texts)
            yield (
                f"{quoted(name, 40)} marks {count:,} of the {len(studies):,} studies as "
                "case-control. Their prevalence was set by design, so the pooled prevalence and "
                "the predictive values mislead. Fit with "
                f"model=jv.Hybrid({literal({name: given})}) ({flags}), where only the "
                "cohorts inform "
                "prevalence. Or fit with prevalence=False (--no-prevalence), and give accuracy the "
                "prevalence of your own setting (--at-prevalence)."
            )
            return


def _case_control_marks(name: str, values: set[Value]) -> set[Value]:
    key = compact(name)
    if marks := {v for v in values if isinstance(v, str) and _CASE_CONTROL.search(v)}:
        return set(marks)
    words: tuple[str, ...] = ("cc",) if "design" in key or key == "studytype" else ()
    if "casecontrol" in key:
        # QUADAS-2 asks: "Was a case-control design avoided?"
        is_denied = re.search("avoid|(non|not|no)a?case", key)
        words = ("no", "n", "false", "0") if is_denied else ("yes", "y", "true", "1", "x")
    return {value for value in values if words and compact(as_text(value or 0)) in words}


def _codes(name: str, values: Sequence[Value]) -> Iterator[str]:
    codes = sorted({value for value in values if isinstance(value, int | float)})
    is_few = len(codes) in _CODES and len(codes) < len(values)
    if is_few and all(code % 1 == 0 for code in codes) and 0 <= codes[0] <= 2 and codes[-2] < 10:
        yield (
            f"{quoted(name, 40)} holds only {listed(map(as_text, codes))}, and was fitted as a "
            "slope, which takes them for amounts. If they are codes for groups, read the data "
            f"with {_categorical(name)}."
        )


def _categorical(name: str) -> str:
    return f"categorical={literal(name)} ({_flag('--categorical', name)})"


def _flag(flag: str, name: str) -> str:
    return f"{flag} {shlex.quote(printable(name[:80]))}"
