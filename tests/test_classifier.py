"""`SparseClassifier`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pairs import Pair
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer
from sklearn.utils.estimator_checks import parametrize_with_checks

import lqem
from lqem import SparseClassifier

X, Y, GROUPS = Pair("logistic", "groups").data()


# The checks' tiny tables are often separated, or repeat their rows.
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([SparseClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_lasso_is_scikit_learn_s():
    ours = SparseClassifier(prior=lqem.Lq(1), strength=5, standardize=False).fit(X, Y)
    theirs = LogisticRegression(C=1 / 5, l1_ratio=1, solver="saga", tol=1e-10, max_iter=9999).fit(
        X, Y
    )
    assert 0 < ours.support_.sum() < 4
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-6)


@pytest.mark.parametrize(
    "labels",
    [["no", "yes"], [False, True], [-1, 1], pd.Categorical(["well", "ill"], ["well", "ill"])],
    ids=str,
)
def test_the_later_class_is_yes(labels, tmp_path):
    y = pd.Series(labels)[Y].reset_index(drop=True)
    lqem.save(SparseClassifier().fit(X, y), tmp_path / "fit.json")
    fitted, plain = lqem.load(tmp_path / "fit.json"), SparseClassifier().fit(X, Y)
    assert fitted.model_.classes_.tolist() == list(labels)
    assert get_scorer("roc_auc")(fitted, X, y) > 0.7
    assert get_scorer("neg_log_loss")(fitted, X, y) > -0.65
    assert fitted.score(X, y) == np.mean(fitted.predict(X) == y)
    assert_array_equal(fitted.coef_, plain.coef_)
    assert fitted.predict(X).tolist() == [labels[j] for j in plain.predict(X)]


def test_a_hiding_part_alone_gets_the_logistic_response():
    fitted = SparseClassifier(lqem.RandomIntercept()).fit(X, Y, groups=GROUPS)
    expected = lqem.SparseRegressor(lqem.Logistic() + lqem.RandomIntercept()).fit(
        X, Y, groups=GROUPS
    )
    assert_array_equal(
        fitted.predict_proba(X, groups=GROUPS)[:, 1], expected.predict(X, groups=GROUPS)
    )


def test_ordered_classes():
    X, y, _ = Pair("ordinal", "missing").data(1000)
    fitted = SparseClassifier(lqem.Ordinal() + lqem.MissingCovariates()).fit(X, y)
    chances = fitted.predict_proba(X)
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(np.log(chances[np.arange(1000), y]).sum(), fitted.log_likelihood_, rtol=1e-6)
    assert_array_equal(fitted.decision_function(X).argmax(axis=1), fitted.predict(X))


@pytest.mark.parametrize("model", [lqem.Logistic(), lqem.Probit()], ids=str)
def test_among_many_columns_a_chance_separation_is_not_chosen(model):
    for rng in np.random.default_rng(0).spawn(5):
        assert (
            SparseClassifier(model)
            .fit(rng.standard_normal((60, 500)), rng.random(60) < 0.4)
            .support_.sum()
            <= 1
        )


def test_another_response_is_refused():
    with pytest.raises(ValueError, match="use SparseRegressor"):
        SparseClassifier(lqem.Poisson()).fit(X, Y)


def test_every_half_has_the_rare_class():
    rare = X[:, 0] > np.sort(X[:, 0])[-5]
    estimator = SparseClassifier(prior=lqem.Lq(1), strength=1)
    assert lqem.stability(estimator, X, rare, n_resamples=40, progress=False)[0] == 1
