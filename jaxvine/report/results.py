"""The sections that give the results: the studies, the summaries, and what they mean."""

from functools import partial

import numpy as np

from jaxvine import plot
from jaxvine.analysis import grade
from jaxvine.analysis.extra_errors import extra_errors
from jaxvine.analysis.unpooled import FIXED_EFFECT, fixed_effect
from jaxvine.kinds.drawing import enrolled_sizes
from jaxvine.kinds.summary import WHOLE
from jaxvine.model.cells import SIDES
from jaxvine.plot.forests import i_squared_by_side, observed_sides
from jaxvine.plot.units import with_unit
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.report import methods, prose, tables
from jaxvine.report.document import Calculator, Section
from jaxvine.report.figures import FEW, studies_and_summaries
from jaxvine.report.review import Review


def studies(section: Section, review: Review) -> None:
    section.say(*_one_group_studies(review))
    studies_and_summaries(section, review)


def _one_group_studies(review: Review) -> list[str]:
    """Sentences that name the studies with no diseased, or no non-diseased, people."""
    if of_the_fit := [one.text for one in review.findings if one.code == prose.ONE_GROUP]:
        return of_the_fit
    if len(observed_sides(review.studies)) == 1:
        return []  # That is every study, as the first screen says.
    sizes, labels, sentences = enrolled_sizes(review.studies), np.array(review.studies.labels), []
    for j, who in enumerate(("diseased", "non-diseased")):
        alone = (sizes[:, j] > 0) & (sizes[:, 1 - j] == 0)
        if names := [quoted(name, 40) for name in dict.fromkeys(labels[alone].tolist())]:
            sentences.append(
                f"There are only {who} people in {listed(names, 40)}. Such a study says nothing "
                f"of {SIDES[1 - j]}, and has no place in ROC space."
            )
    return sentences


def unpooled(section: Section, review: Review) -> None:
    """Accuracy in one or two studies."""
    studies, sides = review.studies, list(observed_sides(review.studies))
    shown = sides if len(sides) == 1 else slice(None)
    rows = tables.measure_rows([table.loc[shown] for table in tables.measures_by_study(studies)])
    note = "Estimates with 95% confidence intervals."
    if len(sides) == 2:
        note += (
            " Predictive values hold only at each study's own prevalence. A ratio has no interval "
            "where a count is zero."
        )
    section.table("Each study's accuracy", [["Measure", *studies.labels], *rows], note)
    if review.fixed_effect:
        rows = tables.measure_rows([fixed_effect(studies).droplevel(0).loc[shown]])
        note = "This assumes that the studies share one true accuracy. If not, it is too precise."
        section.table("Fixed-effect estimate", [["Measure", FIXED_EFFECT], *rows], note)
        section.used(methods.FIXED_EFFECT)


def accuracy(section: Section, review: Review) -> None:
    # With thresholds, the area stands beside the best threshold.
    has_areas = review.shows_areas and not (review.has("threshold_accuracy") and not review.curve)
    if has_areas and review.leads_with_curve:
        tables.areas(section, review)
    section.say(review.model.meaning)
    if len(review.summaries) == 1:
        _one_summary(section, review)
    else:
        tables.several_summaries(section, review, review.summaries, "Summary accuracy")
    new_study(section, review)
    if has_areas and not review.leads_with_curve:
        tables.areas(section, review)


def _one_summary(section: Section, review: Review) -> None:
    (summary,), (table,) = review.summaries, review.measures.values()
    note = f"Estimates with {review.level} confidence intervals."
    if "lr_positive" in table.index:
        note += " A likelihood ratio multiplies the odds of disease after that result."
    if "ppv" in table.index:
        note += " The predictive values hold at the summary prevalence."
    title = "Estimate" if summary.name == WHOLE else words.summary_name(summary.name)
    header = ["Measure", f"{title} ({review.level} CI)"]
    section.table("Summary accuracy", [header, *tables.measure_rows([table], "summary ")], note)


def new_study(section: Section, review: Review) -> None:
    """How much studies differ: each summary's prediction intervals, and I² where it exists."""
    summaries, sides = review.summaries, list(review.summaries[0].sides)
    shares = [i_squared_by_side(summaries, summary) for summary in summaries]
    rows = [["", *map(words.capital, sides)]]
    if any(shares):
        rows[0] += [f"I² of {side}" for side in sides]
    for summary, own in zip(summaries, shares, strict=True):
        ends = review.predictions[summary.name].loc[sides, ["lower", "upper"]].to_numpy()
        decimals = words.percent_decimals(ends.ravel())
        row = [tables.label(summary.name), *(words.span(x, decimals) for x in ends)]
        if any(shares):
            row += [f"{own[side]:.0%}" if own else "–" for side in sides]
        rows.append(row)
    note = (
        f"{review.level} prediction intervals. They are wider than the confidence intervals "
        "because studies truly differ, and they say more about a new setting."
    )
    section.used(methods.PREDICTION)
    if any(shares):
        note += " I² is the share of the variation that such differences, and not chance, explain."
        section.used(methods.I_SQUARED)
    section.table("What to expect in a new study", rows, note)


