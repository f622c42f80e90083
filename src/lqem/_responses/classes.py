"""What responses whose y is one of a few classes share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from lqem._core.arrays import Array, Index, Mask, even_shares
from lqem._core.data import Accepts, Data
from lqem._core.parts import Model
from lqem._core.quadrature import normal_nodes
from lqem._core.records import Residuals
from lqem._core.text import some_of
from lqem._responses.base import Seeing


class Classes(Seeing, Model):
    """Classes in order, each holding one stretch of the linear predictor plus noise."""

    _accepts = Accepts(sparse=True, labels=True)
    _learns = ("classes_",)
    classes_: Array

    @abstractmethod
    def _chances(self, predictor: Array, variance: Any) -> Array:
        """The probability of each class, of shape (n, classes), for a normal linear predictor."""

    def _mean(self, predictor: Array, variance: Any, observed: bool) -> Array:
        return self._chances(predictor, variance) @ self._scores()

    def _simulate(self, predictors: Array, noises: Array, rng: np.random.Generator) -> Array:
        places = [
            (self._chances(draw, 0.0).cumsum(axis=1)[:, :-1] < share).sum(axis=1)
            for draw, share in zip(predictors.T, even_shares(rng, noises.size), strict=True)
        ]
        return self._scores()[np.transpose(places)]

    def _values(self, data: Data) -> Array:
        return self._scores()[self._read(data)[0]]

    def _scores(self) -> Array:
        """The number that stands for each class."""
        return np.arange(len(self.classes_), dtype=float)

    def _read(self, data: Data) -> tuple[Index, Array]:
        """Each row's class, as its place among the classes; and those classes."""
        assert data.classes is not None
        codes, values = data.y.astype(np.intp), data.classes.values
        present = np.bincount(codes, data.weights, values.size) > 0
        classes = self.classes_ if data.evaluating else values[present]
        places = {label: j for j, label in enumerate(classes.tolist())}
        new = [repr(label) for label in values[present].tolist() if label not in places]
        if new:
            raise ValueError(f"y holds {some_of(new)}, which the model was not fitted to.")
        if len(classes) < 2:
            raise ValueError(
                f"y has only one class, {classes.tolist()[0]!r}, so there is nothing to tell apart."
            )
        return np.array([places.get(label, 0) for label in values.tolist()])[codes], classes


class YesOrNo(Classes):
    """Two classes, of which the later is "yes"."""

    def _read(self, data: Data) -> tuple[Index, Array]:
        codes, classes = super()._read(data)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported by {type(self).__name__}, but y has "
                f"{len(classes)} values: {some_of(list(map(repr, classes.tolist())), 4)}. For "
                "classes in order use Ordinal. For proportions, enter each row as a yes and as a "
                "no, with their counts as sample_weight."
            )
        return codes, classes


class Classified:
    """What the responses of all such parts answer alike."""

    weights: Array
    _codes: Index
    _labels: Array

    def learned(self, psi: Array, intercept: complex) -> dict[str, Any]:
        return {"classes_": self._labels}

    def capacity(self, distinct: Callable[[Mask], int]) -> float:
        """Half of the rows can be separated whatever their classes, and rare ones more easily."""
        used = self.weights > 0
        commonest = np.bincount(self._codes[used]).argmax()
        return min(distinct(used) / 2, 2 * distinct(used & (self._codes != commonest)))


def logistic_chances(predictor: Array, variance: Any, cuts: Array) -> Array:
    """Of the stretches between `cuts`, for logistic noise on a normal linear predictor."""
    sd = np.sqrt(variance)
    points, masses = normal_nodes(np.max(sd, initial=0)) if np.any(sd) else ([0.0], [1.0])
    edges = np.r_[-np.inf, cuts, np.inf]
    total = np.zeros((predictor.size, cuts.size + 1))
    for point, mass in zip(points, masses, strict=True):
        gaps = (predictor + sd * point)[:, None] - edges
        total += mass * expit(gaps[:, :-1]) * expit(-gaps[:, 1:])
    return total * -np.expm1(-np.diff(edges))


def logistic_stiffness(z: Array) -> Array:
    """The least curvature of a bound on −log expit(z): the mean of a Pólya–Gamma variable."""
    size = np.maximum(np.abs(z), 1e-8)
    return np.tanh(size / 2) / (2 * size)


def quantile_residuals(predictor: Array, below: Array, up_to: Array) -> Residuals:
    """Standard normal if the model is right, from the chances of a smaller y, and no larger."""
    shares = below + np.random.default_rng(0).random(below.size) * (up_to - below)
    values = ndtri(np.clip(shares, 1e-16, 1 - 1e-16))
    return Residuals(predictor, values, np.ones(values.size, dtype=bool), "linear predictor")
