"""The engine on work that has nothing to do with integrals."""

import threading
import time

import dask
import pytest
from hypothesis import given
from hypothesis import strategies as st

from medqmc_dask._engine.engine import Engine
from medqmc_dask._engine.graph import Wave, as_graph
from medqmc_dask._sampling.journal import Journal, without
from medqmc_dask._sampling.work import Call, Work, run_here


class Squares(Work):
    """The sum of the squares below ``count``. ``guess`` makes the engine take it for slow."""

    def __init__(self, name, count, seen=None, broken=None):
        self.name, self.items, self.guess = (name,), [range(count)], 0.1
        self._seen, self._broken = [] if seen is None else seen, broken

    def evaluations(self, items):
        return len(items)

    def chunk(self, items):
        if self._broken in items:
            raise ZeroDivisionError(self._broken)
        self._seen += items
        return sum(item**2 for item in items)

    def merge(self, total, part):
        return (total or 0) + part


class Pyramids(Squares):
    """Item i is the sum of the squares below i, and can be divided."""

    inner_rounds = 1

    def evaluations(self, items):
        return sum(items) + len(items)

    def chunk(self, items):
        return sum(run_here(self.divide(item)) for item in items)

    def divide(self, item):
        return (yield Squares("inner", item + 1, self._seen)) - item**2


def pyramid(n):
    return (n - 1) * n * (2 * n - 1) // 6


def nested():
    def side(name, count):
        return -(yield Squares(name, count))

    count = yield Call("count", int, "30")
    assert (yield []) == []
    try:
        yield [Squares("fine", 500), Squares("broken", 50, broken=17)]
    except ZeroDivisionError as error:
        caught = error.args[0]
    return caught, (yield [Pyramids("pyramids", count), side("side", 9)])


def on_engine(scheduler):
    def run(estimator):
        with dask.config.set(num_workers=3), Engine(scheduler, []) as engine:
            return engine.run(estimator())

    return run


def as_waves(count):
    return lambda estimator: as_graph(estimator, [], [Wave(3)] * count).compute()


@pytest.mark.parametrize(
    "run",
    [lambda f: run_here(f()), *map(on_engine, [None, "sync", "threads"]), *map(as_waves, [1, 9])],
    ids=["here", "default", "sync", "threads", "too few waves", "too many waves"],
)
def test_an_estimator_gets_its_answers_and_its_failures(run):
    assert run(nested) == (17, [sum(map(pyramid, range(30))), -pyramid(9)])


def test_a_run_goes_on_from_its_journal():
    def estimator():
        return (yield Pyramids("pyramids", 40, seen))

    def check():
        if len(seen) > 300:
            raise KeyboardInterrupt

    seen, journal = [], Journal()
    with pytest.raises(KeyboardInterrupt), Engine("sync", []) as engine:
        engine.run(estimator(), journal, check=check)
    with Engine("sync", []) as engine:
        assert engine.run(estimator(), journal) == sum(map(pyramid, range(40)))
    assert len(seen) == 40 * 41 // 2
    assert list(journal.records()) == [("pyramids",)]


def test_only_a_few_tasks_for_each_worker_exist_at_a_time():
    class Blocked(Squares):
        def chunk(self, items):
            if items.start >= 1000:
                raise KeyboardInterrupt
            gate.wait(60)
            return 0

        def evaluations(self, items):
            reached.append(items.stop if len(items) < 10 else 0)
            return len(items)

    def estimator():
        yield Blocked("many", 10**9)

    def check():
        if time.monotonic() > deadline:
            gate.set()
            raise KeyboardInterrupt

    gate, reached, deadline = threading.Event(), [], time.monotonic() + 0.6
    with (
        dask.config.set(num_workers=4),
        pytest.raises(KeyboardInterrupt),
        Engine("threads", []) as engine,
    ):
        engine.run(estimator(), check=check)
    assert 4 <= max(reached) < 100


ranges = st.builds(range, st.integers(0, 30), st.integers(0, 60), st.integers(1, 4))


@given(ranges, st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60))))
def test_ranges_without_holes_are_what_sets_give(whole, holes):
    holes = [range(*hole) for hole in holes]
    left = [number for piece in without([whole], holes) for number in piece]
    assert left == sorted(set(whole).difference(*holes))
