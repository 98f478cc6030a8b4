"""The models and selections to advise for rows that repeat a study, or mix tests or thresholds.

Each is first held against what its model needs of the data, so that following it succeeds.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from jaxvine.data.cutoffs import high_is_positive, series_of, thresholds_of
from jaxvine.data.groups import is_blank, study_numbers
from jaxvine.data.names import COVARIATE, PAIRED, STUDY, TEST, THRESHOLD
from jaxvine.data.repeats import Repeats, find_repeats, grouped
from jaxvine.data.roles import FROM_LAYOUT, Column
from jaxvine.data.studies import Studies
from jaxvine.data.table import as_text
from jaxvine.data.values import Value
from jaxvine.errors import InputError
from jaxvine.findings import Remedy
from jaxvine.presentation.quoting import quoted

#: No analysis is advised that would rest on fewer studies.
FEWEST_STUDIES = 3
#: Of a column's values, only so many of the commonest are tried as selections.
_VALUES_TRIED = 3


class Setting(NamedTuple):
    """A column that may tell a study's rows apart, such as its test or its threshold."""

    column: Column
    values: tuple[Value, ...]

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def key(self) -> str:
        return self.column.proposal or self.column.key

    @property
    def is_proposed(self) -> bool:
        return self.column.proposal is not None

    @property
    def texts(self) -> list[str | None]:
        """Each row's value as `where` compares it, or None for a blank."""
        return [None if is_blank(x) else as_text(x or 0).casefold() for x in self.values]

    @property
    def levels(self) -> list[str]:
        """The different values, each in its first spelling."""
        first: dict[str, str] = {}
        for value in dict.fromkeys(self.values):
            if value is not None and not is_blank(value):
                first.setdefault(as_text(value).casefold(), as_text(value))
        return list(first.values())

    def commonest(self) -> list[str]:
        counts = Counter(self.texts)
        return sorted(self.levels, key=lambda level: -counts[level.casefold()])[:_VALUES_TRIED]

    def rows_at(self, level: str) -> list[bool]:
        return [text == level.casefold() for text in self.texts]

    def selection(self, level: str) -> Any:
        """The value of `where` that keeps the rows at one level."""
        if not self.column.selects:
            return {self.name: level}
        # Values to keep were already named, and on the command line a further one would join them.
        return [f"{self.name}!={other}" for other in self.levels if other != level]


def settings_of(studies: Studies) -> list[Setting]:
    """The columns, known or proposed, that hold several tests or several thresholds."""
    settings = (Setting(*pair) for pair in studies._described())
    return [one for one in settings if one.key in (TEST, THRESHOLD) and len(one.levels) > 1]


def labels_of_tests(studies: Studies) -> list[str]:
    """The values of the column that names the tests, if there is one."""
    named = (Setting(*pair) for pair in studies._described() if pair[0].key == TEST)
    return next((setting.levels for setting in named), [])


def models_for(studies: Studies, repeats: Repeats) -> list[Remedy]:
    """The models that use all of a study's rows. They need a name that joins those rows."""
    studies, naming = _named(studies, repeats)
    numbers = study_numbers(studies)
    if any(len(set(numbers[rows])) > 1 for rows in repeats.groups):
        return []
    remedies = [
        remedy
        for setting in settings_of(studies)
        if _varies_within(setting, repeats)
        for remedy in _joint_models(studies, setting)
    ]
    if not remedies and len(set(numbers)) >= FEWEST_STUDIES:
        action = "Fit each study's rows as a cluster"
        remedies = [Remedy(action, {"model": {"kind": "clustered"}})]
    return [_with(remedy, naming) for remedy in remedies]


def one_row_each(studies: Studies, repeats: Repeats) -> list[Remedy]:
    """A selection that leaves no study twice, if a test, a threshold or a category gives one."""
    categories = [
        Setting(column, values)
        for column, values in studies._described()
        if column.key == COVARIATE and any(isinstance(value, str) for value in values)
    ]
    for setting in (*settings_of(studies), *categories):
        if not _varies_within(setting, repeats) or _is_of_several_tests(setting, studies):
            continue
        for level in setting.commonest():
            rows = setting.rows_at(level)
            if sum(rows) >= FEWEST_STUDIES and not find_repeats(studies.take(rows)):
                return [Remedy("Keep one row for each study", {"where": setting.selection(level)})]
    return []


def for_pooled(
    studies: Studies,
    setting: Setting,
    repeats: Repeats | None,
    covariates: Collection[str],
    in_clusters: bool,
) -> list[Remedy]:
    """What to do in place of pooling the tests or thresholds of one column.

    `in_clusters` says that the fit already joins the rows of each study.
    """
    named, naming = _named(studies, repeats)
    has_one_row_each = not repeats and len(set(study_numbers(studies))) == len(studies)
    if setting.key == THRESHOLD and (has_one_row_each or not _has_series(named, setting)):
        remedies = [] if repeats else _summary_curve(studies)
    else:
        remedies = [_with(remedy, naming) for remedy in _joint_models(named, setting)]
    # A regression would take a study's rows as independent, and needs a value in each.
    is_numeric = not any(isinstance(value, str) for value in setting.values)
    is_slope = setting.key == THRESHOLD and is_numeric
    has_residuals = len(studies) >= FEWEST_STUDIES + (1 if is_slope else len(setting.levels))
    if not repeats and None not in setting.texts and has_residuals:
        options: dict[str, Any] = {"covariates": [*sorted(covariates), setting.name]}
        if is_numeric and not is_slope:
            options["categorical"] = [setting.name]
        remedies.append(Remedy("Regress on it", options))
    level = setting.commonest()[0]
    if sum(setting.rows_at(level)) >= FEWEST_STUDIES and not _is_of_several_tests(setting, studies):
        options = {"where": setting.selection(level)}
        numbers = study_numbers(studies)[setting.rows_at(level)]
        if in_clusters and not has_one_row_each and len(set(numbers)) == len(numbers):
            options["model"] = None  # No cluster is left.
        remedies.append(Remedy("Fit one at a time", options))
    return remedies


