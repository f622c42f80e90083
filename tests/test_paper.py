"""The paper's system against an independent implementation (reference/paper_case.json)."""

import numpy as np
import pytest
from cases import likelihood_of, paper_case, reference
from numpy.testing import assert_allclose

from lqem import AR1, HiddenGain, Lq, SparseRegressor
from lqem._paper import system

CASE = reference("paper_case")
MODEL = HiddenGain(lambda z, k: np.sin(5 * k / 256 + z), AR1(0.9, 0.1), 0.1)
METHODS = ["ml", "map_em_q1", "map_em_q0.1", "ecm_q0.1"]


def estimator(q, strength, solver, **more):
    settings = {"fit_intercept": False, "standardize": False} | more
    return SparseRegressor(MODEL, Lq(q), strength=strength, solver=solver, **settings)


def test_e_step():
    likelihood = likelihood_of(MODEL, *paper_case(), fit_intercept=False)
    start, expected = np.array(CASE["start"]), CASE["at_start"]
    expectation = likelihood.e_step(likelihood.point_at(start))
    B = expectation.surrogate.block(np.arange(7))
    assert_allclose(B, expected["B"], rtol=1e-5)
    assert_allclose(expectation.surrogate.slope() + B @ start, expected["a"], rtol=1e-5)
    assert_allclose(expectation.log_likelihood, expected["log_likelihood"], rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_iterates_and_limits(method):
    want = CASE[method]
    fitted = estimator(want["q"], want["strength"], want["solver"])
    fitted.fit(*paper_case(), coef_init=CASE["start"])
    assert_allclose(fitted.history_.coef[:4], [CASE["start"], *want["first_iterates"]], atol=1e-5)
    assert_allclose(fitted.coef_, want["limit"], rtol=0, atol=1e-5)
    assert fitted.support_.tolist() == [value != 0 for value in want["limit"]]
    assert_allclose(fitted.log_likelihood_, want["log_likelihood"], rtol=0, atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "map-em", "ecm"])
def test_the_default_start_finds_the_right_sign(solver):
    assert_allclose(
        estimator(1, 0, solver).fit(*paper_case()).coef_, CASE["ml"]["limit"], atol=1e-5
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("q", "strength"), [(0.1, 1.26), (0.1, 10), (0.5, 5), (1, 1)])
def test_auto_is_no_worse_than_either_plain_solver(seed, q, strength):
    data = system.simulate(np.random.default_rng(seed))
    auto, *plain = (
        estimator(q, strength, s).fit(*data).objective_ for s in ("auto", "map-em", "ecm")
    )
    assert auto <= min(plain) + 1e-7


def test_the_neighbourhood_of_zero_is_the_users_to_set():
    narrow, wide = (
        estimator(0.1, 1.26, "map-em", zero_tol=tol).fit(*paper_case(), coef_init=CASE["start"])
        for tol in (1e-9, 0.04)
    )
    assert narrow.support_.all()
    assert not wide.support_[3:6].any()
