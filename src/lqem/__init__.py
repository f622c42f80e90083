"""Sparse estimation by ℓq penalties and EM when the data hide something.

Only the names in `__all__` and `_MODULES` are public. They are imported on first use, so that
the command line answers at once and a fit loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lqem._estimators.bayesian import BayesianRegressor
    from lqem._estimators.classifier import SparseClassifier
    from lqem._estimators.least_squares import LqRegression, lq_path
    from lqem._estimators.regressor import SparseRegressor
    from lqem._hidden.ar_noise import ARNoise
    from lqem._hidden.censored_covariates import CensoredCovariates
    from lqem._hidden.hidden_gain import HiddenGain
    from lqem._hidden.hidden_regressors import HiddenRegressors
    from lqem._hidden.missing import MissingCovariates
    from lqem._hidden.noisy import NoisyCovariates
    from lqem._hidden.phase_noise import PhaseNoise
    from lqem._hidden.random_intercept import RandomIntercept
    from lqem._inference.stability import stability
    from lqem._priors.lq import Lq
    from lqem._priors.mixture import MixturePrior
    from lqem._responses.censored import Censored
    from lqem._responses.custom import CustomModel, Posterior
    from lqem._responses.gaussian import Gaussian
    from lqem._responses.interval import Interval
    from lqem._responses.log_scale import LogScale
    from lqem._responses.logistic import Logistic
    from lqem._responses.negative_binomial import NegativeBinomial
    from lqem._responses.ordinal import Ordinal
    from lqem._responses.poisson import Poisson
    from lqem._responses.probit import Probit
    from lqem._responses.quantized import Quantized
    from lqem._responses.student_t import StudentT
    from lqem._smoothers.markov import MarkovState
    from lqem._smoothers.states import AR1, RandomWalk
    from lqem._smoothers.vector_states import LinearState, NonlinearState
    from lqem._tables.front import fit_table, read_table
    from lqem._tables.saving import load, save

__version__ = "0.1.0"

_MODULES = ("plot", "signals")
_HOMES = {
    "AR1": "_smoothers.states",
    "ARNoise": "_hidden.ar_noise",
    "BayesianRegressor": "_estimators.bayesian",
    "Censored": "_responses.censored",
    "CensoredCovariates": "_hidden.censored_covariates",
    "CustomModel": "_responses.custom",
    "Gaussian": "_responses.gaussian",
    "HiddenGain": "_hidden.hidden_gain",
    "HiddenRegressors": "_hidden.hidden_regressors",
    "Interval": "_responses.interval",
    "LinearState": "_smoothers.vector_states",
    "LogScale": "_responses.log_scale",
    "Logistic": "_responses.logistic",
    "Lq": "_priors.lq",
    "LqRegression": "_estimators.least_squares",
    "MarkovState": "_smoothers.markov",
    "MissingCovariates": "_hidden.missing",
    "MixturePrior": "_priors.mixture",
    "NegativeBinomial": "_responses.negative_binomial",
    "NoisyCovariates": "_hidden.noisy",
    "NonlinearState": "_smoothers.vector_states",
    "Ordinal": "_responses.ordinal",
    "PhaseNoise": "_hidden.phase_noise",
    "Poisson": "_responses.poisson",
    "Posterior": "_responses.custom",
    "Probit": "_responses.probit",
    "Quantized": "_responses.quantized",
    "RandomIntercept": "_hidden.random_intercept",
    "RandomWalk": "_smoothers.states",
    "SparseClassifier": "_estimators.classifier",
    "SparseRegressor": "_estimators.regressor",
    "StudentT": "_responses.student_t",
    "fit_table": "_tables.front",
    "load": "_tables.saving",
    "lq_path": "_estimators.least_squares",
    "read_table": "_tables.front",
    "save": "_tables.saving",
    "stability": "_inference.stability",
}

__all__ = [
    "AR1",
    "ARNoise",
    "BayesianRegressor",
    "Censored",
    "CensoredCovariates",
    "CustomModel",
    "Gaussian",
    "HiddenGain",
    "HiddenRegressors",
    "Interval",
    "LinearState",
    "LogScale",
    "Logistic",
    "Lq",
    "LqRegression",
    "MarkovState",
    "MissingCovariates",
    "MixturePrior",
    "NegativeBinomial",
    "NoisyCovariates",
    "NonlinearState",
    "Ordinal",
    "PhaseNoise",
    "Poisson",
    "Posterior",
    "Probit",
    "Quantized",
    "RandomIntercept",
    "RandomWalk",
    "SparseClassifier",
    "SparseRegressor",
    "StudentT",
    "fit_table",
    "load",
    "lq_path",
    "read_table",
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
