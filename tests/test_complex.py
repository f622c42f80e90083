"""Complex data, with the penalty on the modulus."""

from dataclasses import replace

import numpy as np
import pytest
from cases import ar1, likelihood_of
from numpy.testing import assert_allclose
from scipy import sparse

import lqem
from lqem import AR1, Gaussian, HiddenGain, Lq, PhaseNoise, Quantized, SparseRegressor

CHANNEL = np.array([1 - 1j, 0, 0.6j, 0, 0, -0.5 + 0.2j])


def circular(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def received(gain=1.0, n=200, noise=0.3):
    rng = np.random.default_rng(0)
    X = circular(rng, n, 6) + 0.2j
    return X, gain * (X @ CHANNEL) + 0.3 - 0.1j + noise * circular(rng, n)


def oscillator(n, offset, step=0.03):
    return np.exp(
        1j * (ar1(np.random.default_rng(1), n, 1, step**2) + 2 * np.pi * offset * np.arange(n))
    )


X, Y = received()
MODELS = {
    "gaussian": (Gaussian(), X, Y),
    "quantized": (Quantized(step=1), X, Y.round()),
    "gain": (
        HiddenGain("linear", AR1()),
        *received(1 + ar1(np.random.default_rng(1), 200, 0.8, 0.03)),
    ),
    "phase": (PhaseNoise(), *received(oscillator(200, 0.01))),
}


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_maximum_likelihood_is_complex_least_squares(container):
    fitted, full = SparseRegressor(strength=0).fit(container(X), Y), np.c_[np.ones(200), X]
    solution, (squares,), *_ = np.linalg.lstsq(full, Y)
    assert_allclose([fitted.intercept_, *fitted.coef_], solution)
    assert_allclose(fitted.log_likelihood_, -200 * (np.log(np.pi * squares / 200) + 1))
    variances = squares / 200 * np.linalg.inv(full.conj().T @ full).diagonal().real
    assert_allclose(fitted.stderr_, np.sqrt(variances[1:]), rtol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
def test_the_lasso_of_an_orthonormal_design_shrinks_the_modulus(solver):
    basis = np.linalg.qr(X)[0]
    settings = {"fit_intercept": False, "standardize": False, "solver": solver}
    fitted = SparseRegressor(Gaussian(2.0), Lq(1), strength=3, **settings).fit(basis, Y)
    plain = basis.conj().T @ Y
    assert_allclose(fitted.coef_, plain * np.maximum(1 - 3 / abs(plain), 0), atol=1e-6)
    assert fitted.support_.sum() == 3


def test_quantising_i_and_q_is_the_stacked_real_problem():
    ours = SparseRegressor(Quantized(thresholds=[-1, 0, 1]), strength=0, fit_intercept=False).fit(
        X, Y
    )
    stacked = np.block([[X.real, -X.imag], [X.imag, X.real]])
    real = SparseRegressor(ours.model, strength=0, fit_intercept=False).fit(
        stacked, np.r_[Y.real, Y.imag]
    )
    assert_allclose(ours.coef_, real.coef_[:6] + 1j * real.coef_[6:], atol=1e-7)
    assert_allclose(ours.model_.noise_var, 2 * real.model_.noise_var, rtol=1e-6)
    assert_allclose(ours.stderr_, np.hypot(real.stderr_[:6], real.stderr_[6:]), rtol=1e-3)
    assert_allclose(ours.predict_observed(X).imag, real.predict_observed(stacked)[200:], atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_slopes_are_the_gradient(name):
    likelihood = likelihood_of(*MODELS[name])
    point = likelihood.point_at(0.9 * CHANNEL + 0.02j)
    point = replace(point, psi=point.psi + 0.1)
    expectation = likelihood.e_step(point)

    def derivative(field, direction):
        ends = [
            replace(point, **{field: getattr(point, field) + h * direction}) for h in (1e-4, -1e-4)
        ]
        return np.subtract(*(likelihood.e_step(end).log_likelihood for end in ends)) / 2e-4

    surrogate = expectation.surrogate
    slope = surrogate.slope() + surrogate.lean(np.arange(6)) * surrogate.intercept_slope
    assert_allclose(
        slope,
        [derivative("coef", e) + 1j * derivative("coef", 1j * e) for e in np.eye(6)],
        rtol=1e-5,
    )
    assert_allclose(
        expectation.psi_slope, [derivative("psi", e) for e in np.eye(point.psi.size)], rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
def test_objective_never_rises(name, solver):
    model, X, y = MODELS[name]
    objective = (
        SparseRegressor(model, strength=5, solver=solver, max_iter=30).fit(X, y).history_.objective
    )
    assert objective[-1] < objective[0]
    assert np.diff(objective).max() < 1e-7


@pytest.mark.parametrize("name", MODELS)
def test_the_default_finds_the_channel(name):
    model, X, y = MODELS[name]
    assert_allclose(SparseRegressor(model).fit(X, y).coef_, CHANNEL, atol=0.15)


@pytest.mark.parametrize(("offset", "step"), [(0.002, 0.03), (-0.31, 0.1), (0.05, 1e-9)])
def test_phase_noise_is_nearly_as_good_as_a_known_phase(offset, step):
    gain = oscillator(400, offset, step)
    X, y = received(gain, 400, noise=0.1)
    fitted = SparseRegressor(PhaseNoise()).fit(X, y)
    turned = fitted.coef_ * np.exp(1j * np.angle(np.vdot(fitted.coef_, CHANNEL)))
    assert_allclose(turned, CHANNEL, atol=0.02)
    assert_allclose(fitted.model_.frequency_offset, offset, atol=3 * step / (2 * np.pi * 20) + 1e-5)
    assert_allclose(fitted.log_likelihood(X, y), fitted.log_likelihood_)


@pytest.mark.parametrize(
    "estimator",
    [
        lqem.LqRegression(),
        *(
            SparseRegressor(m)
            for m in (
                lqem.Censored(0),
                lqem.StudentT() + lqem.Quantized(1),
                lqem.MissingCovariates(),
            )
        ),
    ],
)
@pytest.mark.parametrize("data", [(X, Y.real), (X.real, Y), (X.real, Y.astype(object))])
def test_an_imaginary_part_is_never_dropped(estimator, data):
    with pytest.raises((ValueError, TypeError), match="omplex"):
        estimator.fit(*data)
