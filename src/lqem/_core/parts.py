"""Models before they see data: parts that only store parameters, and sums of them."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator

from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data


class Model(BaseEstimator):
    """How y arises from X and θ: one part, or several joined by `+`.

    A parameter that is None is learned.
    """

    _accepts: ClassVar[Accepts] = Accepts()
    _learns: ClassVar[tuple[str, ...]] = ()
    """The attributes that a fit sets, other than parameters."""
    _by_column: ClassVar[Mapping[str, Any]] = {}
    """The parameters with a value for each column, and that of a column which is not named."""

    def __add__(self, other: "Model") -> "Sum":
        if not isinstance(other, Model):
            raise TypeError(
                f"Only instances such as lqem.Censored(0) can be added to a model, got {other!r}."
            )
        return Sum([*self._summands(), *other._summands()])

    def __getattr__(self, name: str) -> Any:
        """A part answers to the name that it has in a sum, so that both are read alike."""
        if name == name_of(self):
            return self
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _summands(self) -> list["Model"]:
        return [self]

    def _bounds_of(self, hidden: str, data: Data) -> Array | None:
        """What this part knows of the bounds on the record of that name, lower and upper."""
        return None

    def _describe(self, data: Data) -> str:
        """What this part finds hidden in these data, in a few words; empty if nothing."""
        return ""


class Sum(Model):
    """Parts that are named as in `make_pipeline`: by their class, in lower case.

    A parameter that only one part has a value for can be read, and set, without that name.
    """

    def __init__(self, parts: Sequence[Model]) -> None:
        self.parts = parts

    def __getattr__(self, name: str) -> Any:
        parts = [] if name.startswith("_") else vars(self).get("parts", [])
        for part in parts:
            if name == name_of(part):
                return part
        owners = [part for part in parts if name in vars(part)]
        if not owners:
            raise AttributeError(f"No part of this model has, or is called, {name!r}.")
        return getattr(_holder(owners, name), name)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return " + ".join(map(repr, self.parts))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        params: dict[str, Any] = {"parts": self.parts}
        for part in self.parts if deep else ():
            params[name_of(part)] = part
            params |= {f"{name_of(part)}__{key}": value for key, value in part.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        parts = params.pop("parts", self.parts)
        self.parts = [params.pop(name_of(part), part) for part in parts]
        for key in [key for key in params if "__" not in key]:
            if owners := [part for part in self.parts if key in vars(part)]:
                _holder(owners, key).set_params(**{key: params.pop(key)})
        return super().set_params(**params)

    def _summands(self) -> list[Model]:
        return [each for part in self.parts for each in part._summands()]


def name_of(part: Model) -> str:
    return type(part).__name__.lower()


def _holder(owners: list[Model], name: str) -> Model:
    """Of the parts that have this parameter, the one that gives it a value."""
    given = [part for part in owners if getattr(part, name) is not None]
    if name != "noise_var" and not name.endswith("_") and len(given) > 1:
        options = " or ".join(f"{name_of(part)}.{name}" for part in given)
        raise AttributeError(f"Several parts have {name}: use {options}.")
    return (given or owners)[0]
