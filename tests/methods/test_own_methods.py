"""Methods that users write, on the public base class alone."""

import gc
import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._points import whole_rules
from medqmc_dask.methods._base import REGISTRY
from tests.methods.helpers import integrate, points_of
from tests.support import assert_same_bits, growth, growth_mean, run_script, wait_until

PAGE = Path(__file__).parents[2] / "docs" / "writing-a-method.md"
EXAMPLE = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[0]


@pytest.fixture(autouse=True)
def _own_registry():
    with mock.patch.dict(REGISTRY):
        yield


def giving(make, **members):
    """A method whose points are ``make(n, dim, rng)``."""
    members |= {"name": "mine", "points": lambda self, *arguments: make(*arguments)}
    return type("Mine", (mq.methods.Method,), members)()


def shifted(n, dim, rng):
    return (np.outer(np.arange(n), 76 ** np.arange(dim)) / n + rng.random(dim)) % 1


def test_the_manuals_example_uses_no_private_name():
    assert not re.search(r"(?<![\w)])_\w|\._", EXAMPLE)


def test_the_manuals_example_has_the_bits_of_a_local_run_on_workers_that_lack_its_file(tmp_path):
    (tmp_path / "hidden").mkdir()
    (tmp_path / "hidden" / "rules.py").write_text(EXAMPLE)
    code = """
        import importlib.util, sys
        import numpy as np
        from distributed import Client, LocalCluster
        import medqmc_dask as mq

        def runs(method, scheduler, store):
            func = lambda y: np.exp(y @ [0.5, 0.25])
            common = {"rng": 1, "scheduler": scheduler, "batch_size": 256}
            fixed = mq.integrate(func, 2, n_points=4099, method=method, **common)
            close = mq.integrate(func, 2, rtol=1e-3, method=method, **common)
            assert close.status == "converged"
            assert abs(close.estimate / np.exp(0.15625) - 1) < 1e-3
            study = {"methods": [method], "replicates": 3, "store": store, **common}
            first = mq.run_study(func, 2, n_points=[31], **study)
            both = mq.run_study(func, 2, n_points=[31, 1021], **study)
            assert both["seconds"].sel(N=[31]).equals(first["seconds"])
            cells = both["estimates"].values.tolist()
            return fixed.estimates.tolist(), fixed.error, close.estimate, close.error, cells

        if __name__ == "__main__":
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            with LocalCluster(n_workers=2, threads_per_worker=2, **loopback) as cluster:
                with Client(cluster, set_as_default=False) as client:
                    sys.path.append("hidden")
                    from rules import Korobov

                    assert not any(client.run(importlib.util.find_spec, "rules").values())
                    there = runs(Korobov(fold=True), client, "there.zarr")
            print(there == runs(Korobov(fold=True), "synchronous", "here.zarr"))
    """
    assert run_script(code, tmp_path).split() == ["True"]


@pytest.mark.parametrize("batch_size", [7, 64, 1000])
@pytest.mark.parametrize("median", [False, True])
def test_the_estimates_are_the_means_over_the_points_that_it_gave(batch_size, median):
    given = {}

    def make(n, dim, rng):
        points = rng.random((n, dim))
        return given.setdefault(points[0, 0], points)

    r = integrate(
        growth, 3, n_points=100, method=giving(make, median=median), batch_size=batch_size
    )
    means = [growth(stats.norm.ppf(points)).mean() for points in given.values()]
    np.testing.assert_allclose(r.estimates, means, rtol=1e-13)
    assert r.estimate == pytest.approx(np.median(means) if median else np.mean(means), rel=1e-13)


def test_each_rule_of_a_study_is_made_once_from_a_generator_of_its_own_and_then_let_go():
    made = []

    def make(n, dim, rng):
        made.append(rng.integers(2**62))
        return shifted(n, dim, rng)

    study = {"n_points": [1021, 20011], "replicates": 2, "batch_size": 16, "n_estimates": 3}
    study |= {"methods": {"a": giving(make), "b": giving(make)}, "rng": 1}
    gc.collect()
    before = set(whole_rules._slots)

    def are_let_go():
        gc.collect()
        return set(whole_rules._slots) <= before

    in_turn = mq.run_study(growth, 2, scheduler="synchronous", **study)
    assert list(Counter(made).values()) == [1] * 24
    assert are_let_go()
    made.clear()
    # A thread may stall while another passes any number of rules, so there is room for them all.
    with mock.patch.object(whole_rules, "_MOST_KEPT", 24):
        threaded = mq.run_study(growth, 2, scheduler="threads", **study)
    assert list(Counter(made).values()) == [1] * 24
    assert_same_bits(threaded, in_turn)
    wait_until(are_let_go, seconds=30)  # The threads end just after the call.


def test_the_rules_that_are_kept_are_bounded(monkeypatch):
    monkeypatch.setattr(whole_rules, "_MOST_KEPT_COORDINATES", 5000)
    held = []

    def make(n, dim, rng):
        held.append(sum(slot.size for slot in whole_rules._slots.values()))
        return shifted(n, dim, rng)

    integrate(growth, 2, n_points=1021, method=giving(make), batch_size=100)
    assert max(held) == 2 * 2 * 1021


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda n, d, rng: rng.random((d, n)), r"shape \(2, 31\), where .* is \(31, 2\)"),
        (lambda n, d, rng: rng.normal(size=(n, d)), "unit cube"),
        (lambda n, d, rng: np.full((n, d), np.nan), "gave nan as coordinate 0 of point 0"),
        (lambda n, d, rng: None, "real numbers, got None"),
        (lambda n, d, rng: [[0.5], [0.5, 0.5]], "real numbers"),
        (lambda n, d, rng: rng.random((n, d)) + 0j, "real numbers"),
        (lambda n, d, rng: np.random.default_rng().random((n, d)), "don't come from .* rng"),
    ],
)
def test_bad_points_are_refused(make, words):
    with pytest.raises(mq.InputError, match=f"'mine' .*{words}"):
        integrate(growth, 2, n_points=31, method=giving(make))


