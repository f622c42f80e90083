"""The path trusts the screen wherever it says that no column can enter."""

import numpy as np
import pytest

import lqem
from lqem._fast_path.screen import Screen
from lqem._fast_path.working_set import Columns


@pytest.mark.parametrize("unit", [1e-11, 1, 1e10])
@pytest.mark.parametrize("apart", [0, 1e-3, 0.3])
@pytest.mark.parametrize("shape", [(40, 300), (600, 50)])
def test_just_the_columns_that_would_enter_are_flagged(shape, apart, unit):
    rng = np.random.default_rng(0)
    X = unit * rng.standard_normal(shape)
    X[:, 7] = X[:, 6]
    y = X[:, :3].sum(axis=1) / unit + rng.standard_normal(len(X))
    columns = Columns(X, y, 1, 20)
    screen = Screen(X, 1, columns)
    screen.scout(np.empty(0))
    columns.add(screen.take_out(np.arange(10)))
    scouts = rng.standard_normal((3, 10)) / unit
    for coef in (*scouts, scouts[0]):
        screen.scout(coef)
    coefs = rng.uniform(-1, 1, (30, 3)) @ scouts + apart * rng.standard_normal((30, 10)) / unit
    slopes = np.abs((y - coefs @ X[:, :10].T) @ X[:, 10:])
    levels = slopes.max(axis=1) * np.tile([0.98, 1.02], 15)
    exact, found = slopes / levels[:, None], screen.shares(coefs, levels, 0.9)[:, 10:]
    assert (found >= exact * (1 - 1e-6)).all()
    assert (found <= 1)[exact < 0.99].all()


def test_a_path_on_columns_that_are_nearly_alike_converges():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((80, 3000))
    y, X = X[:, :5] @ [3, -2, 1, 0.5, 0.2] + rng.standard_normal(80), X + 1000
    path = lqem.lq_path(X, y, q=1, alphas=np.abs(X.T @ y).max() / 80 * np.geomspace(1, 1e-3, 25))
    slopes = np.abs((y - path.coefs @ X.T) @ X).max(axis=1) / 80
    assert (slopes < path.alphas * (1 + 1e-6)).all()
