"""Which of several tests lead, in a sentence or two."""

from collections.abc import Callable
from typing import Any

from jaxvine.model.cells import SIDES
from jaxvine.presentation import words
from jaxvine.report.review import Review

_QUALITIES = {"sensitivity": "sensitive", "specificity": "specific"}


def verdict(review: Review) -> list[str]:
    """Nothing, unless the review compares tests with no covariates to qualify that."""
    if not review.has("compare_tests") or review.model.terms:
        return []
    table = review.differences.reset_index()
    return [_of_two(review, table)] if len(table) == len(SIDES) else _of_many(review, table)


def dissent(main: Review, other: Review, name: str) -> list[str]:
    """A sentence, if the analysis of this `name` gives another verdict on the same two tests."""
    if not all(
        one.pooled and one.fit.converged and len(verdict(one)) == 1 for one in (main, other)
    ):
        return []
    if set(main.model.main_subjects) != set(other.model.main_subjects):
        return []
    first, second = (one.differences.reset_index() for one in (main, other))
    if _clear_leaders(first) == _clear_leaders(second):
        return []
    opening = f"In the analysis “{name}” ({words.counted(other.study_count)}), "
    return [_compared(second, words.in_sentence, opening)]


def _clear_leaders(table: Any) -> dict[str, Any]:
    """By measure, the test that leads. A difference is clear if its interval leaves out zero."""
    return {
        row.measure: row.test if row.lower > 0 else row.against
        for row in table.itertuples()
        if row.lower > 0 or row.upper < 0
    }


def _of_two(review: Review, table: Any) -> str:
    condition = review.about.target_condition
    return _compared(table, review.about.test, f"For {condition}, " if condition else "")


def _compared(table: Any, name_of: Callable[[Any], str], opening: str) -> str:
    labels, leader = [table.test.iloc[0], table.against.iloc[0]], _clear_leaders(table)
    if set(leader.values()) == {labels[1]}:  # The better test is the subject.
        labels.reverse()
    signs = {
        side: (leader.get(side) == labels[0]) - (leader.get(side) == labels[1]) for side in SIDES
    }
    first, second = map(name_of, labels)
    opening = opening + first if opening else _opening(first)
    clear = [
        f"{'more' if sign > 0 else 'less'} {_QUALITIES[side]}"
        for side, sign in signs.items()
        if sign
    ]
    if not clear:
        return f"{opening} and {second} show no clear difference in sensitivity or specificity."
    text = f"{opening} is {(' and ' if sum(signs.values()) else ' but ').join(clear)} than {second}"
    unclear = [side for side, sign in signs.items() if not sign]
    return f"{text}, with no clear difference in {unclear[0]}." if unclear else f"{text}."


def _opening(name: str) -> str:
    """At the start of a sentence. A name such as "qPCR" keeps its own case."""
    return words.capital(name) if name.split(" ")[0].islower() else name


def _of_many(review: Review, table: Any) -> list[str]:
    labels = list(dict.fromkeys([*table.test, *table.against]))
    condition = review.about.target_condition
    opening = f"Of the {len(labels)} tests{f' for {condition}' if condition else ''}, "
    sentences: list[str] = []
    for side in SIDES:
        values = {label: review.measures[label].loc[side] for label in labels}
        best, second, *_ = sorted(labels, key=lambda label: -values[label].estimate)
        pair = table[table.test.isin([best, second]) & table.against.isin([best, second])]
        (row,) = pair[pair.measure == side].itertuples()
        margin = "clearly ahead" if row.lower > 0 or row.upper < 0 else "though not clearly ahead"
        lead = "" if sentences else f"{review.level} confidence interval "
        name = review.about.test(best)
        sentences.append(
            f"{_opening(name) if sentences else opening + name} has the highest {side}, "
            f"{words.percents(values[side], lead)}, {margin} of the next, "
            f"{words.in_sentence(second)}."
        )
    return sentences
