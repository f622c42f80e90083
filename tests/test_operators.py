"""An X that is never formed."""

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lqem
from lqem._core import operators
from lqem.signals import FIR


def inputs(n, count=1, kind=float):
    return 5 + np.random.default_rng(0).standard_normal((n, count * (1 + (kind is complex)))).view(
        kind
    )


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("at_rest", [False, True])
@pytest.mark.parametrize("lengths", [None, [250, 150]])
@pytest.mark.parametrize("weights", ["equal", "gaps", "any"])
def test_the_products_of_lags_are_those_of_their_matrix(kind, at_rest, lengths, weights):
    u, shape, rng = inputs(400, 2, kind), FIR([12, 7], delay=[0, 3]), np.random.default_rng(1)
    frame = shape.matrix(u, u[:, 0], at_rest=at_rest, lengths=lengths)[0]
    X, n = shape.operator(u, at_rest=at_rest, lengths=lengths), len(frame)
    assert_array_equal(X.rows, frame.index)
    assert_allclose(X @ np.eye(19), frame, atol=1e-12)
    assert_allclose(X.H @ np.eye(n), frame.to_numpy().conj().T, atol=1e-12)
    assert_allclose(X @ (1j * np.ones(19)), 1j * frame.sum(axis=1))
    w = {"equal": np.full(n, 2.0), "gaps": 1.0 * (np.arange(n) % 150 > 1), "any": rng.random(n)}[
        weights
    ]
    design = X.design(w)
    dense = frame.to_numpy() - design.centre
    gram = dense.conj().T * w @ dense
    assert_allclose(design.gram(w, None, np.arange(19)), gram, atol=1e-9)
    assert_allclose(design.squares(w), gram.diagonal().real)


@pytest.mark.parametrize("model", [None, lqem.Quantized(0.5), lqem.StudentT()], ids=str)
@pytest.mark.parametrize("kind", [float, complex])
def test_a_fit_is_that_of_the_matrix(model, kind):
    u, shape = inputs(600, kind=kind)[:, 0], FIR(40)
    y = np.convolve(u, np.eye(40)[3] - 0.5 * np.eye(40)[31])[:600] + 0.3 * u[::-1]
    y = (2 * y).round() / 2
    X, (frame, target) = shape.operator(u), shape.matrix(u, y)
    ours, dense = (lqem.SparseRegressor(model).fit(x, target) for x in (X, frame))
    assert np.flatnonzero(ours.coef_).tolist() == [3, 31]
    assert_allclose(ours.stderr_, dense.stderr_, rtol=1e-4)
    assert_allclose(ours.predict(X), dense.predict(frame), rtol=1e-5)
    average = lqem.BayesianRegressor(model).fit(X, y[X.rows])
    assert_allclose(average.coef_, ours.coef_, atol=0.02)
    assert average.predict_interval(X).shape == (561, 2)


@pytest.mark.parametrize("most_dense", [0, 1e6])
@pytest.mark.parametrize("turn", [1, 1j])
def test_a_pylops_operator(most_dense, turn, monkeypatch):
    monkeypatch.setattr(operators, "_MOST_DENSE", most_dense)
    rng = np.random.default_rng(0)
    X = pylops.Restriction(128, rng.permutation(128)[:60]) @ pylops.signalprocessing.DCT(128).H
    truth = np.eye(128)[9] * 2 - np.eye(128)[70]
    y = turn * (X @ truth) + 0.02 * rng.standard_normal(120).view(type(1.0 * turn))[:60]
    ours, dense = (lqem.SparseRegressor().fit(x, y) for x in (X, X.todense()))
    assert np.flatnonzero(ours.coef_).tolist() == [9, 70]
    assert_allclose(ours.predict(X), dense.predict(X.todense()), atol=1e-6)


def test_a_faulty_operator_is_refused():
    matrix = inputs(30, 4)
    for X, model, cause in [
        (LinearOperator((30, 4), matrix.dot), None, "without rmatvec"),
        (LinearOperator((30, 4), matrix.dot, matrix[::-1].T.dot), None, "not the adjoint"),
        (aslinearoperator(matrix * np.nan), None, "NaN"),
        (aslinearoperator(matrix), lqem.MissingCovariates(), "as an array"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            lqem.SparseRegressor(model).fit(X, matrix[:, 0])
