"""A store notices whatever changes the answer, and nothing else."""

import argparse
import collections
import copy
import dataclasses
import datetime
import enum
import json
import re
import shutil
import threading
import types
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import splu

import medqmc_dask as mq
from medqmc_dask.methods import CBC, Lattice, Median
from tests.support import PROBE, Counted, files_of, growth, run_script

RUN = {"n_points": 1021, "method": "median", "rng": 1}


def h(y, barrier=False):
    """The fixed points stay within three standard deviations, and so miss the barrier."""
    return np.exp(y[:, 0] / 4) + 100 * barrier * (y[:, 0] > 3)


def assert_refused(old, new, store, match="the integrand", **options):
    mq.integrate(old, 1, store=store, **RUN | options)
    before = files_of(store)
    with pytest.raises(mq.StoreError, match=match):
        mq.integrate(new, 1, store=store, **RUN | options)
    assert files_of(store) == before


pytestmark = pytest.mark.filterwarnings("ignore::medqmc_dask.AccuracyWarning")


@pytest.mark.parametrize("options", [{}, {"n_points": 257}, {"method": "auto"}], ids=str)
@pytest.mark.parametrize("first", [True, False])
def test_a_flag_is_part_of_the_integrand(first, options, store):
    old, new = partial(h, barrier=first), partial(h, barrier=not first)
    assert_refused(old, new, store, f"barrier: {first} there, {not first} here", **options)


def test_the_bounds_of_a_slice_are_part_of_the_code(store):
    """From Python 3.14 on, the whole slice is one constant."""
    old, new = (lambda y: h(y, [False, True][:1][-1])), (lambda y: h(y, [False, True][:2][-1]))
    assert_refused(old, new, store, "the code of <lambda>")


class Kind(enum.Enum):
    IN, OUT = "in", "out"


@dataclass(slots=True)
class Terms:
    kind: str


CHANGES = {
    "text": ("in", "out", lambda x: x == "in"),
    "bytes": (b"in", b"out", lambda x: x == b"in"),
    "none": (3.0, None, lambda x: x is not None),
    "enum": (Kind.IN, Kind.OUT, lambda x: x is Kind.IN),
    "complex": (1j, 2j, lambda x: x.imag == 1),
    "decimal": (Decimal(1), Decimal(0), bool),
    "date": (datetime.date(2020, 1, 1), datetime.date(2021, 1, 1), lambda x: x.year == 2020),
    "path": (Path("a"), Path("b"), lambda x: x.name == "a"),
    "set": ({"a", "b"}, {"a"}, lambda x: "b" in x),
    "longer list": ([1, 1], [1], lambda x: len(x) == 2),
    "end of a long list": ([0] * 999 + [1], [0] * 1000, lambda x: x[-1]),
    "keys": ({1: 0}, {2: 0}, lambda x: 1 in x),
    "flags": (np.array([True]), np.array([False]), np.any),
    "shape": (np.zeros((2, 3)), np.zeros((3, 2)), lambda x: len(x) == 2),
    "mask": (np.ma.array([1], mask=True), np.ma.array([1], mask=False), np.ma.is_masked),
    "slots": (Terms("in"), Terms("out"), lambda x: x.kind == "in"),
    "namespace": (types.SimpleNamespace(on=True), types.SimpleNamespace(on=False), lambda x: x.on),
    "frame": (pd.DataFrame({"a": [1]}), pd.DataFrame({"a": [0]}), lambda x: x["a"][0]),
    "law": (stats.norm(1), stats.norm(0), lambda x: x.mean()),
    "ufunc": (np.maximum, np.minimum, lambda x: x(0, 1)),
    "function": (lambda: True, lambda: False, lambda x: x()),
    "function's text": (lambda: "in", lambda: "out", lambda x: x() == "in"),
    "class": (type("A", (), {"on": True}), type("A", (), {"on": False}), lambda x: x.on),
    "deep": ([[[[[[[[1]]]]]]]], [[[[[[[[0]]]]]]]], np.sum),
}


