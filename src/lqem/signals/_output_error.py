"""A sparse transfer function, from an output that is measured with noise."""

from collections.abc import Sequence
from typing import Any, Self

from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from lqem._core.arrays import Array
from lqem._estimators.predicting import PredictsMeans
from lqem._estimators.regressor import SparseRegressor
from lqem._hidden.noisy_output import NoisyOutput
from lqem.signals._lags import ARX
from lqem.signals._records import read_signals

_SHARED = [
    "coef_",
    "intercept_",
    "stderr_",
    "support_",
    "inclusion_",
    "feature_names_in_",
    "hidden_",
    "model_",
    "converged_",
    "log_likelihood_",
    "summary",
    "interval",
]


class OutputError(BaseEstimator):
    """A plant with few poles and zeros, whose clean output x is measured with noise as y.

        x[k] = b + Σ a_i x[k−i] + Σ_inputs Σ c_i u[k−delay−i] + w[k],        y[k] = x[k] + v[k]

    The variances of both noises are learned. That of the disturbance w is often next to nothing.

    Parameters
    ----------
    output_lags, input_lags, delay : as for `ARX`; the lags on offer, of which few are kept.
    estimator : SparseRegressor or BayesianRegressor, with no model; by default the first.

    Attributes
    ----------
    estimator_ : the fitted copy. Its results can be read here too:
    coef_, stderr_, intercept_, feature_names_in_ : the a_i and then the c_i, as for `ARX`.
    model_ : with `noise_var`, which is E|v|², and `process_var`, which is E|w|².
    hidden_ : the clean output, for the rows of `ARX.matrix`.
    """

    def __init__(
        self,
        output_lags: int,
        input_lags: int | Sequence[int],
        delay: int | Sequence[int] = 1,
        *,
        estimator: Any = None,
    ) -> None:
        self.output_lags = output_lags
        self.input_lags = input_lags
        self.delay = delay
        self.estimator = estimator

    def fit(self, u: Any, y: Any, *, lengths: Any = None) -> Self:
        """`u` is (n,) or (n, n_inputs), and NaN in `y` is a dropped sample.

        Several records are given as for `ARX.matrix`. None need start from rest.
        """
        estimator = SparseRegressor() if self.estimator is None else self.estimator
        if not isinstance(estimator, PredictsMeans) or estimator.model is not None:
            raise TypeError(
                "estimator must be a SparseRegressor or a BayesianRegressor with no model, got "
                f"{estimator!r}."
            )
        signals = read_signals(u, y, lengths)
        signals.check_inputs()
        X, target = self._shape.matrix(u, y, lengths=lengths)
        if target.ndim > 1:
            raise ValueError(f"y must be one output, got {target.shape[1]}. Fit each on its own.")
        estimator = clone(estimator).set_params(model=NoisyOutput(self.output_lags))
        self.estimator_ = estimator.fit(X, target, lengths=self._shape.row_lengths(signals.sizes))
        return self

    def simulate(self, u: Any, y: Any = None, *, lengths: Any = None) -> Array:
        """The clean output for `u`: from rest, or on from the first samples of `y`."""
        check_is_fitted(self, "estimator_")
        return self._shape.simulate(self.estimator_, u, y, lengths=lengths)

    def to_dlti(self, dt: float = 1.0, input: int = 0) -> Any:
        """The `scipy.signal.dlti` from one input to the output. It leaves out the intercept."""
        check_is_fitted(self, "estimator_")
        return self._shape.to_dlti(self.estimator_, dt, input)

    def __getattr__(self, name: str) -> Any:
        if name not in _SHARED:
            raise AttributeError(f"'OutputError' object has no attribute {name!r}")
        if "estimator_" not in vars(self):
            raise AttributeError(f"This OutputError has no {name} before it is fitted.")
        return getattr(self.estimator_, name)

    @property
    def _shape(self) -> ARX:
        return ARX(self.output_lags, self.input_lags, self.delay)
