"""The subgroups and sensitivity analyses that can be added to a plan from a list."""

from collections import Counter
from typing import Any

from jaxvine.app.designs import ONE_TEST, model_of
from jaxvine.data import Studies
from jaxvine.data.groups import is_blank
from jaxvine.data.names import COVARIATE, DESIGN
from jaxvine.data.roles import FROM_LAYOUT, QUALITY
from jaxvine.data.table import as_text
from jaxvine.model.base import MIN_STUDIES
from jaxvine.plan import Plan
from jaxvine.plan.design import suggestions_for
from jaxvine.plan.joining import reasons_of
from jaxvine.plan.values import thawed

#: Under each heading of a list, the name and the options of each entry.
Menu = dict[str, dict[str, dict[str, Any]]]
#: A column with more values than this offers no choice of rows, and as text no subgroups.
_MOST_LEVELS = 12
#: More studies than this are too many for a list.
_MOST_STUDIES = 1000


def subgroups(plan: Plan, studies: Studies) -> Menu:
    groups, slopes = {}, {}
    for column, values in studies._described():
        if column.role not in (COVARIATE, DESIGN, QUALITY) or column.ground == FROM_LAYOUT:
            continue
        levels = {value for value in values if not is_blank(value)}
        options: dict[str, Any] = {"by": column.name}
        name = f"By {column.name}"
        if any(map(is_blank, values)):
            name, options["blank"] = f"{name}, where it is stated", "omit"
        if len(levels) > 2 and not any(isinstance(level, str) for level in levels):
            slopes[name] = options
        elif 1 < len(levels) <= _MOST_LEVELS:
            groups[name] = options
    return _not_yet_in(plan, {"Groups": groups, "A trend with a number": slopes})


def sensitivity(plan: Plan, studies: Studies) -> Menu:
    options = plan.options()
    suggested = {one.name: thawed(one.options) for one in suggestions_for(studies, options)}
    models: dict[str, dict[str, Any]] = {"With weak priors": {"penalised": True}}
    if model_of(plan)["kind"] == ONE_TEST:
        models["Bivariate model, with no prevalence"] = {"prevalence": False}
        models["Beta margins"] = {"margin": "beta"}
    left_out = reasons_of(plan.data.get("exclude"))
    names = [name for name in dict.fromkeys(studies.labels) if name not in left_out]
    menu = {
        "Suggested": {name: own for name, own in suggested.items() if "by" not in own},
        **selections(studies),
        "Another model": {n: own for n, own in models.items() if options | own != options},
        "Without one study": {
            f"Without {name}": {"exclude": [name]} for name in names[:_MOST_STUDIES]
        },
    }
    return _not_yet_in(plan, menu)


def selections(studies: Studies) -> Menu:
    """For each column of a few values, those that enough rows have to be pooled."""
    menu: Menu = {}
    for column, values in studies._described():
        counts = Counter(as_text(x) for x in values if x is not None and not is_blank(x))
        if len(counts) > _MOST_LEVELS:
            continue
        menu[f"Some rows, by {column.name}"] = {
            f"Only where {column.name} is {level}": {"where": [{column.name: level}]}
            for level, count in sorted(counts.items())
            if MIN_STUDIES <= count < len(studies)
        }
    return {heading: entries for heading, entries in menu.items() if entries}


def _not_yet_in(plan: Plan, menu: Menu) -> Menu:
    taken = {analysis.name for analysis in plan.analyses}
    left = {h: {n: own for n, own in menu[h].items() if n not in taken} for h in menu}
    return {heading: entries for heading, entries in left.items() if entries}


def entry(name: str, *menus: Menu) -> dict[str, Any] | None:
    """The options of the entry with this name."""
    return next((one[name] for menu in menus for one in menu.values() if name in one), None)
