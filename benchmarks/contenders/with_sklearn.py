import subprocess
import sys

import numpy as np
from sklearn.linear_model import LassoCV, LogisticRegressionCV, lasso_path


def path(X: np.ndarray, y: np.ndarray, q: float, alphas: np.ndarray, tol: float) -> np.ndarray:
    return lasso_path(X, y, alphas=alphas, tol=tol, max_iter=100_000, copy_X=False)[1].T


def default_fit(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return LassoCV(cv=5).fit(X, y).coef_


def hidden_fit(names: list[str], X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return default_fit(np.where(np.isnan(X), np.nanmean(X, axis=0), X), y)


def wide_fit(response: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """liblinear is the quicker of its two solvers for ℓ1."""
    settings = {"l1_ratios": [1], "scoring": "neg_log_loss", "use_legacy_attributes": False}
    return LogisticRegressionCV(cv=5, solver="liblinear", **settings).fit(X, y).coef_[0]


def new_process(data: str) -> int:
    code = f"{data}; from sklearn.linear_model import Lasso; Lasso(0.1).fit(X, y)"
    return subprocess.run([sys.executable, "-c", code], check=True).returncode
