"""The caution that studies may have chosen their cut-offs after seeing their data."""

from collections.abc import Sequence
from typing import Any

from jaxvine.findings import Finding, Remedy

#: "Nearly all" studies are this share of them.
_NEARLY_ALL = 0.8
#: With fewer different cut-offs than this, the studies follow a convention and not their own data.
_FEWEST_DIFFERENT = 3


def optimism(by_study: Sequence[Sequence[Any]], model: dict[str, Any]) -> tuple[Finding, ...]:
    """From each study's cut-offs, and the `model` as a remedy gives it.

    The counts cannot show how a cut-off was chosen, so this rests on the design alone.
    """
    single = [own[0] for own in by_study if len(own) == 1]
    if len(single) < _NEARLY_ALL * len(by_study) or len(set(single)) < _FEWEST_DIFFERENT:
        return ()
    text = (
        f"{len(single)} of the {len(by_study)} studies that state a cut-off give only one, and "
        "these differ. If a study chose the one that did best in its own data, its accuracy is "
        "optimistic, and so are the summary and the area under the curve. The counts cannot show "
        "whether it did."
    )
    action = "If the studies fixed their cut-offs in advance, say so"
    remedy = Remedy(action, {"model": {**model, "prespecified": True}})
    return (Finding("optimistic-cutoffs", text, (remedy,)),)
