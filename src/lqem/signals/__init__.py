"""Systems with lags: their matrices, their free-run simulation, and their transfer functions."""

from lqem.signals._lags import ARX, FIR
from lqem.signals._output_error import OutputError

__all__ = ["ARX", "FIR", "OutputError"]
