import subprocess
import sys

import numpy as np
from sklearn.linear_model import LassoCV, lasso_path


def path(X: np.ndarray, y: np.ndarray, q: float, alphas: np.ndarray, tol: float) -> np.ndarray:
    return lasso_path(X, y, alphas=alphas, tol=tol, max_iter=100_000, copy_X=False)[1].T


def default_fit(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return LassoCV(cv=5).fit(X, y).coef_


def new_process(data: str) -> int:
    code = f"{data}; from sklearn.linear_model import Lasso; Lasso(0.1).fit(X, y)"
    return subprocess.run([sys.executable, "-c", code], check=True).returncode
