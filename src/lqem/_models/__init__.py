"""The sum of parts: which sums make sense (`roles`), and what is done with one (`assembly`)."""

import sys

# Pickles name a class by its module. These once held public classes, which `lqem` still has.
for _former in (
    *("censored", "custom", "gaussian", "hidden_gain", "hidden_regressors", "interval"),
    *("missing", "noisy", "phase_noise", "quantized", "rows", "student_t"),
):
    sys.modules[f"{__name__}.{_former}"] = sys.modules["lqem"]
