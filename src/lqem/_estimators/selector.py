"""What scikit-learn's `SelectFromModel` needs to know of a sparse estimator."""

import warnings

import numpy as np

_THRESHOLD = 1e-5  # scikit-learn's, for models with exact zeros


class SelectsTerms:
    """Makes `SelectFromModel` keep the non-zero terms, and not those above the mean size."""

    @property
    def penalty(self) -> str:
        """Always "l1": the only word by which scikit-learn knows that coefficients can be zero.

        `SelectFromModel` reads it just when it is about to use its default threshold. That
        is in the units of `coef_`, and an estimator has no way to lower it.
        """
        sizes = np.abs(getattr(self, "coef_", ()))
        lost = np.flatnonzero((sizes > 0) & (sizes < _THRESHOLD))
        if lost.size:
            warnings.warn(
                f"SelectFromModel's default threshold of {_THRESHOLD:g} drops the chosen columns "
                f"{lost.tolist()}, whose coefficients are small in these units. Pass "
                "threshold=1e-300 to keep every chosen term.",
                stacklevel=2,
            )
        return "l1"

    def __dir__(self) -> list[str]:
        """Without `penalty`, lest a notebook that lists the attributes set off its warning."""
        with warnings.catch_warnings(action="ignore"):
            return [name for name in super().__dir__() if name != "penalty"]
