"""What the built-in problems share."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either, Setting
from medqmc_dask._spaces.space import Space
from medqmc_dask._types import Floats

Item = TypeVar("Item")
MAX_VALUES = 1000


class Problem(ABC):
    """An integrand of ``dim`` independent standard normal variables.

    A problem keeps each argument as an attribute of the same name, and can't be changed later.
    Tables belong in cached properties: they are built on first use and left out of pickles.
    """

    dim: int
    outputs: tuple[str, ...]

    @abstractmethod
    def _evaluate(self, y: Floats) -> Floats:
        """Map a C-ordered (dim, n) array, which must not be changed, to (outputs, n)."""

    @abstractmethod
    def _build_space(self) -> Space:
        """The space that suits this integrand."""

    @cached_property
    def space(self) -> Space:
        """The function space for which the method ``"cbc"`` builds its vectors."""
        return self._build_space()

    def __call__(self, y: ArrayLike) -> Floats:
        """Map points of shape (n, dim) to (n, len(outputs)), or to (n,) for a single output."""
        points = np.asarray(y)
        if points.ndim != 2 or points.shape[1] != self.dim or points.dtype.kind not in "biuf":
            raise InputError(
                f"y must be a real array of shape (n, {self.dim}) for this {type(self).__name__}, "
                f"got {points.dtype} of shape {points.shape}. Try ",
                Either(f"y=np.zeros((1, {self.dim})), or "),
                Setting("dim", self.dim),
                Either(" when integrating"),
                ".",
                argument="y",
            )
        values = self._evaluate(np.require(points.T, np.float64, ("C", "A", "W")))
        return values[0] if len(values) == 1 else values.T

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"{name} can't be changed. Make a new {type(self).__name__}.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __eq__(self, other: object) -> bool:
        """Built-in problems compare by their arguments. A user's subclass may hold anything."""
        if not isinstance(other, Problem) or type(other) is not type(self):
            return NotImplemented
        built_in = type(self).__module__.startswith("medqmc_dask.")
        return self is other or (built_in and self.__getstate__() == other.__getstate__())

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        names = [name for name in inspect.signature(type(self)).parameters if name in vars(self)]
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__name__}({arguments})"


def one_or_more(
    name: str, given: object, check: Callable[[object], Item], *, example: list[Any]
) -> tuple[Item, ...]:
    """Check an argument that is one value or a list of different values."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not 1 <= len(values) <= MAX_VALUES:
        raise InputError.about(
            name, f"must hold 1 to {MAX_VALUES} values, got {len(values)}.", example=example
        )
    checked = tuple(check(value) for value in values)
    if len(set(checked)) < len(checked):
        raise InputError.about(name, f"repeats a value in {values!r:.80}.", example=example)
    return checked
