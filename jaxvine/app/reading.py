"""What a plan's data file holds, and what is proposed for it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from jaxvine.data import Studies, read_studies
from jaxvine.data.read import Preview, preview
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.plan import Plan
from jaxvine.plan.contents import reading_of as arguments_of
from jaxvine.plan.design import Design, design_for
from jaxvine.plan.proposal import Proposal, propose


@dataclass(frozen=True)
class Reading:
    """Of a plan that says only how its file is read. Each part is worked out once."""

    _plan: Plan

    @cached_property
    def _outcome(self) -> Studies | Finding:
        try:
            return read_studies(self._plan.file, **arguments_of(self._plan.options()))
        except InputError as error:
            return error.finding

    @property
    def studies(self) -> Studies | None:
        return self._outcome if isinstance(self._outcome, Studies) else None

    @property
    def refusal(self) -> Finding | None:
        """Why there are no studies."""
        return self._outcome if isinstance(self._outcome, Finding) else None

    @cached_property
    def preview(self) -> Preview | None:
        """None if the file has no one table to show."""
        try:
            return preview(self._plan.file, **arguments_of(self._plan.options()))
        except InputError:
            return None

    @cached_property
    def design(self) -> Design | None:
        return None if self.studies is None else design_for(self.studies)

    @cached_property
    def proposal(self) -> Proposal | None:
        if self.studies is None:
            return None
        return propose(self._plan.file, **arguments_of(self._plan.options()))


_kept = lru_cache(maxsize=16)(Reading)


def reading_of(plan: Plan) -> Reading:
    """With the studies that the plan leaves out, unless the file can be read only without them.

    So leaving one out reads nothing again, and changes no proposal.
    """
    whole = _kept(Plan(plan.file, data={**plan.data, "exclude": None}))
    if whole.studies is None and plan.data.get("exclude"):
        return _kept(Plan(plan.file, data=plan.data))
    return whole
