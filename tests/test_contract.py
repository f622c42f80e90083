"""What every model must do, whatever it hides."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import CASES, TRUTH, likelihood_of, linear, name_of
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from lqem import Lq, MixturePrior, SparseRegressor

every_model = pytest.mark.parametrize("case", CASES, ids=name_of)

PRIORS = {
    "q=0.3": Lq(0.3),
    "lasso": Lq(1),
    "q=1.5": Lq(1.5),
    "ridge": Lq(2),
    "positive": Lq(0.5, positive=True),
    "cauchy": MixturePrior(lambda t: np.log1p(25 * t**2), lambda t: 50 * t / (1 + 25 * t**2)),
    "skewed": MixturePrior(
        lambda t: np.abs(t - 0.1) - 0.3 * t, lambda t: np.sign(t - 0.1) - 0.3, 0.1, 0.3
    ),
}


@every_model
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("solver", ["map-em", "ecm", "auto"])
def test_objective_never_rises(case, prior, solver):
    estimator = SparseRegressor(case.model, PRIORS[prior], strength=4, solver=solver, max_iter=40)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The (sign|common scale) of the coefficients")
        objective = estimator.fit(*case.data()).history_.objective
    assert objective[-1] < objective[0]
    assert np.diff(objective).max() <= 1e-9 * abs(objective[0])


@every_model
def test_slopes_are_the_gradient_of_the_log_likelihood(case):
    X, y = case.data()
    likelihood = likelihood_of(case.model, X, y, np.linspace(0.5, 2, len(y)))
    point = likelihood.point_at(0.8 * TRUTH + 0.05)
    point = replace(point, intercept=point.intercept + 0.1, psi=point.psi + 0.01)
    expectation = likelihood.e_step(point)

    def derivative(field, direction, h=1e-4):
        ends = [replace(point, **{field: getattr(point, field) + s * direction}) for s in (h, -h)]
        up, down = (likelihood.e_step(end).log_likelihood for end in ends)
        return (up - down) / (2 * h)

    surrogate = expectation.surrogate
    by_coef = surrogate.slope() + surrogate.lean(np.arange(6)) * surrogate.intercept_slope
    assert np.abs(by_coef).max() > 1
    assert_allclose(by_coef, [derivative("coef", e) for e in np.eye(6)], rtol=1e-5, atol=1e-4)
    assert_allclose(surrogate.intercept_slope, derivative("intercept", 1), rtol=1e-5, atol=1e-4)
    learned = likelihood.psi_lower < likelihood.psi_upper
    by_psi = [derivative("psi", e) for e in np.eye(point.psi.size)[learned]]
    assert_allclose(expectation.psi_slope[learned], by_psi, rtol=1e-5, atol=1e-4)


@every_model
def test_the_parts_of_the_surrogate_are_of_one_matrix(case):
    likelihood = likelihood_of(case.model, *case.data())
    surrogate = likelihood.e_step(likelihood.point_at(0.8 * TRUTH)).surrogate
    whole, some = surrogate.block(np.arange(6)), np.array([4, 1])
    assert_allclose(surrogate.diagonal(), whole.diagonal())
    assert_allclose(surrogate.columns(some), whole[:, some])
    assert_allclose(surrogate.block(some), whole[np.ix_(some, some)])
    assert_allclose(surrogate.product(TRUTH), whole @ TRUTH)


@pytest.mark.parametrize("case", [case for case in CASES if case.plain], ids=name_of)
@pytest.mark.parametrize("strength", [0, 5])
def test_with_nothing_hidden_it_is_gaussian(case, strength):
    X, y = linear()
    model, recorded = case.plain(y)
    settings = {"prior": Lq(1), "strength": strength, "standardize": False}
    ours = SparseRegressor(model, **settings).fit(X, recorded)
    plain = SparseRegressor(**settings).fit(X, y)
    assert_allclose(ours.coef_, plain.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, plain.intercept_, atol=1e-6)
    assert_allclose(ours.log_likelihood_, plain.log_likelihood_, rtol=1e-7)


@pytest.mark.parametrize("case", [case for case in CASES if not case.ordered], ids=name_of)
@pytest.mark.parametrize("strength", [0, 3, "auto"])
@pytest.mark.filterwarnings("ignore:.*(counts rows|repeat an earlier row)")
def test_integer_weights_are_repeated_rows(case, strength):
    X, y = case.data()
    counts = np.random.default_rng(5).integers(0, 4, len(y))
    estimator = SparseRegressor(case.model, strength=strength)
    weighted = clone(estimator).fit(X, y, sample_weight=counts)
    repeated = clone(estimator).fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    assert weighted.support_.any()
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-6)
    assert_allclose(weighted.log_likelihood_, repeated.log_likelihood_, rtol=1e-7)


@every_model
@pytest.mark.parametrize("shape", [(400, 8), (150, 200)], ids=["tall", "wide"])
def test_the_default_finds_the_true_terms(case, shape):
    fitted = SparseRegressor(case.model).fit(*case.data(*shape))
    assert fitted.support_[[0, 2, 5]].all()
    assert fitted.support_.sum() <= 4  # any rule lets in a false term now and then
    assert_allclose(fitted.coef_[:6], TRUTH, atol=0.3)


@every_model
@pytest.mark.parametrize("prior", ["lasso", "ridge", "cauchy", "q=0.3"])
def test_a_chosen_strength_gives_a_local_minimum_at_that_strength(case, prior):
    X, y = case.data()
    fitted = SparseRegressor(case.model, PRIORS[prior], standardize=False).fit(X, y)
    penalty = fitted.prior_._bind(np.ones(6), np.ones(6, bool), False).at(fitted.strength_)
    found = fitted.coef_

    def objective(coef):
        fitted.coef_ = coef
        return penalty.total(coef) - fitted.log_likelihood(X, y)

    lowest = objective(found)
    assert_allclose(-fitted.log_likelihood_ + penalty.total(found), lowest, rtol=1e-8)
    assert all(objective(found + step) > lowest for step in np.r_[np.eye(6), -np.eye(6)] * 3e-4)


@every_model
def test_a_fit_pickles_and_leaves_its_input_alone(case):
    X, y = case.data()
    X.flags.writeable = y.flags.writeable = False
    before = repr(case.model)
    fitted = SparseRegressor(case.model, strength=2).fit(X, y)
    assert repr(case.model) == before
    assert fitted.model_.noise_var > 0
    assert fitted.history_.coef.shape == (fitted.n_iter_ + 1, 6)
    assert np.array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))
