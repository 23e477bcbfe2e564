"""Assembled inputs, one point at a time or as the variables of a Dataset."""

from collections.abc import Callable, Collection, Iterator
from typing import TYPE_CHECKING, Any

from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import Density

if TYPE_CHECKING:
    import xarray as xr


def each_array(change: Callable[[Any], Any], inputs: Any) -> Any:
    """The inputs with every array changed. A dict may hold dicts."""
    if isinstance(inputs, dict):
        return {name: each_array(change, x) for name, x in inputs.items()}
    return change(inputs)


def one_point(density: Density, y: Floats) -> Any:
    """What an integrand that isn't vectorised receives. Named scalars are Python's numbers."""
    return _first(density.assemble(y[None]), density.is_whole)


def _first(inputs: Any, is_whole: Any) -> Any:
    if isinstance(inputs, dict):
        return {name: _first(x, is_whole[name]) for name, x in inputs.items()}
    if inputs.ndim > 1:
        return inputs[0]
    return int(inputs[0]) if is_whole else float(inputs[0])


def as_variables(density: Density, y: Floats, taken: Collection[str] = ()) -> "xr.Dataset":
    """The inputs at ``(n, dim)`` points, along "sample": by their names as text, or else as "y".

    An inner dict's names follow the outer one and a dot. A name that is "sample", or ``taken``, or
    in use already, gets "input_" before it.
    """
    import xarray as xr

    inputs = density.assemble(y)
    arrays = list(by_name(inputs, "")) if isinstance(inputs, dict) else [("y", inputs)]
    own, used, variables = {name for name, _ in arrays}, {"sample", *taken}, {}

    def unused(name: str, *, is_own: bool) -> str:
        while name in used or (name in own and not is_own):
            name, is_own = f"input_{name}", False
        used.add(name)
        return name

    for given, x in arrays:
        name = unused(given, is_own=True)
        dims = [unused(f"{name}_{axis}", is_own=False) for axis in range(x.ndim - 1)]
        variables[name] = (("sample", *dims), x)
    return xr.Dataset(variables)


def by_name(inputs: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """The arrays in nested dicts, each with its keys joined by dots."""
    for key, x in inputs.items():
        if isinstance(x, dict):
            yield from by_name(x, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", x