def test_an_incomplete_class_is_refused():
    class Nameless(mq.methods.Method):
        def points(self, n_points, dim, rng): ...

    class Pointless(mq.methods.Method):
        name = "Pointless"

    class Needy(Nameless):
        name = "needy"

        def __init__(self, base): ...

    for method, words in [(Nameless(), "a name"), ("Pointless", "its points"), ("needy", "base")]:
        with pytest.raises(mq.InputError, match=f"needs .*{words}"):
            integrate(growth, 2, n_points=31, method=method)


@pytest.mark.parametrize("density", [None, stats.cauchy()])
def test_the_corners_of_the_cube_give_finite_inputs(density):
    y = points_of(giving(lambda *_: [[0], [1]]), 1, 2, density=density)
    law = density or stats.norm()
    np.testing.assert_allclose(y[:, 0], [law.ppf(2.0**-53), law.isf(2.0**-53)], rtol=1e-6)


@pytest.mark.parametrize("aim", [{"n_points": 64}, {"rtol": 0.1, "max_evaluations": 20_000}])
def test_a_deterministic_rule_gets_a_warning_and_no_bar(aim):
    midpoints = giving(lambda n, dim, rng: (np.arange(n)[:, None] + 0.5) / n)
    with pytest.warns(mq.AccuracyWarning) as caught:
        r = integrate(growth, 1, method=midpoints, **aim)
    assert "the same values in every rule" in str(caught[-1].message)
    assert r.error == np.inf
    assert r.status != "converged"


def test_a_random_rule_that_is_exact_gets_no_warning():
    def antithetic(n, dim, rng):
        half = rng.random((n // 2, dim))
        return np.vstack([half, 1 - half])

    options = {"n_points": 64, "method": giving(antithetic), "density": stats.uniform()}
    r = integrate(lambda y: y[:, 0], 1, **options)
    assert abs(r.estimate - 0.5) <= r.error < 0.01


def test_sizes_are_refused_before_any_rule_is_made():
    def check_size(self, n_points, dim):
        if n_points > 1024:
            raise ValueError("its table ends at 1024")

    with pytest.raises(mq.InputError, match=r"limit of 33554432 .* Try n_points=262144"):
        integrate(growth, 100, n_points=2**19, method=giving(None))
    with pytest.raises(mq.InputError, match=r"n_points=2048 .* its table ends at 1024"):
        integrate(growth, 2, n_points=2048, method=giving(None, check_size=check_size))
    with pytest.raises(mq.InputError, match="must be odd"):
        integrate(growth, 2, n_points=31, n_estimates=4, method=giving(None, median=True))
    with pytest.warns(mq.AccuracyWarning, match="not met"):
        r = integrate(growth, 2, rtol=1e-9, method=giving(shifted, check_size=check_size))
    assert r.n_points == 1024


def test_a_budget_is_split_as_the_method_prefers():
    r = integrate(growth, 2, n_evaluations=10_000, method=giving(shifted))
    assert (r.n_points, len(r.estimates)) == (512, 19)
    prime = giving(shifted, median=True, prefers_primes=True)
    r = integrate(growth, 2, n_evaluations=10_000, method=prime)
    assert (r.n_points, len(r.estimates)) == (907, 11)
    assert abs(r.estimate - growth_mean(2)) < r.error


class Power(mq.methods.Method):
    def points(self, n_points, dim, rng):
        return rng.random((n_points, dim)) ** self.power


def plain_class():
    class Plain(Power):
        name = "power"

        def __init__(self, power=1):
            self.power = power

    return Plain


def data_class(**options):
    @dataclass(**options)
    class Data(Power):
        name = "power"
        power: int = 1

    return Data


@pytest.mark.parametrize("define", [plain_class, data_class, lambda: data_class(frozen=True)])
def test_options_identify_a_method_in_a_store_and_in_a_result(define, store):
    kind = define()
    r = integrate(growth, 2, n_points=31, method=kind(np.int64(2)), store=store)
    assert json.loads(json.dumps(r.to_dict()))["method_options"] == {"power": 2}
    assert integrate(growth, 2, n_points=31, method=r.method).estimate == r.estimate
    assert integrate(growth, 2, n_points=31, method=kind(2), store=store).seconds == r.seconds
    with pytest.raises(mq.StoreError, match=r"'power': 2.* there.*'power': 3"):
        integrate(growth, 2, n_points=31, method=kind(3), store=store)


def test_an_object_that_is_changed_between_runs_gives_its_new_points():
    method = plain_class()(1)
    first = integrate(growth, 2, n_points=31, method=method)
    method.power = 2
    assert integrate(growth, 2, n_points=31, method=method).estimate < first.estimate
    assert integrate(growth, 2, n_points=31, method=first.method).estimate == first.estimate
