"""No internal exception escapes, whatever the model, the shape and the noise."""

import numpy as np
import pytest
import sweep


@pytest.mark.parametrize("seed", range(8 * len(sweep.KINDS)))
def test_a_random_problem_is_fitted_or_refused_with_a_reason(seed):
    result = sweep.run(seed)
    if result is not None:
        fitted, predicted = result
        assert np.isfinite([*predicted, fitted.log_likelihood_, fitted.strength_]).all()
        assert not np.isnan(fitted.stderr_).any()


@pytest.mark.parametrize("seed", range(2 * len(sweep.KINDS)))
def test_and_so_is_its_average_over_supports(seed):
    result = sweep.run(seed, averaged=True)
    if result is not None:
        fitted, predicted = result
        assert np.isfinite([*predicted, *fitted.stderr_, *fitted.interval().ravel()]).all()
        assert 0 <= fitted.inclusion_.min() <= fitted.inclusion_.max() <= 1
