"""Integrands whose values have a shape, names or coordinates."""

import numpy as np
import pandas as pd
import xarray as xr

STRIKES, MATURITIES = [90, 100, 110], [0.5, 2.0]
EXACT = xr.DataArray(
    np.outer(STRIKES, np.exp(np.divide(MATURITIES, 32))),
    {"strike": STRIKES, "maturity": MATURITIES},
)


def grid(y):
    return np.reshape(STRIKES, (3, 1)) * np.exp(y[:, None, :1] * np.sqrt(MATURITIES) / 4)


def surface(y):
    return xr.DataArray(grid(y), EXACT.coords, ("point", "strike", "maturity"))


def greeks(y, scale=1):
    return {"price": scale * surface(y), "delta": scale * surface(y) / 100}


def ragged(y):
    return {"price": surface(y), "mass": y[:, 1] ** 2, "pair": y**2 * [1, 2]}


def frame(y):
    return pd.DataFrame({"b": y[:, 0] ** 2, "a": 3 * y[:, 1] ** 2})
