"""The sections that ask how far the answer can be trusted."""

from functools import partial

from jaxvine import plot
from jaxvine.analysis import influence
from jaxvine.analysis.cumulative import cumulative, years_of
from jaxvine.analysis.funnel import can_test, deeks
from jaxvine.analysis.quality import quality
from jaxvine.analysis.results import ACCURACIES, INTERVAL
from jaxvine.analysis.risk_refits import without_high_risk
from jaxvine.data.groups import first_rows
from jaxvine.errors import InputError
from jaxvine.model.base import MIN_STUDIES
from jaxvine.model.cells import SIDES
from jaxvine.plot.evidence import draw_lights
from jaxvine.plot.refits import cumulative_sheet, leave_one_out_sheet
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed
from jaxvine.report import methods, prose, tables
from jaxvine.report.document import Section, cut_into_pages
from jaxvine.report.figures import sheet
from jaxvine.report.review import MANY, Review

#: Deeks and others advise this level for their test, which has little power.
_ASYMMETRY = 0.1


def study_quality(section: Section, review: Review) -> None:
    found = quality(review.studies, review.quality, review.codes)
    section.say(*(finding.text for finding in found.findings))
    section.plot(
        "Study quality, by domain",
        partial(plot.quality_bars, found),
        "The numbers count studies. The judgements are those in the data file.",
        size=(6.0, 0.28 * len(found.counts) + 2.0),
    )
    section.used(methods.quality(found.tools))
    if len(table := found.judgements) <= MANY:
        section.pages(
            "Study quality, by study",
            cut_into_pages(len(table)),
            lambda figure, rows: draw_lights(figure, table.iloc[rows], found.tools),
            "Low is a low risk of bias, or a low concern about applicability.",
        )
    if review.pooled and review.marks:
        _without_high_risk(section, review)


def _without_high_risk(section: Section, review: Review) -> None:
    refits = without_high_risk(review.fit, review.quality, review.codes, at=review.at)
    said_above = set(map(str, refits.findings))
    section.say(*(prose.plain(review, note) for note in refits.notes if note not in said_above))
    names, sides = review.summaries.names, review.summaries[0].sides
    rows = [["", "Left out: high risk in", "Studies", *tables.side_headings(sides)]]
    parts = tables.by_name(refits.estimates, names)
    for name, table in parts.items():
        for domain, row in table.iterrows():
            estimates = tables.percents(row[tables.side_columns(sides)])
            left_out = words.capital(str(domain))
            rows.append([words.summary_name(name), left_out, f"{row.studies:,.0f}", *estimates])
    labels = 2
    if len(names) == 1:
        rows, labels = [row[1:] for row in rows], 1
    note = "If the estimates move little, the studies at high risk of bias do not drive them."
    section.table("Without the studies at high risk of bias", rows, note, labels)
    if any(table.studies.nunique() > 1 for table in parts.values()):
        section.used(methods.WITHOUT_HIGH_RISK)


def non_evaluable(section: Section, review: Review) -> None:
    found = review.non_evaluable.result()
    diseased, others = (words.percents(row) for row in found.probabilities[INTERVAL].to_numpy())
    worst = found.conventions.loc["intention to diagnose"]
    section.say(
        f"Results were non-evaluable in {diseased} of the diseased and {others} of the "
        f"non-diseased. If all of them count as errors, sensitivity is "
        f"{words.percent(worst.sensitivity)} and specificity {words.percent(worst.specificity)}.",
        *found.notes,
    )
    rows = [["Approach", *tables.side_headings(SIDES)]]
    for approach, row in found.conventions[ACCURACIES].iterrows():
        rows.append([words.capital(str(approach)), *tables.percents(row)])
    note = (
        "Each row treats non-evaluable results differently. The joint model lets their chance vary "
        "between studies; over all results, it counts them as errors."
    )
    section.table("Conventions for non-evaluable results", rows, note)
    note = (
        "To the right, non-evaluable results would more often have been wrong. The data cannot say."
    )
    section.plot(
        "If results are not missing at random", partial(plot.non_evaluable, found), note, "y"
    )
    section.used(methods.NON_EVALUABLE)


def has_years(review: Review) -> bool:
    """Whether a cumulative analysis would have more than one step."""
    try:
        years = years_of(review.studies)[first_rows(review.model.study_of_row(review.studies))]
    except InputError:
        return False
    return len(set(sorted(years)[MIN_STUDIES - 1 :])) > 1


def over_time(section: Section, review: Review) -> None:
    table = cumulative(review.fit, at=review.at, progress=False)
    note = "Each row pools all studies up to that year."
    if not table.converged.all():
        note += " There is no estimate where those studies could not carry the model."
    sheet(section, "Cumulative analysis", cumulative_sheet(review.fit, table, at=review.at), note)
    section.used(methods.CUMULATIVE)


def can_leave_one_out(review: Review) -> bool:
    return MIN_STUDIES < review.study_count <= MANY


def leave_one_out(section: Section, review: Review) -> None:
    table = influence.without_each(review.fit, review.at, progress=False, ridges=False)
    if table["shift"].notna().any():
        most = table.iloc[table["shift"].argmax()]
        section.say(
            f"The most influential study is {most.name}: leaving it out moves a summary by "
            f"{most['shift']:.1f} standard errors."
        )
    if failed := (~table.converged).sum():
        section.say(f"{failed} of the refits did not converge.")
    sheet(
        section,
        "The estimates without each study",
        leave_one_out_sheet(review.fit, table, review.at),
        "A row far from the diamond marks a study that the result leans on.",
    )
    section.used(methods.LEAVE_ONE_OUT)


def has_funnel(review: Review) -> bool:
    """Whether some test has more studies than the least that a regression can use."""
    model = review.model
    evidence = (model.evidence(review.studies, subject) for subject in model.main_subjects)
    return any(own is not None and can_test(own, MIN_STUDIES + 1) for own in evidence)


def funnel(section: Section, review: Review) -> None:
    found, sentences = deeks(review.fit), []
    for name, test in (found.each or {None: found}).items():
        opening = "Deeks' test"
        if name is not None:
            opening = (
                f"For {words.in_sentence(name)} ({words.counted(len(test.points))}), {opening}"
            )
        verdict = "finds no clear asymmetry"
        if test.p_value < _ASYMMETRY:
            verdict = "suggests that small studies differ from large ones"
        sentences.append(f"{opening} {verdict} ({words.p_equals(test.p_value)}).")
        sentences += prose.new_notes(review, test.notes)
    model = review.model
    if found.each and (few := [name for name in model.main_subjects if name not in found.each]):
        sentences.append(f"There are too few studies of {listed(map(words.in_sentence, few))}.")
    if review.has("threshold_accuracy"):
        sentences.append(
            f"Each study is taken at its nearest threshold to {model.main_subjects[0]:g}."
        )
    elif model.several_rows and not model.row_columns:
        sentences.append("Each study's rows are added up.")
    section.say(*sentences)
    note = "Large studies are at the top. A slanted line can be a sign of publication bias."
    section.plot("Deeks' funnel plot", partial(plot.funnel, found), note)
    section.used(methods.DEEKS)
