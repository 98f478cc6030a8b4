"""The sections that only some kinds of review have. A model names its own in `offers`."""

from functools import partial
from typing import Any

from jaxvine import plot
from jaxvine.analysis.cohorts import MEASURES, against_cohorts
from jaxvine.analysis.contrasts import compare_tests
from jaxvine.analysis.reference import against_reference
from jaxvine.analysis.results import ACCURACIES, summaries_of
from jaxvine.model.cells import SIDES, VARIABLES
from jaxvine.presentation import words
from jaxvine.report import leaders, methods, prose, tables
from jaxvine.report.document import Section
from jaxvine.report.review import Review


def _table_by_setting(
    section: Section, caption: str, source: Any, rows: list[list[Any]], note: str, labels: int
) -> None:
    """The header and a row for each of the `source`'s, after its covariates if it has any."""
    if "at" in source.index.names:
        settings = ["Covariates", *source.index.get_level_values("at")]
        rows = [[setting, *row] for setting, row in zip(settings, rows, strict=True)]
        labels += 1
    section.table(caption, rows, note, labels)


def _records(table: Any) -> list[Any]:
    """Its rows, with the index as further fields."""
    return list(table.reset_index().itertuples())


def _points(*values: float) -> str:
    """A difference of proportions with its interval, in percentage points."""
    return words.numbers([100 * value for value in values], 1)


def _chance(share: float) -> str:
    """Simulation can never show that something is certain, or impossible."""
    if share < 0.01:
        return "< 1%"
    return "> 99%" if share > 0.99 else f"{share:.0%}"


def tests(section: Section, review: Review) -> None:
    found = compare_tests(review.fit)
    if review.fit.converged:
        section.say(*leaders.verdict(review))
    section.say(*prose.new_notes(review, found.notes, found.findings))
    doubts = (one for one in found.findings if one.bears_on_conclusion)
    section.warnings += [prose.for_reader(review, finding) for finding in doubts]
    test_differences(section, review, found.differences)
    section.used(methods.TEST_DIFFERENCES)
    if len(found.likelihood_ratio):
        rows = tables.ratio_test_rows(found.likelihood_ratio)
        section.table("Do the tests differ?", rows, tables.RATIO_TEST_NOTE)
        section.used(methods.TESTS_ALIKE)
    tables.variances(section, review, found.variances)

    rows = [["Measure", "Test", f"Rank ({review.level} interval)", "Chance of being best"]]
    for row in _records(found.ranks):
        rank = words.numbers([row.rank, row.lower, row.upper], 0)
        test = words.summary_name(row.test)
        rows.append([words.measure(row.measure), test, rank, _chance(row.probability_best)])
    note = (
        "Rank 1 is the highest. A rank says nothing of how large, or how direct, a difference is."
    )
    _table_by_setting(section, "Ranks", found.ranks, rows, note, labels=2)
    section.used(methods.RANKS)

    if len(found.evidence):
        rows = [["Comparison", "Measure", "Studies with both tests", "Other studies", "p"]]
        rows += [
            [
                tables.against(row.test, row.against),
                row.measure.capitalize(),
                _points(row.direct, row.direct_lower, row.direct_upper),
                _points(row.indirect, row.indirect_lower, row.indirect_upper),
                words.p_value(row.p_disagreement),
            ]
            for row in _records(found.evidence)
        ]
        note = (
            f"Differences in percentage points, with {review.level} confidence intervals. Both "
            "have the variances of all studies. A small p says that the two sources disagree."
        )
        _table_by_setting(section, "Direct and indirect evidence", found.evidence, rows, note, 2)
        section.used(methods.DIRECT_AND_INDIRECT)
    if review.has("network"):
        section.plot(
            "The network of comparisons",
            partial(plot.network, review.fit),
            "A line joins two tests that studies compared directly. Its number and width count "
            "them.",
            size=(6.0, 1.6 if len(review.model.main_subjects) == 2 else 5.2),
        )


def test_differences(section: Section, review: Review, table: Any, ending: str = "") -> None:
    """From `differences`. `ending` ends the caption."""
    rows = [["Comparison", "Measure", "Difference, in points", "Ratio", "p", "Direct studies"]]
    rows += [
        [
            tables.against(row.test, row.against),
            row.measure.capitalize(),
            _points(row.difference, row.lower, row.upper),
            words.numbers([row.ratio, row.ratio_lower, row.ratio_upper], 2),
            words.p_value(row.p_value),
            f"{row.direct_studies:.0f}",
        ]
        for row in _records(table)
    ]
    note = (
        f"With {review.level} confidence intervals. A difference above 0, or a ratio above 1, "
        "favours the first test. Direct studies are those that gave both tests."
    )
    if len(table) > len(SIDES):
        note += " No p-value allows for the number of comparisons."
    _table_by_setting(section, f"Differences between the tests{ending}", table, rows, note, 2)


