"""Information criteria: −2 log-likelihood, plus a charge for the terms.

"auto" is extended BIC with three changes. BIC's log n is what Bayes charges a term whose
prior is as wide as the noise. Here that width is learned from the chosen terms, so strong
signals get a strict test and faint ones a lenient test. The charge also rises as the terms
crowd the rows, where chance fits are better than χ² says, and the empty model gets a start.
A group of several terms has enough of them to learn a width of its own.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

CRITERIA = ("auto", "aic", "bic", "ebic")

# Set on simulated recovery problems, with seeds other than the benchmark's.
_PER_TERM = 1.5
_PER_LOG_CHOICE = 1.8
_FOR_ANY_TERM = 2.0
_WIDEST = 3.0  # above log n, so that one huge term cannot hide the moderate ones

Group = tuple[int, float]
"""Its number of terms, and how many standard errors it is from zero, given all other terms."""


@dataclass(frozen=True)
class Criterion:
    """The charge for choosing among `candidates` terms, or groups of terms, with `n` observations.

    A complex term has two `parts`. `capacity` terms would fit the data exactly.
    """

    name: str
    n: float
    candidates: int
    parts: int
    capacity: float

    def charge(
        self, k: float, picks: float, length: float, groups: Collection[Group] = ()
    ) -> float:
        """For k terms that make so many `picks`. Those not in `groups` have a joint `length`."""
        log_n = math.log(max(self.n, 2.0))
        if self.name == "aic":
            return 2 * self.parts * k
        if self.name == "bic":
            return self.parts * k * log_n
        if self.name == "ebic":
            return self.parts * k * log_n + 2 * self._log_choices(picks)
        widths = sum(
            size * min(math.log1p(own**2 / (self.parts * max(size, 1))), log_n + _WIDEST)
            for size, own in [(k - sum(size for size, _ in groups), length), *groups]
        )
        choices = self._log_choices(min(picks, self.candidates / 2))
        small_sample = max(self.capacity / max(self.capacity - k / 2, 0.5), 1.0)
        against_chance = small_sample * (self.parts * k * _PER_TERM + _PER_LOG_CHOICE * choices)
        return self.parts * widths + against_chance + _FOR_ANY_TERM * min(k, 1)

    def _log_choices(self, k: float) -> float:
        p, k = self.candidates, min(k, self.candidates)
        return math.lgamma(p + 1) - math.lgamma(k + 1) - math.lgamma(p - k + 1)
