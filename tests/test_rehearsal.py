"""A long record is first fitted on its opening. That changes the time, and not the result."""

import warnings

import numpy as np
import pytest
from cases import TRUTH, ar1
from numpy.testing import assert_allclose
from scipy import sparse

import lqem
from lqem import AR1, HiddenGain, SparseRegressor
from lqem._em import information
from lqem._hidden import gain
from lqem._selection import starts

N, OPENING = 1800, 300


def record():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((N, 6))
    return X, np.exp(ar1(rng, N, 0.8, 0.05)) * (X @ TRUTH) + 0.5 * rng.standard_normal(N)


@pytest.fixture
def is_rehearsed(monkeypatch):
    """Fits with and without a rehearsal, checks that they agree, and says if it was used."""

    def fit(model, X, y, strength=5, **more):
        with warnings.catch_warnings(action="ignore"):
            plain = SparseRegressor(model, strength=strength).fit(X, y, **more)
            found, rehearse = [], starts.rehearse
            monkeypatch.setattr(gain, "_OPENING", OPENING)
            monkeypatch.setattr(
                starts, "rehearse", lambda *a: found.append(rehearse(*a)) or found[-1]
            )
            fitted = SparseRegressor(model, strength=strength).fit(X, y, **more)
        assert_allclose(fitted.coef_, plain.coef_, atol=1e-3 * plain.stderr_.max())
        assert_allclose(fitted.stderr_, plain.stderr_, rtol=1e-3)
        return any(found)

    return fit


@pytest.mark.parametrize("strength", [5, "auto"])
def test_a_learned_state(is_rehearsed, strength):
    assert is_rehearsed(HiddenGain("exp", AR1()), *record(), strength)


def test_records_gaps_offsets_and_a_variance_for_each_row(is_rehearsed):
    X, y = record()
    y[::7] = np.nan
    model = HiddenGain("exp", AR1(0.8, 0.05), np.linspace(0.2, 0.3, N))
    offset = np.linspace(0, 3, N)
    assert is_rehearsed(model, sparse.csr_array(X), y + offset, lengths=[200] * 9, offset=offset)


def test_a_limit_for_each_row(is_rehearsed):
    (X, y), limits = record(), np.linspace(-3, -1, N)
    model = HiddenGain("exp", AR1(0.8, 0.05)) + lqem.Censored(limits)
    assert is_rehearsed(model, X, np.maximum(y, limits))


def test_an_opening_that_is_unlike_the_rest_is_not_trusted(is_rehearsed):
    X, y = record()
    y[:OPENING] *= -1
    assert not is_rehearsed(HiddenGain("exp", AR1(0.8, 0.05)), X, y)


def test_a_column_that_is_silent_in_the_opening(is_rehearsed):
    X, y = record()
    X[:OPENING, 1] = 0
    assert not is_rehearsed(HiddenGain("exp", AR1(0.8, 0.05)), X, y)


def test_a_mirror_image_beyond_the_domain_of_the_gain(is_rehearsed):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((N, 6))
    y = np.sqrt(4.5 + ar1(rng, N, 0.8, 0.05)) * (X @ TRUTH) + 0.5 * rng.standard_normal(N)
    assert is_rehearsed(HiddenGain(lambda z, k: np.sqrt(4.5 + z), AR1(0.8, 0.05)), X, y)


def test_a_switching_state_with_many_chances_to_learn(is_rehearsed, monkeypatch):
    monkeypatch.setattr(information, "_MOST_DIRECT", 2)
    rng = np.random.default_rng(0)
    X, levels = rng.standard_normal((N, 6)), rng.integers(1, 3, N // 10).repeat(10)
    y = levels * (X @ TRUTH) + 0.5 * rng.standard_normal(N)
    assert not is_rehearsed(HiddenGain("identity", lqem.MarkovState([1, 2])), X, y)


def test_a_sign_in_doubt_is_still_reported(monkeypatch):
    monkeypatch.setattr(gain, "_OPENING", OPENING)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((N, 6))
    y = ar1(rng, N, 0.8, 0.3) * (X @ TRUTH) + 0.5 * rng.standard_normal(N)
    with pytest.warns(UserWarning, match="sign of the coefficients is in doubt"):
        SparseRegressor(HiddenGain("identity", AR1(0.8, 0.3)), strength=5).fit(X, y)
