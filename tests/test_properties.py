"""Odd arrays end in a finite fit or in an error of ours."""

import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import lqem

CELLS = st.sampled_from([0.0, 1.0, -1.0, 1e-12, 1e12]) | st.floats(-10, 10, width=32)
MODELS = [
    lambda X, y: (lqem.Gaussian(), X, y),
    lambda X, y: (lqem.Censored(0), X, y.clip(0)),
    lambda X, y: (lqem.Quantized(step=1), X, y),
    lambda X, y: (lqem.StudentT(), X, y),
    lambda X, y: (lqem.MissingCovariates(), np.where(X == 1, np.nan, X), y),
    lambda X, y: (lqem.NoisyCovariates(0.01), X, y),
]


@settings(derandomize=True, max_examples=250, deadline=None, database=None)
@given(
    table=arrays(float, st.tuples(st.integers(1, 12), st.integers(2, 6)), elements=CELLS),
    hide=st.sampled_from(MODELS),
    q=st.sampled_from([0.5, 1, 2]),
    strength=st.sampled_from(["auto", "aic", 0, 1]),
    intercept=st.booleans(),
)
def test_any_small_table(table, hide, q, strength, intercept):
    model, X, y = hide(table[:, 1:], table[:, 0])
    estimator = lqem.SparseRegressor(
        model, lqem.Lq(q), strength=strength, fit_intercept=intercept, max_iter=100
    )
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            estimator.fit(X, y)
    except ValueError as error:
        ours = type(error) is ValueError and str(error).endswith(".")
        if not ours:
            raise
        return
    assert np.isfinite([*estimator.coef_, estimator.intercept_, estimator.log_likelihood_]).all()
    assert not np.isnan(estimator.stderr_).any()
    assert np.isfinite(estimator.predict(X)).all()
