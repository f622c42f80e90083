"""The scikit-learn interface, and errors for bad input."""

import numpy as np
import pandas as pd
import pytest
from cases import linear
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import lqem
from lqem import Gaussian, Lq, LqRegression, SparseRegressor


def exemptions(estimator):
    if not isinstance(estimator, LqRegression):
        return {
            "check_complex_data": "it demands that complex data be refused; we fit them",
            "check_estimators_empty_data_messages": "with no column we fit the intercept alone",
        }
    return {}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:.*(counts rows|repeat an earlier row)")
@parametrize_with_checks(
    [SparseRegressor(), lqem.BayesianRegressor(), LqRegression()], expected_failed_checks=exemptions
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline_and_a_search_with_names_kept():
    X, y = linear()
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), SparseRegressor())
    search = GridSearchCV(pipeline, {"sparseregressor__prior__q": [0.3, 0.7]})
    best = search.fit(pd.DataFrame(X, columns=list("abcdef")), y).best_estimator_[-1]
    assert best.feature_names_in_[best.support_].tolist() == ["a", "c", "f"]
    assert best.prior_.q in (0.3, 0.7)


def test_every_public_name_resolves():
    assert all(getattr(lqem, name).__doc__ for name in lqem.__all__)


def test_running_out_of_iterations_names_a_remedy():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        fitted = SparseRegressor(strength=5, solver="map-em", max_iter=2).fit(*linear())
    assert (fitted.converged_, fitted.n_iter_) == (False, 2)


def test_a_saturated_fit_says_so():
    with pytest.warns(ConvergenceWarning, match="as many terms as there are rows"):
        assert not SparseRegressor(prior=Lq(1), strength=0.5).fit(*linear(20, 60)).converged_


def spoiled(array, value):
    array = array.copy()
    array[(3, 2)[: array.ndim]] = value
    return array


X, Y = linear()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"X": spoiled(X, np.nan)}, "NaN at row 3, column 2.*MissingCovariates"),
        ({"X": spoiled(X, -np.inf)}, "infinity at row 3, column 2"),
        ({"X": spoiled(X, 1e200)}, "rescale"),
        ({"X": X * 1e-100}, "rescale"),
        ({"X": X[:, 0]}, "Expected 2D array"),
        ({"y": spoiled(Y, np.nan)}, "y contains NaN in row 3"),
        ({"y": np.ma.masked_greater(Y, 3)}, "y contains NaN"),
        ({"y": spoiled(Y, np.inf)}, "y contains infinity in row 3"),
        ({"y": Y[1:]}, "80 rows and 79 values"),
        ({"y": X[:, :2, None]}, "dim 3"),
        ({"sample_weight": spoiled(np.ones(80), -1)}, "not negative, unlike in row 3"),
        ({"sample_weight": np.zeros(80)}, "zero in every row"),
        ({"coef_init": np.ones(5)}, r"coef_init must have shape \(6,\)"),
        ({"lengths": [40, 41]}, "adds up to 81"),
    ],
)
def test_bad_data_is_refused_by_name(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor().fit(**{"X": X, "y": Y} | arguments)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"strength": -1}, "strength must be"),
        ({"strength": "best"}, "'ebic'"),
        ({"solver": "newton"}, "'map-em'"),
        ({"max_iter": 0}, "max_iter"),
        ({"fit_intercept": "no"}, "True or False"),
        ({"model": Gaussian(-1)}, "noise_var"),
        ({"model": Gaussian(noise_cov=np.eye(3))}, r"shape \(80, 80\)"),
        ({"model": Gaussian(noise_cov=np.ones((80, 80)))}, "positive definite"),
        ({"model": Gaussian}, "an instance"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        SparseRegressor(**settings).fit(X, Y)
