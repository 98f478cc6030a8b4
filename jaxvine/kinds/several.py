"""Several tests in one review, with any test missing from any study."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies
from jaxvine.data.groups import with_columns, with_finding
from jaxvine.errors import InputError, check_choice, check_flag
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds.base import (
    Kind,
)
from jaxvine.kinds.factor import FactorModel, VineModel
from jaxvine.kinds.options import Shape, check_column
from jaxvine.kinds.roster import Roster
from jaxvine.kinds.shared import SeparateModel, SharedModel
from jaxvine.kinds.tested import Tested
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.quoting import listed, quoted

MOST_TESTS = 30
_DEPENDENCES = ("shared", "independent", "separate", "vine", "factor")


@dataclass(frozen=True)
class SeveralTests(Kind):
    """From 2 to 30 tests, with a row for each study and test. Rows of one study share its name.

    Args:
        column: The column that names each row's test.
        dependence: "shared": a study's tests share its two random effects. "independent": each
            row has its own, from one distribution. "separate": and each test has its own
            distribution. "vine": a D-vine of two tests. "factor": a one-factor copula.
        within: For "shared", whether each row also has effects of its own.
        direct: Use only the studies that give two tests or more.
    """

    column: str = "test"
    _: KW_ONLY
    dependence: str = "shared"
    within: bool = True
    direct: bool = False
    name: ClassVar[str] = "several-tests"
    usual_analysis: ClassVar[str | None] = "compare-tests"

    def __post_init__(self) -> None:
        check_column(self.column, 'jv.SeveralTests("Test")')
        check_choice("dependence", self.dependence, _DEPENDENCES)
        check_flag("within", self.within)
        check_flag("direct", self.direct)
        if not self.within and self.dependence != "shared":
            raise InputError("Only the shared dependence has effects within a study to leave out.")

    def select(self, studies: Studies) -> Studies:
        if not self.direct:
            return studies
        roster = Roster.of(studies, self.column)
        compares = roster.present.sum(1) > 1
        if compares.sum() < MIN_STUDIES:
            text = (
                f"{compares.sum()} studies give two tests or more, and a direct comparison needs "
                f"{MIN_STUDIES}. If more do, give each study's rows one name."
            )
            raise InputError(
                Finding("few-comparisons", text, (self._instead("Use all studies", direct=False),))
            )
        if compares.all():
            return studies
        text = f"Kept the {compares.sum():,} of {len(compares):,} studies that compare tests."
        finding = Finding("direct-studies", text, bears_on_conclusion=False)
        return with_finding(studies.take(compares[roster.study]), finding)

    def bind(self, studies: Studies, shape: Shape) -> Tested:
        roster = Roster.of(studies, self.column)
        tests, counts = roster.tests, tuple(roster.present.sum(0).tolist())
        self._check(tests, counts)
        size, rest = 2 * len(tests), (self, self.column, tests, counts, len(roster.labels))
        if self.dependence == "vine":
            return VineModel(shape.margins(size), shape.vine(size), *rest)
        if self.dependence == "factor":
            return FactorModel(shape.margins(size, 2), shape.copulas(size, 2), *rest)
        margins = shape.margins(size, 2)
        if len({*margins[: len(tests)]}) + len({*margins[len(tests) :]}) > 2:
            raise InputError("Give one margin, or one for sensitivity and one for specificity.")
        if self.dependence != "shared":
            own = self.dependence == "separate"
            copulas = shape.copulas(len(tests) if own else 1)
            if len(set(copulas)) > 1:
                raise InputError("Give one copula for all tests, or fit each test on its own.")
            return SeparateModel(margins, copulas, *rest, own)
        if "beta" in margins:
            text = "Shared effects add up on a link scale, which a beta margin lacks."
            remedies = [Remedy("Use logit margins", {"margin": "logit"})]
            if min(counts) >= MIN_STUDIES:
                remedies.append(self._instead("Use one factor", dependence="factor", within=True))
            raise InputError(Finding("no-link-scale", text, tuple(remedies)))
        # With at least two places, all reviews of two tests share one compiled program.
        room = max(int(roster.present.sum(1).max()), 2)
        return SharedModel(margins, shape.copulas(1), *rest, self.within, room)

    def _instead(self, action: str, **changes: Any) -> Remedy:
        """The same model with these changes. It names only what differs from the defaults."""
        changed, usual = replace(self, **changes).to_dict(), SeveralTests().to_dict()
        named = {k: v for k, v in changed.items() if k in ("kind", "column") or v != usual[k]}
        return Remedy(action, {"model": named})

    def _check(self, tests: tuple[str, ...], counts: tuple[int, ...]) -> None:
        if not 2 <= len(tests) <= MOST_TESTS:
            text = (
                f"This model takes 2 to {MOST_TESTS} tests, and {quoted(self.column)} holds "
                f"{len(tests)}: {listed(map(quoted, tests), 4)}. It may be the wrong column."
            )
            remedy = Remedy("If not, fit the default model", {"model": None})
            if len(tests) > 1:
                commonest = [tests[k] for k in np.argsort(counts)[::-1][:MOST_TESTS]]
                remedy = Remedy("If not, keep the commonest", {"where": {self.column: commonest}})
            raise InputError(Finding("number-of-tests", text, (remedy,)))
        shared = self._instead("Use the shared dependence", dependence="shared")
        if self.dependence == "vine" and len(tests) > 2:
            text = f"The vine joins two tests, and there are {len(tests)}."
            if min(counts) >= MIN_STUDIES:
                shared = self._instead("Use one factor", dependence="factor")
            raise InputError(Finding("vine-of-many-tests", text, (shared,)))
        rare = [quoted(test, 30) for test, n in zip(tests, counts, strict=True) if n < MIN_STUDIES]
        if rare and self.dependence not in ("shared", "independent"):
            text = (
                f"The {self.dependence} dependence gives each test its own dispersions, and fewer "
                f"than {MIN_STUDIES} studies give {listed(rare)}."
            )
            raise InputError(Finding("too-few-for-own-dispersions", text, (shared,)))

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        """Every study gives the tests that the parameters name, or else two: A and B."""
        named = (re.fullmatch(r"(?:sensitivity|specificity)\[(.*)\]", str(x)) for x in parameters)
        tests = list(dict.fromkeys(match[1] for match in named if match))
        tests += [name for name in "AB" if name not in tests][: max(2 - len(tests), 0)]
        rows = plain.take(np.repeat(np.arange(len(plain)), len(tests)))
        return with_columns(rows, {self.column: tests * len(plain)})