def thresholds(section: Section, review: Review) -> None:
    if review.thresholds is None:
        table, rows = review.by_threshold.thresholds, [["Threshold", *tables.side_headings(SIDES)]]
        values = table.index.get_level_values("threshold")
        for threshold, row in zip(values, table[ACCURACIES].to_numpy(), strict=True):
            rows.append([f"{threshold:g}", *tables.percents(row)])
        note = f"With {review.level} confidence intervals. Every study informs every threshold."
        _table_by_setting(section, "Accuracy by threshold", table, rows, note, labels=1)
    best_threshold(section, review)
    found = review.by_threshold
    section.say(*found.notes, *(one.text for one in found.findings if not one.bears_on_conclusion))
    if len(found.plain):
        _check_of_fit(section, review, found.plain)
    section.used(methods.CURVE_CHECK)


def _check_of_fit(section: Section, review: Review, table: Any) -> None:
    rows = [["Cut-off", "Studies", "Sensitivity", "On the curve", "Specificity", "On the curve"]]
    for threshold, (_, row) in zip(
        table.index.get_level_values("threshold"), table.iterrows(), strict=True
    ):
        rows.append([f"{threshold:g}", f"{row.studies:,.0f}"])
        for side in SIDES:
            rows[-1] += tables.percents(row[tables.side_columns([side])])
            rows[-1].append(words.percent(row[f"{side}_curve"]))
    note = (
        f"The bivariate summary of the studies that report each cut-off, with {review.level} "
        "confidence intervals. It assumes nothing of the marker's distribution, but it leaves out "
        "the other studies, so some difference from the curve is to be expected."
    )
    _table_by_setting(section, "Does the curve fit?", table, rows, note, labels=1)


def cohorts(section: Section, review: Review) -> None:
    parts = tables.by_name(against_cohorts(review.fit), review.summaries.names)
    for summary in review.summaries:
        rows, found = [["", "All studies", "Cohorts alone"]], parts[summary.name]
        for name in MEASURES:
            if found.loc[name].estimate.notna().any():
                rows.append([words.capital(words.measure(name)), *tables.percents(found.loc[name])])
        caption = "With and without the case-control studies"
        if summary.covariates:
            caption += f": {summary.setting}"
        note = (
            f"With {review.level} confidence intervals. Case-control studies show no prevalence, "
            "but they inform the predictive values through sensitivity and specificity. If the "
            "columns differ, the cohorts are the better guide to practice."
        )
        section.table(caption, rows, note)
    section.used(methods.COHORTS_ALONE)


def best_threshold(section: Section, review: Review, ending: str = "") -> None:
    """A column for each subgroup. `ending` ends the caption."""
    found = review.by_threshold
    settings = list(dict.fromkeys(summary.setting for summary in review.summaries))
    areas = tables.by_name(found.auc, settings)
    columns = [["", "Threshold", "Sensitivity there", "Specificity there", "Area under the curve"]]
    for setting, best in tables.by_name(found.best, settings).items():
        columns.append(
            [
                f"{setting or 'Estimate'} ({review.level} CI)",
                "{:g} ({:g} to {:g})".format(*best.loc["threshold"]),
                *tables.percents(best.loc[list(SIDES)]),
                words.numbers(areas[setting].loc["auc"], 3),
            ]
        )
    section.table(
        f"The best threshold{ending}",
        list(zip(*columns, strict=True)),
        "It has the highest sum of sensitivity and specificity (Youden's index). Where one error "
        "costs more than the other, another threshold is better. The area is over all thresholds.",
    )
    section.used(methods.BEST_THRESHOLD)


def reference(section: Section, review: Review) -> None:
    model, found = review.model, against_reference(review.fit)
    parts = tables.by_name(found, review.summaries.names)
    for summary in review.summaries:
        rows = [["", "Reference may err", "Reference taken as perfect"]]
        for name in VARIABLES:
            rows.append([name.capitalize(), *tables.percents(parts[summary.name].loc[name])])
        caption = "With and without trust in the reference"
        if summary.covariates:
            caption += f": {summary.setting}"
        note = (
            "The first column assumes that the two tests err independently. The data cannot check "
            "that. A true link between accuracy and prevalence looks the same as an imperfect "
            "reference."
        )
        section.table(caption, rows, note)
    section.used(methods.TRUSTED_REFERENCE)

    others = [s.subject for s in model.all_summaries() if s.subject not in model.main_subjects]
    summaries = summaries_of(review.fit, "against_reference", others)
    rows = [["", *tables.side_headings(SIDES)]]
    for summary, values in zip(summaries, summaries.proportions(review.fit.level), strict=True):
        own = values[: len(SIDES)]
        texts = [
            f"{words.percent(estimate)}, held" if not upper > lower else text
            for (estimate, lower, upper), text in zip(own, tables.percents(own), strict=True)
        ]
        rows.append([words.capital(summary.name), *texts])
    note = f"With {review.level} confidence intervals. Trusting the reference takes both as 100%."
    section.table("The reference's own accuracy", rows, note)
