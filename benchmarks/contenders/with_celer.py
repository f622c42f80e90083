import numpy as np
from celer import celer_path


def path(X: np.ndarray, y: np.ndarray, q: float, alphas: np.ndarray, tol: float) -> np.ndarray:
    return celer_path(X, y, "lasso", alphas=alphas, tol=tol, max_iter=100, prune=True)[1].T
