"""The weight functions ψ, which say how fast a space's functions may grow."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either, Message, Name
from medqmc_dask._spaces.parameters import (
    ComparedByValue,
    Parameter,
    hashable,
    non_negative,
    real_array,
    shown,
    ten_digits,
)
from medqmc_dask._types import Floats

# A named ψ is exp(−a · growth(y)).
_GROWTH: dict[str, Callable[[Floats], Floats]] = {
    "exponential": np.abs,
    "gaussian": np.square,
    "rational": lambda y: np.log1p(np.abs(y)),
}
_A_FUNCTION = {"psi": Code("Psi(lambda y: np.exp(-np.abs(y) / 4))")}
_VALUES = Parameter("psi", _A_FUNCTION, words="psi")


@dataclass(frozen=True)
class NamedPsi:
    """One coordinate's ψ from a named family."""

    family: str
    a: float

    def log(self, y: Floats) -> Floats:
        """log ψ(y)."""
        return -self.a * _GROWTH[self.family](y)

    def __str__(self) -> str:
        return f"Psi.{self.family}({ten_digits(self.a)})"

    def as_code(self) -> Code:
        return Code(str(self), f"{self.family}({ten_digits(self.a)})")


@dataclass(frozen=True, eq=False)
class CallablePsi:
    """One coordinate's ψ as the user's function."""

    func: Callable[[Floats], ArrayLike]

    def log(self, y: Floats) -> Floats:
        """log ψ(y): -inf where ψ is zero or underflows."""
        try:
            returned = self.func(y.flatten())
        except (TypeError, ValueError) as error:
            raise _VALUES.refusal(
                f"must take an array of y, but {self} raised {error!r}. "
                "Psi(np.vectorize(func)) takes a function of one number."
            ) from error
        values = real_array(_VALUES, returned)
        if values.shape not in ((), (y.size,)):
            raise _VALUES.refusal(
                f"must return one value for each y, shape ({y.size},), but {self} returned "
                f"shape {values.shape}."
            )
        values = np.broadcast_to(values, y.size)
        if not np.all(values >= 0):
            bad = np.argmin(values >= 0)
            raise _VALUES.refusal(
                f"must be positive, but {self} is {values[bad]:g} at y = {y.flat[bad]:g}."
            )
        with np.errstate(divide="ignore"):
            return np.log(values).reshape(y.shape)

    def __str__(self) -> str:
        return f"Psi({getattr(self.func, '__name__', type(self.func).__name__)})"

    def as_code(self) -> Code:
        return Code(str(self))

    def __eq__(self, other: object) -> bool:
        """The function counts by its identity, since it may be an object that can't be hashed."""
        return isinstance(other, CallablePsi) and self.func is other.func

    def __hash__(self) -> int:
        return id(self.func)


class Psi(ComparedByValue):
    """A weight function ψ > 0, which says how fast the functions of a `Space` may grow.

    The faster ψ decays, the faster they may grow. The usual choices are `Psi.exponential`,
    `Psi.gaussian` and `Psi.rational`. Their parameter ``a`` ≥ 0 is one number, or one for each
    coordinate, and ``a = 0`` gives ψ = 1.

    Parameters
    ----------
    func : callable
        A weight function of your own. It maps an array of y to ψ(y) itself, not to its square.

    Examples
    --------
    >>> Psi.exponential([1, 0.5])
    Psi.exponential([1, 0.5])
    """

    def __init__(self, func: Callable[[Floats], ArrayLike]) -> None:
        if not callable(func):
            raise InputError(
                f"Psi takes a function of y, got {func!r:.60}.", suggestion=_example("exponential")
            )
        self._given: CallablePsi | tuple[str, Floats] = CallablePsi(func)

    @classmethod
    def exponential(cls, a: ArrayLike) -> Self:
        """The weight function ``ψ(y) = exp(−a |y|)``."""
        return cls._named("exponential", a)

    @classmethod
    def gaussian(cls, a: ArrayLike) -> Self:
        """The weight function ``ψ(y) = exp(−a y²)``.

        Under the standard normal density, ``a`` may be up to about 0.24.
        """
        return cls._named("gaussian", a)

    @classmethod
    def rational(cls, a: ArrayLike) -> Self:
        """The weight function ``ψ(y) = (1 + |y|)^−a``."""
        return cls._named("rational", a)

    @classmethod
    def _named(cls, family: str, a: ArrayLike) -> Self:
        psi = cls.__new__(cls)
        words = Message(Either("", "In --psi, ", "In psi, "), "a")
        psi._given = (family, non_negative(Parameter("a", _example(family), words), a))
        return psi

    def _identity(self) -> Hashable:
        if isinstance(self._given, CallablePsi):
            return self._given
        family, a = self._given
        return family, hashable(a)

    def __repr__(self) -> str:
        if isinstance(self._given, CallablePsi):
            return str(self._given)
        family, a = self._given
        return f"Psi.{family}({shown(a)})"


def _example(family: str) -> dict[str, Code]:
    return {"psi": Code(f"Psi.{family}(1 / 16)", f"{family}(1/16)")}


CoordinatePsi = NamedPsi | CallablePsi


def coordinate_psis(psi: object) -> CoordinatePsi | list[CoordinatePsi]:
    """Read ``Space``'s argument: one ψ for all coordinates, or a list with one for each."""
    if isinstance(psi, Sequence) and not isinstance(psi, str) and psi:
        distinct = {id(item): item for item in psi}  # One that comes again is read once.
        read = {key: coordinate_psis(item) for key, item in distinct.items()}
        singles = [own for item in psi if not isinstance(own := read[id(item)], list)]
        if len(singles) < len(psi):
            typed = ["exponential(1)", "gaussian(0.1)"]
            raise InputError(
                "Each item of the list ",
                Name("psi"),
                " is for one coordinate, so its a must be one number.",
                suggestion={"psi": Code("[Psi.exponential(1), Psi.gaussian(0.1)]", typed)},
            )
        return singles
    if isinstance(psi, NamedPsi | CallablePsi):  # That of a coordinate of another space.
        return psi
    if not isinstance(psi, Psi) and not callable(psi):
        raise InputError(
            f"psi must be a Psi, or a list with one for each coordinate, got {psi!r:.60}.",
            suggestion=_example("exponential"),
        )
    given = psi._given if isinstance(psi, Psi) else CallablePsi(psi)
    if isinstance(given, CallablePsi):
        return given
    family, a = given
    return [NamedPsi(family, x) for x in a.tolist()] if a.ndim else NamedPsi(family, float(a))
