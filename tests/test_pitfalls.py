"""Inputs that have broken other QMC libraries, one test for each."""

import dask
import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask.inputs._densities import as_density
from tests.kernels.test_points import assert_exact, lattice
from tests.support import PROBE, Counted, growth, growth_mean, local_client, run_script

LINE = mq.Space(weights=[1.0], psi=mq.Psi.exponential(1 / 16))
EVERY_METHOD = ["median", "mc", "sobol", "auto", mq.methods.CBC(LINE), mq.methods.Lattice([1])]


def test_the_last_points_of_a_rule_past_2_to_the_32():
    n = 4294967311
    for z in (1, 2654435761, n - 1):
        assert_exact(z, n, 0x123456789ABCDEF0, n - 100, 100)


@pytest.mark.parametrize("tent", [False, True])
@pytest.mark.parametrize(
    "density",
    [None, stats.logistic(), stats.laplace(), stats.cauchy(), stats.t(0.5), stats.pareto(0.01)],
)
def test_a_coordinate_on_the_edge_gives_a_finite_point(density, tent):
    points = lattice([1, 1, 1], 2, [0, 2**64 - 1, 2**63 - 1], 0, 2, tent)
    assert points.min() < 1e-15
    assert points.max() > 1 - 1e-15
    as_density(density, 3).quantile(points)
    assert np.isfinite(points).all()


@pytest.mark.parametrize("batch_size", [1, 2, 3, 7, 8, 1000])
def test_a_small_rule_has_exactly_its_points(batch_size):
    seen = []
    mq.integrate(
        lambda y: seen.append(y) or y[:, 0],
        2,
        n_points=7,
        n_estimates=1,
        method=mq.methods.Lattice([1, 3]),
        density=stats.uniform(),
        batch_size=batch_size,
        scheduler="synchronous",
    )
    points = np.concatenate(seen[1:])  # The first call is the probe.
    steps = np.round((points - points[0]) * 7, 9) % 7
    assert steps.tolist() == [[n, 3 * n % 7] for n in range(7)]


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_the_smallest_problem(method):
    r = mq.integrate(lambda y: 3 + 0 * y[:, 0], 1, n_points=2, n_estimates=1, method=method)
    assert (r.estimate, r.error, r.n_evaluations) == (3, np.inf, 2)
    assert "one estimate gives no interval" in repr(r)


@pytest.mark.parametrize("dim", [2, 3, 6, 7, 8])
def test_a_function_written_for_one_point(dim):
    with pytest.raises(mq.InputError, match=r"shape \(n, dim\).*vectorized=False"):
        mq.integrate(lambda x: x[0] * x[1], dim)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float16, np.float32])
def test_narrow_outputs_are_summed_in_double_precision(dtype):
    options = {"n_points": 70_001, "n_estimates": 3, "method": "mc", "rng": 1}
    narrow = mq.integrate(lambda y: (y[:, 0] > -1).astype(dtype), 1, **options)
    assert narrow.estimate == mq.integrate(lambda y: 1.0 * (y[:, 0] > -1), 1, **options).estimate


def test_complex_outputs_are_refused_by_name():
    with pytest.raises(mq.InputError, match="complex"):
        mq.integrate(lambda y: np.exp(1j * y[:, 0]), 1)


def test_outputs_of_different_sizes_each_meet_their_tolerance():
    atol = np.array([1e-4, 10])
    r = mq.integrate(lambda y: np.outer(growth(y), [1, 1e6]), 4, atol=atol, rng=1)
    assert r.status == "converged"
    assert (r.error <= atol).all()
    assert (abs(r.estimate - growth_mean(4) * np.array([1, 1e6])) <= atol).all()


@pytest.mark.parametrize(("method", "atol"), [("auto", 1e-3), ("median", 1e-2)])
@pytest.mark.thorough(sample=2)
def test_the_bar_still_covers_after_n_has_grown(method, atol):
    func = mq.problems.Keister(6)
    first = mq.integrate(func, atol=1e3, method=method, rng=0).n_points
    runs = [mq.integrate(func, atol=atol, method=method, rng=seed) for seed in range(40)]
    assert min(r.n_points for r in runs) >= 4 * first
    assert sum(abs(r.estimate - func.exact) <= r.error for r in runs) >= 35


@pytest.mark.parametrize("method", ["median", "auto", "sobol", "mc"])
def test_the_bar_allows_for_rounding(method):
    def one(y):
        return (np.sin(y[:, 0]) ** 2 + np.cos(y[:, 0]) ** 2) / 10

    r = mq.integrate(one, 1, n_points=4096, method=method, rng=1)
    assert abs(r.estimate - 0.1) <= r.error
    assert np.spacing(0.1) <= r.error < 1e-14


def test_a_tighter_tolerance_repeats_no_stored_work(store):
    keister = mq.problems.Keister(6)
    loose, func = mq.integrate(Counted(keister), 6, atol=0.1, rng=1, store=store), Counted(keister)
    tight = mq.integrate(func, 6, atol=1e-3, store=store)
    assert 0 < func.points - PROBE == tight.n_evaluations - loose.n_evaluations
    assert tight.estimate == mq.integrate(keister, atol=1e-3, rng=1).estimate


def test_a_generator_moves_on_and_a_graph_does_not():
    generator = np.random.default_rng(1)
    first, second = (mq.integrate(growth, 2, n_points=257, rng=generator) for _ in range(2))
    assert first.estimate != second.estimate
    for rng in (generator, None):
        graph = mq.integrate(growth, 2, n_points=257, rng=rng, compute=False)
        assert graph.compute().estimate == graph.compute().estimate


def test_a_script_without_a_guard(tmp_path):
    code = """
        import medqmc_dask as mq
        print(mq.integrate(lambda y: y[:, 0] ** 2, 3, n_points=100_003, rng=1).estimate)
    """
    assert float(run_script(code, tmp_path)) == pytest.approx(1, abs=1e-3)


def test_a_vector_file_that_is_too_short(tmp_path):
    mq.write_vector(tmp_path / "z.txt", range(1, 251), 257)
    with pytest.raises(mq.InputError, match=r"250.*251|251.*250"):
        mq.integrate(growth, 251, n_points=257, method=mq.methods.Lattice(tmp_path / "z.txt"))


def test_a_million_cells_start_at_once_in_bounded_memory(tmp_path):
    code = """
        import medqmc_dask as mq

        def func(y, calls=iter(range(1000))):
            if next(calls, None) is None:
                raise KeyboardInterrupt
            return y[:, 0]

        try:
            mq.run_study(func, 1, n_points=range(2, 12), replicates=10**5, store="study.zarr")
        except KeyboardInterrupt:
            print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
    """
    assert int(run_script(code, tmp_path)) < 2**20  # In KiB.
    assert mq.open_results(tmp_path / "study.zarr")["status"].size == 10**6


def test_workers_that_never_connect():
    with (
        local_client(0) as client,
        dask.config.set({"medqmc.worker-timeout": "1s"}),
        pytest.raises(mq.ClusterError, match=r"No worker.*Likely causes.*queued"),
    ):
        mq.integrate(growth, 2, n_points=257, scheduler=client)
