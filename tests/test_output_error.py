"""A plant whose output is measured with noise."""

import pickle

import numpy as np
import pytest
from cases import likelihood_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.optimize import least_squares
from statsmodels.tsa.statespace.mlemodel import MLEModel
from test_ar_noise import slopes_agree

import lqem
from lqem._hidden.noisy_output import NoisyOutput
from lqem.signals import ARX, OutputError

B, A = [0, 1, 0.5], np.poly(0.9 * np.exp([0.3j, -0.3j])).real
TERMS = ["y[k-1]", "y[k-2]", "u[k-1]", "u[k-2]"]


def record(n=1000, snr=10, process=0.0, kind=float, seed=0):
    """u, the measured output and the clean one, of a plant that is not at rest."""
    u, w, v = (
        np.random.default_rng(seed)
        .standard_normal((3, (n + 100) * (1 + (kind is complex))))
        .view(kind)
    )
    clean = signal.lfilter(B, A, u) + process * signal.lfilter([1], A, w)
    return u[100:], (clean + clean.std() / np.sqrt(snr) * v)[100:], clean[100:]


def fit_share(clean, free):
    return 1 - np.linalg.norm((clean - free)[100:]) / np.linalg.norm(clean[100:])


def test_the_likelihood_and_the_clean_output_are_the_kalman_smoothers():
    u, y, _ = record(200, process=0.5)
    y[[20, 21, 22, 90]] = np.nan
    fitted = OutputError(2, 2, estimator=lqem.SparseRegressor(strength=0)).fit(u, y)
    # The state is (x[k], x[k−1]), and its first value is seen through y[1] and y[0].
    model, found = MLEModel(y[2:], k_states=2, k_posdef=1), fitted.model_
    drive = fitted.intercept_ + np.append(
        ARX(2, 2).matrix(u, y)[0].iloc[:, 2:] @ fitted.coef_[2:], 0
    )
    transition = np.array([fitted.coef_[:2], [1, 0]])
    model["design"], model["obs_cov"], model["transition"] = (
        [[1, 0]],
        [[found.noise_var]],
        transition,
    )
    model["selection"], model["state_cov"] = [[1], [0]], [[found.process_var]]
    model["state_intercept"] = np.array([drive[1:], 0 * drive[1:]])
    spread = found.noise_var * transition @ transition.T + np.diag([found.process_var, 0])
    model.ssm.initialize_known(transition @ y[1::-1] + [drive[0], 0], spread)
    smoothed = model.ssm.smooth()
    assert_allclose(fitted.log_likelihood_, smoothed.llf, rtol=1e-8)
    assert_allclose(fitted.hidden_.mean, smoothed.smoothed_state[0], atol=1e-6)
    assert_allclose(fitted.hidden_.sd**2, smoothed.smoothed_state_cov[0, 0], rtol=1e-6)
    assert found.process_var == pytest.approx(0.25, rel=0.7)


@pytest.mark.parametrize("kind", [float, complex])
def test_slopes_are_the_gradient(kind):
    u, y, _ = record(50, kind=kind)
    y[[0, 9, 10]] = np.nan
    likelihood = likelihood_of(NoisyOutput(2), *ARX(2, 2).matrix(u, y))
    coef = np.array([1.5, -0.7, 0.8, 0.6]) * (np.exp(0.1j) if kind is complex else 1)
    assert slopes_agree(likelihood, likelihood.point_at(coef))


def test_with_no_disturbance_it_is_nonlinear_least_squares():
    u, y, _ = record(2000)
    fitted = OutputError(8, 8).fit(u, y)
    assert list(fitted.feature_names_in_[fitted.support_]) == TERMS

    def misses(x):
        return y - x[4] - signal.lfilter([0, *x[2:4]], [1, *-x[:2]], u, zi=x[5:])[0]

    right = least_squares(misses, [*-A[1:], *B[1:], 0, 0, 0])
    errors = np.sqrt(np.linalg.inv(right.jac.T @ right.jac).diagonal() * right.fun.var())[:4]
    assert (np.abs(fitted.coef_[fitted.support_] - right.x[:4]) < 0.3 * errors).all()
    assert_allclose(fitted.stderr_[fitted.support_], errors, rtol=0.1)


@pytest.mark.parametrize(
    "case",
    [{}, {"kind": complex}, {"snr": 1e12}, {"snr": 1e4, "process": 0.3}, {"process": 0.3}],
    ids=str,
)
def test_the_plant_is_found(case):
    u, y, _ = record(2000, **case)
    fitted = OutputError(6, 6).fit(u, y + 3)
    assert list(fitted.feature_names_in_[fitted.support_]) == TERMS
    assert fit_share(signal.lfilter(B, A, u), fitted.simulate(u) - 3) > 0.9
    assert_allclose(np.abs(fitted.to_dlti().poles).max(), 0.9, atol=0.01)


def test_a_far_lag_of_the_output_is_found():
    u, _, _ = record(2000)
    clean = signal.lfilter([0, 1], [1, -0.5, 0, 0, 0, 0, 0, 0.3], u)
    fitted = OutputError(10, 4).fit(u, clean + 0.4 * u[::-1])
    assert list(fitted.feature_names_in_[fitted.support_]) == ["y[k-1]", "y[k-7]", "u[k-1]"]


def test_records_with_dropped_samples_and_a_second_input():
    records = [record(500, seed=seed) for seed in range(3)]
    u = [np.column_stack([each[0], each[0][::-1]]) for each in records]
    y = [np.where(np.random.default_rng(1).random(500) < 0.2, np.nan, each[1]) for each in records]
    fitted = OutputError(4, 4).fit(u, y)
    assert fit_share(records[0][2], fitted.simulate(u[0])) > 0.93
    assert not fitted.coef_[8:].any()


@pytest.mark.parametrize(
    "estimator", [lqem.BayesianRegressor(), lqem.SparseRegressor(strength="cv")]
)
def test_other_estimators_and_saving(estimator, tmp_path):
    u, y, clean = record()
    fitted = OutputError(4, 4, estimator=estimator).fit(u, y)
    assert fit_share(clean, fitted.simulate(u)) > 0.92
    lqem.save(fitted, tmp_path / "plant.json")
    for other in (lqem.load(tmp_path / "plant.json"), pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(other.simulate(u), fitted.simulate(u))
        assert other.summary() == fitted.summary()
    assert lqem.plot.hidden(fitted, Figure().subplots()).has_data()


def test_an_unstable_plant_and_a_poor_input_are_named():
    u, _, _ = record(300)
    y = signal.lfilter([0, 1], [1, -1.01], u) + 0.3 * u[::-1]
    with pytest.warns(UserWarning, match="plant is unstable"):
        fitted = OutputError(2, 2).fit(u, y)
    with pytest.warns(UserWarning, match="free run grows"):
        fitted.simulate(u)
    tone = np.sin(0.2 * np.arange(300))
    with pytest.warns(UserWarning, match="does not excite"):
        OutputError(2, 4).fit(tone, signal.lfilter(B, A, tone) + u)


def test_a_gap_in_the_input_is_refused():
    u, y, _ = record(100)
    with pytest.raises(ValueError, match="u contains NaN"):
        OutputError(2, 2).fit(np.append(np.nan, u[1:]), y)
