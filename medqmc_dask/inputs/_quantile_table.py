"""A checked piecewise-polynomial stand-in for a slow quantile function."""

from collections.abc import Callable

import numpy as np

from medqmc_dask._types import Floats
from medqmc_dask.inputs._quantile_kernels import OCTAVES, PIECES, TERMS, table_quantile

TOLERANCE = 1e-13  # Relative to |y| plus the interquartile range.
Quantile = Callable[[Floats], Floats]


class QuantileTable:
    """Interpolates ``ppf`` and ``isf``. A piece that fails its check is left to them."""

    def __init__(self, ppf: Quantile, isf: Quantile) -> None:
        self._ppf, self._isf = ppf, isf
        nodes = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
        checks = np.array([-1.0, 0.0, 1.0])  # Interpolation errs most at the ends.
        x = np.concatenate([nodes, checks])
        octaves = 2.0 ** np.arange(-OCTAVES - 1, -1)
        within = 1 + (np.arange(PIECES)[:, None] + (x + 1) / 2) / PIECES
        p = np.multiply.outer(octaves, within).ravel()
        with np.errstate(all="ignore"):
            y = np.stack([ppf(p), isf(p)]).reshape(-1, x.size)
            centre = y[:, TERMS + 1, None]
            powers = np.vander(x, TERMS, increasing=True)
            table = np.linalg.solve(powers[:TERMS], (y[:, :TERMS] - centre).T).T
            table[:, :1] += centre
            error = np.abs(table @ powers[TERMS:].T - y[:, TERMS:])
            spread = np.ptp(ppf(np.array([0.25, 0.75])))
            good = (error <= TOLERANCE * (np.abs(centre) + spread)).all(axis=1)
        table[~good] = np.nan
        self._table = np.ascontiguousarray(table).reshape(2, -1, TERMS)

    def __call__(self, values: Floats) -> None:
        """Replace each u of a flat array by its quantile."""
        missed = np.empty_like(values)
        count = table_quantile(values, self._table, missed)
        if count:
            values[np.isnan(values)] = self._exact(missed[:count])

    def _exact(self, u: Floats) -> Floats:
        y, upper = np.empty_like(u), u > 0.5
        with np.errstate(all="ignore"):
            y[~upper], y[upper] = self._ppf(u[~upper]), self._isf(1 - u[upper])
        largest = np.finfo(np.float64).max  # A very heavy tail can overflow.
        return np.clip(y, -largest, largest)