def summary_of_findings(section: Section, review: Review) -> None:
    fit, measures = review.fit, review.measures
    prevalences = grade.checked_prevalences(fit, review.prevalences)
    found = grade.summary_of_findings(fit, prevalences, at=review.at)
    if review.model.curve_is_the_answer:
        section.say("These hold at the studies' average threshold, and would differ at another.")
    people = review.about.units("people")
    header = [f"Per 1,000 {people} tested", *(f"At {100 * x:g}% prevalence" for x in prevalences)]
    header += [f"Studies ({review.about.units('participants')})", "Certainty of the evidence"]
    note = (
        f"Numbers of {people}, with {review.level} confidence intervals. Certainty is for the "
        "authors to grade."
    )
    if review.prevalences is None:
        note += " The prevalences are the quartiles of the studies' own, and may differ elsewhere."
    for name, table in tables.by_name(found, review.summaries.names).items():
        counts = table.filter(like="at_").to_numpy(float).reshape(len(table), -1, 3).round()
        # Rounding must not make or lose a person.
        (true_positives, false_negatives, true_negatives, false_positives) = counts[..., 0]
        diseased = np.round(1000 * np.array(prevalences))
        false_negatives[:] = diseased - true_positives
        false_positives[:] = 1000 - diseased - true_negatives
        rows = [
            [outcome, *(words.numbers(x, 0) for x in values), f"{studies:,} ({size:,})", ""]
            for outcome, values, studies, size in zip(
                table.index, counts, table.studies, table.participants, strict=True
            )
        ]
        caption = "Summary of findings"
        if name != WHOLE:
            caption += f": {words.summary_name(name)}"
        section.table(caption, [header, *rows], note)
    section.used(methods.GRADE)
    if review.has("compare_tests"):
        _extra_errors(section, review, prevalences, header[: 1 + len(prevalences)])

    middle, needed = sorted(prevalences)[len(prevalences) // 2], [*SIDES, *tables.LIKELIHOOD_RATIOS]
    values = [
        (tables.label(name), table.loc[needed].clip(upper=1e300).to_numpy().tolist())
        for name, table in measures.items()
    ]
    section.blocks.append(Calculator(middle, values))
    if len(measures) <= FEW:
        where = _at_which_threshold(review)
        section.plot(
            "Fagan's nomogram",
            partial(plot.fagan, fit, prevalence=middle, at=review.at),
            "Follow a line from the probability of disease before the test to that after it."
            f"{where}",
            size=(4.4, 4.5 + 0.3 * len(measures)),
        )
        section.plot(
            "Predictive values by prevalence",
            partial(plot.predictive_values, fit, at=review.at),
            "The chance that a positive, or a negative, result is right. Bands are confidence "
            f"intervals.{where}",
            "xy",
            size=(5.4, 3.5),  # It then shares a page with the nomogram.
        )


def _at_which_threshold(review: Review) -> str:
    """The end of a figure's note. Several thresholds are named in its legend."""
    if review.model.curve_is_the_answer:
        return " This holds at the studies' average threshold."
    if review.has("threshold_accuracy") and len(review.summaries) == 1:
        threshold = with_unit(review.summaries[0].subject, review.model.row_columns[0])
        return f" This holds at a threshold of {threshold}."
    return ""


def _extra_errors(
    section: Section, review: Review, prevalences: list[float], header: list[str]
) -> None:
    """The comparative summary of findings. Many tests are each set against the most studied."""
    table, labels = extra_errors(review.fit, prevalences).reset_index(), review.model.main_subjects
    counts = table.filter(regex=r"^at_\d").to_numpy(float).reshape(len(table), -1, 3)
    sizes = {one.subject: len(review.summaries.study_numbers(one)) for one in review.summaries}
    comparator = max(labels, key=lambda label: sizes.get(label, 0))
    rows = [["Comparison", *header, "Direct studies"]]
    for (_, row), values in zip(table.iterrows(), counts, strict=True):
        first, second = row["test"], row["against"]
        if len(labels) > FEW and comparator not in (first, second):
            continue
        if first == comparator:
            first, second, values = second, first, -values[:, [0, 2, 1]]
        name = f"{words.summary_name(first)} in place of {words.in_sentence(second)}"
        errors = "negatives" if row["measure"] == "sensitivity" else "positives"
        rows.append(
            [
                f"{name}, {row['at']}" if row.get("at") else name,
                f"Extra false {errors}",
                *(words.numbers(value, 0) for value in values),
                f"{row['direct_studies']:.0f}",
            ]
        )
    note = (
        f"With {review.level} confidence intervals. A number below 0 means so many fewer. Direct "
        "studies are those that gave both tests. Differences are taken before rounding."
    )
    section.table("Comparative summary of findings", rows, note, labels=2)
    section.used(methods.EXTRA_ERRORS)