def _named(studies: Studies, repeats: Repeats | None) -> tuple[Studies, dict[str, str]]:
    """The studies under the names that show their repeats, and the `columns` that read them so."""
    if repeats is None or repeats.column is None:
        return studies, {}
    names = dict(studies._covariates)[repeats.column]
    labels = (f"Study {i}" if name is None else as_text(name) for i, name in enumerate(names, 1))
    return replace(studies, labels=tuple(labels)), {STUDY: repeats.column}


def _with(remedy: Remedy, columns: dict[str, str]) -> Remedy:
    if not columns:
        return remedy
    return Remedy(remedy.action, remedy.applied_to({"columns": columns}))


def _varies_within(setting: Setting, repeats: Repeats) -> bool:
    texts = setting.texts
    return any(len({texts[row] for row in rows}) > 1 for rows in repeats.groups)


def _tests_of(studies: Studies) -> Setting | None:
    return next((one for one in settings_of(studies) if one.column.key == TEST), None)


def _is_of_several_tests(setting: Setting, studies: Studies) -> bool:
    """Thresholds of different tests are on different scales, so that one value selects nothing."""
    return setting.key == THRESHOLD and _tests_of(studies) is not None


def _has_series(studies: Studies, setting: Setting) -> bool:
    """Whether some study gives several of the column's values."""
    return _varies_within(setting, Repeats(grouped(study_numbers(studies).tolist()), []))


def _summary_curve(studies: Studies) -> list[Remedy]:
    if len(studies) < FEWEST_STUDIES:
        return []
    options: dict[str, Any] = {"model": {"kind": "hsroc"}}
    # These may be one test's rows out of a comparison, and the curve is for that test alone.
    for test in (Setting(*pair) for pair in studies._described() if pair[0].key == TEST):
        if len(test.levels) == 1 and None not in test.texts:
            options["where"] = {test.name: test.levels[0]}
    return [Remedy("Fit the summary curve, along which the studies' thresholds lie", options)]


def _joint_models(studies: Studies, setting: Setting) -> list[Remedy]:
    """The models of all the tests, or all the thresholds, that these rows allow."""
    stating = {setting.key: setting.name} if setting.is_proposed else {}
    if setting.key == TEST:
        if not _can_compare(studies, setting):
            return []
        model = {"kind": "several-tests", "column": setting.name}
        remedies = [_with(Remedy("Fit the tests together", {"model": model}), stating)]
        is_crossed = any(column.key in PAIRED for column in studies._roles)
        if is_crossed and setting.column.ground == FROM_LAYOUT:
            paired = {"model": {"kind": "paired-tests"}}
            remedies.insert(0, Remedy("Fit the cross-classified counts", paired))
        return remedies
    model = {"kind": "thresholds", "column": setting.name}
    action = "Fit the thresholds"
    options: dict[str, Any] = {"model": model}
    tests = _tests_of(studies)
    choices = [(action, options, [True] * len(studies))]
    if tests is not None:
        choices = [
            (
                f"{action} of {quoted(level, 30)}",
                {"where": tests.selection(level), **options},
                tests.rows_at(level),
            )
            for level in tests.commonest()
        ]
    remedies = []
    for action, options, rows in choices:
        stated = [row and x is not None for row, x in zip(rows, setting.values, strict=True)]
        if not any(stated) or not _are_nested(studies.take(stated), setting.name):
            continue
        remedy = Remedy(f"{action} together", options)
        if stated != rows:
            without_blanks = remedy.applied_to({"where": [f"{setting.name}!="]})
            remedy = Remedy(f"{remedy.action}, without the rows that state none", without_blanks)
        remedies.append(_with(remedy, stating))
    return remedies


def obstacle(studies: Studies, setting: Setting, repeats: Repeats | None) -> str | None:
    """What keeps one test's thresholds from being fitted together, if it is a fault of the data."""
    studies = _named(studies, repeats)[0]
    if setting.key != THRESHOLD or _tests_of(studies) or not _has_series(studies, setting):
        return None
    return _fault_of_series(studies, setting.name)


def _can_compare(studies: Studies, tests: Setting) -> bool:
    """Whether every row names its test, no study gives one twice, and some test has support."""
    texts, numbers = tests.texts, study_numbers(studies).tolist()
    if None in texts or grouped(zip(numbers, texts, strict=True)):
        return False
    parts = [studies.take(tests.rows_at(level)) for level in tests.commonest()]
    return len(parts[0]) >= FEWEST_STUDIES and not any(map(find_repeats, parts))


def _are_nested(studies: Studies, column: str) -> bool:
    """Whether each study's rows divide the same people at rising thresholds."""
    if not FEWEST_STUDIES <= len(set(study_numbers(studies))) < len(studies):
        return False
    return _fault_of_series(studies, column) is None


def _fault_of_series(studies: Studies, column: str) -> str | None:
    try:
        thresholds = thresholds_of(studies, column)
        series_of(studies, thresholds, high_is_positive(studies, thresholds))
    except InputError as error:
        return error.finding.text
    return None
