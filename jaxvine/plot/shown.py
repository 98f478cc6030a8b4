"""Which of a fit's summaries a figure shows, and under what names."""

from typing import Any

from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import Summary
from jaxvine.plot.style import shortened
from jaxvine.presentation import words


def main_summaries(summaries: Summaries, at: Any) -> list[Summary]:
    """Those that were asked for with `at`. By default, those that show different results.

    That leaves out the combinations of two paired tests, and all thresholds but the median.
    """
    if at is not None:
        return list(summaries)
    main_subjects = summaries.model.main_subjects
    return [summary for summary in summaries if summary.subject in main_subjects]


def legend_name(summary: Summary) -> str:
    return shortened(words.summary_name(summary.name), 40)
