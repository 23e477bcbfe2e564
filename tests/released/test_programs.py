"""Programs and pickles that know modules by the names that the first release gave them."""

import pickle
from pathlib import Path

import numpy as np

import medqmc_dask as mq
from tests.support import run_script


def test_the_manuals_example_of_a_method(tmp_path):
    code = """
        from dataclasses import dataclass
        from typing import ClassVar

        import medqmc_dask as mq
        from medqmc_dask.methods._base import Method
        from medqmc_dask.methods._rules import lattice_rules

        @dataclass(frozen=True)
        class MeanOfLattices(Method):
            name: ClassVar[str] = "mean"

            def rules(self, cell, plan, estimators):
                dim, n = cell.integrand.dim, cell.n_points
                z = cell.stream.units(estimators, dim, n)
                shifts = cell.stream.words(estimators, dim)
                return lattice_rules(cell.integrand.density, z, n, shifts)

        if __name__ == "__main__":
            for scheduler in (None, "processes"):
                options = {"n_points": 1021, "method": "mean", "rng": 1, "scheduler": scheduler}
                print(mq.integrate(mq.problems.Keister(), **options).estimate)
    """
    here, elsewhere = map(float, run_script(code, tmp_path).split())
    assert here == elsewhere
    assert abs(here - mq.problems.Keister().exact) < 0.05


def test_a_result_a_method_and_a_space_that_it_pickled():
    result, method, space = pickle.loads(Path(__file__).with_name("objects.pickle").read_bytes())
    again = mq.integrate(lambda y: y[:, 0] ** 2, 2, n_points=31, method=method, rng=1)
    np.testing.assert_allclose(result.estimates, again.estimates, rtol=1e-12)
    np.testing.assert_array_equal(
        mq.construct_cbc(31, space),
        mq.construct_cbc(31, mq.Space([1, 0.5], mq.Psi.exponential(1 / 16))),
    )


def test_a_design_that_a_release_pickled():
    design, estimates, error = pickle.loads(Path(__file__).with_name("design.pickle").read_bytes())
    result = design.estimate(design.points[:, 0] ** 2)
    np.testing.assert_allclose([*result.estimates, result.error], [*estimates, error], rtol=1e-12)
