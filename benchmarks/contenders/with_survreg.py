import subprocess
import tempfile
from pathlib import Path

import numpy as np

SCRIPT = """
library(survival)
table <- matrix(readBin(commandArgs(TRUE)[1], "double", {n} * {width}), {n}, byrow = TRUE)
y <- table[, 1]; X <- table[, -1]
took <- system.time(fit <- survreg(Surv(y, y > 0, type = "left") ~ X, dist = "gaussian"))
cat(sprintf("%.6f %f", fit$loglik[2], took[["elapsed"]]))
"""


def tobit(X: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The log-likelihood, and the seconds of the fit alone."""
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data"), Path(folder, "fit.R")
        np.column_stack([y, X]).tofile(data)
        script.write_text(SCRIPT.format(n=len(y), width=X.shape[1] + 1))
        log_likelihood, seconds = map(
            float, subprocess.check_output(["Rscript", script, data]).split()
        )
    return log_likelihood, seconds
