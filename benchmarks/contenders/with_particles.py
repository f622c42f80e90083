from typing import Any

import numpy as np
import particles
from particles import distributions, state_space_models


class PaperSystem(state_space_models.StateSpaceModel):
    def PX0(self) -> Any:
        return distributions.Normal(scale=np.sqrt(0.1 / (1 - 0.9**2)))

    def PX(self, t: int, xp: np.ndarray) -> Any:
        return distributions.Normal(loc=0.9 * xp, scale=np.sqrt(0.1))

    def PY(self, t: int, xp: np.ndarray, x: np.ndarray) -> Any:
        return distributions.Normal(np.sin(5 * t / 256 + x) * self.signal[t], np.sqrt(0.1))


def smoothing_pass(X: np.ndarray, y: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """1,000 particles, and as many paths by MCMC backward sampling."""
    model = state_space_models.Bootstrap(ssm=PaperSystem(signal=X @ coef), data=y)
    run = particles.SMC(fk=model, N=1000, store_history=True)
    run.run()
    paths = np.array(run.hist.backward_sampling_mcmc(1000))
    return np.sin(5 * np.arange(len(y))[:, None] / 256 + paths).mean(axis=1)
