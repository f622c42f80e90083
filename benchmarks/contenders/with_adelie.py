import adelie
import numpy as np


def path(X: np.ndarray, y: np.ndarray, q: float, alphas: np.ndarray, tol: float) -> np.ndarray:
    """Its tolerance is on squared changes."""
    settings = {"intercept": False, "early_exit": False, "progress_bar": False}
    return adelie.grpnet(
        X, adelie.glm.gaussian(y), lmda_path=alphas, tol=tol * 1e-5, **settings
    ).betas.toarray()
