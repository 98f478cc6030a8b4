"""What every model tells the engine. With this, fits, profiles, priors and files need no more."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxvine.model.copulas import COPULAS
from jaxvine.model.integrand import Structure
from jaxvine.model.parameters import Parameter

#: A mean needs this many studies, and one more for each of its terms and for each to be tested.
MIN_STUDIES = 3


class Arranged(NamedTuple):
    """A review with a row for each independent study."""

    labels: tuple[str, ...]
    #: The counts and settings, as the structure's tables want them.
    cells: np.ndarray
    #: The successes and failures that bear on each mean. With none of either, it is at its limit.
    yes: np.ndarray
    no: np.ndarray
    #: Which axes of its integral each study has no use for.
    idle: Any = False
    #: What was assumed in arranging it.
    notices: tuple[str, ...] = ()
    #: Shape (studies, the structure's parameters), if it differs between studies which of the
    #: model's parameters each of the structure's is.
    sources: np.ndarray | None = None
    #: Shape (studies, the structure's parameters, covariate terms): what each term adds to each.
    design: np.ndarray | None = None

    @property
    def trials(self) -> np.ndarray:
        return self.yes + self.no


@dataclass(frozen=True)
class MixedModel(ABC):
    """The parameters are a mean for each of the `variables`, then dispersions, then taus.

    Those of any covariates come last.
    """

    #: For each mean, and for each tau.
    margins: tuple[str, ...]
    copulas: tuple[str, ...]

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]: ...

    @abstractmethod
    def declare(self) -> Sequence[Parameter]:
        """Every parameter, those that are not estimated included."""

    @property
    @abstractmethod
    def structure(self) -> Structure: ...

    @property
    @abstractmethod
    def parameter_order(self) -> np.ndarray:
        """Where each of the structure's working parameters stands in `parameters`."""

    @abstractmethod
    def arrange(self, studies: Any) -> Arranged:
        """Or an error that says what the model needs of its data."""

    @abstractmethod
    def start(self, arranged: Arranged) -> np.ndarray:
        """Working values for the optimiser to start from."""

    def check(self, working: np.ndarray) -> None:
        """An error if these values, though each is in its range, do not go together."""
        return

    def allowed(self, working: np.ndarray, free: np.ndarray) -> np.ndarray:
        """A start that passes `check`, by moving only what is `free`, where that can be done."""
        return working

    @property
    def size(self) -> int:
        return len(self.margins)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _declared(self)

    def positions(self, kind: str) -> list[int]:
        return [i for i, parameter in enumerate(self.parameters) if parameter.kind == kind]

    @property
    @abstractmethod
    def signs(self) -> np.ndarray:
        """A row for each of the structure's edges, with -1 where its rotation reflects that end."""


@lru_cache(maxsize=512)
def _declared(model: MixedModel) -> tuple[Parameter, ...]:
    # Kept outside the model, which must pickle.
    return tuple(model.declare())


def families_of(copulas: Sequence[str]) -> tuple[str, ...]:
    """The name of each copula's unrotated family.

    Every family is independence at tau = 0. Borrowing a neighbour's lets a model with independent
    edges run the full model's compiled code.
    """
    spare = next((name for name in copulas if name != "independence"), "normal")
    unrotated = {pair.family: name for name, pair in reversed(COPULAS.items())}
    return tuple(
        unrotated[COPULAS[spare if name == "independence" else name].family] for name in copulas
    )


def one_or_all(names: Sequence[str], separator: str = ", ") -> str:
    return names[0] if len(set(names)) == 1 else separator.join(names)
