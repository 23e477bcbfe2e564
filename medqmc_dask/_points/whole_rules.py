"""Rules whose points come all at once from a user's code, and are handed out in batches.

Such a rule can't be drawn from the middle. So each process keeps its latest rules, and the threads
that need the same one wait for the first of them to make it.
"""

import threading
import weakref
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._points.kernels.transforms import EDGE
from medqmc_dask._points.stream import Stream
from medqmc_dask._types import Floats

MAX_COORDINATES = 2**25  # N·dim of one rule, which then takes 256 MiB.
_MOST_KEPT, _MOST_KEPT_COORDINATES = 16, 2 * MAX_COORDINATES


class Source(Protocol):
    """A method that gives points. It must not change while it is in use."""

    @property
    def name(self) -> str: ...

    def points(self, n_points: int, dim: int, rng: np.random.Generator) -> Any: ...


@dataclass
class _Slot:
    source: weakref.ref[Source]  # Its callback drops the slot, before another object gets the id.
    size: int
    lock: threading.Lock = field(default_factory=threading.Lock)
    points: Floats | None = None


_slots: dict[tuple[Any, ...], _Slot] = {}  # The one that was used last comes last.
_slots_lock = threading.Lock()


@dataclass(frozen=True)
class WholeRules:
    """The rules that ``source`` gives for these estimators."""

    source: Source
    stream: Stream
    estimators: range
    n_points: int
    dim: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cube"}

    @cached_property
    def cube(self) -> Floats:
        """``(rules, N, dim)`` coordinates in the open unit interval."""
        slot = self._slot()
        with slot.lock:
            if slot.points is None:
                rules = [self._rule(estimator) for estimator in self.estimators]
                cube = np.stack(rules) if len(rules) > 1 else rules[0][None]
                slot.points = cube.clip(EDGE, 1 - EDGE, out=cube)
            return slot.points

    def _slot(self) -> _Slot:
        key = (id(self.source), self.stream, self.estimators, self.n_points, self.dim)
        size = self.dim * len(self.estimators) * self.n_points
        with _slots_lock:
            slot = _slots.pop(key, None)
            slot = slot or _Slot(weakref.ref(self.source, lambda _: _slots.pop(key, None)), size)
            for count, (other, kept) in enumerate(reversed(_slots.copy().items()), 2):
                size += kept.size
                if count > _MOST_KEPT or size > _MOST_KEPT_COORDINATES:
                    _slots.pop(other, None)
            _slots[key] = slot
        return slot

    def _rule(self, estimator: int) -> Floats:
        """A copy of one rule's points. If they leave ``rng`` alone, they must repeat."""
        rng = self.stream.generator(estimator)
        before = _state(rng)
        points = self._checked(self.source.points(self.n_points, self.dim, rng))
        is_random = _state(rng) != before
        if not is_random and not np.array_equal(
            points, self.source.points(self.n_points, self.dim, rng)
        ):
            raise self._refusal(
                "draws random numbers that don't come from its argument rng, so no seed would "
                "repeat them, and each worker would get another rule. Take them all from rng."
            )
        return points

    def _checked(self, returned: Any) -> Floats:
        shape = (self.n_points, self.dim)
        try:
            points = np.asarray(returned)
        except ValueError:  # Rows of different lengths.
            points = np.asarray(None)
        if points.dtype.kind not in "fiu":
            raise self._refusal(f"must give an array of real numbers, got {returned!r:.60}.")
        if points.shape != shape:
            raise self._refusal(
                f"gave points of shape {points.shape}, where (n_points, dim) is {shape}."
            )
        if not (points.min() >= 0 and points.max() <= 1):
            row, column = np.argwhere(~((points >= 0) & (points <= 1)))[0]
            raise self._refusal(
                f"gave {points[row, column]} as coordinate {column} of point {row}. Points must "
                "lie in the unit cube, from which they are mapped to the density."
            )
        return points.astype(np.float64)

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"The method {self.source.name!r} {fault}", argument="method")


def whole_points(out: Floats, rules: WholeRules, start: int, tent: bool) -> None:
    """Fill ``out`` as the kernels of ``points`` do. No method folds these points."""
    count = out.shape[1] // len(rules.estimators)
    stretch = rules.cube[:, start : start + count]
    out.reshape(rules.dim, -1, count)[:] = stretch.transpose(2, 0, 1)


def _state(rng: np.random.Generator) -> tuple[Any, int]:
    """What changes when a generator is used. SciPy's engines spawn from it, and draw nothing."""
    seeds: Any = rng.bit_generator.seed_seq
    return rng.bit_generator.state, seeds.n_children_spawned


def fixed_coordinate(one: WholeRules, other: WholeRules) -> int | None:
    """The first coordinate that takes the same values in two rules, as no random one does."""
    these, those = one.cube[0], other.cube[0]
    for j in np.flatnonzero(these.min(axis=0) == those.min(axis=0)):
        if np.array_equal(np.sort(these[:, j]), np.sort(those[:, j])):
            return int(j)
    return None
