"""Assembled inputs, one point at a time or as the variables of a Dataset."""

from typing import TYPE_CHECKING, Any

from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import Density

if TYPE_CHECKING:
    import xarray as xr


def one_point(density: Density, y: Floats) -> Any:
    """What an integrand that isn't vectorised receives. Named scalars are Python's numbers."""
    inputs = density.assemble(y[None])
    if isinstance(inputs, dict):
        return {name: x[0] if x.ndim > 1 else x[0].item() for name, x in inputs.items()}
    return inputs[0]


def as_variables(density: Density, y: Floats) -> "xr.Dataset":
    """The inputs at ``(n, dim)`` points, along "sample": by their names, or else as "y"."""
    import xarray as xr

    inputs = density.assemble(y)
    named = inputs if isinstance(inputs, dict) else {"y": inputs}
    return xr.Dataset(
        {
            name: (("sample", *(f"{name}_{axis}" for axis in range(x.ndim - 1))), x)
            for name, x in named.items()
        }
    )
