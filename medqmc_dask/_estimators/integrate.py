"""``integrate``: one expectation, at a fixed size or to a tolerance."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.request import StorePath
from medqmc_dask._estimators.running import CommonOptions, Tolerances, run
from medqmc_dask._report.result import Result
from medqmc_dask.methods._base import Method

if TYPE_CHECKING:
    from dask.delayed import Delayed


class _Options(CommonOptions, total=False):
    log: bool


@overload
def integrate(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    compute: Literal[True] = True,
    **options: Unpack[_Options],
) -> Result: ...
@overload
def integrate(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    compute: Literal[False],
    **options: Unpack[_Options],
) -> "Delayed": ...
def integrate(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    n_points: int | None = None,
    n_evaluations: int | None = None,
    n_estimates: int | Callable[[int], int] | None = None,
    args: Any = (),
    sweep: Mapping[str, Any] | None = None,
    method: str | Method = "auto",
    density: Any = None,
    log: bool = False,
    atol: Tolerances = None,
    rtol: Tolerances = None,
    confidence: float = 0.95,
    max_evaluations: int | None = None,
    vectorized: bool = True,
    batch_size: int | None = None,
    retries: int = 0,
    on_failure: Literal["raise", "omit"] | float = "raise",
    keep_samples: bool = False,
    rng: Any = None,
    store: StorePath = None,
    version: str | int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    compute: bool = True,
) -> "Result | Delayed":
    """Estimate E func(Y), where Y has ``dim`` independent coordinates, standard normal by default.

    Give ``n_points`` or ``n_evaluations`` for a fixed size, or ``atol`` or ``rtol`` for a
    tolerance. With none of them, N grows until the error is small beside the mean of ``|func|``,
    within a small budget.

    Parameters
    ----------
    func
        Maps float64 points ``(n, dim)`` to ``(n,)``, to ``(n, ...)`` of any shape, or to a dict of
        such arrays, a DataFrame or a DataArray. It may keep, change or return a view of its
        argument. It is first called at a few fixed points, which ``n_evaluations`` doesn't count.
        Several threads call it at once, if it passes a trial.
    dim
        The paper's s. By default ``func.dim``, or what ``density`` fixes.
        A list is swept, as the axis ``s``.
    n_points, n_estimates
        The paper's N and k: the estimate combines k rules of N points. By default k
        is that of an existing ``store``, or of the result that ``method`` comes from, or else 11.
        With ``n_points``, k may be a function of N, such as `choose_n_estimates`.
    args, sweep
        ``func`` is called as ``func(y, *args, **values)``, for every combination of the values
        that ``sweep`` lists by name. Each combination is integrated as it would be alone, with
        the same seed, size, tolerance and budget. Each name is a leading axis of ``estimate``.
        A class as ``func`` is built with these arguments, and with ``dim`` if it takes that.
    n_evaluations
        A budget, of which 95% to 100% is spent. The method chooses N, and also k unless
        ``n_estimates`` or an existing ``store`` gives it.
    method
        ``"auto"``, ``"median"`` (the paper's rule; k odd), ``"sobol"``, ``"cbc"``, ``"mc"``, or an
        object of ``mq.methods``.
    density
        A SciPy distribution, frozen or new-style, or one for each coordinate; a
        ``multivariate_normal``; or an object of ``mq.inputs``. For a dict of these, ``func`` gets
        a dict of arrays.
    log
        If True, ``func`` returns natural logarithms, with -inf for zero, and the result is the
        logarithm of E exp(func(Y)). Its ``error`` and the tolerances are on that scale.
    atol, rtol
        Stop when ``error <= max(atol, rtol * abs(estimate))``. Each may hold one value an output:
        in the shape of a value, as a dict by name, or with labels.
    confidence
        How often ``estimate ± error`` should hold the integral.
    max_evaluations
        The budget of a tolerance, 10^8 by default. Where it ends the run, the status is
        ``"not_converged"``, with an `AccuracyWarning`. It covers the fixed points too, and the
        look into the tails that comes before a run converges.
    vectorized
        If False, ``func`` gets one point of shape ``(dim,)`` at a time.
    batch_size
        The most points in one call. By default they fit the processor's cache. A slow batch is
        split over the workers that are there.
    retries, on_failure
        An evaluation fails if ``func`` raises, or returns None, NaN or infinity. It is tried
        ``retries`` more times. Then ``"raise"`` ends the run, a number stands in for the value, or
        ``"omit"`` gives the mean conditional on success, with an `AccuracyWarning`.
    keep_samples
        Whether to keep every input, value and weight, as ``Result.samples`` and in the store.
    rng
        A seed, or anything else that ``numpy.random.default_rng`` takes. With one seed and
        ``batch_size``, the result has the same bits on every scheduler.
    store
        A zarr folder that keeps the work, so that a rerun resumes it, also to a tighter tolerance.
    version
        Your own label for ``func``, which a store must match. Change it with what a store can't
        see, such as a data file or an installed simulator.
    scheduler
        ``"threads"``, ``"processes"``, ``"synchronous"`` or a ``distributed.Client``. By default
        the active ``Client``, or else threads.
    progress
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    compute
        If False, return a ``dask.delayed`` result. It needs a fixed size, and takes no store.

    Returns
    -------
    Result
        With ``estimate``, ``error``, ``estimates``, ``n_evaluations`` and ``status``.

    Raises
    ------
    InputError
        For a bad argument, before any work starts.
    IntegrandError
        If ``func`` returns NaN or infinity (but for -inf with ``log``), with the point. Its own
        exceptions pass through. Both give way to ``on_failure``.

    Examples
    --------
    >>> import numpy as np
    >>> r = integrate(lambda y: np.exp(y[:, 0] + y[:, 1] / 2), 2, rtol=1e-4, rng=1)
    >>> r.status, round(r.estimate, 2)
    ('converged', 1.87)
    """
    options = dict(locals())
    result: Result | Delayed = run(MEAN, **options)
    return result
