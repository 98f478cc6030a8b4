"""Which of several tests lead, in a sentence or two."""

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


def _of_two(review: Review, table: Any) -> str:
    """A difference is clear if its interval leaves out zero."""
    labels = [table.test.iloc[0], table.against.iloc[0]]
    signs = {row.measure: (row.lower > 0) - (row.upper < 0) for row in table.itertuples()}
    if sum(signs.values()) < 0:  # The better test is the subject.
        labels, signs = labels[::-1], {side: -sign for side, sign in signs.items()}
    first, second = map(review.about.test, labels)
    condition = review.about.target_condition
    opening = f"For {condition}, {first}" if condition else _opening(first)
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
    sentences = []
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
