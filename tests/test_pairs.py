"""What every response must do with every hiding part."""

import warnings
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import likelihood_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pairs import PAIRS, RESPONSES, TRUTH, Pair
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from statsmodels.tools.numdiff import approx_fprime

import lqem
from lqem import Lq, SparseRegressor
from lqem._em.loop import Limits, run_em
from lqem._estimators.problems import make_problem
from lqem._solvers.working_set import WorkingSet

EXACT = [pair for pair in PAIRS if pair.hiding != "regressors"]
# One quadrature inside another is slow for the responses that can have several peaks.
SLOW = [Pair(name, "cells-and-groups") for name in ("student-t", "censored-t", "custom")]


def each(pairs):
    marks = {pair: pytest.mark.xdist_group(str(pair)) for pair in pairs}
    return pytest.mark.parametrize(
        "pair", [pytest.param(p, marks=marks[p]) for p in pairs], ids=str
    )


@cache
def default_fit(pair):
    X, y, groups = pair.data(80 if pair in SLOW else 200)
    return SparseRegressor(pair.model).fit(X, y, groups=groups), X, y, groups


def steady(fitted):
    """With enough particles, if it has any, for a single pass to give its likelihood."""
    other = deepcopy(fitted)
    if hasattr(other.model_, "n_particles"):
        other.model_.set_params(n_particles=2000)
    return other


def as_vector(likelihood, point):
    """The learned parameters, and the map from such a vector back to a point."""
    learned = likelihood.psi_lower < likelihood.psi_upper

    def at(vector):
        psi = point.psi.copy()
        psi[learned] = vector[5:]
        return replace(point, coef=vector[:4], intercept=vector[4], psi=psi)

    return np.r_[point.coef, point.intercept, point.psi[learned]], at


def gradient(likelihood, point):
    expectation = likelihood.e_step(point)
    surrogate, learned = expectation.surrogate, likelihood.psi_lower < likelihood.psi_upper
    by_coef = surrogate.slope() + surrogate.lean(np.arange(4)) * surrogate.intercept_slope
    return np.r_[by_coef, surrogate.intercept_slope, expectation.psi_slope[learned]]


@each(EXACT)
def test_slopes_are_the_gradient_of_the_log_likelihood(pair):
    X, y, groups = pair.data(40)
    likelihood = likelihood_of(pair.model, X, y, np.linspace(0.5, 2, 40), groups=groups)
    vector, at = as_vector(likelihood, likelihood.point_at(0.8 * TRUTH + 0.05))
    vector += 0.01
    numeric = approx_fprime(
        vector, lambda v: likelihood.e_step(at(v)).log_likelihood, 2e-4, centered=True
    )
    assert np.abs(numeric).max() > 1
    assert_allclose(gradient(likelihood, at(vector)), numeric, rtol=1e-5, atol=1e-4)


@each([pair for pair in EXACT if pair not in SLOW])
def test_standard_errors_are_those_of_the_numerical_hessian(pair):
    X, y, groups = pair.data(150, seed=1)
    likelihood = likelihood_of(pair.model, X, y, groups=groups)
    problem = make_problem(likelihood, Lq(), standardize=True)
    peak = run_em(problem, WorkingSet(), likelihood.point_at(TRUTH), Limits(1e-7, 500)).point
    vector, at = as_vector(likelihood, peak)
    hessian = approx_fprime(vector, lambda v: -gradient(likelihood, at(v)), 1e-3, centered=True)
    inside = np.abs(hessian.diagonal()) > 0.02  # a parameter on a bound, or a plateau, is known
    expected = np.sqrt(np.linalg.inv(hessian[inside][:, inside]).diagonal()[:4])
    fitted = SparseRegressor(pair.model, strength=0).fit(X, y, coef_init=peak.coef, groups=groups)
    if pair.has(lqem.CensoredCovariates):  # the doubt about the held law is added
        assert (0.995 * expected < fitted.stderr_).all()
        assert (fitted.stderr_ < 1.5 * expected).all()
    else:
        assert_allclose(fitted.stderr_, expected, rtol=5e-3)


@each([pair for pair in EXACT if pair not in SLOW])
@pytest.mark.parametrize("solver", ["map-em", "ecm"])
def test_the_objective_never_rises(pair, solver):
    X, y, groups = pair.data(60)
    estimator = SparseRegressor(pair.model, strength=2, solver=solver, max_iter=8)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        objective = estimator.fit(X, y, groups=groups).history_.objective
    assert objective[-1] < objective[0]
    assert np.diff(objective).max() <= 1e-8 * abs(objective[0])


@each(PAIRS)
def test_the_default_finds_the_true_terms(pair):
    fitted = default_fit(pair)[0]
    assert fitted.support_[[0, 2]].all()
    assert fitted.support_.sum() <= 3  # any rule lets in a false term now and then
    assert (np.abs(fitted.coef_ - TRUTH)[[0, 2]] < 4 * fitted.stderr_[[0, 2]]).all()


