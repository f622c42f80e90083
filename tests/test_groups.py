"""Groups of rows in folds and resamples, and the estimators inside scikit-learn's wrappers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import TRUTH, linear
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection as ms
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import lqem
from lqem import LqRegression, SparseRegressor

X, Y = linear()
GROUPS = np.arange(80) * 7 % 10
WORDS = [f"site {g}" for g in GROUPS]


def scores(cv, **arguments):
    return SparseRegressor(strength="cv", cv=cv).fit(X, Y, **arguments).path_.scores


@pytest.mark.parametrize(
    "labels",
    [GROUPS + 0.5, WORDS, pd.Categorical(WORDS), pl.Series(WORDS, dtype=pl.Categorical)],
    ids=["floats", "list", "pandas", "polars"],
)
@pytest.mark.parametrize("cv", [3, ms.GroupKFold(3)], ids=str)
def test_folds_keep_groups_whole(labels, cv):
    expected = scores(list(ms.GroupKFold(3).split(X, groups=GROUPS)))
    assert_allclose(scores(cv, groups=labels), expected)


@pytest.mark.parametrize(
    ("cv", "groups", "cause"),
    [
        (ms.GroupKFold(), None, r"fit\(X, y, groups="),
        (ms.LeaveOneGroupOut(), None, r"fit\(X, y, groups="),
        (11, GROUPS, "as many groups, got 10"),
        (3, GROUPS[1:], "one label per row"),
        (3, [*WORDS[1:], None], "missing label in row 79"),
        (3, pl.Series([None, *GROUPS[1:].tolist()]), "missing label in row 0"),
    ],
)
def test_unusable_groups_are_refused(cv, groups, cause):
    with pytest.raises(ValueError, match=cause):
        scores(cv, groups=groups)


@pytest.mark.parametrize(
    "cv",
    [
        ms.GroupKFold(3, shuffle=True, random_state=1),
        ms.GroupShuffleSplit(2, test_size=0.3, random_state=1),
        ms.LeaveOneGroupOut(),
        ms.LeavePGroupsOut(2),
        ms.LeavePOut(2),
        ms.StratifiedKFold(2),
        ms.StratifiedGroupKFold(2),
        ms.StratifiedShuffleSplit(2, random_state=1),
        ms.RepeatedKFold(n_splits=3, n_repeats=2, random_state=1),
        ms.RepeatedStratifiedKFold(n_splits=3, n_repeats=2),
        ms.PredefinedSplit(GROUPS % 2),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_every_splitter_is_saved(cv, tmp_path):
    lqem.save(SparseRegressor(cv=cv).fit(X, Y, groups=WORDS), tmp_path / "model")
    assert repr(lqem.load(tmp_path / "model").cv) == repr(cv)


def test_stability_resamples_whole_groups():
    seen = []

    class Watched(SparseRegressor):
        def fit(self, X, y, sample_weight=None, groups=None):
            seen.append(np.bincount(GROUPS, sample_weight))
            return super().fit(X, y, sample_weight, groups=groups)

    estimator = Watched(strength="cv", cv=ms.LeaveOneGroupOut())
    assert lqem.stability(estimator, X, Y, groups=WORDS, n_resamples=3)[0] == 1
    assert [sorted(each) for each in seen] == [[0] * 5 + [8] * 5] * 3


@pytest.mark.parametrize("container", [np.asarray, pl.DataFrame])
def test_stability_of_a_pipeline_is_that_of_its_last_step(container):
    squares = PolynomialFeatures(include_bias=False)
    pipeline = make_pipeline(squares, make_pipeline(StandardScaler(), SparseRegressor()))
    shares = lqem.stability(pipeline, container(X), Y, n_resamples=4)
    expected = lqem.stability(SparseRegressor(), squares.fit_transform(X), Y, n_resamples=4)
    assert_array_equal(shares, expected)
    assert (shares.size, shares[0]) == (27, 1)


def test_stability_of_a_search_is_that_of_its_best_settings():
    pipeline = make_pipeline(StandardScaler(), LqRegression(100))
    search = ms.GridSearchCV(pipeline, {"lqregression__alpha": [100, 0.05]}, cv=ms.GroupKFold(2))
    assert_array_equal(lqem.stability(search, X, Y, groups=WORDS, n_resamples=3), TRUTH != 0)


@pytest.mark.parametrize("estimator", [SparseRegressor(), LqRegression(0.05)], ids=str)
def test_selectors_keep_the_chosen_terms(estimator):
    units = np.array([1e4, 1, 1, 1, 1, 1])
    assert_array_equal(SelectFromModel(estimator).fit(X * units, Y).get_support(), TRUTH != 0)
    huge = X * units**3
    assert_array_equal(RFE(estimator, n_features_to_select=3).fit(huge, Y).support_, TRUTH != 0)
    with pytest.warns(UserWarning, match=r"columns \[0\].*threshold=1e-300"):
        SelectFromModel(estimator).fit(huge, Y).get_support()
    advised = SelectFromModel(estimator, threshold=1e-300).fit(huge, Y)
    assert_array_equal(advised.get_support(), TRUTH != 0)


def test_a_notebook_shows_a_tiny_coefficient_without_the_selectors_warning():
    assert "SparseRegressor" in SparseRegressor().fit(1e9 * X, Y)._repr_html_()


def test_a_selector_keeps_imaginary_terms():
    selector = SelectFromModel(SparseRegressor()).fit(X * [1e3, 1, 1, 1, 1, 1], 1j * Y)
    assert_array_equal(selector.get_support(), TRUTH != 0)
