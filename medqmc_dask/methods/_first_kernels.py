"""The kernels that a first call of the default method needs, for idle cores to compile."""

from medqmc_dask._kernels.first_call import expect
from medqmc_dask._kernels.normal import normal_quantile_loop
from medqmc_dask._points.kernels.embedding import knock_out_loop
from medqmc_dask._points.kernels.philox import random_words_loop
from medqmc_dask._points.kernels.points import lattice_points, lattice_steps_loop
from medqmc_dask._points.kernels.polynomials import products_loop, table_loop, values_loop
from medqmc_dask._points.kernels.rotation import rotate_loop
from medqmc_dask._points.kernels.transforms import weigh, widen_normal_loop
from medqmc_dask._sampling.sum_kernel import summarise

# numba's names for arrays in C order: of floats, integers, words and flags, in 1 to 3 dimensions.
F1, F2, F3 = "f8[::1]", "f8[:, ::1]", "f8[:, :, ::1]"
I1, I2 = "i8[::1]", "i8[:, ::1]"
W1, W2, W3 = "u8[::1]", "u8[:, ::1]", "u8[:, :, ::1]"
B1 = "b1[::1]"

_SEARCH = [I1, W1, I2, F1, "UniTuple(f8, 3)", I1, F1, I1]

expect(
    {
        normal_quantile_loop: [F1, W2, W1, F1],
        random_words_loop: [W2, W1, "i8", "i8", "i8"],
        knock_out_loop: [*_SEARCH, F1, I1, F1, I1, F1, I1],
        lattice_steps_loop: [W3, I2, "i8"],
        lattice_points: [F2, W3, W2, "i8", "b1"],
        widen_normal_loop: [F2, I1, F1, "f8", F1],
        rotate_loop: [F2, "i8", F2, F2, "f8", F1],
        products_loop: [F2, F2, I2, F1],
        values_loop: [F2, F2, F2, B1, I2, F2],
        table_loop: [F2, F2, "i8", B1],
        weigh: [F2, F2, F1, F1],
        summarise: [F2, F3],
    }
)