@pytest.mark.parametrize(("old", "new", "read"), CHANGES.values(), ids=CHANGES)
def test_a_change_of_any_type_is_refused_and_a_copy_is_none(old, new, read, store):
    def func(setting):
        return Counted(lambda y: h(y, read(setting)))

    assert_refused(func(old), func(new), store)
    same = func(copy.deepcopy(old))
    mq.integrate(same, 1, store=store, **RUN)
    assert same.points == PROBE


class Options(dict):
    def __init__(self, on):
        self.on = on


@numba.experimental.jitclass([("on", numba.boolean)])
class Compiled:
    def __init__(self, on):
        self.on = on


HOLDERS = {
    "attribute of a dict": (Options, lambda x: x.on),
    "factory": (lambda on: collections.defaultdict(lambda: on), lambda x: x.default_factory()),
    "proxy": (lambda on: types.MappingProxyType({0: on}), lambda x: x[0]),
    "arguments": (lambda on: argparse.Namespace(on=on), lambda x: x.on),
    "pattern": (lambda on: re.compile("ab"[on]), lambda x: bool(x.match("b"))),
    "behind a lock": (lambda on: collections.deque([threading.Lock(), on]), lambda x: x[1]),
    "late closure": (lambda on: [None] * 99 + [lambda: on], lambda x: x[99]()),
    "jitclass": (Compiled, lambda x: x.on),
    "ufunc": (lambda on: np.frompyfunc(lambda _: on, 1, 1), lambda x: x(0)),
    "factors": (lambda on: splu(sparse.csc_array([[1.0 + on]])), lambda x: x.U[0, 0] - 1),
}


@pytest.mark.parametrize(("hold", "read"), HOLDERS.values(), ids=HOLDERS)
def test_a_flag_is_noticed_wherever_it_is_held(hold, read, store, capsys):
    def func(holder):
        return lambda y: h(y, read(holder))

    assert_refused(func(hold(True)), func(hold(False)), store)
    assert mq.integrate(func(hold(True)), 1, store=store, **RUN).estimate > 1.1
    assert not capsys.readouterr().err


@pytest.mark.parametrize("read", [lambda x: x.ON, lambda x, name="": getattr(x, "ON", name)])
def test_a_flag_in_a_module_that_is_handed_on(read, store, tmp_path):
    config = types.ModuleType("config")
    config.__file__, config.ON, config.UNUSED = str(tmp_path / "config.py"), True, 1
    func = Counted(lambda y: h(y, read(config)))
    mq.integrate(func, 1, store=store, **RUN)
    config.UNUSED, before = 2, func.points
    mq.integrate(func, 1, store=store, **RUN)
    assert func.points == before + PROBE
    config.ON = False
    with pytest.raises(mq.StoreError, match="ON: True there, False here"):
        mq.integrate(func, 1, store=store, **RUN)


def test_sets_of_names_have_one_digest_in_every_process(tmp_path, monkeypatch):
    code = """
        import collections, xarray as xr, medqmc_dask as mq

        data = xr.Dataset({"a": ("x", [1.0])}, {name: [1] for name in "xyztuvw"})
        names = collections.deque([set("abcdefgh")])
        func = lambda y: y[:, 0] * data["a"].item() * len(names)
        print(mq.run_study(func, 1, n_points=7, methods="mc").attrs["parameters"])
    """
    texts = set()
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        texts.add(run_script(code, tmp_path))
    assert len(texts) == 1
    assert "Dataset" in texts.pop()


SPACE = mq.Space([1.0], mq.Psi.exponential(1 / 16))


@pytest.mark.parametrize(
    "stored",
    ["auto", "sobol", Median(tent=True, screen=3), CBC(SPACE, widen=[1.2]), Lattice([1])],
    ids=["auto", "sobol", "median", "cbc", "lattice"],
)
def test_a_run_of_a_new_method_is_checked_against_the_stored_one(stored, store):
    def func(y, barrier=True, verbose=False):
        return h(y, barrier)

    study = {"n_points": 4099, "replicates": 2, "rng": 1, "store": store}
    mq.run_study(func, 1, methods=[stored], **study)
    for other in (partial(func, barrier=False), lambda y: np.minimum(func(y), 10)):
        with pytest.raises(mq.StoreError, match="the integrand"):
            mq.run_study(other, 1, methods=["mc"], **study)
    mq.run_study(partial(func, verbose=True), 1, methods=["mc"], **study)
    assert mq.open_results(store).sizes["method"] == 2


