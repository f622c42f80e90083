"""Standard errors, summaries and selection frequencies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from cases import CASES, likelihood_of, linear, name_of, paper_case, reference
from numpy.testing import assert_allclose
from real_data import SHIPPED, SURVREG, survreg_case
from statsmodels.tools.numdiff import approx_hess3

import lqem
from lqem import AR1, Censored, HiddenGain, Lq, SparseRegressor
from lqem._em.loop import Limits, run_em
from lqem._estimators.problems import make_problem
from lqem._solvers.working_set import WorkingSet


@pytest.mark.parametrize("name", SHIPPED)
def test_standard_errors_match_survreg(name):
    model, X, y = survreg_case(name)
    assert_allclose(
        SparseRegressor(model, strength=0).fit(X, y).stderr_, SURVREG[name]["stderr"], rtol=1e-6
    )


def test_standard_errors_match_the_paper_case():
    fitted = SparseRegressor(
        HiddenGain("sine", AR1(0.9, 0.1), 0.1), strength=0, fit_intercept=False
    )
    assert_allclose(
        fitted.fit(*paper_case()).stderr_, reference("paper_case")["ml"]["stderr"], rtol=1e-3
    )


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_standard_errors_are_those_of_the_numerical_hessian_in_all_parameters(case):
    X, y = case.data(120, 7)
    likelihood = likelihood_of(case.model, X, y)
    problem = make_problem(likelihood, Lq(), standardize=True)
    peak = run_em(problem, WorkingSet(), likelihood.starts()[0], Limits(1e-9, 500)).point

    learned = np.r_[np.ones(8, bool), likelihood.psi_lower < likelihood.psi_upper]

    def cost(v):
        return -likelihood.e_step(
            replace(peak, coef=v[:7], intercept=v[7], psi=v[8:])
        ).log_likelihood

    hessian = approx_hess3(np.r_[peak.coef, peak.intercept, peak.psi], cost, epsilon=1e-3)
    fitted = SparseRegressor(case.model, strength=0).fit(X, y)
    assert_allclose(
        fitted.stderr_,
        np.sqrt(np.linalg.inv(hessian[learned][:, learned]).diagonal()[:7]),
        rtol=1e-3,
    )


def test_the_summary_of_least_squares():
    X, y = linear()
    fitted = SparseRegressor().fit(
        pd.DataFrame(X, columns=["<b>", "n1", "a\x1b[0m", "n2", "n3", "c"]), y
    )
    theirs = sm.OLS(y, sm.add_constant(X[:, fitted.support_])).fit()
    errors = np.sqrt(theirs.normalized_cov_params.diagonal() * fitted.model_.noise_var)
    summary = fitted.summary()
    assert [row[2] for row in summary.table[1:]] == [f"{error:.3g}" for error in errors]
    assert not fitted.stderr_[~fitted.support_].any()
    assert all(text in summary for text in ("<b>", r"a\x1b[0m", "converged", "terms as given"))
    assert "n1" not in summary
    assert "<td>&lt;b&gt;</td>" in summary._repr_html_()


def test_the_summary_says_what_was_hidden():
    X, y = linear()
    summary = SparseRegressor(Censored(lower=0)).fit(X, y.clip(0)).summary()
    assert f"{np.sum(y <= 0)} of 80 rows" in repr(summary)


def test_more_terms_than_rows_have_no_finite_errors():
    fitted = SparseRegressor(lqem.Gaussian(1.0), Lq(2), strength=5).fit(*linear(20, 40))
    assert np.isinf(fitted.stderr_).all()
    assert "no intervals" in fitted.summary()


@pytest.mark.parametrize("case", CASES[:2], ids=name_of)
def test_stability_tells_true_terms_from_false(case, capsys):
    shares = lqem.stability(SparseRegressor(case.model), *case.data(200), n_resamples=8)
    assert shares[[0, 2, 5]].tolist() == [1, 1, 1]
    assert shares[[1, 3, 4]].max() < 0.5
    assert "Resampling" in capsys.readouterr().err


def test_stability_does_not_depend_on_the_number_of_jobs():
    arguments = SparseRegressor(strength="aic"), *linear(noise=3)
    serial, parallel = (
        lqem.stability(*arguments, n_resamples=12, n_jobs=j, progress=False) for j in (1, 2)
    )
    assert ((serial > 0) & (serial < 1)).any()
    assert np.array_equal(serial, parallel)
