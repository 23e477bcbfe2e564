"""Piecewise Chebyshev series."""

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._types import Floats, Ints


@kernel
def sum_series(series: Floats, panels: Ints, x: Floats, out: Floats) -> None:
    """Set ``out[i]`` to the series in row ``panels[i]`` at ``x[i]``, by Clenshaw's recurrence."""
    for i in range(len(x)):
        later = last = 0.0
        for k in range(series.shape[1] - 1, 0, -1):
            later, last = last, 2 * x[i] * last + (series[panels[i], k] - later)
        out[i] = x[i] * last + (series[panels[i], 0] - later)