def test_a_store_that_cannot_be_checked_says_so(store, capsys):
    study = {"n_points": 31, "replicates": 2, "store": store}
    mq.run_study(h, 1, methods=[Mean()], **study)
    with pytest.raises(mq.StoreError, match="no stored rule can be computed again"):
        mq.run_study(partial(h, barrier=True), 1, methods=["mc"], **study)
    mq.run_study(Counted(h), 1, methods=["mc"], **study)
    assert "Only the fixed points vouch" in capsys.readouterr().err


def test_a_check_at_another_size_comes_out_of_the_budget(store):
    def kink(y, started):
        return abs(y.sum(axis=1) - 0.3)

    for budget in (700, 5000, 3000, 8000):
        func = Counted(partial(kink, started=budget))
        r = mq.integrate(func, 3, rtol=1e-12, max_evaluations=budget, rng=1, store=store)
        assert PROBE + 100 < func.points <= budget
        assert r.n_evaluations > 0.4 * budget


def test_a_flag_in_a_module_or_a_base_class(store, tmp_path, monkeypatch):
    (tmp_path / "my_settings.py").write_text("BARRIER = True")
    monkeypatch.syspath_prepend(tmp_path)

    class Base:
        barrier = True

        def __call__(self, y):
            import my_settings

            return h(y, all(x.barrier and my_settings.BARRIER for x in [self]))

    model = type("Model", (Base,), {})()
    mq.integrate(model, 1, store=store, **RUN)
    for owner, name in ((Base, "barrier"), (__import__("my_settings"), "BARRIER")):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, False)
            with pytest.raises(mq.StoreError, match=f"{name}: True there"):
                mq.integrate(model, 1, store=store, **RUN)


def test_another_function_or_a_wrapper_is_refused(store):
    def wrapped(y):
        return h(y) + 100 * (y[:, 0] > 3)

    def other(y):
        return np.exp(y[:, 0] / 4) + 100 * (y[:, 0] > 3)

    assert_refused(h, wrapped, store)
    assert_refused(h, other, store)


@pytest.mark.parametrize(
    "func",
    [
        lambda y: (y[:, 0] - y[:, 0].mean()) ** 2,
        lambda y: np.exp(y.astype(np.float32) @ np.full(33, 0.1, np.float32)),
    ],
    ids=["a regression over the batch", "single precision"],
)
def test_a_wrapper_resumes_where_values_depend_on_their_batch(func, store):
    run = RUN | {"n_points": 257, "scheduler": "synchronous"}  # No hiccup gets a batch divided.
    first = mq.integrate(func, 33, store=store, **run)
    again = mq.integrate(Counted(func), 33, store=store, **run)
    assert (again.estimate, again.seconds) == (first.estimate, first.seconds)


def test_a_flag_that_changes_no_value_resumes_and_says_so(store, capsys):
    def func(y, verbose):
        return growth(y)

    first = mq.integrate(partial(func, verbose=True), 2, store=store, **RUN)
    assert mq.integrate(partial(func, verbose=False), 2, store=store, **RUN).error == first.error
    assert "verbose: True there, False here" in capsys.readouterr().err


def test_a_log_is_no_parameter_and_a_secret_is_not_stored(store):
    def func(y, password="correct horse"):
        log.append({"points": len(y)})
        return growth(y)

    log = []
    mq.integrate(func, 2, store=store, **RUN)
    before = len(log)
    mq.integrate(func, 2, store=store, **RUN)
    assert sum(entry["points"] for entry in log[before:]) == PROBE
    assert not any(b"horse" in data for data in files_of(store).values())


