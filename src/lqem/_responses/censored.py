"""A response clipped at known limits: the Tobit model."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Mask
from lqem._core.data import Accepts, Data
from lqem._responses.continuous import Forecast, Recording


class Censored(Recording):
    """y = clip(b + xᵀθ + η, lower, upper), for normal η. A y at a limit is censored.

    Parameters
    ----------
    lower, upper : float, array of shape (n,), or None for no limit
        Limits given by row tie the model to those rows. For scikit-learn's own
        cross-validation put them in y instead, with `Interval`.
    noise_var : float, array of shape (n,), or None to learn it
    """

    _accepts = Accepts(sparse=True)

    def __init__(self, lower: Any = None, upper: Any = None, noise_var: Any = None) -> None:
        self.lower = lower
        self.upper = upper
        self.noise_var = noise_var

    def _bounds(self, data: Data) -> tuple[Array, Array]:
        lower, upper = self._limits(data.y.size)
        below, above = self._at_limits(data)
        if not data.evaluating and (below | above)[data.weights > 0].all():
            raise ValueError(
                "All rows are censored: no y lies between the limits. Check them, or for data "
                "that only say which side of a threshold, use Probit."
            )
        low = np.where(below, -np.inf, np.where(above, upper, data.y))
        high = np.where(above, np.inf, np.where(below, lower, data.y))
        return low, high

    def _mean_recorded(self, forecast: Forecast) -> Array:
        lower, upper = self._limits(forecast.centre.size)
        at_lower = np.where(np.isfinite(lower), lower, 0) * (1 - forecast.chance_above(lower))
        at_upper = np.where(np.isfinite(upper), upper, 0) * forecast.chance_above(upper)
        return np.clip(at_lower + forecast.mean_between(lower, upper) + at_upper, lower, upper)

    def _describe(self, data: Data) -> str:
        below, above = (np.count_nonzero(side) for side in self._at_limits(data))
        sides = f"{below} at the lower limit, {above} at the upper"
        return f"the response in {below + above} of {data.y.size} rows ({sides})"

    def _limits(self, n: int) -> tuple[Array, Array]:
        lower = checks.one_or_each("lower", -np.inf if self.lower is None else self.lower, n, "row")
        upper = checks.one_or_each("upper", np.inf if self.upper is None else self.upper, n, "row")
        if (lower >= upper).any():
            row = int(np.argmax(lower >= upper))
            raise ValueError(
                f"The lower limit must be below the upper limit, got lower={lower[row]:g} and "
                f"upper={upper[row]:g}."
            )
        return lower, upper

    def _at_limits(self, data: Data) -> tuple[Mask, Mask]:
        y, sides = data.y, []
        for name, limit, sign in zip(
            ("lower", "upper"), self._limits(y.size), (-1, 1), strict=True
        ):
            slack = limit_slack(limit, y)
            beyond = np.where(data.weights > 0, sign * (y - limit), -np.inf)
            if (beyond > slack).any():
                row = int(np.argmax(beyond > slack))
                raise ValueError(
                    f"y is beyond the {name} limit in {checks.where(beyond > slack)}: "
                    f"{y[row]:.10g} against {limit[row]:.10g}. Correct the limit; if it "
                    "differs by row, give one for each. If these values only stand for "
                    '"beyond the limit", set them to it.'
                )
            sides.append(beyond >= -slack)
        return sides[0], sides[1]


def limit_slack(limit: Array, y: Array) -> Array:
    """How near a y must be to count as at its limit: as if typed to seven digits."""
    return np.minimum(2e-7 * np.abs(limit), 1e-5 * np.ptp(y))
