"""The pictures show the fit."""

import numpy as np
import pytest
from cases import CASES, linear, name_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import lqem
from lqem import plot


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_every_picture_of_every_model(case):
    X, y = case.data()
    fitted, figure = lqem.SparseRegressor(case.model).fit(X, y), Figure()
    axes = figure.subplots(5)
    assert_allclose(
        plot.coefficients(fitted, axes[0]).lines[1].get_xdata().astype(float),
        fitted.coef_[fitted.support_],
    )
    drawn = plot.path(fitted, axes[1]).lines[-1].get_xdata()
    assert set(drawn) | {fitted.path_.strengths[fitted.path_.scores.argmin()]} == set(
        fitted.path_.strengths
    )
    assert len(plot.convergence(fitted, axes[2]).lines[0].get_xdata()) == fitted.n_iter_ + 1
    assert sum(
        len(line.get_xdata()) for line in plot.residuals(fitted, X, y, axes[3]).lines[1:]
    ) == len(y)
    if fitted.hidden_ is not None:
        assert sum(len(line.get_xdata()) for line in plot.hidden(fitted, axes[4]).lines) == len(y)
    figure.draw_without_rendering()


def test_residuals_show_no_trace_of_censoring():
    X, y = linear(1000)
    fitted = lqem.SparseRegressor(lqem.Censored(1)).fit(X, y.clip(1))
    lines = plot.residuals(fitted, X, y.clip(1), Figure().subplots()).lines[1:]
    assert (
        stats.kstest(np.concatenate([line.get_ydata() for line in lines]) / 0.5, "norm").pvalue
        > 0.01
    )


def test_frequencies_are_sorted_and_named():
    axes = plot.frequencies([0.2, 0, 0.9], ["a", "b", "c"], Figure().subplots())
    assert [label.get_text() for label in axes.get_yticklabels()] == ["c", "a"]
