"""The pictures show the fit."""

import numpy as np
import pytest
from cases import CASES, linear, name_of
from matplotlib.colors import to_rgb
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
    lines = plot.path(fitted, axes[1]).lines
    dots = [line.get_xydata()[0] for line in lines if line.get_marker() == "o"]
    assert_allclose(
        sorted(map(tuple, dots)),
        [(fitted.strength_, c) for c in sorted(fitted.coef_[fitted.support_])],
    )
    assert figure.axes[-1].lines[-1].get_xdata()[0] == fitted.strength_
    assert len(lines[0].get_xdata()) >= len(fitted.path_.strengths) - 1
    assert len(plot.convergence(fitted, axes[2]).lines[0].get_xdata()) == fitted.n_iter_ + 1
    assert sum(
        len(line.get_xdata()) for line in plot.residuals(fitted, X, y, axes[3]).lines[1:]
    ) == len(y)
    if fitted.hidden_ is not None:
        assert sum(len(line.get_xdata()) for line in plot.hidden(fitted, axes[4]).lines) == len(y)
    figure.draw_without_rendering()


def test_no_chosen_term_is_grey():
    X = np.random.default_rng(0).standard_normal((200, 30))
    fitted = lqem.SparseRegressor().fit(X, X[:, :25].sum(axis=1) + 0.1 * X[::-1, 0])
    lines = plot.path(fitted, Figure().subplots()).lines
    colours = [to_rgb(line.get_color()) for line in lines if line.get_marker() == "o"]
    assert len(colours) == 25
    assert np.ptp(colours, axis=1).min() > 0.1


def test_scaled_effects_do_not_depend_on_units():
    X, y = linear()
    fitted = lqem.SparseRegressor().fit(X * 10.0 ** np.arange(6), y)
    drawn = plot.coefficients(fitted, Figure().subplots(), scaled=True).lines[1].get_xdata()
    effects = (lqem.SparseRegressor().fit(X, y).coef_ * X.std(axis=0))[fitted.support_]
    assert_allclose(drawn.astype(float), sorted(effects, key=abs)[::-1], rtol=1e-6)


def test_the_bars_of_censored_values_end_at_their_limits():
    X, y = linear()
    X[:, 0] = X[:, 0].clip(-0.5)
    model = lqem.Censored(1) + lqem.CensoredCovariates([-0.5, *[np.nan] * 5])
    fitted = lqem.SparseRegressor(model).fit(X, y.clip(1))
    for name, limit in (("response", 1), ("X", -0.5)):
        bars = plot.hidden(fitted, Figure().subplots(), name=name).collections[0].get_segments()
        assert np.max(bars, axis=(0, 1))[1] == limit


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
