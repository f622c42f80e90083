"""Lag matrices, simulation and transfer functions, against scipy.signal."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from lqem import SparseRegressor
from lqem.signals import ARX, FIR

U = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 2)), columns=["heat", "fan"])
A, HEAT, FAN = [1, -1.2, 0.5], [0, 0, 0.8, 0.3], [0.5]
Y = pd.Series(signal.lfilter(HEAT, A, U.heat) + signal.lfilter(FAN, A, U.fan), name="T")
PLANT = ARX(3, [4, 2], delay=[1, 0])


def test_columns_are_named_and_aligned():
    X, y = ARX(1, 2, delay=3).matrix(np.arange(10, 17), np.arange(7))
    assert X.to_dict("list") == {
        "y[k-1]": [3, 4, 5],
        "u[k-3]": [11, 12, 13],
        "u[k-4]": [10, 11, 12],
    }
    assert y.tolist() == [4, 5, 6]


def test_a_plant_with_two_inputs_is_recovered_and_simulated():
    fitted = SparseRegressor().fit(*PLANT.matrix(U, Y))
    assert fitted.feature_names_in_[fitted.support_].tolist() == [
        "T[k-1]",
        "T[k-2]",
        "heat[k-2]",
        "heat[k-3]",
        "fan[k]",
    ]
    assert_allclose(PLANT.simulate(fitted, U), Y, atol=1e-8)
    assert_allclose(PLANT.simulate(fitted, U[50:], Y[50:]), Y[50:], atol=1e-8)
    for place, (numerator, name) in enumerate([(HEAT, "heat"), (FAN, "fan")]):
        output = signal.dlsim(PLANT.to_dlti(fitted, dt=0.1, input=place), U[name].to_numpy())[1]
        assert_allclose(output[:, 0], signal.lfilter(numerator, A, U[name]), atol=1e-8)


def test_a_free_run_does_not_look_at_later_outputs_and_keeps_the_intercept():
    fitted = SparseRegressor().fit(*PLANT.matrix(U, Y + 5))
    assert_allclose(PLANT.simulate(fitted, U, Y[:4] + 5), Y + 5, atol=1e-7)


def test_a_complex_fir_at_rest_is_a_convolution():
    u, taps = U.heat.to_numpy() + 1j * U.fan.to_numpy(), np.array([0, 1j, 0, 0.5])
    y = np.convolve(u, taps)[:200]
    fitted = SparseRegressor().fit(*FIR(4).matrix(u, y, at_rest=True))
    assert_allclose(fitted.coef_, taps, atol=1e-9)
    assert_allclose(FIR(4).simulate(fitted, u), y, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: FIR(300).matrix(U, Y), "more samples"),
        (lambda: FIR([1, 2, 3]).matrix(U, Y), "one per input"),
        (lambda: FIR(2, delay=-1).matrix(U, Y), "delay"),
        (lambda: FIR(2).matrix(U, Y[1:]), "200 samples"),
        (lambda: FIR(2).simulate(SparseRegressor().fit(np.eye(6), Y[:6]), U), "4 terms, not 6"),
    ],
)
def test_a_mismatch_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("at_rest", [False, True])
@pytest.mark.parametrize("sizes", [[120, 50, 30], [100, 100]])
def test_no_lag_reaches_across_records(sizes, at_rest):
    parts = np.split(np.arange(200), np.cumsum(sizes)[:-1])
    us, ys = ([each.iloc[part] for part in parts] for each in (U, Y))
    singles = [PLANT.matrix(u, y, at_rest=at_rest) for u, y in zip(us, ys, strict=True)]
    for X, y in (
        PLANT.matrix(U, Y, at_rest=at_rest, lengths=sizes),
        PLANT.matrix(us, ys, at_rest=at_rest),
    ):
        assert_allclose(X, np.vstack([each[0] for each in singles]))
        assert_allclose(y, np.concatenate([each[1] for each in singles]))
        assert_allclose(y, Y[X.index])
    assert PLANT.row_lengths(sizes, at_rest=at_rest).tolist() == [len(y) for _, y in singles]


def test_each_record_is_simulated_afresh():
    fitted, us = SparseRegressor().fit(*PLANT.matrix(U, Y)), [U[:120], U[120:]]
    ys = [signal.lfilter(HEAT, A, u.heat) + signal.lfilter(FAN, A, u.fan) for u in us]
    for output in (
        PLANT.simulate(fitted, U, lengths=[120, 80]),
        PLANT.simulate(fitted, us),
        PLANT.simulate(fitted, us, ys),
    ):
        assert_allclose(output, np.concatenate(ys), atol=1e-8)


def test_lists_that_can_be_samples_are_samples():
    X, y = FIR(1).matrix([[1, 2], [3, 4]], [[5], [6]])
    assert (X.to_numpy().tolist(), y.tolist()) == ([[1, 2], [3, 4]], [5, 6])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: PLANT.matrix(U, Y, lengths=[197, 3]), "3 given in record 1"),
        (lambda: PLANT.matrix(U, Y, lengths=[100, 99]), "adds up to 199"),
        (lambda: PLANT.matrix([U, U[["fan", "heat"]]], [Y, Y]), "record 1 has"),
        (lambda: PLANT.matrix([U[:50], U[50:]], [Y[:150], Y[150:]]), "in record 0"),
    ],
)
def test_unusable_records_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
