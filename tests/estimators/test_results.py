"""What a result says of itself, and what it may cost."""

import copy
import json
import os
import pickle

import numpy as np
import pytest

import medqmc_dask as mq
from medqmc_dask.methods import CBC, Lattice, Median
from tests.support import allows_constants, growth, run_script

SPACE = mq.Space([1, 0.25], mq.Psi(lambda y: np.exp(-abs(y) / 16)))


@pytest.mark.parametrize(
    "method", [Median(tent=True), Median(widen=[1.5], screen=4), Lattice([1, 76]), CBC(SPACE)]
)
def test_a_result_repeats_with_the_options_of_its_method(method):
    r = mq.integrate(growth, 2, n_points=257, method=method)
    assert r.method == method.name
    for own in (r, pickle.loads(pickle.dumps(r)), copy.deepcopy(r)):
        again = mq.integrate(growth, 2, method=own.method, n_points=own.n_points, rng=own.seed)
        assert again.estimate == r.estimate
    assert r.to_dataset()["method"].values.tolist() == [method.name]


def test_json_shows_the_options():
    r = mq.integrate(growth, 2, n_points=257, method=Median(tent=True, widen=1.5))
    shown = json.loads(json.dumps(r.to_dict()))
    assert (shown["method"], shown["method_options"]) == ("median", {"tent": True, "widen": 1.5})


def test_lattices_compare_by_their_vectors():
    z = np.array([1, 76])
    assert Lattice(z) == Lattice(z.copy()) == Lattice([1, 76])
    assert len({Lattice(z), Lattice([1, 76]), Lattice([1, 77]), Lattice(z, tent=True)}) == 3


def test_vectors_from_files_compare_by_their_content(tmp_path):
    mq.write_vector(tmp_path / "z.txt", [1, 76], 257)
    first, second = (mq.read_vector(tmp_path / "z.txt") for _ in range(2))
    assert len({first, second}) == len({Lattice(first), Lattice(tmp_path / "z.txt")}) == 1


@allows_constants
def test_no_ranking_is_shown_where_none_was_measured():
    def last(y):
        return np.exp(y[:, -1])

    assert mq.integrate(last, 5, n_points=10, rng=1).choices["leading"] == []
    assert mq.integrate(lambda y: 1 + 0 * y[:, 0], 5, n_points=2048).choices["leading"] == []
    assert mq.integrate(last, 5, n_points=2048, rng=1).choices["leading"][0] == 4


def test_seconds_leave_out_compiling(tmp_path):
    """The integrand's kernel for arrays of the run's size moves the clock on as it compiles."""
    code = """
        import time, numba, numba.core.event, medqmc_dask as mq

        real, skipped = time.perf_counter, [0]
        time.perf_counter = lambda: real() + skipped[0]

        class Skip(numba.core.event.Listener):
            def on_start(self, event):
                skipped[0] += 1000

            def on_end(self, event):
                pass

        numba.core.event.register("numba:compile", Skip())
        large = numba.njit(lambda y: y[:, 0] + 1)
        func = lambda y: large(y) if len(y) > 100 else y[:, 0] + 1
        ds = mq.run_study(func, 2, n_points=127, replicates=2, scheduler="synchronous")
        print(skipped[0], float(ds["seconds"].max()))
    """
    skipped, seconds = map(float, run_script(code, tmp_path, env=os.environ).split())
    assert seconds < 1000 <= skipped


class Tally:
    def __init__(self, func):
        self.func, self.sizes = func, []

    def __call__(self, y):
        self.sizes.append(len(np.atleast_2d(y)))
        return self.func(np.atleast_2d(y)).reshape(y.shape[:-1])


def by_rows(y):
    return growth(y.ravel("K").reshape(y.shape))


@pytest.mark.filterwarnings("ignore::medqmc_dask.AccuracyWarning")
@pytest.mark.parametrize("budget", [40, 100, 352, 700, 5632, 20_000])
@pytest.mark.parametrize("method", ["auto", "mc"])
@pytest.mark.parametrize(("func", "vectorized"), [(growth, True), (growth, False), (by_rows, True)])
@pytest.mark.thorough(sample=5)
def test_no_run_passes_its_budget(budget, method, func, vectorized, store):
    options = {"rtol": 1e-14, "max_evaluations": budget, "method": method, "rng": 1}
    options |= {"vectorized": vectorized, "scheduler": "threads"}
    results = []
    for where in (None, store):
        tally = Tally(func)
        results.append(mq.integrate(tally, 2, store=where, **options))
        assert results[-1].n_evaluations < sum(tally.sizes) <= budget
    assert results[0].estimate == results[1].estimate
    if method == "auto" and budget > 100:
        assert results[0].n_evaluations > 0.88 * budget


def test_a_missed_tolerance_counts_its_outputs_and_names_the_worst():
    def func(y):
        return np.outer(growth(y), np.r_[np.full(150, 1e-9), 1:50, 1e3])

    func.outputs = [f"year {i}" for i in range(200)]
    with pytest.warns(mq.AccuracyWarning, match="50 of 200 outputs.*'year 199'") as caught:
        r = mq.integrate(func, 2, atol=1e-6, max_evaluations=1000, rng=1)
    assert f"the error is {r.error[-1]:.2g}, where 1e-06" in str(caught[0].message)
    assert (caught[0].message.argument, caught[0].filename) == ("max_evaluations", __file__)
