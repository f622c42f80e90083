"""The average over supports: its posterior, its intervals and its interface."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pairs import Pair
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

import lqem
from lqem import BayesianRegressor, SparseRegressor
from lqem._averaging import averaging, sampler
from lqem._averaging.prior import Grid, SpikeAndSlab


def table(seed=0, n=120, p=30, truth=(2, -1.5, 1), noise=1.0, kind=float):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p * (1 + (kind is complex)))).view(kind)
    errors = rng.standard_normal(n * (1 + (kind is complex))).view(kind)
    return X, 3 + X[:, : len(truth)] @ truth + noise * errors


def grid(values, chances):
    return Grid(np.array(values, float), np.log(chances))


def enumerate_posterior(X, y, blocks, prior):
    """The chance of each block and the mean of θ, summed over all supports and sizes.

    X has centred columns of unit length. Each sum is a normal density of y in n dimensions.
    """
    n = len(X)
    logs, chances, means = [], [], []
    grids = [list(zip(*g, strict=True)) for g in (prior.background, prior.slab, prior.share)]
    for (h, of_h), (s, of_s), (share, of_share) in product(*grids):
        for tails in product(range(-1, prior.tail.values.size), repeat=max(blocks) + 1):
            inside = np.array(tails) >= 0
            variances = h + (s * prior.tail.values[list(tails)] * inside)[blocks]
            covariance = np.eye(n) + X * variances @ X.T
            solved = np.linalg.solve(covariance, y)
            each = np.where(
                inside, np.log(share) + prior.tail.log_prior[list(tails)], np.log1p(-share)
            )
            fit = np.linalg.slogdet(covariance)[1] + (n - 1) * np.log(y @ solved)
            logs.append(of_h + of_s + of_share + each.sum() - fit / 2)
            chances.append(inside[blocks])
            means.append(variances * (solved @ X))
    weights = np.exp(logs - np.max(logs))
    return (np.average(each, axis=0, weights=weights) for each in (chances, means))


@pytest.mark.parametrize("blocks", [[0, 1, 2, 3, 4, 5], [0, 0, 1, 2, 2, 3]])
def test_the_posterior_is_that_of_enumerating_all_supports(blocks, monkeypatch):
    prior = SpikeAndSlab(
        grid([0, 1.5], [0.6, 0.4]),
        grid([5, 30], [0.5, 0.5]),
        grid([1, 6], [0.8, 0.2]),
        grid([1], [1]),
        grid([0.1, 0.5], [0.7, 0.3]),
    )
    monkeypatch.setattr(SpikeAndSlab, "for_size", lambda *_: prior)
    monkeypatch.setattr(sampler, "SWEEPS", 12_000)
    X, y = table(n=25, p=6, truth=(1.0, 0, 0.5, 0, 0, -0.4))
    X[:, 2] += 1.5 * X[:, 0]
    X, y, blocks = X - X.mean(axis=0), y - y.mean(), np.array(blocks)
    for block in set(blocks):
        X[:, blocks == block] = np.linalg.qr(X[:, blocks == block])[0]
    chances, mean = enumerate_posterior(X, y, blocks, prior)
    fitted = BayesianRegressor(column_groups=blocks).fit(X, y)
    assert 0.05 < chances.min() < chances.max() < 0.95  # or any sampler would agree
    assert_allclose(fitted.inclusion_, chances, atol=0.015)
    assert_allclose(fitted.coef_, mean, atol=0.04)


def weigh_the_prior(X, y, blocks, prior, count=400_000):
    """The same as `enumerate_posterior`, for any slab, by drawing θ/σ from the prior.

    Given θ/σ, the integral over 1/σ is tabulated.
    """
    rng, n, sizes = np.random.default_rng(0), len(X), np.bincount(blocks)

    def draw(grid, *shape):
        return rng.choice(grid.values, (count, *shape), p=np.exp(grid.log_prior))

    tails, directions = draw(prior.tail, sizes.size), rng.standard_normal((count, blocks.size))
    likeness = np.where(tails == 1, draw(prior.likeness, 1), 1)
    variances = np.where(tails, tails * draw(prior.slab, 1), prior.slab.values[0])
    lengths = rng.chisquare(likeness * sizes) / likeness * variances
    lengths /= directions**2 @ np.eye(sizes.size)[blocks]
    inside = (rng.random(lengths.shape) < draw(prior.share, 1))[:, blocks]
    effects = inside * np.sqrt(lengths[:, blocks]) * directions
    effects += np.sqrt(draw(prior.background, 1)) * rng.standard_normal(effects.shape)
    fits, along, t = effects @ X.T, np.linspace(-40, 40, 4001), np.linspace(1e-3, 60, 3000)
    logs = along[:, None] * t - t**2 / 2
    whole, first = (logsumexp(logs + power * np.log(t), axis=1) for power in (n - 2, n - 3))
    seen = fits @ y / np.linalg.norm(y)
    weights = np.exp(np.interp(seen, along, whole) - (fits**2).sum(axis=1) / 2)
    noise_sd = np.linalg.norm(y) * np.exp(np.interp(seen, along, first - whole))
    return (np.average(each, 0, weights) for each in (inside, effects * noise_sd[:, None]))


@pytest.mark.parametrize("blocks", [[0, 1, 2], [0, 0, 1]])
def test_a_slab_that_keeps_away_from_zero_has_the_right_posterior(blocks, monkeypatch):
    X, y = table(n=15, p=3, truth=(0.8, 0, 0.5))
    X[:, 2] += X[:, 0]
    X, y, blocks = X - X.mean(axis=0), y - y.mean(), np.array(blocks)
    for block in set(blocks):
        X[:, blocks == block] = np.linalg.qr(X[:, blocks == block])[0]
    prior = SpikeAndSlab(
        grid([0, 0.5], [0.6, 0.4]),
        grid([6, 15], [0.5, 0.5]),
        grid([1, 0, 3], [0.8, 0.1, 0.1]),
        grid([1, 3, 9], [0.1, 0.3, 0.6]),
        grid([0.3, 0.6], [0.5, 0.5]),
    )
    monkeypatch.setattr(SpikeAndSlab, "for_size", lambda *_: prior)
    monkeypatch.setattr(sampler, "SWEEPS", 20_000)
    chances, mean = weigh_the_prior(X, y, blocks, prior)
    normal, _ = weigh_the_prior(X, y, blocks, prior._replace(likeness=grid([1], [1])))
    fitted = BayesianRegressor(column_groups=blocks).fit(X, y)
    assert np.abs(chances - normal).max() > 0.04  # or a normal slab would pass too
    assert_allclose(fitted.inclusion_, chances, atol=0.015)
    assert_allclose(fitted.coef_, mean, atol=0.04)


def test_with_every_term_kept_it_is_least_squares():
    X, y = table(n=20, p=3)
    fitted, ols = BayesianRegressor(keep=[0, 1, 2]).fit(X, y), sm.OLS(y, sm.add_constant(X)).fit()
    assert_allclose([fitted.intercept_, *fitted.coef_], ols.params, rtol=1e-6)
    assert (np.abs(fitted.interval() - ols.conf_int()[1:]) < 0.3 * ols.bse[1:, None]).all()
    new = 3 * X[:4]
    expected = ols.get_prediction(sm.add_constant(new)).conf_int(obs=True)
    assert_allclose(np.diff(fitted.predict_interval(new)), np.diff(expected), rtol=0.08)


def test_a_kept_term_is_in_and_unshrunk():
    X, y = table(truth=(2, -1.5, 0.15))
    frame = pd.DataFrame(X).add_prefix("v")
    kept, free = (BayesianRegressor(keep=keep).fit(frame, y) for keep in ("v2", None))
    expected = sm.OLS(y, sm.add_constant(X[:, :3])).fit()
    assert kept.inclusion_[2] == 1
    assert abs(kept.coef_[2] - expected.params[3]) < 0.3 * expected.bse[3]
    assert abs(free.coef_[2]) < 0.5 * abs(kept.coef_[2])
    assert_array_equal(BayesianRegressor(keep=np.arange(30) == 2).fit(X, y).coef_, kept.coef_)
    for mask in ({"v2": True}, pd.Series(frame.columns == "v2", frame.columns)[::-1]):
        assert_array_equal(BayesianRegressor(keep=mask).fit(frame, y).coef_, kept.coef_)


@pytest.mark.parametrize("keep", [["nope"], [30], [-1], [True, False], [1.5], [0, 0, 1]])
def test_keep_must_name_columns(keep):
    with pytest.raises(ValueError, match="keep holds"):
        BayesianRegressor(keep=keep).fit(*table())


def test_it_beats_the_lasso_and_covers_where_the_truth_is_dense():
    errors, covered = [], []
    for seed in range(6):
        truth = 0.15 * np.random.default_rng([1, seed]).standard_normal(60)
        X, y = table(seed, p=60, truth=truth)
        ours, lasso = BayesianRegressor().fit(X, y), LassoCV().fit(X, y)
        errors.append([np.sum((each.coef_ - truth) ** 2) for each in (ours, lasso)])
        covered.append(np.prod(ours.interval() - truth[:, None], axis=1) <= 0)
    assert np.divide(*np.sum(errors, axis=0)) < 0.9
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("large", [[7] * 8, [2] * 20, [700]])
def test_large_effects_do_not_hide_a_moderate_one(large):
    found, covered = [], []
    for seed in range(8):
        fitted = BayesianRegressor().fit(*table(seed, n=200, p=50, truth=(0.45, *large)))
        found.append(fitted.inclusion_[0] > 0.5)
        covered.append(np.prod(fitted.interval()[0] - 0.45) < 0)
    assert min(sum(found), sum(covered)) >= 7


def test_a_large_effect_is_not_split_into_two_of_the_usual_size():
    X, y = table(n=200, truth=(2, *[1] * 11))
    X[:, 29] = X[:, 0] + 0.01 * X[:, 29]
    assert BayesianRegressor().fit(X, y).sets_ == [[0, 29]]


def test_pure_noise_gives_no_likely_term():
    assert (
        max(BayesianRegressor().fit(*table(s, truth=(0,))).inclusion_.max() for s in range(8)) < 0.5
    )


@pytest.mark.parametrize(
    "pair",
    [
        *(Pair("gaussian", hiding) for hiding in ("nothing", "missing", "gain", "groups")),
        Pair("student-t", "nothing"),
    ],
    ids=str,
)
def test_intervals_cover_new_rows(pair):
    X, y, groups = pair.data(600)
    fitted = BayesianRegressor(pair.model).fit(X, y, groups=groups)
    X, y, _ = pair.data(3000, seed=1)
    low, high = fitted.predict_interval(X, 0.9).T
    assert 0.87 < np.mean((low <= y) & (y <= high)) < 0.93


def test_the_spread_of_a_prediction_holds_the_noise_and_the_doubt():
    X, y = table(n=400, noise=2)
    fitted = BayesianRegressor().fit(X, y)
    mean, sd = fitted.predict(np.outer([0, 100], np.eye(30)[0]), return_std=True)
    assert_allclose(mean, fitted.intercept_ + np.array([0, 100]) * fitted.coef_[0])
    ols = sm.OLS(y, sm.add_constant(X[:, :3])).fit()
    assert_allclose(sd, np.hypot(ols.scale**0.5, [0, 100 * ols.bse[1]]), rtol=0.08)


def test_near_duplicates_share_their_probability():
    X, y = table()
    X[:, [10, 20]] = X[:, [0]] + 1e-3 * np.random.default_rng(1).standard_normal((120, 2))
    fitted = BayesianRegressor().fit(X, y)
    assert fitted.sets_ == [[0, 10, 20]]
    assert np.ptp(fitted.inclusion_[[0, 10, 20]]) < 0.12
    assert abs(fitted.coef_[[0, 10, 20]].sum() - 2) < 0.3
    assert "near-duplicates matters: x0, x10" in " ".join(str(fitted.summary()).split())


def test_complex_data():
    truth = np.r_[1 + 1j, -0.8j, np.zeros(28)]
    X, y = table(truth=truth, kind=complex)
    fitted = BayesianRegressor().fit(X, y)
    expected = np.linalg.lstsq(np.c_[X[:, :2], np.ones(120)], y)[0]
    assert_array_equal(fitted.inclusion_ > 0.5, truth != 0)
    assert_allclose([*fitted.coef_[:2], fitted.intercept_], expected, atol=0.04)
    assert_allclose(fitted.stderr_[:2], 1 / np.sqrt(120), rtol=0.15)
    assert_allclose(np.diff(fitted.interval()[0]), 2 * 1.96 * (1 + 1j) / np.sqrt(240), rtol=0.2)
    assert lqem.plot.coefficients(fitted, Figure().subplots()).has_data()
    assert "x1" in fitted.summary()


def test_repeated_rows_do_not_take_the_noise_to_zero():
    X, y = table(n=40, p=100)
    rows = np.r_[:40, :4]
    assert 0.3 < BayesianRegressor().fit(X[rows], y[rows]).model_.noise_var < 2


def test_exact_data_give_the_exact_terms():
    fitted = BayesianRegressor().fit(*table(n=40, p=100, noise=0))
    assert_allclose(fitted.coef_, np.r_[2, -1.5, 1, np.zeros(97)], atol=1e-6)


def test_units_and_storage_do_not_matter():
    X, y = table()
    units, plain = np.geomspace(1e-6, 1e6, 30), BayesianRegressor().fit(X, y)
    for given in (X * units + 5 * units, sparse.csr_array(X * units)):
        other = BayesianRegressor().fit(given, 1e3 * y)
        assert_allclose(other.coef_ * units / 1e3, plain.coef_, atol=0.02)


def test_the_seed_decides_the_result_and_the_threads_do_not():
    X, y = table()
    first, again, other = (
        BayesianRegressor(random_state=seed, n_jobs=jobs).fit(X, y).interval()
        for seed, jobs in ((1, 1), (1, 2), (2, 1))
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_chains_that_disagree_run_longer_and_then_warn(monkeypatch):
    monkeypatch.setattr(sampler, "_CHANCE_ERROR", 0)
    monkeypatch.setattr(averaging, "MOST_STRETCHES", 5)
    with pytest.warns(ConvergenceWarning, match="chains still disagreed"):
        fitted = BayesianRegressor().fit(*table())
    assert (fitted.converged_, fitted.n_iter_) == (False, 1500)
    assert "NOT converged" in fitted.summary()


def test_progress_shows_only_if_asked_or_slow(capsys):
    BayesianRegressor().fit(*table())
    capsys.readouterr()  # the first fit may have had to compile
    BayesianRegressor().fit(*table())
    assert not capsys.readouterr().err
    BayesianRegressor(verbose=True).fit(*table())
    assert "900 sweeps" in capsys.readouterr().err


def test_a_saved_fit_is_whole(tmp_path):
    X, y = table()
    model = lqem.Censored(lower=2)
    fitted = BayesianRegressor(model, keep=[4], column_groups=np.arange(30) // 2).fit(X, y.clip(2))
    lqem.save(fitted, tmp_path / "fit.json")
    loaded = lqem.load(tmp_path / "fit.json")
    assert_array_equal(loaded.predict_interval(X), fitted.predict_interval(X))
    assert_array_equal(loaded.interval(0.5), fitted.interval(0.5))
    assert loaded.summary() == fitted.summary()


def test_terms_are_shown_by_effect_and_not_by_units():
    X, y = table()
    fitted = BayesianRegressor().fit(pd.DataFrame(X * np.r_[1e3, np.ones(29)]).add_prefix("v"), y)
    labels = lqem.plot.coefficients(fitted, Figure().subplots()).get_yticklabels()
    assert [label.get_text() for label in labels[:3]] == ["v0", "v1", "v2"]
    text = str(fitted.summary())
    assert text.index("v0 ") < text.index("v1 ") < text.index("v2 ")


@pytest.mark.parametrize(
    ("truth", "said"),
    [((2, -1.5, 1), None), (np.full(60, 0.12), "still hold clear signal")],
)
def test_one_support_says_when_it_leaves_signal_behind(truth, said):
    text = " ".join(str(SparseRegressor().fit(*table(n=200, p=60, truth=truth)).summary()).split())
    assert ("BayesianRegressor" in text) == bool(said)
    assert (said or "") in text


@pytest.mark.parametrize("apart", [0, 1e-2])
def test_one_support_says_when_it_has_rivals(apart):
    X, y = table()
    X[:, 10] = X[:, 0] + apart * X[:, 10]
    assert "fit about as well" in SparseRegressor().fit(X, y).summary()


def test_the_intervals_of_one_support_are_those_of_students_t():
    X, y = table(n=10, p=3)
    text = str(SparseRegressor(strength=0).fit(X, y).summary())
    low, high = sm.OLS(y, sm.add_constant(X)).fit().conf_int()[1]
    assert f"{low:.4g} to {high:.4g}" in text


@pytest.mark.filterwarnings("ignore::UserWarning")  # of separation, in the fit that it starts from
@pytest.mark.parametrize("seed", [4, 11, 12, 20, 21])
def test_two_events_do_not_make_a_sure_term(seed):
    X = np.random.default_rng(seed).standard_normal((150, 15))
    fitted = BayesianRegressor(lqem.Logistic()).fit(X, np.arange(150) < 2)
    assert fitted.inclusion_.max() < 0.9
    assert fitted.predict(X).mean() < 0.06


@pytest.mark.parametrize("model", [lqem.Poisson(), lqem.NegativeBinomial()], ids=repr)
def test_a_group_with_only_zero_counts_keeps_its_effect(model):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((100, 5)), rng.poisson(4, 100)
    X[:, 0], y[:20] = np.arange(100) < 20, 0
    with pytest.warns(ConvergenceWarning, match="separation"):
        fitted = BayesianRegressor(model).fit(X, y)
    assert fitted.inclusion_[0] > 0.9
    assert fitted.predict(X[:20]).mean() < 0.3
    assert abs(fitted.predict(X[20:]).mean() - y[20:].mean()) < 0.2
    with pytest.raises(ValueError, match="Take them out of keep"):
        BayesianRegressor(model, keep=[0]).fit(X, y)


@pytest.mark.parametrize("seed", [3, 5])
def test_a_learned_gain_does_not_swallow_the_coefficients(seed):
    rng = np.random.default_rng(seed)
    X, gain = (
        rng.standard_normal((150, 15)),
        1 + lfilter([1], [1, -0.8], 0.2 * rng.standard_normal(150)),
    )
    y = 0.5 * (X[:, 0] + X[:, 1]) * gain + 0.5 * rng.standard_normal(150)
    model = lqem.HiddenGain("linear", lqem.AR1())
    fitted, peak = BayesianRegressor(model).fit(X, y), SparseRegressor(model).fit(X, y)
    assert (np.abs(fitted.coef_ - peak.coef_) < 2 * peak.stderr_)[:2].all()
    assert_allclose(fitted.stderr_[:2], peak.stderr_[:2], rtol=0.3)
    assert fitted.inclusion_[:2].min() > 0.9


def test_stability_counts_the_likely_terms():
    shares = lqem.stability(BayesianRegressor(), *table(p=8), n_resamples=6)
    assert_array_equal(shares > 0.5, np.arange(8) < 3)
