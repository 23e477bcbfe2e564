"""Laws of inputs as maps from independent coordinates, and the two ways to put laws together."""

import itertools
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._types import Floats
from medqmc_dask.inputs._blocks import Blocks
from medqmc_dask.inputs._marginal import Marginal

_KEPT_BITS = 34  # About ten digits. Another processor may compute other last digits.


class Law(ABC):
    """A distribution of inputs, as a map from independent coordinates.

    ``marginals`` are the densities of the coordinates, which come by falling ``importance``. A
    coordinate's importance is the variance that it explains, over that of the first.
    """

    marginals: Sequence[Marginal]
    importance: Floats

    @property
    def dim(self) -> int:
        """The number of independent coordinates underneath."""
        return len(self.marginals)

    @property
    def is_whole(self) -> Any:
        """Whether it is one integer, be it held in a float. For a dict, a dict of the answers."""
        return False

    def blocks(self) -> Blocks:
        """How its inputs depend on each other. By default it is one input."""
        return Blocks([()], np.zeros(1, np.int64), np.zeros(self.dim, np.int64))

    @abstractmethod
    def assemble(self, rows: Floats) -> Any:
        """The inputs at ``(dim, n)`` coordinates: an array with the points first, or a dict."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Plain values that identify it. "label" is for people, and "laws" are its parts."""


class Columns(Law):
    """Independent scalars, as the columns of one array of floats."""

    def __init__(self, scalars: Sequence[Law]) -> None:
        self._scalars = scalars
        self.marginals = [scalar.marginals[0] for scalar in scalars]
        self.importance = np.ones(len(scalars))

    def blocks(self) -> Blocks:
        return Blocks.of_columns(self.dim)

    def assemble(self, rows: Floats) -> Floats:
        values, first = np.empty(rows.shape), 0
        for scalar, run in itertools.groupby(self._scalars):
            own = slice(first, first + len(list(run)))
            first = own.stop
            values[own].reshape(-1)[:] = scalar.assemble(rows[own].reshape(1, -1))
        return values.T

    def settings(self) -> dict[str, Any]:
        return {"label": "independent coordinates", "laws": listed_settings(self._scalars)}


class Named(Law):
    """Independent laws by name. Their coordinates are interleaved by importance."""

    def __init__(self, laws: dict[Hashable, Law]) -> None:
        check_names(laws, "density")
        self._laws = laws
        marginals = [marginal for law in laws.values() for marginal in law.marginals]
        importance = np.concatenate([law.importance for law in laws.values()])
        order = by_importance(importance)
        self.marginals, self.importance = [marginals[j] for j in order], importance[order]
        ends = np.cumsum([law.dim for law in laws.values()])
        self._rows = np.split(np.argsort(order), ends[:-1])

    @property
    def is_whole(self) -> dict[Hashable, Any]:
        return {name: law.is_whole for name, law in self._laws.items()}

    def blocks(self) -> Blocks:
        return Blocks.of_names({name: law.blocks() for name, law in self._laws.items()}, self._rows)

    def assemble(self, rows: Floats) -> dict[Hashable, Any]:
        pairs = zip(self._laws.items(), self._rows, strict=True)
        return {name: law.assemble(rows[own]) for (name, law), own in pairs}

    def settings(self) -> dict[str, Any]:
        return {"label": "independent inputs", "laws": named_settings(self._laws.items())}


def by_importance(importance: Floats) -> Any:
    """The order of falling importance. Values that differ only by rounding keep their order."""
    return np.argsort(-importance.astype(np.float32), kind="stable")


def check_names(names: Iterable[Hashable], argument: str) -> None:
    """Stores and files know an input by its name as text."""
    text, count = Counter(map(str, names)).most_common(1)[0]
    if count > 1:
        raise InputError.about(argument, f"has {count} names that read {text!r}. Rename one.")


def named_settings(laws: Iterable[tuple[Hashable, Law]]) -> list[dict[str, Any]]:
    return [{"name": str(name)} | law.settings() for name, law in laws]


def listed_settings(laws: Sequence[Law]) -> list[dict[str, Any]]:
    """Equal neighbours share one entry."""
    known = {law: law.settings() for law in set(laws)}
    runs = itertools.groupby(known[law] for law in laws)
    return [each | {"count": len(list(run))} for each, run in runs]


def checksum(*arrays: ArrayLike) -> str:
    """A short text that identifies arrays of numbers, each rounded to about ten digits."""
    mantissas, exponents = np.frexp(np.concatenate([np.ravel(x) for x in arrays]).astype(float))
    rounded = np.ldexp(np.rint(np.ldexp(mantissas, _KEPT_BITS)), exponents - _KEPT_BITS) + 0.0
    return f"{zlib.crc32(rounded.astype('<f8').tobytes()):08x}"
