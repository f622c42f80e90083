import numpy as np

import lqem


def path(X: np.ndarray, y: np.ndarray, q: float, alphas: np.ndarray) -> np.ndarray:
    return lqem.lq_path(X, y, q=q, alphas=alphas).coefs


def paper_fit(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    model = lqem.HiddenGain(lambda z, k: np.sin(5 * k / 256 + z), lqem.AR1(0.9, 0.1), 0.1)
    estimator = lqem.SparseRegressor(
        model, lqem.Lq(0.1), strength=10, fit_intercept=False, standardize=False
    )
    return estimator.fit(X, y).coef_
