"""The contract of a solver."""

from abc import ABC, abstractmethod
from typing import ClassVar

from lqem._core.arrays import Array
from lqem._core.penalty import Penalty
from lqem._core.surrogate import Surrogate


class Solver(ABC):
    """An M-step for the coefficients."""

    accelerated: ClassVar[bool] = False
    """Whether Newton steps, further starts and a search may be used to lower J."""
    keeps_support: ClassVar[bool] = False
    """Whether it never adds or drops a term, so that Newton steps can begin at once."""

    @abstractmethod
    def step(self, surrogate: Surrogate, penalty: Penalty, tol: float) -> Array:
        """Coefficients at which surrogate + penalty is no higher than at its origin.

        `tol` is the change that counts as none, in units of curvature^(−½).
        """
