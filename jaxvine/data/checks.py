"""What a fit must warn of because of its data: rows that are not independent studies of one test,
prevalences that were set by design, and what the reader had to assume or leave out.

The checks are made afresh from the studies, so they hold for a subset too.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from jaxvine.data import model_advice
from jaxvine.data.model_advice import FEWEST_STUDIES, Setting
from jaxvine.data.names import COVARIATE, DESIGN, THRESHOLD
from jaxvine.data.numerals import is_missing, is_number
from jaxvine.data.repeats import Repeats, extra, find_repeats, grouped
from jaxvine.data.roles import case_control_marks
from jaxvine.data.studies import Studies
from jaxvine.data.table import as_text
from jaxvine.data.values import Value
from jaxvine.findings import Finding, Remedy, routine
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.presentation.words import counted

REPEATED_STUDIES, SHARED_NAMES = "repeated-studies", "shared-names"
_TEXT_AMONG_NUMBERS = "text-among-numbers"
# Codes are a few small whole numbers from 0 or 1 on. With only two, a slope is their contrast.
_NUMBERS_OF_CODES = range(3, 8)
_WITHOUT_PREVALENCE = Remedy(
    "Leave prevalence out of the model, and take predictive values at that of your own setting",
    {"prevalence": False},
)


def data_findings(
    studies: Studies,
    *,
    prevalence: bool,
    covariates: Collection[str] = (),
    repeats: bool = True,
    thresholds: bool = True,
) -> tuple[Finding, ...]:
    """The warnings that a fit of these studies must carry.

    Args:
        prevalence: Whether the fit pools prevalence.
        covariates: The columns that the fit regresses on.
        repeats: Whether the fit takes each row for a study of its own.
        thresholds: Whether the fit takes all studies to have one threshold.
    """
    repeated = find_repeats(studies) if repeats else None
    found = [_repeated_studies(studies, repeated)] if repeated else []
    for setting in model_advice.settings_of(studies):
        if setting.name not in covariates and (thresholds or setting.key != THRESHOLD):
            found.append(_pooled(studies, setting, repeated, covariates, in_clusters=not repeats))
    if prevalence and (by_design := _marked_case_control(studies) or _equal_groups(studies)):
        found.append(by_design)
    from_reading = studies.findings
    has_slips = any(finding.code == _TEXT_AMONG_NUMBERS for finding in from_reading)
    for name, values in studies._covariates:
        if name in covariates:
            found += _slope_on_codes(name, values)
            if has_slips:
                slips = text_among_numbers(name, values)
                found += (replace(slip, bears_on_conclusion=True) for slip in slips)
    found += (f for f in from_reading if f.bears_on_conclusion and f.code != REPEATED_STUDIES)
    return tuple(found)


def repeats_finding(studies: Studies, repeats: Repeats | None) -> Finding | None:
    """The reader's notice of rows that are one study, or that only share a name."""
    if repeats:
        return _repeated_studies(studies, repeats)
    if not (groups := grouped(studies.labels)):
        return None
    names = [studies.labels[rows[0]] for rows in groups]
    text = (
        f"Study names repeat: {_with_rows(names, groups)}. Their sizes differ, so each row counts "
        "as a separate study. If they are the same patients, that counts them twice."
    )
    return routine(SHARED_NAMES, text, *model_advice.models_for(studies, Repeats(groups, names)))


def _with_rows(names: Sequence[str], groups: list[list[int]]) -> str:
    pairs = zip(names, groups, strict=True)
    return listed((f"{quoted(name, 40)} ({len(rows)} rows)" for name, rows in pairs), 5)


def _repeated_studies(studies: Studies, repeats: Repeats) -> Finding:
    amount = counted(len(studies) - extra(repeats.groups))
    if repeats.names:
        place = f" in {quoted(repeats.column, 40)}" if repeats.column else ""
        names = _with_rows(repeats.names, repeats.groups)
        claim = f"are {amount}, since study names repeat{place}: {names}"
    else:
        same = (" = ".join(quoted(studies.labels[i], 30) for i in g[:4]) for g in repeats.groups)
        claim = (
            f"look like {amount}, since their numbers of diseased and non-diseased repeat: "
            f"{listed(same, 3)}"
        )
    text = (
        f"These {len(studies):,} rows {claim}. Each row counts as a separate study, so rows for "
        "several cut-offs or tests in the same patients count them twice, and the intervals are "
        "too narrow."
    )
    models = model_advice.models_for(studies, repeats)
    if not models:
        text += " Give the rows of one study one name, so that a model can join them."
    return Finding(REPEATED_STUDIES, text, (*models, *model_advice.one_row_each(studies, repeats)))


