"""The user's function behind one calling convention, with its results checked."""

import subprocess
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._kernels.clock import compute_clock
from medqmc_dask._sampling.forms import Form
from medqmc_dask._sampling.global_noise import Process, reseed_outside
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.work import FAULTS, Stopped, Stopwatch, stopwatch
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import Density
from medqmc_dask.inputs._variables import each_array, one_point

if TYPE_CHECKING:
    from medqmc_dask._sampling.logbook import Logbook

Order: TypeAlias = Literal["F", "C"]

_MOST_SHOWN = 200
_locks: WeakValueDictionary[int, Any] = WeakValueDictionary()
_locks_guard = threading.Lock()


@dataclass
class Precautions:
    """What each call needs. That is found out only when work goes to threads or processes."""

    takes_turns: bool = False
    reseeds_outside: Process | None = None  # The one process whose global generators are left be.


def turn_of(func: object) -> Any:
    """The lock that all threads of this process share for one function."""
    with _locks_guard:
        return _locks.setdefault(id(func), threading.RLock())


def build(maker: Callable[..., Any], args: tuple[Any, ...], keywords: Mapping[str, Any]) -> Any:
    """An object of the user's class. A traceback is shown from this module's calls on."""
    return maker(*args, **keywords)


@dataclass(frozen=True)
class Integrand:
    """``func`` on R^dim under ``density``. ``shape`` is that of one flat value: () or (m,).

    The probe fills in that, the ``form``, the memory ``order`` in which ``func`` reads, and
    ``guess`` and ``call_seconds``, which are its cost as ``Work`` defines them. With ``log``,
    ``func`` returns the logarithms of the values that are integrated, and so do calls of this.
    Each call passes on ``args`` and ``keywords``. ``maker`` is the class that built ``func``.
    Calls of this know nothing of ``handling``, which is for ``attempts.py`` and the ``logbook``.
    """

    func: Callable[..., Any]
    dim: int
    density: Density
    vectorized: bool
    batch_size: int
    shape: tuple[int, ...]
    guess: float = 0.0
    call_seconds: float = 0.0
    order: Order = "F"
    log: bool = False
    precautions: Precautions = field(default_factory=Precautions, compare=False)
    args: tuple[Any, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)
    maker: Callable[..., Any] | None = None
    form: Form = field(default_factory=Form)
    handling: Handling = field(default_factory=Handling)
    logbook: "Logbook | None" = field(default=None, compare=False)

    @property
    def model(self) -> Callable[..., Any]:
        """``func`` and its arguments as one object, to be looked into and not called."""
        if self.args or self.keywords:
            return partial(self.func, *self.args, **self.keywords)
        return self.func

    @property
    def turn(self) -> Any:
        """The lock under which it takes turns, which all slices of a sweep share."""
        return turn_of(self.maker or self.func)

    @property
    def n_outputs(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def shared(self) -> list[object]:
        """Its parts that are the user's, and that travel to each worker once."""
        return [self.func, self.density, self.maker, *self.args, *self.keywords.values()]

    @property
    def stand_ins(self) -> Floats | None:
        """The outputs of a failed evaluation, if the user has given a number for them."""
        value = self.handling.on_failure
        return np.full(self.n_outputs, value) if isinstance(value, float) else None

    def as_returned(self, values: Floats) -> Floats:
        """The user's own values behind ``(outputs, n)`` ones, where a subclass derives those."""
        return values

    def __call__(self, y: Floats) -> Floats:
        """Values at up to ``batch_size`` points ``(n, dim)``, as C-ordered ``(outputs, n)``.

        ``func`` may keep or change ``y``, and the result may be its own array: don't write to it.
        """
        n, watch, began = len(y), stopwatch.get(), compute_clock()
        if self.precautions.reseeds_outside:
            reseed_outside(self.precautions.reseeds_outside)
        if self.precautions.takes_turns:
            with self.turn:
                values = self.call(y, watch).copy()  # The next call may fill the same array.
        else:
            values = self.call(y, watch)
        if watch:
            watch.seconds += compute_clock() - began
        if n == 1 and values.size == self.n_outputs:  # SciPy's functions squeeze a lone point.
            values = values.reshape(1, *self.shape)
        if values.shape != (n, *self.shape):
            raise IntegrandError.about(
                "func",
                f"returned shape {values.shape} for {n} points, where its first call promised "
                f"{(n, *self.shape)}. It must return shape (n,) or (n, m) for every n.",
            )
        values = np.ascontiguousarray(values.T if self.shape else values[None])
        return values if values.flags.writeable else values.copy()

    def call(self, y: Floats, watch: Stopwatch | None = None) -> Floats:
        """The flat values of ``func`` at the rows of ``y``. Their shape is not checked."""
        values = []
        for argument in (y,) if self.vectorized else y:
            if watch and watch.stop.is_set():
                raise Stopped
            value = self.form.flat(self.returned(argument))
            if self.vectorized:
                return value
            values.append(value.copy())  # A simulator may return the same buffer every time.
        return stacked_values(values)

    def returned(self, y: Floats) -> Any:
        """What ``func`` makes of ``(n, dim)`` coordinates or, if not vectorised, of ``(dim,)``."""
        if self.vectorized:
            inputs = self.density.assemble(y)
            inputs = each_array(np.ascontiguousarray, inputs) if self.order == "C" else inputs
            return self.func(inputs, *self.args, **self.keywords)
        try:
            return self.func(one_point(self.density, y.copy()), *self.args, **self.keywords)
        except FAULTS as error:
            error.add_note(f"That was at y = {point_words(one_point(self.density, y))}.")
            if words := last_words(error):
                error.add_note(words)
            raise


def last_words(error: BaseException) -> str:
    """The end of what a program wrote, if the error comes from running it with captured output."""
    if isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired):
        for written in (error.stderr or "", error.stdout or ""):
            text = written.decode(errors="replace") if isinstance(written, bytes) else written
            if text.strip():
                return f"Its output ends: {text.strip()[-_MOST_SHOWN:]}"
    return ""


def point_words(inputs: Any) -> str:
    """One point's inputs, with all the digits that it takes to try them again."""
    if isinstance(inputs, dict):
        entries = [f"{name!r}: {point_words(x)}" for name, x in islice(inputs.items(), _MOST_SHOWN)]
        return "{" + ", ".join(entries) + (", ...}" if len(inputs) > _MOST_SHOWN else "}")
    if not isinstance(inputs, np.ndarray):
        return repr(inputs)
    return np.array2string(inputs, separator=", ", floatmode="unique", threshold=_MOST_SHOWN)


def stacked_values(values: list[Floats]) -> Floats:
    """Those of single points, as one array."""
    if len({value.shape for value in values}) > 1:
        raise IntegrandError.about("func", "must return the same number of values at every point.")
    return np.array(values)
