"""The best single support and the average over supports, for the price of the second."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from lqem._core.likelihood import as_bad_input
from lqem._core.threads import threads_for
from lqem._estimators.base import Bound
from lqem._estimators.bayesian import BayesianRegressor
from lqem._estimators.fitting import Fit
from lqem._estimators.regressor import SparseRegressor
from lqem._inference.review import Review
from lqem._priors.lq import Lq


class _Pilot(SparseRegressor):
    """Keeps what the average starts from."""

    def _keep(self, fit: Fit, bound: Bound) -> Review:
        review = super()._keep(fit, bound)
        self.start = fit, bound, review
        return review


def fit_both(
    settings: SparseRegressor,
    X: Any,
    y: Any,
    by_row: dict[str, Any],
    halfway: Callable[[], None],
    roughly: bool,
) -> tuple[SparseRegressor, BayesianRegressor]:
    """The average has the groups of the prior, and keeps the terms that it does not penalise.

    `halfway` is called between the two. An average that is made `roughly` is only good to predict.
    """
    prior: Any = settings.prior
    keep = None if prior.weights is None else np.asarray(prior.weights) == 0
    average = BayesianRegressor(settings.model, column_groups=prior.groups, keep=keep)
    if prior.q != Lq().q:
        sparse = clone(settings).fit(X, y, **by_row)
        halfway()
        return sparse, average.fit(X, y, **by_row)
    pilot, sparse = _Pilot(**settings.get_params(deep=False)).fit(X, y, **by_row), clone(settings)
    fit, bound, review = pilot.__dict__.pop("start")
    vars(sparse).update(vars(pilot))
    for name in vars(pilot).keys() & {"n_features_in_", "feature_names_in_"}:
        setattr(average, name, getattr(pilot, name))
    halfway()
    averager = replace(average._averager(fit, bound, lambda _: None), roughly=roughly)
    bound = replace(bound, estimator=average, model=average._new_model())
    with as_bad_input(), threads_for(X.shape, settings.n_jobs):
        average._keep(averager.average(fit.run.state), fit, bound, review).warn(stacklevel=3)
    return sparse, average
