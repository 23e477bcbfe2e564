"""The branch-free functions, on packs, against NumPy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from medqmc_dask._kernels.elementary import exp, log
from medqmc_dask._kernels.packs import load, store
from medqmc_dask._kernels.powers import power_pair, quick_exp


def on_packs(func, x):
    @numba.njit
    def loop(values):
        for at in range(0, len(values), 8):
            store(values, at, func(load(values, at, 8)))
        return values

    return loop(x.copy())


@pytest.mark.parametrize(
    ("func", "exact", "x"),
    [(exp, np.exp, np.linspace(-708, 709, 800)), (log, np.log, np.geomspace(1e-300, 1e300, 800))],
    ids=["exp", "log"],
)
def test_one_formula_serves_numbers_and_packs(func, exact, x):
    on_number = numba.njit(lambda value: func(value))
    assert_array_equal(on_packs(func, x), [on_number(value) for value in x])
    assert_allclose(on_packs(func, x), exact(x.astype(np.longdouble)), rtol=6e-16)


def test_quick_exp_is_clamped_and_keeps_nan():
    x = np.linspace(-700, 700, 800)
    assert (abs(on_packs(quick_exp, x) / np.exp(x) - 1) < (1 + abs(x) / 4) * 1e-15).all()
    ends = on_packs(quick_exp, np.array([-np.inf, 1e5, np.nan, 0.0] * 2))
    assert_array_equal(ends[:4], [2.0**-1020, 2.0**1020, np.nan, 1.0])


@pytest.mark.parametrize("side", [0, 1])
def test_power_pair(side):
    x = np.linspace(-1020, 1020, 8000)
    values = on_packs(numba.njit(lambda pack: power_pair(pack)[side]), x)
    assert_allclose(values, np.exp2(-x if side else x), rtol=3e-12)
