"""Sparse estimation by ℓq penalties and EM when the data hide something.

Only the names in `__all__` and `_MODULES` are public. They are imported on first use, so that
the command line answers at once and a fit loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lqem._estimators.least_squares import LqRegression, lq_path
    from lqem._estimators.regressor import SparseRegressor
    from lqem._files.saved import load, save
    from lqem._inference.stability import stability
    from lqem._models.censored import Censored
    from lqem._models.custom import CustomModel
    from lqem._models.gaussian import Gaussian
    from lqem._models.hidden_gain import HiddenGain
    from lqem._models.hidden_regressors import HiddenRegressors
    from lqem._models.interval import Interval
    from lqem._models.missing import MissingCovariates
    from lqem._models.noisy import NoisyCovariates
    from lqem._models.phase_noise import PhaseNoise
    from lqem._models.quantized import Quantized
    from lqem._models.rows import Posterior
    from lqem._models.student_t import StudentT
    from lqem._priors.lq import Lq
    from lqem._priors.mixture import MixturePrior
    from lqem._smoothers.states import AR1, RandomWalk
    from lqem._smoothers.vector_states import LinearState, NonlinearState

__version__ = "0.1.0"

_MODULES = ("plot", "signals")
_HOMES = {
    "AR1": "_smoothers.states",
    "Censored": "_models.censored",
    "CustomModel": "_models.custom",
    "Gaussian": "_models.gaussian",
    "HiddenGain": "_models.hidden_gain",
    "HiddenRegressors": "_models.hidden_regressors",
    "Interval": "_models.interval",
    "LinearState": "_smoothers.vector_states",
    "Lq": "_priors.lq",
    "LqRegression": "_estimators.least_squares",
    "MissingCovariates": "_models.missing",
    "MixturePrior": "_priors.mixture",
    "NoisyCovariates": "_models.noisy",
    "NonlinearState": "_smoothers.vector_states",
    "PhaseNoise": "_models.phase_noise",
    "Posterior": "_models.rows",
    "Quantized": "_models.quantized",
    "RandomWalk": "_smoothers.states",
    "SparseRegressor": "_estimators.regressor",
    "StudentT": "_models.student_t",
    "load": "_files.saved",
    "lq_path": "_estimators.least_squares",
    "save": "_files.saved",
    "stability": "_inference.stability",
}

__all__ = [
    "AR1",
    "Censored",
    "CustomModel",
    "Gaussian",
    "HiddenGain",
    "HiddenRegressors",
    "Interval",
    "LinearState",
    "Lq",
    "LqRegression",
    "MissingCovariates",
    "MixturePrior",
    "NoisyCovariates",
    "NonlinearState",
    "PhaseNoise",
    "Posterior",
    "Quantized",
    "RandomWalk",
    "SparseRegressor",
    "StudentT",
    "load",
    "lq_path",
    "save",
    "stability",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"lqem.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lqem' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"lqem.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
