"""Held-out error on real tables, beside LassoCV. Each CSV has its response first."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import real_tables
from joblib import Parallel, delayed
from pages import publish, table
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.preprocessing import StandardScaler

import lqem

CONTENDERS = {
    "LassoCV": LassoCV(cv=KFold(5, shuffle=True, random_state=0)),
    '`"cv"`, `Lq(q=None)`': lqem.SparseRegressor(prior=lqem.Lq(q=None), strength="cv"),
    "default": lqem.SparseRegressor(),
}


def one_split(
    X: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray
) -> list[tuple[float, int]]:
    X = StandardScaler().fit(X[train]).transform(X)  # LassoCV does not scale for itself
    with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
        fits = [estimator.fit(X[train], y[train]) for estimator in CONTENDERS.values()]
    return [
        (np.mean((fit.predict(X[test]) - y[test]) ** 2), np.count_nonzero(fit.coef_))
        for fit in fits
    ]


def main(files: list[Path], splits: int) -> None:
    rows, summary = [], []
    for file in files:
        X, y = real_tables.read(file)
        splitter = ShuffleSplit(splits, test_size=0.25, random_state=2027)
        errors, terms = np.mean(
            Parallel(-1)(delayed(one_split)(X, y, *s) for s in splitter.split(X)), 0
        ).T
        summary.append([errors / errors[0], terms])
        rows.append((f"{file.stem}, {X.shape[0]} × {X.shape[1]:,}", *cells(*summary[-1])))
    rows.append(("geometric mean", *cells(*np.exp(np.log(summary).mean(axis=0)))))
    text = f"Means over {splits} splits:\n\n" + table(("Data", *CONTENDERS), rows)
    publish("benchmarks.md", "prediction", text)


def cells(ratios: np.ndarray, terms: np.ndarray) -> list[str]:
    return [f"{ratio:.2f} ({count:.1f})" for ratio, count in zip(ratios, terms, strict=True)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--splits", type=int, default=10)
    arguments = parser.parse_args()
    main(arguments.files, arguments.splits)