def _pooled(
    studies: Studies,
    setting: Setting,
    repeats: Repeats | None,
    covariates: Collection[str],
    in_clusters: bool,
) -> Finding:
    name, levels = quoted(setting.name, 40), setting.levels
    claim = f"fit pools {len(levels):,} {setting.key}s, so its summary holds for no one of them"
    values = listed((quoted(level, 30) for level in levels), 6)
    remedies = model_advice.for_pooled(studies, setting, repeats, covariates, in_clusters)
    if setting.is_proposed:
        text = (
            f"{name} looks like a column of {setting.key}s: it has {values}. If so, this {claim}."
        )
        remedies.append(_only_a_covariate(setting.name))
    else:
        text = f"This {claim}: {name} has {values}."
    if fault := model_advice.obstacle(studies, setting, repeats):
        text += f" They cannot all be fitted together as they stand. {fault}"
    return Finding(f"pooled-{setting.key}s", text, tuple(remedies))


def _only_a_covariate(name: str) -> Remedy:
    return Remedy("Say that it is only a covariate", {"columns": {COVARIATE: [name]}})


def _marked_case_control(studies: Studies) -> Finding | None:
    for column, values in studies._described():
        if DESIGN not in (column.key, column.proposal):
            continue
        if not (marks := case_control_marks(column.name, values)):
            continue
        count = sum(value is not None and as_text(value) in marks for value in values)
        text = (
            f"{quoted(column.name, 40)} {'seems to mark' if column.proposal else 'marks'} "
            f"{count:,} of the {len(studies):,} studies as case-control. Their prevalence was set "
            "by design, so the pooled prevalence and the predictive values mislead."
        )
        remedies = [_WITHOUT_PREVALENCE]
        is_complete = not any(value is None or is_missing(value) for value in values)
        if is_complete and len(studies) - count >= FEWEST_STUDIES:
            marked = sorted(marks) if len(marks) > 1 else min(marks)
            model = {"kind": "hybrid", "case_control": {column.name: marked}}
            remedies.insert(0, Remedy("Let only the cohorts inform prevalence", {"model": model}))
        if column.proposal:
            remedies.append(_only_a_covariate(column.name))
        return Finding("case-control", text, tuple(remedies))
    return None


def _equal_groups(studies: Studies) -> Finding | None:
    tp, fn, fp, tn, nep, nen = studies.counts.T
    is_matched = (tp + fn + nep == fp + tn + nen) | (tp + fn == fp + tn)
    if len(studies) < FEWEST_STUDIES or not is_matched.all():
        return None
    text = (
        "Every study has as many non-diseased as diseased participants, as case-control studies "
        "do. Their prevalence was set by design, so the pooled prevalence and the predictive "
        "values mislead."
    )
    return Finding("case-control", text, (_WITHOUT_PREVALENCE,))


def _slope_on_codes(name: str, values: Sequence[Value]) -> Iterator[Finding]:
    codes = sorted({value for value in values if isinstance(value, int | float)})
    is_few = len(codes) in _NUMBERS_OF_CODES and len(codes) < len(values)
    # The last code may stand apart, as 99 for "unknown" does.
    if is_few and all(code % 1 == 0 for code in codes) and 0 <= codes[0] <= 2 and codes[-2] < 10:
        text = (
            f"{quoted(name, 40)} holds only {listed(map(as_text, codes))}, and was fitted as a "
            "slope, which takes them for amounts."
        )
        remedy = Remedy("If they are codes for groups, read them so", {"categorical": [name]})
        yield Finding("slope-on-codes", text, (remedy,))


def text_among_numbers(name: str, values: Sequence[Value]) -> Iterator[Finding]:
    """Point out a column of numbers that a slip or two has turned into categories."""
    texts = [value for value in values if isinstance(value, str) and not is_missing(value)]
    words = [text for text in texts if not is_number(text)]
    if 0 < len(words) <= len(texts) / 5:
        yield routine(
            _TEXT_AMONG_NUMBERS,
            f"The column {quoted(name)} was kept as text, since among its numbers it has "
            f"{listed(map(quoted, dict.fromkeys(words)), 3)}. Correct that to use it as a number.",
        )
