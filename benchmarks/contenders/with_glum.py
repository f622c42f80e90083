import numpy as np
from glum import GeneralizedLinearRegressorCV


def wide_fit(response: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The path ends at 1% of the largest penalty, as glmnet's does when p > n."""
    settings = {"l1_ratio": 1, "cv": 5, "n_alphas": 30, "min_alpha_ratio": 0.01}
    return GeneralizedLinearRegressorCV(family=response.lower(), **settings).fit(X, y).coef_
