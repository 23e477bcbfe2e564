"""``survey_errors``: how the worst-case error is spread over random generating vectors."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from medqmc_dask import _checks
from medqmc_dask._engine.jobs import SurveyJob
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.request import Request, StorePath
from medqmc_dask._spaces.space import Space
from medqmc_dask._spaces.worst_case import check_error_size
from medqmc_dask._store.schema import as_json
from medqmc_dask.methods._median import require_odd

if TYPE_CHECKING:
    import xarray as xr

_METHODS = ("random", "median")
_SECONDS_A_COORDINATE = 2e-9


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
    """Summary e^sh of random generating vectors, and of medians of k, beside the CBC vector's.

    The arguments after ``space`` mean what they mean in `run_study`.

    Returns
    -------
    xarray.Dataset
        ``error(N, method, replicate)``: under ``"random"``, e^sh of one vector drawn uniformly
        from G_N^s, and under ``"median"``, the median of e^sh over k others. ``cbc_error(N)`` and
        ``cbc_vector(N, coordinate)`` are NaN and zeros for an N past the limits of CBC.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=[1, 1 / 4, 1 / 9], psi=mq.Psi.exponential(1 / 16))
    >>> ds = mq.survey_errors(space, n_points=257, replicates=1000, rng=1)
    >>> worst = ds["error"].max(["N", "replicate"])
    >>> bool(worst.sel({"method": "median"}) < worst.sel({"method": "random"}))
    True
    """
    request = plan_survey(
        space, n_points=n_points, replicates=replicates, n_estimates=n_estimates, rng=rng
    )
    return request.run(store, shard, scheduler, progress)


def plan_survey(
    space: Space,
    *,
    n_points: int | Iterable[int],
    replicates: int = 20_000,
    n_estimates: int = 11,
    rng: Any = None,
) -> Request:
    """Check the arguments of `survey_errors`, and start nothing."""
    sizes, k = arguments.point_counts(n_points), _checks.estimate_count(n_estimates)
    require_odd(k)
    for size in sizes:
        check_error_size(size, space)
    count = arguments.replicate_count(replicates)
    job = SurveyJob(arguments.root_seed(rng), k, _SECONDS_A_COORDINATE * space.dim, space)
    settings = {
        "dim": space.dim,
        "n_estimates": k,
        "space": as_json(space.settings()),
        "methods": as_json({name: {"name": name} for name in _METHODS}),
    }
    labels: dict[str, Any] = {"N": sizes, "method": _METHODS, "replicate": range(count)}
    labels["coordinate"] = range(space.dim)
    variables = ("error", "status", "seconds", "cbc_error", "cbc_vector")
    return Request("survey", job, settings, labels, variables, frozenset(["seed"] * (rng is None)))
