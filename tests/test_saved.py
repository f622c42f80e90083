"""Saved models."""

import json

import numpy as np
import pytest
from cases import CASES, REFERENCE, linear, name_of
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

import lqem
from lqem._files import saved

X, Y = linear()


@pytest.mark.parametrize("case", [case for case in CASES if case.name != "custom"], ids=name_of)
def test_a_loaded_model_is_the_saved_one(case, tmp_path):
    X, y = case.data()
    fitted = lqem.SparseRegressor(
        case.model, lqem.Lq(weights=[1, np.inf, 1, 1, 1, 1]), cv=KFold(3)
    ).fit(X, y)
    lqem.save(fitted, tmp_path / "model.json")
    loaded = lqem.load(tmp_path / "model.json")
    assert_array_equal(loaded.predict(X), fitted.predict(X))
    assert_array_equal(loaded.predict_observed(X), fitted.predict_observed(X))
    assert loaded.log_likelihood(X, y) == fitted.log_likelihood(X, y)
    assert loaded.summary() == fitted.summary()
    assert vars(loaded).keys() == vars(fitted).keys()


@pytest.mark.parametrize(
    ("estimator", "y"), [(lqem.LqRegression(0.1), Y), (lqem.SparseRegressor(), Y * (1 + 2j))]
)
def test_least_squares_and_complex_fits_are_saved(estimator, y, tmp_path):
    lqem.save(estimator.fit(X, y), tmp_path / "model.json")
    assert_array_equal(lqem.load(tmp_path / "model.json").predict(X), estimator.predict(X))


def test_a_version_1_file_still_opens():
    file = REFERENCE / "model_v1.json"
    loaded = lqem.load(file)
    stored = json.loads(file.read_text())["estimator"]["learned"]
    assert loaded.feature_names_in_[loaded.support_].tolist() == ["a", "c", "f", "site=south"]
    assert_allclose(loaded.coef_, stored["coef_"]["value"], rtol=0)
    row = {name: [0] for name in "abcdef"} | {"site": ["south"]}
    assert_allclose(loaded.predict(row), loaded.intercept_ + loaded.coef_[-1])
    assert "Censored(lower=0" in loaded.summary()


def resealed(text):
    document = json.loads(text)
    document["sha256"] = saved._checksum({key: document[key] for key in ("estimator", "table")})
    return json.dumps(document)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:-40], "damaged"),
        (lambda text: text.replace("true", "false", 1), "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "newer.*Upgrade"),
        (lambda text: "[1]", "no lqem model"),
        (lambda text: resealed(text.replace('"Censored"', '"os.system"')), "damaged"),
        (lambda text: resealed(text.replace('"n_iter_"', '"__class__"')), "damaged"),
    ],
)
def test_a_spoiled_file_is_refused(spoil, cause, tmp_path):
    (tmp_path / "model.json").write_text(spoil((REFERENCE / "model_v1.json").read_text()))
    with pytest.raises(ValueError, match=cause):
        lqem.load(tmp_path / "model.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    file = tmp_path / "model.json"
    file.write_text("old")
    with_code = lqem.SparseRegressor(
        lqem.HiddenGain(lambda z, k: 1 + z, lqem.AR1(0.5, 0.01)), strength=1
    )
    with pytest.raises(ValueError, match="never code"):
        lqem.save(with_code.fit(X, Y), file)

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        lqem.save(lqem.LqRegression().fit(X, Y), file)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.json", "old")]