def test_a_released_store_notices_a_flag_that_it_did_not_record(store):
    mq.integrate(partial(h, barrier=True), 1, store=store, **RUN)
    metadata = json.loads((store / ".zmetadata").read_text())
    attrs = metadata["metadata"][".zattrs"]
    recorded = json.loads(attrs["parameters"])
    attrs["parameters"] = json.dumps({"the code of h": recorded["the code of h"]})
    del attrs["classes"]
    (store / ".zmetadata").write_text(json.dumps(metadata))
    (store / ".zattrs").write_text(json.dumps(attrs))
    with pytest.raises(mq.StoreError, match="barrier"):
        mq.integrate(partial(h, barrier=False), 1, store=store, **RUN)
    assert mq.integrate(partial(h, barrier=True), 1, store=store, **RUN).estimate > 1.1


@pytest.mark.parametrize(("old", "new"), [("1", "2"), (None, 2), ("{a", None), (1, "{")])
def test_a_version_tells_integrands_apart(old, new, store):
    study = {"n_points": 31, "replicates": 2, "store": store}
    first = mq.run_study(growth, 2, version=old, **study)
    with pytest.raises(mq.StoreError, match="the version"):
        mq.run_study(growth, 2, version=new, **study)
    again = mq.run_study(growth, 2, version=old and str(old), **study)
    assert again["seconds"].equals(first["seconds"])


class Mean(Median):
    def combine(self, estimates, plan):
        return estimates.mean(axis=0)


@pytest.mark.parametrize(("old", "new"), [(Median(), Mean()), (Mean(), Median()), (Median, Mean)])
def test_a_subclass_is_another_method(old, new, store):
    study = {"n_points": 31, "replicates": 2, "store": store}
    mq.run_study(growth, 2, methods=[old], **study)
    with pytest.raises(mq.StoreError, match=r"the class of the method 'median'.*Mean"):
        mq.run_study(growth, 2, methods=[new], **study)
    mq.run_study(growth, 2, methods=[old], **study)


def test_an_edited_method_is_refused(store):
    class Mean(Median):
        def combine(self, estimates, plan):
            return estimates.max(axis=0)

    mq.integrate(growth, 2, store=store, **RUN | {"method": globals()["Mean"]()})
    with pytest.raises(mq.StoreError, match="the code of the method 'median'"):
        mq.integrate(growth, 2, store=store, **RUN | {"method": Mean()})


def test_a_released_store_of_the_parent_refuses_a_subclass(store):
    from tests.store.test_version1 import STUDY, two_outputs

    shutil.copytree(Path(__file__).with_name("version1") / "study.zarr", store)
    with pytest.raises(mq.StoreError, match="the method 'median'"):
        mq.run_study(two_outputs, 2, store=store, **STUDY | {"methods": [Mean()]})


def test_a_subclass_does_not_take_a_built_in_name():
    expected = mq.integrate(growth, 2, **RUN)
    with pytest.warns(UserWarning, match="'median' still means the built-in"):
        kind = dataclasses.dataclass(frozen=True)(type("Mine", (Mean,), {"name": "median"}))
    assert mq.integrate(growth, 2, **RUN).estimate == expected.estimate
    own = mq.integrate(growth, 2, **RUN | {"method": kind()})
    assert own.estimate == pytest.approx(expected.estimates.mean(), rel=1e-15)


def test_each_bar_of_a_store_keeps_its_own_level(store):
    from medqmc_dask._report.report import format_tables

    options = {"method": "median", "store": store}
    mq.integrate(growth, 2, n_points=257, confidence=0.5, **options)
    mq.integrate(growth, 2, n_points=521, confidence=0.999, **options)
    lines = format_tables(mq.open_results(store)).splitlines()
    for n, level in (("257", "50%"), ("521", "99.9%")):
        assert any(n in line and level in line for line in lines)
    mq.integrate(growth, 2, n_points=257, confidence=0.9, **options)
    levels = json.loads(mq.open_results(store).attrs["confidences"])
    assert levels == [[257, "median", 0.9], [521, "median", 0.999]]
