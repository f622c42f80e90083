"""Do the data single out the chosen support? If not, an average over supports serves better."""

import numpy as np

from lqem._core.arrays import abs2, nonzero
from lqem._core.surrogate import Surrogate
from lqem._selection.moves import Moves

_CLEAR = 3.5  # standard errors
_PROBES = 12


def leaves_signal(moves: Moves, surrogate: Surrogate, spare_rows: float, parts: int) -> bool:
    """Whether the columns that are out gain more, together, than noise would give them.

    Under noise each gains ½ for each part. Their correlations widen the spread of the sum, and
    are estimated from a few of them.
    """
    cols = nonzero(moves.gain)
    if cols.size < 2:
        return False
    some, diagonal = cols[:: -(-cols.size // _PROBES)], surrogate.diagonal()
    squares = abs2(surrogate.columns(some)[cols]) / np.outer(diagonal[cols], diagonal[some])
    # A learned noise fixes the length of the residuals, which removes the correlations of chance.
    overlap = max(squares.sum(axis=0).mean() - cols.size / spare_rows, 1.0)
    excess = 2 * moves.gain.sum() / parts - cols.size
    return bool(excess > _CLEAR * np.sqrt(2 * cols.size * overlap / parts))
