"""An analysis's choices in a reader's words: which studies it keeps, and what it fits."""

from collections.abc import Mapping
from typing import Any

from jaxvine.analysis.results import model_of
from jaxvine.data.conditions import checked_conditions
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds import KindModel, as_kind
from jaxvine.plan import keys
from jaxvine.plan.joining import reasons_of
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed

_READ_SO = {
    "ignore_non_evaluable": "left out the non-evaluable results",
    "drop_incomplete": "left out any rows with a missing count",
    "round_counts": "rounded the counts that were calculated back from percentages",
}


def selection(options: Mapping[str, Any]) -> list[str]:
    """What follows "We", for each option that selects or changes the studies."""
    done = []
    if conditions := checked_conditions(options.get("where")):
        text = " and ".join(map(str, conditions)).replace("'", "")
        done.append(f"kept only the results where {text}")
    if reasons := reasons_of(options.get("exclude")):
        named = (f"{name} ({why.rstrip('.')})" if why else name for name, why in reasons.items())
        # A list of exclusions is never cut short.
        *others, last = named
        done.append(f"left out {', '.join(others)} and {last}" if others else f"left out {last}")
    if domain := options.get("without_high_risk"):
        where = "any domain" if domain is True else f"the domain “{domain.lower()}”"
        done.append(f"left out the studies at high risk of bias in {where}")
    if as_kind(options.get("model")).to_dict().get("direct"):
        done.append("kept only the studies that compared tests directly")
    return done + [text for key, text in _READ_SO.items() if options.get(key)]


def acting_on(model: KindModel, column: str) -> str:
    targets = dict.fromkeys(term.target for term in model.terms if term.column == column)
    return f"{column} as a covariate of {listed(map(words.measure_in_sentence, targets), 40)}"


def fitted(fit: Fit) -> list[str]:
    """What follows "We", for each part of the model."""
    solution, model = solution_of(fit), model_of(fit, "write_report")
    citation = model.citation
    done = [f"fitted {citation.description} ({citation.reference.in_text})"]
    done.append(f"specified {model.in_words}")
    done += (f"added {acting_on(model, column)}" for column in model.covariate_columns)
    if model.groups:
        done.append(f"gave each level of {model.groups.column} its own variances")
    if model.held:
        held = (f"“{words.measure(name)}” at {value:g}" for name, value in model.held)
        done.append(f"held {listed(held, 40)}")
    if solution.method.penalised:
        done.append("penalised the likelihood by weak priors on the parameters")
    return done


def differences(own: Mapping[str, Any], fit: Fit | None, main: Fit | None) -> list[str]:
    """What follows "We", for all that an analysis's `own` options change of the main one."""
    done = selection(own)
    if fit is not None:
        shared = fitted(main) if main is not None else []
        changed = [text for text in fitted(fit) if text not in shared]
        if not own.keys() & {"model", "margin", "copula", "root", "truncated", "prevalence"}:
            # A model's words count its tests or cohorts, which a selection alone can change.
            changed = [text for text in changed if not text.startswith("specified ")]
        done += changed
    elif own.get("by"):
        done.append(f"set out to compare the studies by {own['by']}")
    described = {"where", "exclude", "without_high_risk", "model", "margin", "copula", "root"}
    described |= {"truncated", "prevalence", "covariates", "variances", "hold", "penalised"}
    if not done or own.keys() - described - {"blank", *keys.SHOWING, *_READ_SO}:
        done.append("used the settings that the plan in the appendix gives for it")
    return done
