"""Pictures of a fitted estimator.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator, PercentFormatter
from sklearn.utils.validation import check_is_fitted

from lqem._core.arrays import Array
from lqem._core.text import printable
from lqem._estimators.summarise import worth_a_look
from lqem._inference.summary import half_width

__all__ = ["coefficients", "convergence", "frequencies", "hidden", "path", "residuals"]

_MOST_LABELS = 30
_LONGEST_LABEL = 32
_MOST_ROWS = 3000
_SCALED = "effect of one standard deviation of the term"
_COLOURS, _MINOR = [f"C{j}" for j in (0, 1, 2, 3, 4, 5, 6, 8, 9)], "#a5c8e6"  # C7 is grey


def coefficients(fitted: Any, ax: Axes | None = None, *, scaled: bool = False) -> Axes:
    """The chosen terms with 95% intervals; the moduli, if they are complex.

    If `scaled`, they are the effects of one standard deviation of each term, largest first.
    Of a `BayesianRegressor`: the largest effects, on a common scale, with their probabilities.
    """
    fitted = _one_fit(fitted)
    if hasattr(fitted, "inclusion_"):
        return _effects(fitted, _axes(ax))
    ax, chosen, scales = _axes(ax), np.flatnonzero(fitted.support_), _scales(fitted, scaled)
    if scaled:
        chosen = chosen[np.argsort(-np.abs(fitted.coef_ * scales)[chosen])][:_MOST_LABELS]
    values = _shown(fitted.coef_ * scales)[chosen]
    half = half_width(
        fitted.coef_,
        (fitted.stderr_ * np.where(fitted.support_, scales, 1))[chosen],
        fitted._remarks.spare_rows,
    )
    half = np.where(np.isfinite(half), half, np.nan)
    label = "modulus" if np.iscomplexobj(fitted.coef_) else "estimate"
    label = _SCALED if scaled else label
    if chosen.size > _MOST_LABELS:
        ax.axhline(0, color="0.7", linewidth=0.8)
        ax.errorbar(chosen, values, half, fmt=".", linewidth=0.8)
        ax.set(xlabel="term", ylabel=f"{label}, with 95% interval")
        return ax
    ax.axvline(0, color="0.7", linewidth=0.8)
    ax.errorbar(values, np.arange(chosen.size), xerr=half, fmt="o", capsize=3)
    names = fitted._term_names(fitted.coef_.size)
    _label_rows(ax, [names[j] for j in chosen])
    ax.set(xlabel=f"{label}, with 95% interval")
    return ax


def path(fitted: Any, ax: Axes | None = None, *, scaled: bool = False) -> Axes:
    """Each coefficient as the penalty weakens, and in black the criterion that chose among them.

    The dots are the fit, at `strength_`. They lie off the lines if a search improved on the path.
    """
    fitted = _one_support(fitted)
    if fitted.path_ is None:
        raise ValueError(
            'This fit has no path, because its strength was given. Use strength="auto".'
        )
    ax, record, scales = _axes(ax), fitted.path_, _scales(fitted, scaled)
    best = int(record.scores.argmin())
    is_refit = record.criterion != "cv" and best > 0 and record.scores.size > 2
    on_path = (record.strengths > 0) & ((np.arange(record.scores.size) != best) | (not is_refit))
    strengths, coefs = record.strengths[on_path], _shown(record.coefs[on_path] * scales)
    others = coefs.any(axis=0) & ~fitted.support_
    if others.any():
        ax.plot(strengths, coefs[:, others], color="0.8", linewidth=0.8)
    final, names = _shown(fitted.coef_ * scales), fitted._term_names(fitted.coef_.size)
    chosen = sorted(np.flatnonzero(fitted.support_), key=lambda j: -abs(final[j]))
    at, lines = fitted.strength_ or np.nan, []
    for j, colour in zip(chosen, chain(_COLOURS, repeat(_MINOR)), strict=False):
        lines += ax.plot(strengths, coefs[:, j], color=colour, zorder=2 + (colour != _MINOR))
        ax.plot(at, final[j], "o", color=colour, markersize=4, zorder=4)
    labels = [_short(names[j]) for j in chosen[: len(_COLOURS)]]
    labels += ["other chosen terms"] * (len(chosen) > len(labels))
    ax.axvline(at, color="k", linewidth=0.5)
    ax.set(xscale="log", xlabel="strength", ylabel="effect of one sd" if scaled else "coefficient")
    ax.invert_xaxis()
    right = ax.twinx()
    handles = lines[: len(labels)] + right.plot(strengths, record.scores[on_path], "k--", lw=1)
    handles += right.plot(at, record.scores[best], "ko")
    right.set(ylabel=f"score by {record.criterion!r} (lower is better)")
    legend = ax.legend(
        handles,
        [*labels, "score", f"chosen, at {fitted.strength_:.4g}"],
        ncols=4 if max(map(len, labels), default=0) < 20 else 3,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        fontsize="small",
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def convergence(fitted: Any, ax: Axes | None = None) -> Axes:
    """J at each iteration of the last run, above its lowest value."""
    fitted = _one_support(fitted)
    ax, objective = _axes(ax), fitted.history_.objective
    excess = objective - objective.min()
    ax.plot(excess, "o-", markersize=3, clip_on=False)
    ax.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(max(excess.max(), 1e-6)) - 6))
    ax.set(
        xlabel="iteration", ylabel="J above its lowest value", ylim=(0, max(2 * excess.max(), 1e-6))
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def hidden(fitted: Any, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """The posterior mean of what was hidden, with a band or bars of two standard deviations.

    A bar ends at the limit that its value is known to lie beyond.
    Where several things were hidden, `name` chooses among those in `hidden_.others`.
    """
    fitted = _one_fit(fitted)
    if fitted.hidden_ is None or not fitted.hidden_.mean.size:
        raise ValueError(
            "There is nothing to draw: this model hides nothing, or only cells of a Dask X, which "
            "are not kept."
        )
    ax, record = _axes(ax), fitted.hidden_[name or fitted.hidden_.name]
    mean, sd = record.mean.real.reshape(len(record.mean), -1), record.sd.reshape(len(record.sd), -1)
    rows = np.arange(len(mean))
    if record.name in ("state", "gain"):
        for centre, spread in zip(mean.T, sd.T, strict=True):
            ax.plot(rows, centre, linewidth=1)
            ax.fill_between(rows, centre - 2 * spread, centre + 2 * spread, alpha=0.25)
        ax.set(xlabel="sample", ylabel=f"hidden {record.name} ± 2 sd")
        return ax
    if record.name == "group":
        order = mean[:, 0].argsort()
        ax.axhline(0, color="0.7", linewidth=0.8)
        ax.errorbar(rows, mean[order, 0], 2 * sd[order, 0], fmt=".", linewidth=0.8)
        if rows.size <= _MOST_LABELS:
            labels = [_short(str(label)) for label in fitted.model_.groups_[order]]
            ax.set_xticks(rows, labels, rotation=90, parse_math=False)
        ax.set(xlabel="groups, in order of their offsets", ylabel="offset ± 2 sd")
        return ax
    j = int((sd > 0).sum(axis=0).argmax())  # of a table, the column that hides most
    low, high = mean - 2 * sd, mean + 2 * sd
    if record.bounds is not None:
        low, high = np.clip([low, high], *record.bounds.reshape(2, *mean.shape))
    if record.name == "weight" or (
        hasattr(fitted.model_, "logscale") and record.name == "response"
    ):
        low = np.maximum(low, mean / 20)
        ax.set_yscale("linear" if record.name == "weight" else "log")
    rows = rows[:: 1 + rows.size // _MOST_ROWS]
    mean, sd, low, high = (each[rows, j] for each in (mean, sd, low, high))
    label = (
        _short(fitted._term_names(record.mean.shape[1])[j])
        if record.mean.ndim == 2
        else record.name
    )
    if not sd.all():
        ax.plot(rows[sd == 0], mean[sd == 0], ".", color="0.6", markersize=3, label="seen")
    ax.vlines(rows[sd > 0], low[sd > 0], high[sd > 0], alpha=0.2, linewidth=0.8)
    ax.plot(rows[sd > 0], mean[sd > 0], ".", color="C0", markersize=3, label="inferred ± 2 sd")
    ax.set_xlabel("row")
    ax.set_ylabel(label, parse_math=False)
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def residuals(
    fitted: Any,
    X: Any,
    y: Any,
    ax: Axes | None = None,
    *,
    lengths: Any = None,
    groups: Any = None,
    offset: Any = None,
) -> Axes:
    """Residuals against fitted values; their real parts, if complex.

    A response that is known only within bounds is drawn at random from its posterior. If the
    model is right, the cloud then shows no trace of the censoring. Classes and counts get
    such residuals too, which are then standard normal.
    """
    found = _one_fit(fitted)._residuals(X, y, lengths, groups, offset)
    mean, residual, drawn = found.fitted, found.values, found.drawn
    ax = _axes(ax)
    ax.axhline(0, color="0.7", linewidth=0.8)
    for rows, label, colour in ((~drawn, "seen", "C0"), (drawn, "drawn within its bounds", "C1")):
        if rows.any():
            ax.plot(mean.real[rows], residual.real[rows], ".", color=colour, alpha=0.6, label=label)
    if drawn.any():
        ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    ax.set(xlabel=found.fitted_name, ylabel="residual")
    return ax


def frequencies(shares: Any, names: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """The terms that `lqem.stability` chose most often."""
    ax, shares = _axes(ax), np.asarray(shares)
    if names is not None and len(names) != shares.size:
        raise ValueError(
            f"names must have one entry for each of the {shares.size} terms, got {len(names)}."
        )
    top = [j for j in np.argsort(-shares, kind="stable")[:20].tolist() if shares[j] > 0]
    ax.barh(np.arange(len(top)), shares[top])
    _label_rows(ax, [f"x{j}" if names is None else str(names[j]) for j in top])
    ax.set(xlim=(0, 1), xlabel="share of half-samples in which the term is chosen")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _effects(fitted: Any, ax: Axes) -> Axes:
    shown = worth_a_look(fitted)[:_MOST_LABELS]
    scales, chances, rows = (
        fitted._draws.scales[shown],
        fitted.inclusion_[shown],
        np.arange(shown.size),
    )
    low, high = np.quantile(_shown(fitted._draws.coefs[:, shown]), [0.025, 0.975], axis=0) * scales
    colours = [to_rgba("C0", 0.25 + 0.75 * chance) for chance in chances]
    ax.axvline(0, color="0.7", linewidth=0.8)
    ax.hlines(rows, low, high, colors=colours)
    ax.scatter(_shown(fitted.coef_[shown]) * scales, rows, color=colours, zorder=3)
    names = fitted._term_names(fitted.coef_.size)
    _label_rows(ax, [names[j] for j in shown])
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows, [f"{chance:.0%}" for chance in chances])
    right.set_ylabel("probability of an effect of its own")
    ax.set(xlabel=f"{_SCALED}, with 95% interval")
    return ax


def _scales(fitted: Any, scaled: bool) -> Any:
    if scaled and fitted._remarks.scales is None:
        raise ValueError("This fit was saved without the sizes of its columns. Fit it again.")
    return fitted._remarks.scales if scaled else 1.0


def _one_fit(fitted: Any) -> Any:
    check_is_fitted(fitted)
    if hasattr(fitted, "outputs_"):
        raise ValueError("This fit has several outputs. Draw one of its outputs_.")
    return getattr(fitted, "estimator_", fitted)


def _one_support(fitted: Any) -> Any:
    fitted = _one_fit(fitted)
    if not hasattr(fitted, "history_"):
        raise ValueError(f"{type(fitted).__name__} has no path or iterations to draw.")
    return fitted


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only now, since it chooses a back end

    return plt.subplots(layout="constrained")[1]


def _shown(coef: Array) -> Array:
    return np.abs(coef) if np.iscomplexobj(coef) else coef


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def _label_rows(ax: Axes, names: list[str]) -> None:
    ax.set_yticks(np.arange(len(names)), list(map(_short, names)), parse_math=False)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    if not names:
        ax.text(0.5, 0.5, "no term was chosen", ha="center", transform=ax.transAxes)
