"""What users saved with a release opens, whole, and answers as it did then."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from released_fits import answers, command
from sklearn.base import clone

import lqem

RELEASED = Path(__file__).parent / "released"


def each(*patterns):
    files = sorted(file for pattern in patterns for file in RELEASED.glob(f"*/{pattern}"))
    assert files
    return pytest.mark.parametrize("file", files, ids=lambda f: f"{f.parent.name}/{f.name}")


def opened(file):
    fitted = lqem.load(file) if file.suffix == ".json" else pickle.loads(file.read_bytes())
    with np.load(file.with_suffix(".npz")) as stored:
        then = dict(stored)
    X, y = then.pop("X"), then.pop("y")
    if hasattr(fitted, "feature_names_in_"):
        X = pd.DataFrame(X, columns=fitted.feature_names_in_)
    return fitted, X, y, then


@each("*.json", "*.pickle")
def test_a_fit_answers_as_it_did(file):
    fitted, X, y, then = opened(file)
    now = answers(fitted, X, y)
    assert now.keys() == then.keys()
    for name, value in then.items():
        assert_allclose(now[name], value, rtol=1e-7, atol=1e-9, err_msg=name)
    if isinstance(fitted, lqem.SparseRegressor):
        assert f"{fitted.log_likelihood_:.2f}" in fitted.summary()


@each("*.json")
def test_a_fit_is_saved_again_without_loss(file, tmp_path):
    fitted, X, y, then = opened(file)
    lqem.save(fitted, tmp_path / "again.json")
    for name, value in answers(lqem.load(tmp_path / "again.json"), X, y).items():
        assert_allclose(value, then[name], rtol=1e-7, atol=1e-9, err_msg=name)


@each("*.pickle")
def test_the_same_settings_fit_the_same_model(file):
    fitted, X, y, then = opened(file)
    again = clone(fitted).fit(X, y)
    by_particles = isinstance(getattr(fitted, "model", None), lqem.HiddenRegressors)
    assert_allclose(again.coef_, then["coef_"], atol=0.02 if by_particles else 1e-4)


@each("*.model")
def test_the_command_line_predicts_as_it_did(file, tmp_path):
    command("predict", str(file), str(file.parent / "table.csv"), "--out", str(tmp_path / "now"))
    now, then = (pd.read_csv(path) for path in (tmp_path / "now", file.with_suffix(".csv")))
    assert then.prediction.std() > 0.5
    assert_allclose(now.prediction, then.prediction, rtol=1e-9)
