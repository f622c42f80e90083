"""Information criteria: −2 log-likelihood, plus a charge for the terms."""

import math
from dataclasses import dataclass

CRITERIA = ("auto", "aic", "bic", "ebic")


@dataclass(frozen=True)
class Criterion:
    """The charge for choosing k of `candidates` terms from `n` observations.

    A complex term has two `parts`, and is charged for both.
    """

    name: str
    n: float
    candidates: int
    parts: int

    def charge(self, k: float) -> float:
        if self.name == "aic":
            return 2 * self.parts * k
        bic = self.parts * k * math.log(max(self.n, 2.0))
        if self.name == "bic":
            return bic
        return bic + 2 * self._log_choices(k)

    def _log_choices(self, k: float) -> float:
        p, k = self.candidates, min(k, self.candidates)
        return math.lgamma(p + 1) - math.lgamma(k + 1) - math.lgamma(p - k + 1)
