"""Units, repeated and constant columns, exact fits and tiny tables."""

import numpy as np
import pytest
from cases import CASES, TRUTH, linear, name_of
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from lqem import Lq, SparseRegressor

X, Y = linear()
RULES = [0, 3, "auto", "cv"]


@pytest.mark.parametrize("case", CASES, ids=name_of)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("strength", [3, "auto"])
def test_units_change_the_result_by_just_those_units(case, factor, strength):
    X, y = case.data()
    units, model = np.array([factor, 1 / factor, 1, 1, 1, 1 / factor]), clone(case.model)
    settings = model.get_params()
    model.set_params(
        **{k: settings[k] * factor for k in ("lower", "upper", "step") if k in settings}
    )
    if "error_var" in settings:
        model.error_var = settings["error_var"] * units**2
    plain = SparseRegressor(case.model, strength=strength).fit(X, y)
    scaled = SparseRegressor(model, strength=strength).fit(X * units, y * factor)
    assert_allclose(scaled.coef_ * units / factor, plain.coef_, rtol=1e-6)
    assert_allclose(scaled.stderr_ * units / factor, plain.stderr_, rtol=1e-3)
    assert_allclose(scaled.strength_, plain.strength_, rtol=1e-3)


@pytest.mark.parametrize("strength", RULES)
@pytest.mark.parametrize("level", [0, 0.1, -3e9])
def test_a_constant_y_is_its_intercept(strength, level):
    fitted = SparseRegressor(strength=strength).fit(X, np.full(80, level))
    assert not fitted.support_.any()
    assert_allclose(fitted.intercept_, level, rtol=1e-14)


@pytest.mark.parametrize("strength", RULES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_constant_column_changes_nothing(strength, container):
    more = SparseRegressor(strength=strength).fit(
        container(np.c_[X, np.full(80, 0.1), np.zeros(80)]), Y
    )
    assert_allclose(
        more.coef_, [*SparseRegressor(strength=strength).fit(X, Y).coef_, 0, 0], atol=1e-7
    )


@pytest.mark.parametrize("strength", RULES[1:])
@pytest.mark.parametrize("q", [0.5, 1])
def test_two_equal_columns_share_one_coefficient(strength, q):
    fitted = SparseRegressor(prior=Lq(q), strength=strength).fit(np.c_[X, X[:, 0]], Y)
    assert_allclose(fitted.coef_[[0, 6]].sum(), 1.5, atol=0.2)
    assert q == 1 or not fitted.support_[6]  # to the lasso every split is as good


def test_maximum_likelihood_names_a_repeated_column():
    with pytest.warns(UserWarning, match="collinear: x6"):
        fitted = SparseRegressor(strength=0).fit(np.c_[X, X[:, 0] - X[:, 1]], Y)
    assert_allclose(fitted.coef_, [*SparseRegressor(strength=0).fit(X, Y).coef_, 0])


@pytest.mark.parametrize("weights", [None, [1] * 6 + [0]])
def test_a_column_that_is_zero_in_one_fold(weights):
    fitted = SparseRegressor(prior=Lq(weights=weights), strength="cv").fit(
        np.c_[X, np.eye(80)[3]], Y
    )
    assert np.isfinite(fitted.path_.scores).all()
    assert_allclose(fitted.coef_[:6], TRUTH, atol=0.2)


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_other_dtypes_are_fitted_in_double_precision(dtype):
    whole, y = np.round(100 * X), np.round(100 * Y)
    assert np.array_equal(
        SparseRegressor().fit(whole.astype(dtype), y.astype(dtype)).coef_,
        SparseRegressor().fit(whole, y).coef_,
    )


@pytest.mark.parametrize("shape", [(80, 6), (40, 200), (8, 6)])
def test_data_without_noise_are_fitted_exactly(shape):
    fitted = SparseRegressor().fit(*linear(*shape, noise=0))
    assert fitted.support_.sum() == 3
    assert_allclose(fitted.coef_[:6], TRUTH, atol=1e-9)


def test_columns_and_a_response_far_from_zero():
    fitted = SparseRegressor().fit(X + 1e8, Y + 1e9)
    assert_allclose(fitted.coef_, SparseRegressor().fit(X, Y).coef_, atol=1e-6)


def test_two_rows():
    fitted = SparseRegressor().fit(X[:2], Y[:2])
    assert_allclose(fitted.predict(X), Y[:2].mean())
    assert_allclose(SparseRegressor(strength=0).fit([[0], [2]], [1, 2]).coef_, 0.5)
    with pytest.raises(ValueError, match="cannot be estimated from 2 sample"):
        SparseRegressor(strength=0).fit(X[:2], Y[:2])
    with pytest.raises(ValueError, match="cv=5 folds"):
        SparseRegressor(strength="cv").fit(X[:2], Y[:2])


@pytest.mark.parametrize("case", CASES, ids=name_of)
@pytest.mark.parametrize("strength", RULES)
def test_no_column_is_the_intercept_alone(case, strength):
    X, y = case.data()
    alone = SparseRegressor(case.model, strength=strength).fit(X[:, :0], y)
    excluded = SparseRegressor(case.model, Lq(weights=np.inf), strength=0).fit(X, y)
    assert_allclose(alone.predict(X[:, :0]), excluded.intercept_, rtol=1e-5)
    assert "(intercept)" in alone.summary()
