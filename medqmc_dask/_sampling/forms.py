"""The form of what an integrand returns, and the flat outputs that are integrated."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._sampling.returned import as_floats
from medqmc_dask._types import Floats

if TYPE_CHECKING:
    import xarray as xr

MAX_OUTPUTS = 100_000
HINT = Message(
    Name("func"),
    " gets n points at once, as the rows of y with shape (n, dim), and must return shape (n,) "
    "or (n, m): write y[:, 0] for the first coordinate. If it takes one point, pass ",
    Setting("vectorized", False),
    ".",
)


@dataclass(frozen=True)
class Form:
    """How one value of an integrand is laid out as a number, or as m flat outputs."""

    @classmethod
    def of(cls, value: object, *, vectorized: bool) -> Self:
        """The form of what one call returned: for several points, or else for one."""
        return cls()

    def flat(self, value: object) -> Floats:
        """What one call returned, as ``(n,)`` or ``(n, m)``, or without n for one point."""
        return as_floats(value)

    def labels(self, func: object, shape: tuple[int, ...]) -> tuple[Any, ...] | None:
        """Of the flat outputs, whose ``shape`` is (m,). None if it is ()."""
        given: Iterable[Any] | Callable[..., Any] | None = getattr(func, "outputs", None)
        if not shape:
            return None
        if not isinstance(given, Iterable):
            return tuple(range(shape[0]))
        labels = [given] if isinstance(given, str) else list(given)
        whole = all(isinstance(label, int | np.integer) for label in labels)
        labels = [int(label) if whole else str(label) for label in labels]
        if len(set(labels)) != len(labels) or len(labels) != shape[0]:
            raise InputError(
                Name("func"),
                f" returns {shape[0]} outputs, so ",
                Name("func.outputs"),
                f" must hold as many different labels, got {labels!r:.200}.",
            )
        if not whole and not all(map(_checks.is_label, labels)):
            raise InputError.about(
                "func.outputs", f"must hold printable labels, got {labels!r:.200}."
            )
        return tuple(labels)

    def to_xarray(
        self, flat: Floats, dims: tuple[str, ...], labels: tuple[Any, ...] | None
    ) -> "xr.DataArray":
        """Values over ``dims``, and then over the flat outputs if these have ``labels``."""
        import xarray as xr

        if labels is None:
            return xr.DataArray(flat, dims=dims)
        return xr.DataArray(flat, dims=(*dims, "output"), coords={"output": list(labels)})


def check_shape(shape: tuple[int, ...], n: int, dim: int, *, vectorized: bool) -> None:
    """Of the flat values at n points."""
    if not vectorized and len(shape) > 2:
        raise InputError.about(
            "func",
            f"returned shape {shape[1:]} for one point, but must return a number or shape (m,). "
            "Try returning value.ravel().",
        )
    if shape[:1] != (n,) or len(shape) > 2:
        raise InputError.about(
            "func",
            f"returned shape {shape} for y of shape {(n, dim)}, where {(n,)} or "
            f"({n}, m) is wanted. ",
            HINT,
        )
    if not 1 <= (count := shape[1] if shape[1:] else 1) <= MAX_OUTPUTS:
        raise InputError.about(
            "func", f"returned {count} outputs, but must return 1 to {MAX_OUTPUTS}."
        )
