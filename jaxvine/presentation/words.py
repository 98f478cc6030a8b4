"""Numbers and names as a reader of a paper expects them."""

import math
import re
from collections.abc import Iterable, Sequence

_MEASURES = {
    "lr_positive": "positive likelihood ratio",
    "lr_negative": "negative likelihood ratio",
    "ppv": "positive predictive value",
    "npv": "negative predictive value",
    "auc": "area under the curve",
    "p_nep": "non-evaluable share of the diseased",
    "p_nen": "non-evaluable share of the non-diseased",
    "box_cox": "Box-Cox power",
}


def percent_decimals(values: Iterable[float]) -> int:
    """One, or as many as keep each of them from reading as 0% or 100% when it is not."""
    gaps = [gap for value in values if (gap := min(abs(value), 1 - abs(value))) > 1e-9]
    return min(max(math.ceil(-math.log10(2 * min(gaps, default=1))) - 2, 1), 4)


def percent(value: float, decimals: int | None = None) -> str:
    if not math.isfinite(value):
        return "unknown"
    return f"{value:z.{percent_decimals([value]) if decimals is None else decimals}%}"


def _with_interval(texts: Sequence[str], values: Sequence[float], lead: str) -> str:
    if math.isnan(values[0]):
        return "no estimate"
    estimate, lower, upper = (text.replace("-", "−").replace("inf", "∞") for text in texts)
    if any(map(math.isnan, values[1:])):
        return estimate
    return f"{estimate} ({lead}{lower} to {upper})"


def percents(row: Iterable[float], lead: str = "", decimals: int | None = None) -> str:
    """An estimate with its interval, all to one precision: "92.3% (88.0% to 95.1%)"."""
    values = list(row)
    decimals = percent_decimals(values) if decimals is None else decimals
    return _with_interval([percent(value, decimals) for value in values], values, lead)


def span(ends: Iterable[float], decimals: int | None = None) -> str:
    values = list(ends)
    decimals = percent_decimals(values) if decimals is None else decimals
    return " to ".join(percent(value, decimals) for value in values)


def numbers(row: Iterable[float], decimals: int | None = None, lead: str = "") -> str:
    """The same for other numbers. By default, the smallest of them has two digits."""
    values = list(row)
    if decimals is None:
        least = min((abs(value) for value in values if 0 < abs(value) < math.inf), default=1)
        decimals = min(max(1 - math.floor(math.log10(least)), 0), 4)
    return _with_interval([f"{value:z,.{decimals}f}" for value in values], values, lead)


def with_status(text: str, status: str) -> str:
    """A parameter's value, followed by why it has no interval if it was not simply estimated."""
    if status == "estimated":
        return text
    return f"{text}, {'held' if status == 'fixed' else status}"


def p_value(p: float) -> str:
    if math.isnan(p):
        return "–"
    return "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_equals(p: float) -> str:
    return f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"


def counted(count: int, one: str = "study", many: str = "studies") -> str:
    return f"{count:,} {one if count == 1 else many}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def summary_name(name: object) -> str:
    """A test, a level or a threshold. A bare number is given its noun."""
    if not isinstance(name, str):
        return f"Threshold {name:g}"
    return f"Test {name}" if name.isdecimal() else name


def in_sentence(test: str) -> str:
    """A test's name as it stands in a sentence."""
    return f"test {test}" if test.isdecimal() else test


def measure(name: str) -> str:
    """`measure_in_sentence`, as a label."""
    return capital(measure_in_sentence(name))


def measure_in_sentence(name: str) -> str:
    """A measure's or a parameter's name, in words. A test's name in brackets stays as it is."""
    if effect := re.fullmatch(r"(\w+(?:\[.*?\])?):(.+)", name):
        target, covariate = effect.groups()
        return f"effect of {covariate.replace('=', ' = ', 1)} on {measure_in_sentence(target)}"
    if name.startswith("tau_"):
        variable = r"sensitivity|specificity|prevalence|p_ne|location|scale|(diseased|healthy)_\d"
        name = re.sub(rf"(?<!^tau)(?<!given)_(?={variable})", " and ", name)
    parts = re.split(r"(\[.*?\])", _MEASURES.get(name, name))
    for i in range(0, len(parts), 2):
        text = re.sub(r"^dispersion_", "dispersion of ", parts[i])
        text = re.sub(r"^tau_", "Kendall's tau: ", re.sub(r"^within_", "within-study SD of ", text))
        text = (
            text.replace("p_nep", "NEP")
            .replace("p_nen", "NEN")
            .replace("_ref", " of the reference")
        )
        parts[i] = text.replace("_given_", ", given ").replace("_", " ")
    return re.sub(r"\[(.*?)\]", r" (\1)", "".join(parts))


def copulas(listed: str) -> str:
    """From "clayton180,clayton90,independence" to "Clayton 180° and Clayton 90°, truncated"."""
    names = [name.strip() for name in listed.split(",")]
    is_truncated = len(names) == 3 and names[-1] == "independence"
    if is_truncated:
        names.pop()
    names = [re.sub(r"(\d+)", r" \1°", name) for name in names]
    names = [
        name if name in ("normal", "independence", "none") else capital(name) for name in names
    ]
    text = names[0] if len(set(names)) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
    return f"{text}, truncated" if is_truncated else text
