"""The points of any engine of ``scipy.stats.qmc``."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either
from medqmc_dask._points.whole_rules import MAX_COORDINATES
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._text.names import resolve
from medqmc_dask.methods._base import Cell
from medqmc_dask.methods._options import Widenable, set_flag
from medqmc_dask.methods._settings import plain_value

_FULL_BITS = 52
_EXAMPLE = Either(
    "mq.methods.Engine(scipy.stats.qmc.Halton)", '--method "engine(Halton)"', '"engine(Halton)"'
)


@dataclass(frozen=True, init=False)
class Engine(Widenable):
    """The mean, or the median, of k rules from an engine of ``scipy.stats.qmc``.

    Each rule is the first N points of a freshly seeded engine. A rule is held in memory as a whole,
    so N·dim is at most 2^25. The method's label in results names the engine and its options.

    Parameters
    ----------
    engine : type, str or callable
        A subclass of ``scipy.stats.qmc.QMCEngine``, the name of one of SciPy's, or a function that
        makes an engine. It is called as ``engine(dim, rng=rng, **options)``, or with ``seed`` if it
        has no argument ``rng``. An engine object is refused, since each rule needs its own.
    median : bool, optional
        If True, the k estimates are combined by their median, and k must be odd.
    widen : float or sequence of float, optional
        A factor from 1 to 3 by which the tails are stretched, as for `Median`.
    **options
        The engine's own arguments, such as ``strength=2``. The run supplies ``d``, ``rng`` and
        ``seed``, so these can't be given.

    Examples
    --------
    >>> from scipy.stats import qmc
    >>> Engine(qmc.LatinHypercube, strength=2).name
    'engine(LatinHypercube, strength=2)'
    """

    name: ClassVar[str] = "engine"
    engine: Callable[..., Any]
    options: dict[str, Any] = field(hash=False)
    median: bool = False

    def __init__(
        self, engine: Any, *, median: bool = False, widen: Any = 1.0, **options: Any
    ) -> None:
        while isinstance(engine, partial) and not engine.args:
            engine, options = engine.func, engine.keywords | options
        engine, options = _as_factory(engine), dict(sorted(options.items()))
        shown = [f"{key}={plain_value(value)!r:.40}" for key, value in options.items()]
        name = f"engine({', '.join([plain_value(engine), *shown])})"
        vars(self).update(name=name, engine=engine, options=options, median=median, widen=widen)
        vars(self)["__wrapped__"] = engine  # By this, a store finds the code of a user's engine.
        super().__post_init__()
        set_flag(self, "median")
        if taken := sorted(options.keys() & {"d", "rng", "seed"}):
            raise self._refusal(f"gets its {taken[0]} from the run. Leave it out.")
        try:
            inspect.signature(engine).bind(1, **{self._seed_name: None}, **options)
        except TypeError as error:
            call = ", ".join(["dim", f"{self._seed_name}=rng", *shown])
            raise self._refusal(f"can't be called with ({call}): {error}.") from None

    @property
    def _seed_name(self) -> str:
        parameters = inspect.signature(self.engine).parameters
        return "seed" if "seed" in parameters and "rng" not in parameters else "rng"

    @property
    def is_built_in(self) -> bool:
        return super().is_built_in and self.engine in _scipys_engines().values()

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = super().settings() | {"name": Engine.name}
        options: dict[str, Any] = settings.pop("options")
        return settings | options

    def bind(self, integrand: Integrand) -> Self:
        """Make one engine on trial, so that bad options are refused before any work."""
        dim = integrand.dim
        if self.engine is _scipys_engines()["PoissonDisk"]:
            self._check_grid(dim)
        try:
            engine = self._made(dim, np.random.default_rng(0))
        except (TypeError, ValueError) as error:
            raise self._refusal(f"can't be made in {dim} dimensions: {error}") from error
        if not callable(getattr(engine, "random", None)):
            raise self._refusal(f"must make an engine with random(n), got {engine!r:.60}.")
        return super().bind(integrand)

    def _check_grid(self, dim: int) -> None:
        """``PoissonDisk`` fills a grid with cells of diagonal ``radius`` as soon as it is made."""
        default = inspect.signature(self.engine).parameters["radius"].default
        radius = self.options.get("radius", default)
        if not (isinstance(radius, int | float) and radius > 0):
            raise self._refusal(f"needs a positive radius, got {radius!r:.60}.")
        if dim * math.log(math.sqrt(dim) / radius) > math.log(MAX_COORDINATES / dim):
            raise self._refusal(
                f"needs a grid of over {MAX_COORDINATES} coordinates in {dim} dimensions. Give it "
                "a larger radius."
            )

    def points(self, n_points: int, dim: int, rng: np.random.Generator) -> ArrayLike:
        try:
            engine = self._made(dim, rng)
            points: Any = engine.random(n_points)
        except ValueError as error:
            raise self._refusal(f"can't give {n_points} points: {error}") from error
        if np.ndim(points) == 2 and len(points) < n_points and np.shape(points)[1] == dim:
            raise self._refusal(
                f"gave only {len(points)} of {n_points} points. Ask for fewer, or make room for "
                "more, as a smaller radius does for PoissonDisk."
            )
        bits = getattr(engine, "bits", _FULL_BITS)
        if bits < _FULL_BITS and getattr(engine, "scramble", False):
            # Sobol' points lie on a grid, whose bias all rules would share. Add lower digits.
            points = np.minimum(points + rng.random(dim) * 2.0**-bits, 1)
        return np.asarray(points)

    def hidden_bias(self, cell: Cell) -> str:
        """Say so if the engine's points are not uniformly distributed.

        Points that keep apart, or are moved to lower a discrepancy, shun parts of the cube.
        """
        engine = self._made(cell.integrand.dim, np.random.default_rng(0))
        is_disk = isinstance(engine, _scipys_engines()["PoissonDisk"])
        if is_disk or getattr(engine, "optimization_method", None):
            return (
                f"the points of {self.name} are not uniformly distributed, so its estimates share "
                "a bias that their spread can't show"
            )
        return super().hidden_bias(cell)

    def _made(self, dim: int, rng: np.random.Generator) -> Any:
        return self.engine(dim, **{self._seed_name: rng}, **self.options)

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"The method {self.name} {fault}", argument="method")


def _scipys_engines() -> dict[str, type]:
    from scipy.stats import qmc

    members = {name: getattr(qmc, name) for name in qmc.__all__ if name != "QMCEngine"}
    kinds = {name: kind for name, kind in members.items() if isinstance(kind, type)}
    return {name: kind for name, kind in kinds.items() if issubclass(kind, qmc.QMCEngine)}


def _as_factory(engine: Any) -> Any:
    if isinstance(engine, str):
        engines = _scipys_engines()
        return engines[resolve(engine, engines, "an engine of scipy.stats.qmc")]
    if callable(engine):
        return engine
    fault = f"must be a class of scipy.stats.qmc, or a function that makes one, got {engine!r:.60}."
    if hasattr(engine, "random"):
        fault = (
            f"must be the class {type(engine).__name__}, with its options as keywords, and not an "
            "object of it: each rule needs an engine with a seed of its own."
        )
    raise InputError.about("engine", fault, " Try ", _EXAMPLE, ".")
