"""``survey_errors``: how the worst-case error is spread over random generating vectors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._engine.tasks import Failure
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.cells import Cells, Variables
from medqmc_dask._estimators.request import Request, StorePath
from medqmc_dask._kernels.clock import compute_clock
from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._points.kernels.philox import random_vectors
from medqmc_dask._points.stream import stream_key
from medqmc_dask._sampling.work import FAULTS, Call, Rounds
from medqmc_dask._spaces.cbc import check_cbc_size, construct_cbc
from medqmc_dask._spaces.space import Space
from medqmc_dask._spaces.worst_case import check_error_size, worst_case_error
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.rows import Row
from medqmc_dask._store.schema import as_json, common_attrs
from medqmc_dask.methods._budget import require_odd

if TYPE_CHECKING:
    import xarray as xr

_METHODS = ("random", "median")
_SECONDS_A_COORDINATE = 2e-9
_COMPONENTS_AT_ONCE = 2**17


def survey_errors(
    space: Space,
    *,
    n_points: int | Iterable[int],
    replicates: int = 20_000,
    n_estimates: int = 11,
    rng: Any = None,
    store: StorePath = None,
    shard: tuple[int, int] | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Sample the worst-case errors of random generating vectors, beside that of the CBC vector.

    The survey shows why the paper takes a median: a single random vector is now and then bad, but
    the median of k hardly ever is. The error is the e^sh of `worst_case_error`, so no integrand is
    involved. Each component of a vector is drawn uniformly from the numbers coprime to N.

    Parameters
    ----------
    space : Space
        The function space in which the errors are measured.
    n_points : int or list of int
        The values of N, the number of points in a rule.
    replicates : int, optional
        How many errors are sampled for each N, of single vectors and of medians alike.
    n_estimates : int, optional
        The number k of vectors in a median. It must be odd.
    rng, store, shard, scheduler, progress
        As in `run_study`.

    Returns
    -------
    xarray.Dataset
        ``error(N, method, replicate)`` holds the error of one vector under the method
        ``"random"``, and the median of the errors of k other vectors under ``"median"``.
        ``cbc_vector(N, coordinate)`` is the vector of `construct_cbc`, and ``cbc_error(N)`` its
        error. For an N past the limits of CBC, these two are zeros and NaN.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
    >>> ds = mq.survey_errors(space, n_points=257, replicates=1000, rng=1)
    >>> worst = ds["error"].max(["N", "replicate"])
    >>> bool(worst.sel({"method": "median"}) < worst.sel({"method": "random"}))
    True
    """
    request = _checked(space, n_points, replicates, n_estimates, rng)
    return request.run(store, shard, scheduler, progress)


def plan_survey(space: Space, **options: Any) -> Request:
    """Check the arguments of `survey_errors`, and start nothing. `Request.run` does the rest."""
    call = arguments.with_defaults(survey_errors, space, **options)
    return _checked(space, call.n_points, call.replicates, call.n_estimates, call.rng)


def _checked(
    space: Space, n_points: object, replicates: object, n_estimates: object, rng: object
) -> Request:
    sizes, k = arguments.point_counts(n_points), _checks.estimate_count(n_estimates)
    require_odd(k)
    for size in sizes:
        check_error_size(size, space)
    count = arguments.replicate_count(replicates)
    attrs = common_attrs("survey", arguments.root_seed(rng)) | {
        "dim": space.dim,
        "n_estimates": k,
        "space": as_json(space.settings()),
        "methods": as_json({name: {"name": name} for name in _METHODS}),
    }
    labels: dict[str, Any] = {"N": sizes, "method": _METHODS, "replicate": range(count)}
    labels["coordinate"] = range(space.dim)
    variables = ("error", "status", "seconds", "cbc_error", "cbc_vector")
    left_open = frozenset(["seed"] if rng is None else [])
    return _Survey(attrs, labels, variables, left_open, space)


@dataclass(frozen=True)
class _Survey(Request):
    """The request of `survey_errors`: random errors in cells, and a CBC vector for each N."""

    unit: ClassVar[str] = "points"
    space: Space

    @property
    def shared(self) -> list[object]:
        return [self.space]

    def cells(self, row: Row, replicates: Sequence[range], recorder: Recorder) -> Cells:
        count = self.attrs["n_estimates"] if row.label == "median" else 1
        return _Errors(self.space, self.seed, count, row, replicates, recorder)

    def estimator(self, wanted: list[Cells], recorder: Recorder) -> Rounds[None]:
        rows = [cells.row for cells in wanted if cells.row.label == "random"]
        yield [*(self._cbc(row, recorder) for row in rows if recorder.vector(row) is None), *wanted]

    def _cbc(self, row: Row, recorder: Recorder) -> Rounds[None]:
        try:
            check_cbc_size(row.n_points, self.space)
        except InputError:  # e^sh reaches larger sizes than CBC, whose error then stays NaN.
            return
        try:
            recorder.grid.put(row, (yield from cbc_with_error(row.n_points, self.space)))
        except FAULTS as error:
            recorder.fail(row, range(0), Failure(error).message, error)


def cbc_with_error(n_points: int, space: Space) -> Rounds[Variables]:
    """Build the CBC vector, and compute its worst-case error.

    Each component waits for the one before, so the vector is a single call.
    """
    z = yield Call((n_points, "vector"), construct_cbc, n_points, space)
    error = yield Call((n_points, "error"), worst_case_error, z, n_points, space)
    return {"cbc_vector": z, "cbc_error": error}


class _Errors(Cells):
    """Each cell is the median of e^sh over ``count`` random vectors."""

    def __init__(
        self,
        space: Space,
        seed: int,
        count: int,
        row: Row,
        replicates: Sequence[range],
        recorder: Recorder,
    ) -> None:
        super().__init__(row, replicates, recorder)
        self._space, self._seed, self._count = space, seed, count
        self.guess = _SECONDS_A_COORDINATE * space.dim
        self.together = max(1, _COMPONENTS_AT_ONCE // (count * space.dim))

    def evaluations(self, items: range) -> float:
        return len(items) * self.row.n_points * self._count

    def rehearsal(self, n_points: int) -> "_Errors":
        row = Row(n_points, self.row.label)
        return _Errors(self._space, self._seed, self._count, row, [], self.recorder)

    def compute(self, replicates: range) -> Variables:
        began, n, k = compute_clock(), self.row.n_points, self._count
        key, primes = stream_key(self._seed, self.row.label, n), np.array(prime_factors(n))
        numbers = np.arange(replicates.start, replicates.stop, replicates.step)
        z = random_vectors(key, numbers, k, self._space.dim, n, primes)
        errors = np.sort(worst_case_error(z, n, self._space).reshape(-1, k))[:, k // 2]
        seconds = (compute_clock() - began) / len(errors)
        return {"error": errors, "seconds": np.full(len(errors), seconds)}
