"""The weight functions ψ, which say how fast a space's functions may grow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._spaces.parameters import non_negative, real_array, recorded, ten_digits
from medqmc_dask._types import Floats

# A named ψ is exp(−a · growth(y)).
_GROWTH: dict[str, Callable[[Floats], Floats]] = {
    "exponential": np.abs,
    "gaussian": np.square,
    "rational": lambda y: np.log1p(np.abs(y)),
}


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


@dataclass(frozen=True, eq=False)
class CallablePsi:
    """One coordinate's ψ as the user's function."""

    func: Callable[[Floats], ArrayLike]

    def log(self, y: Floats) -> Floats:
        """log ψ(y): -inf where ψ is zero or underflows."""
        example = "Psi(lambda y: np.exp(-np.abs(y) / 4))"
        try:
            returned = self.func(y.flatten())
        except (TypeError, ValueError) as error:
            raise InputError(
                f"psi must take an array of y, but {self} raised {error!r}. "
                f"Try {example}, or Psi(np.vectorize(func))."
            ) from error
        values = real_array("psi(y)", returned, example=example)
        if values.shape not in ((), (y.size,)):
            raise InputError(
                f"psi must return one value for each y, shape ({y.size},), but {self} returned "
                f"shape {values.shape}. Try {example}."
            )
        values = np.broadcast_to(values, y.size)
        if not np.all(values >= 0):
            bad = np.argmin(values >= 0)
            raise InputError(
                f"psi must be positive, but {self} is {values[bad]:g} at y = {y.flat[bad]:g}. "
                f"Try {example}."
            )
        with np.errstate(divide="ignore"):
            return np.log(values).reshape(y.shape)

    def __str__(self) -> str:
        return f"Psi({getattr(self.func, '__name__', type(self.func).__name__)})"


class Psi:
    """A weight function ψ > 0. The faster it decays, the faster the space's functions may grow.

    ``Psi(func)`` takes any function that maps an array of y to ψ(y), not its square. In the named
    families, ``a`` ≥ 0 is one number or one for each coordinate, and ``a = 0`` gives ψ = 1.

    Examples
    --------
    >>> Psi.exponential([1, 0.5])
    Psi.exponential([1, 0.5])
    """

    def __init__(self, func: Callable[[Floats], ArrayLike]) -> None:
        if not callable(func):
            raise InputError(
                f"Psi takes a function of y, got {func!r:.60}. Try Psi.exponential(1 / 16)."
            )
        self._given: CallablePsi | tuple[str, Floats] = CallablePsi(func)

    @classmethod
    def exponential(cls, a: ArrayLike) -> Self:
        """ψ(y) = exp(−a|y|)."""
        return cls._named("exponential", a)

    @classmethod
    def gaussian(cls, a: ArrayLike) -> Self:
        """ψ(y) = exp(−a y²). Under the standard normal density it needs a < 1/4."""
        return cls._named("gaussian", a)

    @classmethod
    def rational(cls, a: ArrayLike) -> Self:
        """ψ(y) = (1 + |y|)^−a."""
        return cls._named("rational", a)

    @classmethod
    def _named(cls, family: str, a: ArrayLike) -> Self:
        psi = cls.__new__(cls)
        psi._given = (family, non_negative("a", a, example=f"Psi.{family}(1 / 16)"))
        return psi

    def __repr__(self) -> str:
        if isinstance(self._given, CallablePsi):
            return str(self._given)
        family, a = self._given
        return f"Psi.{family}([{recorded(a)}])" if a.ndim else f"Psi.{family}({recorded(a)})"


CoordinatePsi = NamedPsi | CallablePsi


def coordinate_psis(psi: object) -> CoordinatePsi | list[CoordinatePsi]:
    """Read ``Space``'s argument: one ψ for all coordinates, or a list with one for each."""
    if isinstance(psi, Sequence) and not isinstance(psi, str) and psi:
        read = {key: coordinate_psis(item) for key, item in {id(p): p for p in psi}.items()}
        singles = [item for p in psi if not isinstance(item := read[id(p)], list)]
        if len(singles) < len(psi):
            raise InputError(
                "Each item of the list psi is for one coordinate, so its a must be one number. "
                "Try psi=[Psi.exponential(1), Psi.gaussian(0.1)]."
            )
        return singles
    if not isinstance(psi, Psi) and not callable(psi):
        raise InputError(
            f"psi must be a Psi, or a list with one for each coordinate, got {psi!r:.60}. "
            "Try psi=Psi.exponential(1 / 16)."
        )
    given = psi._given if isinstance(psi, Psi) else CallablePsi(psi)
    if isinstance(given, CallablePsi):
        return given
    family, a = given
    return [NamedPsi(family, x) for x in a.tolist()] if a.ndim else NamedPsi(family, float(a))
