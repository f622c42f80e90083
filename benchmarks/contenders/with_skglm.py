import numpy as np
from skglm.datafits import Quadratic
from skglm.penalties import L0_5
from skglm.solvers import AndersonCD


def path(X: np.ndarray, y: np.ndarray, q: float, alphas: np.ndarray) -> np.ndarray:
    """Without the fixed-point strategy skglm stays at zero, and without caps it can run on."""
    assert q == 0.5
    solver = AndersonCD(
        max_iter=30, max_epochs=300, tol=1e-6, ws_strategy="fixpoint", fit_intercept=False
    )
    coef, coefs = np.zeros(X.shape[1]), []
    for alpha in alphas:
        coef = solver.solve(X, y, Quadratic(), L0_5(alpha), coef.copy(), X @ coef)[0]
        coefs.append(coef)
    return np.array(coefs)