@each(PAIRS)
def test_a_fit_predicts_and_is_shown_and_saved(pair, tmp_path):
    fitted, X, y, groups = default_fit(pair)
    observed = fitted.predict_observed(X, groups=groups)
    recorded = y.mean(axis=1) if y.ndim == 2 else y
    assert np.corrcoef(observed, recorded)[0, 1] > 0.4
    assert abs(observed.mean() - recorded.mean()) < 0.2 * recorded.std()
    close = 1.5 if pair.hiding == "regressors" else 1e-6
    assert abs(steady(fitted).log_likelihood(X, y, groups=groups) - fitted.log_likelihood_) < close
    assert all(type(part).__name__ in fitted.summary() for part in pair.model._summands())

    axes = iter(Figure().subplots(7))
    assert lqem.plot.residuals(fitted, X, y, next(axes), groups=groups).has_data()
    assert lqem.plot.path(fitted, next(axes)).has_data()
    for record in () if fitted.hidden_ is None else (fitted.hidden_, *fitted.hidden_.others):
        assert np.isfinite([record.mean, record.sd]).all()
        assert lqem.plot.hidden(fitted, next(axes), name=record.name).has_data()

    if pair.response != "custom" and not pair.has(lqem.HiddenRegressors):
        lqem.save(fitted, tmp_path / "fit.json")
        loaded = lqem.load(tmp_path / "fit.json")
        assert_array_equal(loaded.predict_observed(X, groups=groups), observed)
        assert loaded.summary() == fitted.summary()


# Every response, and every hiding part with two of them: the average is written once for all.
@each([p for p in PAIRS if p.hiding == "nothing" or p.response in ("censored", "poisson")])
def test_the_average_agrees_with_a_support_that_is_clear(pair):
    sparse, X, y, groups = default_fit(pair)
    average, true = lqem.BayesianRegressor(pair.model).fit(X, y, groups=groups), TRUTH != 0
    assert average.inclusion_[true].min() > 0.8
    assert average.inclusion_[~true].max() < average.inclusion_[true].min()
    assert (average.interval()[~true].prod(axis=1) <= 0).all()
    assert (np.abs(average.coef_ - sparse.coef_) < 1.2 * sparse.stderr_)[true].all()
    assert_allclose(average.stderr_[true], sparse.stderr_[true], rtol=0.25)
    if pair.response == "poisson":  # a few large counts would decide R²
        scores = [
            r2_score(y**0.5, x.predict_observed(X, groups=groups) ** 0.5) for x in (average, sparse)
        ]
    else:
        scores = [each.score(X, y, groups=groups) for each in (average, sparse)]
    assert np.ptp(scores) < 0.03


@pytest.mark.parametrize("response", RESPONSES)
def test_particles_agree_with_the_grid(response):
    X, y, _ = Pair(response, "gain").data()
    grid, particles = (default_fit(Pair(response, name))[0] for name in ("gain", "regressors"))
    assert (np.abs(particles.coef_ - grid.coef_) <= 0.5 * grid.stderr_).all()
    assert_allclose(particles.stderr_, grid.stderr_, rtol=0.25)
    assert abs(steady(particles).log_likelihood(X, y) - grid.log_likelihood_) < 1.5


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("hiding", ["nothing", "missing", "groups"])
def test_an_offset_is_a_term_of_known_size(response, hiding):
    pair = Pair(response, hiding)
    X, y, groups = pair.data()
    estimator = SparseRegressor(pair.model, strength=0)
    plain = estimator.fit(X, y, groups=groups).predict(X, groups=groups)
    # The custom response drops its signal but not its intercept, so only a constant can move.
    offset = 0.7 + (response != "custom" and hiding != "missing") * 0.5 * np.nan_to_num(X[:, 0])
    estimator.fit(X, y, groups=groups, offset=offset)
    assert_allclose(estimator.predict(X, groups=groups, offset=offset), plain, rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*(counts rows|repeat an earlier row)")
@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("hiding", ["censored-cells", "groups"])
def test_integer_weights_are_repeated_rows(response, hiding):
    pair = Pair(response, hiding)
    data, counts = pair.data(80), np.random.default_rng(5).integers(0, 3, 80)
    X, y, groups = (each.repeat(counts, axis=0) for each in data)
    repeated = SparseRegressor(pair.model, strength=1).fit(X, y, groups=groups)
    weighted = SparseRegressor(pair.model, strength=1).fit(*data[:2], counts, groups=data[2])
    assert weighted.support_.any()
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-4)


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("hiding", ["nothing", "groups"])
def test_cross_validation(response, hiding):
    X, y, groups = (pair := Pair(response, hiding)).data()
    fitted = SparseRegressor(pair.model, strength="cv", cv=2).fit(X, y, groups=groups)
    assert (fitted.coef_[[0, 2]] * TRUTH[[0, 2]] > 0.3).all()
