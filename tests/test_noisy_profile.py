"""The closed form for the law of noisy columns gives the fit that learning it step by step does."""

from dataclasses import replace

import numpy as np
import pytest
from cases import TRUTH, likelihood_of, linear
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import lqem
from lqem import NoisyCovariates, SparseRegressor
from lqem._em.loop import run_em
from lqem._estimators.problems import make_problem
from lqem._hidden.noisy_cells import NoisyCells
from lqem._selection.starts import ROUGH
from lqem._solvers.working_set import OnSupport

ERRORS = {
    "one variance": 0.2,
    "some exact": [0.3, 0, 0.1, 0, 0.2, 0.2],
    "correlated": 0.2 * toeplitz(0.5 ** np.arange(6)),
}


def noisy(n, error):
    X, y = linear(n)
    covariance = error if np.ndim(error) == 2 else np.eye(6) * error
    return X + np.random.default_rng(1).multivariate_normal(np.zeros(6), covariance, n), y


@pytest.mark.filterwarnings("ignore:sample_weight counts rows")
@pytest.mark.parametrize("n", [150, 900])
@pytest.mark.parametrize("error", ERRORS.values(), ids=ERRORS)
@pytest.mark.parametrize("kind", ["plain", "no intercept", "given noise", "log", "weights"])
def test_it_is_the_joint_maximum(n, error, kind, monkeypatch):
    (X, y), more = noisy(n, error), {}
    model = NoisyCovariates(error, noise_var=0.3 if kind == "given noise" else None)
    if kind == "log":
        model, y = model + lqem.LogScale(), np.exp(y)
    elif kind == "weights":
        more = {"sample_weight": np.arange(n) % 3, "offset": np.sin(np.arange(n))}
        X, y = X + 1000, y + more["offset"]
    estimator = SparseRegressor(model, lqem.Lq(1), strength=2, fit_intercept=kind != "no intercept")
    assert isinstance(likelihood_of(model, X, y), NoisyCells)
    closed = estimator.fit(X, y, **more)
    found = {x: getattr(closed, x) for x in ("coef_", "objective_", "log_likelihood_", "stderr_")}
    law, cells = closed.model_.columns_, closed.hidden_.mean
    monkeypatch.setattr(NoisyCells, "suits", lambda *_: False)
    joint = estimator.fit(X, y, **more)
    assert -1e-7 < found["objective_"] - joint.objective_ < 1e-10  # steps stop a little short
    assert_allclose(found["coef_"], joint.coef_, atol=1e-3 * joint.stderr_.max())
    assert_allclose(found["log_likelihood_"], joint.log_likelihood_, atol=1e-4)
    assert_allclose(found["stderr_"], joint.stderr_, rtol=2e-3)
    assert_allclose(law.covariance, joint.model_.columns_.covariance, atol=1e-4)
    assert_allclose(cells, joint.hidden_.mean, atol=1e-4)


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_a_fit_that_starts_at_almost_no_noise_does_not_stay_there(gaps):
    X, y = noisy(400, 0.05)
    X[np.random.default_rng(2).random(X.shape) < gaps] = np.nan
    likelihood = likelihood_of(NoisyCovariates(0.05) + lqem.MissingCovariates(), X, y)
    problem, start = make_problem(likelihood, lqem.Lq(), True), likelihood.point_at(TRUTH)
    peak = run_em(problem, OnSupport(), start, ROUGH).point
    low = replace(peak, psi=np.append(peak.psi[0] - 12, peak.psi[1:]))
    found = run_em(problem, OnSupport(), low, ROUGH).point
    assert_allclose(found.noise_var, peak.noise_var, rtol=0.01)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", [18, 19, 24])  # in these the closed form leaves the proper laws
def test_the_law_stays_a_law_with_few_rows_and_large_errors(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40, 5))
    y = X[:, 0] - X[:, 1] + 0.8 * rng.standard_normal(40)
    fitted = SparseRegressor(NoisyCovariates(0.8)).fit(rng.normal(X, 0.8**0.5), y)
    assert np.linalg.eigvalsh(fitted.model_.columns_.covariance).min() > 0


def test_the_average_holds_the_law(monkeypatch):
    estimator, data = lqem.BayesianRegressor(NoisyCovariates(0.1)), noisy(90, 0.1)
    coef = estimator.fit(*data).coef_
    monkeypatch.setattr(NoisyCells, "suits", lambda *_: False)
    assert_allclose(coef, estimator.fit(*data).coef_)


def test_held_out_rows_do_not_move_the_law(monkeypatch):
    estimator, data = SparseRegressor(NoisyCovariates(0.1), strength="cv", cv=2), noisy(90, 0.1)
    scores = estimator.fit(*data).path_.scores
    monkeypatch.setattr(NoisyCells, "suits", lambda *_: False)
    assert_allclose(scores, estimator.fit(*data).path_.scores)
