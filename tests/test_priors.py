"""The penalties against brute force and against closed forms."""

import numpy as np
import pytest
from cases import linear
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from lqem import Gaussian, Lq, MixturePrior, SparseRegressor

ONE = np.array([0])


def prox(prior, z, weight):
    penalty = prior._bind(np.ones(1), np.ones(1, bool), False).at(weight)
    values = np.zeros(1)
    penalty.sweep(np.ones((1, 1)), np.array([float(z)]), values, ONE, 1, 0.0)
    return values[0]


def brute_force(cost, reach=8):
    grid = np.linspace(-reach, reach, 160_001)
    return cost(np.append(grid, [0.0, 0.2])).min()


@pytest.mark.parametrize("q", [0.05, 0.1, 0.5, 2 / 3, 0.99, 1, 1.01, 1.5, 2])
@pytest.mark.parametrize("weight", [0.01, 0.7, 3])
def test_lq_prox_is_the_global_minimum(q, weight):
    for z in np.linspace(-6, 6, 17):

        def cost(x, z=z):
            return (x - z) ** 2 / 2 + weight * np.abs(x) ** q

        assert cost(prox(Lq(q), z, weight)) <= brute_force(cost) + 1e-12


@pytest.mark.parametrize("q", [0.1, 0.5, 0.9])
def test_lq_prox_jumps_where_zero_and_the_other_minimum_tie(q):
    def other(z):
        return optimize.minimize_scalar(
            lambda x: x / 2 - z + 1.3 * x ** (q - 1), bounds=(1e-6, 9), options={"xatol": 1e-12}
        )

    jump = optimize.brentq(lambda z: other(z).fun, 0.1, 9, xtol=1e-14)
    assert prox(Lq(q), jump * (1 - 1e-9), 1.3) == 0
    assert_allclose(prox(Lq(q), jump * (1 + 1e-9), 1.3), other(jump).x, rtol=1e-6)
    penalty = Lq(q)._bind(np.ones(1), np.ones(1, bool), False)
    assert_allclose(penalty.entry_strength(np.array([jump]), np.ones(1)), 1.3, rtol=1e-9)


MIXTURES = [
    MixturePrior(lambda t: np.log1p(100 * t**2), lambda t: 200 * t / (1 + 100 * t**2)),
    MixturePrior(lambda t: np.abs(t) ** 0.5, lambda t: 0.5 * np.sign(t) / np.abs(t) ** 0.5),
    MixturePrior(lambda t: np.abs(t - 0.2) - 0.4 * t, lambda t: np.sign(t - 0.2) - 0.4, 0.2, 0.4),
]


@pytest.mark.parametrize("prior", MIXTURES)
def test_mixture_prox_is_the_global_minimum(prior):
    for z in np.linspace(-5, 5, 41):

        def cost(x, z=z):
            return (x - z) ** 2 / 2 + 0.8 * prior.penalty(x)

        assert cost(prox(prior, z, 0.8)) <= brute_force(cost) + 1e-12


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
def test_exponential_mixing_is_the_lasso(solver):
    mixed, lasso = (
        SparseRegressor(prior=prior, strength=30, solver=solver).fit(*linear())
        for prior in (MixturePrior.from_mixing(stats.expon(scale=2)), Lq(1))
    )
    assert 0 < lasso.support_.sum() < 6
    assert np.array_equal(mixed.support_, lasso.support_)
    assert_allclose(mixed.coef_, lasso.coef_, atol=1e-6)


def test_inverse_gamma_mixing_is_students_t():
    prior, theta = MixturePrior.from_mixing(stats.invgamma(1.5, scale=1.5)), np.linspace(-9, 9, 13)
    assert_allclose(prior.penalty(theta), -stats.t.logpdf(theta, 3), rtol=1e-9)


@pytest.mark.parametrize("mixing", [stats.gamma(3), stats.uniform(0.5, 2)])
def test_mixing_with_location_and_skew_matches_direct_integration(mixing):
    prior = MixturePrior.from_mixing(mixing, scale=0.7, location=0.3, skew=0.5)
    for theta in (-2.0, 0.1, 1.7):
        density = integrate.quad(
            lambda v, t=theta: (
                stats.norm.pdf(t, 0.3 + v * 0.5 * 0.49, 0.7 * v**0.5) * mixing.pdf(v)
            ),
            *mixing.support(),
        )[0]
        assert_allclose(prior.penalty(np.array(theta)), -np.log(density), rtol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
def test_a_skewed_prior_reaches_the_minimum_that_scipy_finds(solver):
    X, y = linear()
    prior = MixturePrior.from_mixing(stats.gamma(3), location=0.3, skew=0.5)
    settings = {"fit_intercept": False, "standardize": False, "solver": solver}
    fitted = SparseRegressor(Gaussian(1.0), prior, strength=40, **settings).fit(X, y)
    best = optimize.minimize(
        lambda c: np.sum((y - X @ c) ** 2) / 2 + 40 * prior.penalty(c).sum(), np.zeros(6), tol=1e-10
    )
    assert_allclose(fitted.coef_, best.x, atol=1e-5)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (MixturePrior(np.abs, lambda t: 2 * np.sign(t)), "not the derivative"),
        (MixturePrior(np.abs, np.sign, location=1), "symmetric"),
        (MixturePrior(lambda t: t**4, lambda t: 4 * t**3), "no Gaussian mixture"),
        (Lq(0), r"q must be a number in \(0, 2\]"),
        (Lq(2.5), "got 2.5"),
        (Lq(weights=[1, 2]), r"one per coefficient \(6\)"),
        (Lq(weights=-np.ones(6)), "negative"),
    ],
)
def test_an_unusable_prior_is_refused(prior, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(prior=prior).fit(*linear())
