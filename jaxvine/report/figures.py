"""The figures that several sections show, each with its note."""

from functools import partial

from jaxvine import plot
from jaxvine.plot.forests import forest_sheet
from jaxvine.plot.roc import has_confidence_regions, is_crowded
from jaxvine.plot.rows import Sheet, draw_sheet
from jaxvine.report import methods
from jaxvine.report.document import Section, cut_into_pages
from jaxvine.report.review import MANY, Review

#: More summaries than this get no sentence each, and no figure that overlays their lines.
FEW = 4
SROC_SIZE = (5.2, 5.6)
_LEGEND_ROW = 0.18  # Inches.


def sheet(section: Section, caption: str, rows: Sheet, note: str, percent: bool = True) -> None:
    """A figure with a row for each study or refit, cut into pages."""
    styles = [row.style for row in rows.rows]

    def may_begin(row: int) -> bool:
        """A heading stays with its first row, and a summary with the last."""
        return styles[row] in ("study", "heading") and styles[row - 1] != "heading"

    section.pages(
        caption,
        cut_into_pages(len(styles), may_begin),
        lambda figure, page: draw_sheet(figure, rows, page, percent),
        note,
    )


def summary_roc(section: Section, review: Review, caption: str) -> None:
    count, notes = len(review.summaries), ["A better test lies nearer the top left."]
    if review.shows_areas and not review.has("threshold_accuracy"):
        notes.append("A summary curve is drawn over the range of its own studies.")
    if has_confidence_regions(review.summaries):
        notes.append("The region around a summary point is its uncertainty.")
    else:
        notes.append("A solid marker is the accuracy at its studies' average threshold.")
    if not is_crowded(review.summaries):
        where = " at that threshold" if review.has("threshold_accuracy") else ""
        notes.append(f"A new study's true accuracy{where} is expected inside the dashed line.")
    if review.has("against_reference"):
        notes.append("Studies are shown against the reference, and the summary against the truth.")
    draw = partial(
        plot.sroc,
        review.fit,
        at=review.at,
        scale="zoom",
        quantiles=(),
        curve="hsroc" if review.shows_areas else None,
        **review.marks,
    )
    width, height = SROC_SIZE
    size = width, height + _LEGEND_ROW * (count - 1) / 2
    section.plot(caption, draw, " ".join(notes), "xy", size)


def studies_and_summaries(section: Section, review: Review, ending: str = "") -> None:
    """The forest plot, or each study's line along the thresholds. `ending` ends the caption."""
    if review.has("threshold_accuracy"):
        section.figure(
            f"Accuracy against the threshold{ending}",
            partial(plot.thresholds, review.fit),
            "Each grey line is one study. Moving the threshold trades one measure for the other.",
            "y",
        )
        return
    if len(review.studies) > MANY:
        section.say(
            f"With over {MANY} tables there is no forest plot. The appendix has the counts."
        )
        return
    rows = forest_sheet(
        review.pooled or review.studies,
        weights=review.weights,
        fixed_effect=review.fixed_effect,
        **review.marks,
    )
    notes = [f"Each square is a study's result, with its exact {review.level} interval."]
    if review.pooled:
        section.used(methods.EXACT)
        notes.append(
            "A diamond and its dashed line are a summary, and the bar under it is the range "
            "expected in a new study."
        )
    if review.weights:
        notes.append("A weight is the study's share of the information on its summary.")
        section.used(methods.WEIGHTS)
    if any(row.style == "note" for row in rows.rows):
        notes.append("I² is the share of the variation that is not chance.")
        section.used(methods.I_SQUARED)
    sheet(section, f"Forest plot{ending}", rows, " ".join(notes))
