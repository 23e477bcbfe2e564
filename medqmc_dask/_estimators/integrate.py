"""``integrate``: one expectation, at a fixed size or to a tolerance."""

from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from medqmc_dask._estimators.call import run
from medqmc_dask._estimators.keywords import with_keyword_hints
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.options import CommonOptions, Tolerances
from medqmc_dask._estimators.request import StorePath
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
@with_keyword_hints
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
    """Estimate the expectation E func(Y) of a function of random inputs, with an error bar.

    Y has ``dim`` independent standard normal coordinates, unless ``density`` says otherwise. The
    estimate combines k randomised rules of N points each, and the error bar comes from their
    spread.

    There are three ways to say how much work to do. ``n_points`` or ``n_evaluations`` fixes the
    size. ``atol`` or ``rtol`` sets a tolerance, and N grows until the error meets it. With none of
    them, N grows until the error is 0.01% of the mean of ``abs(func)``, or a small budget is spent.

    Parameters
    ----------
    func : callable
        The integrand. It gets a float64 array of n points, of shape ``(n, dim)``, and returns their
        values: an array of shape ``(n,)`` or ``(n, ...)``, a dict of such arrays, a DataFrame or a
        DataArray. It may keep its argument, change it, or return a view of it. Before the work
        starts it is tried at a few fixed points, which ``n_evaluations`` doesn't count. Several
        threads call it at once, unless a trial shows that this is unsafe.
    dim : int or list of int, optional
        The number of coordinates, which the paper calls s. It can be left out if ``func`` has an
        attribute ``dim``, or if ``density`` fixes it. A list gives one integral for each
        dimension, along an axis called ``"s"``.
    n_points : int, optional
        The number N of points in each rule. The run makes k·N evaluations.
    n_evaluations : int, optional
        A budget of evaluations, of which 95% to 100% is spent. The method chooses N. It also
        chooses k, unless ``n_estimates`` or an existing ``store`` gives that.
    n_estimates : int or callable, optional
        The number k of rules. Together with ``n_points`` it may be a function of N, such as
        `choose_n_estimates`. By default an existing ``store`` gives k, and so does a ``method``
        that is taken from an earlier result. Otherwise k is 11.
    args : tuple, optional
        Further positional arguments: the integrand is called as ``func(y, *args)``.
    sweep : dict, optional
        Lists of values for keyword arguments of ``func``, such as ``{"strike": [90, 100]}``. Every
        combination is integrated as it would be alone, with the same seed, size, tolerance and
        budget. Each name becomes a leading axis of the estimate. If ``func`` is a class, it is
        built with ``args`` and the swept values, and with ``dim`` if it takes that, and the
        instance is the integrand.
    method : str or Method, optional
        How the points are chosen: ``"auto"``, which first studies the integrand and then fits a
        lattice rule to it; ``"median"``, the paper's median of k random lattice rules, for odd k;
        ``"sobol"``; ``"cbc"``; ``"mc"``; or an object from ``medqmc_dask.methods``.
    density : distribution, list or dict, optional
        The distribution of Y. It may be one SciPy distribution for all coordinates, frozen or
        new-style; a list with one for each coordinate; a ``scipy.stats.multivariate_normal``; or
        an object from ``medqmc_dask.inputs``. For a dict of these, ``func`` gets a dict of arrays
        with the same keys.
    log : bool, optional
        If True, ``func`` returns natural logarithms, with -inf for zero, and the result is the
        logarithm of E exp(func(Y)). The error and the tolerances are on that scale too.
    atol, rtol : float, array_like or dict, optional
        The absolute and the relative tolerance. The run stops when
        ``error <= max(atol, rtol * abs(estimate))`` holds for every output. To give each output a
        tolerance of its own, pass an array in the shape of one value, a dict by name, or a
        labelled array.
    confidence : float, optional
        How often ``estimate ± error`` should hold the true value, strictly between 0 and 1.
    max_evaluations : int, optional
        The most evaluations that a run to a tolerance may make, 10^8 by default. If it ends the
        run, the status is ``"not_converged"``, and there is an `AccuracyWarning`. It also covers
        the trials of ``func``, and the points far out in the tails that are checked before a run
        counts as converged.
    vectorized : bool, optional
        If False, ``func`` gets one point of shape ``(dim,)`` at a time, and returns its value.
    batch_size : int, optional
        The most points in one call of ``func``. By default a batch fits the processor's cache. A
        slow batch is split further if workers would otherwise be idle.
    retries : int, optional
        How many more times a failed evaluation is tried. An evaluation fails if ``func`` raises,
        or returns None, NaN or infinity.
    on_failure : {"raise", "omit"} or float, optional
        What to do about an evaluation that still fails. ``"raise"`` ends the run. A number stands
        in for the missing value. ``"omit"`` leaves the point out, which gives the mean conditional
        on success, and an `AccuracyWarning`.
    keep_samples : bool, optional
        If True, every input, value and weight is kept, as ``Result.samples`` and in the store.
    rng : int or numpy.random.Generator, optional
        A seed, or anything else that ``numpy.random.default_rng`` takes. With the same seed and
        ``batch_size``, the result has the same bits on every scheduler. By default a seed is
        drawn, or taken from an existing ``store``, and reported as ``Result.seed``.
    store : str or path, optional
        A zarr folder in which the work is saved as it goes. The same call then resumes a run that
        was stopped, and a tighter tolerance adds only the work that is missing.
    version : str or int, optional
        Your own label for ``func``. A store with another label is refused. Change it whenever you
        change something that a store can't see, such as a data file or an installed simulator.
    scheduler : str or distributed.Client, optional
        Where the work runs: ``"threads"``, ``"processes"``, ``"synchronous"``, or on a
        ``Client``'s cluster. The default is Dask's configured scheduler or the active ``Client``,
        and otherwise threads.
    progress : bool, optional
        Whether to show a progress bar. By default, long work shows one in a terminal or a notebook.
    compute : bool, optional
        If False, nothing is computed yet, and the result is a ``dask.delayed`` object. That needs
        a fixed size, and takes no store.

    Returns
    -------
    Result
        The integral lies within ``estimate ± error`` at the given confidence. The result also has
        the k single ``estimates``, the cost in ``n_evaluations``, and a ``status``.

    Raises
    ------
    InputError
        If an argument is refused. This happens before any work starts.
    StoreError
        If ``store`` holds another integral, or can't be used.
    IntegrandError
        If ``func`` returns NaN or infinity, other than -inf with ``log=True``. An exception that
        ``func`` raises itself passes through unchanged. ``on_failure`` can prevent both.

    Warns
    -----
    AccuracyWarning
        If a tolerance was missed, or the error bar can't be trusted.

    See Also
    --------
    run_study : Repeat an integral over several sizes and methods, to compare their errors.

    Examples
    --------
    >>> import numpy as np
    >>> r = integrate(lambda y: np.exp(y[:, 0] + y[:, 1] / 2), 2, rtol=1e-4, rng=1)
    >>> r.status, round(r.estimate, 2)
    ('converged', 1.87)
    """
    result: Result | Delayed = run(MEAN, SimpleNamespace(**locals()))
    return result
