"""A first look at the integrand, at fixed points: its shape, labels, cost and memory order."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError, IntegrandError
from medqmc_dask._kernels.clock import compute_clock
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._messages import Code, Message, Name, Setting
from medqmc_dask._sampling.first_success import despite_failures
from medqmc_dask._sampling.fixed_points import CENTRAL, Allowance, fixed_points
from medqmc_dask._sampling.forms import HINT, Form, wrong_rows
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.integrand import Integrand, Precautions, stacked_values
from medqmc_dask._sampling.memory_order import reads_by_rows, twin_rows
from medqmc_dask._sampling.returned import is_boolean
from medqmc_dask._sampling.sum_kernel import MAX_BATCH
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import as_density, checked_fixed_dim
from medqmc_dask.inputs._variables import each_array

_CACHED_VALUES, _MOST_VALUES = 2**18, 2**25
_SECONDS_A_COORDINATE = 2e-9  # What drawing the points adds.


def describe_integrand(
    func: Any,
    dim: object,
    density: object,
    vectorized: object,
    batch_size: object,
    log: object = False,
    handling: Handling | None = None,
) -> Integrand:
    """Check what can be checked without a call. The shape is a stand-in until it is probed."""
    if not callable(func) or inspect.isclass(func):
        fix = f"{func.__name__}()" if inspect.isclass(func) else "lambda y: np.exp(y[:, 0])"
        raise InputError.about(
            "func", f"must be a function of y, got {func!r:.60}.", example=Code(fix)
        )
    own = own_dim(func)
    if dim is None:
        dim = checked_fixed_dim(density) if own is None else own
    if dim is None:
        raise InputError.about(
            "dim", "is missing, and ", Name("func"), " has no attribute dim.", example=16
        )
    dim = _checks.dimension(dim)
    if own is not None and own != dim:
        raise InputError(
            Setting("dim", dim), ", but ", Name("func.dim"), f" is {own}.", suggestion={"dim": own}
        )
    if batch_size is None:
        batch = 0
    else:
        batch = _checks.integer("batch_size", batch_size, 1, 2**63, example=1024)
        batch = limited_batch(batch, dim)
    vectorized = bool(_checks.flag("vectorized", vectorized))
    log = bool(_checks.flag("log", log))
    handling = handling or Handling()
    handling.check_scale(log=log)
    law = as_density(density, dim)
    return Integrand(func, dim, law, vectorized, batch, (), log=log, handling=handling)


def own_dim(func: object) -> Any:
    """The function's attribute ``dim``, or None if it has none, or only a method of that name."""
    own = getattr(func, "dim", None)
    return None if callable(own) else own


def limited_batch(batch_size: int, dim: int) -> int:
    return min(batch_size, MAX_BATCH, _MOST_VALUES // dim)


def shaped(
    integrand: Integrand, shape: tuple[int, ...], guess: float = 0.0, call_seconds: float = 0.0
) -> Integrand:
    """Fill in the shape, and the default batch: a power of two whose points stay in the cache."""
    width = max((integrand.dim, *shape))
    fitting = power_of_two_below(_CACHED_VALUES // width)
    default = min(max(fitting, 16), 8192 if integrand.vectorized else 64)
    batch_size = integrand.batch_size or default
    return replace(
        integrand,
        batch_size=batch_size,
        shape=shape,
        guess=guess,
        call_seconds=call_seconds,
        precautions=Precautions(),
    )


@dataclass(frozen=True)
class Probe:
    """What the first calls showed.

    Attributes
    ----------
    integrand
        With its shape, cost and memory order filled in.
    rows, values
        The numbers of some fixed points, and the ``(points, outputs)`` values there.
    allowance
        The evaluations that are left for further checks.
    identity
        The attributes by which a store knows the integrand, if they were asked for.
    is_boolean
        Whether the first call returned nothing but True and False.
    """

    integrand: Integrand
    outputs: tuple[Any, ...] | None
    rows: list[int]
    values: Floats
    allowance: Allowance
    identity: dict[str, str] = field(default_factory=dict)
    is_boolean: bool = False

    @staticmethod
    def of(
        integrand: Integrand,
        allowance: Allowance | None = None,
        identify: "Callable[[Probe], dict[str, str]] | None" = None,
    ) -> "Probe":
        """Call the function at a few central points. An exception of its own passes through.

        The first call holds some points twice, which shows the memory order at no cost. Stored
        identities come from calls without such twins.
        """
        allowance = allowance or Allowance()
        n = _first_call_size(integrand, allowance)
        rows = twin_rows(n) if integrand.vectorized and not identify else list(range(n))
        look = _in_either_order if integrand.vectorized else _first_call
        if integrand.handling.retries or integrand.handling.goes_on:
            probe = despite_failures(look, integrand, rows, allowance)
        else:
            probe = look(integrand, rows, allowance)
        if identify:
            probe = replace(probe, identity=identify(probe))
        if reads_by_rows(probe.integrand, probe.rows, probe.values, allowance):
            return Probe.of(replace(integrand, order="C"), allowance, identify)
        return probe


def _first_call_size(integrand: Integrand, allowance: Allowance) -> int:
    most = min(CENTRAL if integrand.vectorized else 2, integrand.batch_size or CENTRAL)
    n = min(most, allowance.call_size())
    if integrand.vectorized and n == integrand.dim and n > 1:
        # A function of (dim, n) would pass on a square array.
        return 3 if n == 2 and most > 2 else n - 1
    return n


def _in_either_order(integrand: Integrand, rows: list[int], allowance: Allowance) -> Probe:
    """Make the first call, and if it raises, try C order and then distinct points.

    A function may insist on either. If neither helps, its error stands.
    """
    distinct, errors = list(range(len(rows))), dict[str, Exception]()
    attempts = [(integrand, rows), (replace(integrand, order="C"), distinct)]
    if rows != distinct:
        attempts.append((integrand, distinct))
    for attempt, own_rows in attempts:
        if errors and allowance.left < len(own_rows):
            own_rows = own_rows[:1]
        try:
            return _first_call(attempt, own_rows, allowance)
        except InputError:
            raise
        except Exception as error:
            errors[attempt.order] = error
    raised, in_c_order = errors[integrand.order], errors["C"]
    if repr(raised) != repr(in_c_order):
        raised.add_note(f"That was with y in Fortran order. In C order it raised {in_c_order!r}.")
    if isinstance(in_c_order, IndexError | TypeError | ValueError):
        raised.add_note(_calling_words(integrand, fixed_points(integrand, rows)))
    raise raised


def _calling_words(integrand: Integrand, y: Floats) -> Message:
    shapes = each_array(np.shape, integrand.density.assemble(y))
    if not isinstance(shapes, dict):
        return Message(f"y had shape {shapes}. ", HINT)
    return Message(
        Name("func"),
        f" got {len(y)} points at once, as a dict of arrays with the shapes {shapes!r:.300}. ",
        Message("If it takes one point, pass ", Setting("vectorized", False), "."),
    )


def _with_form(integrand: Integrand, y: Floats) -> tuple[Integrand, Floats, float, bool]:
    """The integrand with the form of its first value, its flat values at y, and their seconds.

    The last entry says whether they were returned as True and False.
    """
    began = compute_clock()
    returned = integrand.returned(y if integrand.vectorized else y[0])
    seconds = compute_clock() - began  # Finding the form may take longer than a cheap function.
    integrand = replace(integrand, form=Form.of(returned, vectorized=integrand.vectorized))
    values = integrand.form.flat(returned)
    if not integrand.vectorized:
        began = compute_clock()
        values = stacked_values([values.copy(), *(integrand.call(y[1:]) if len(y) > 1 else ())])
        seconds += compute_clock() - began
    elif values.shape[:1] != (len(y),):
        raise InputError.about("func", wrong_rows(returned, len(y)), _calling_words(integrand, y))
    are_flags = bool(np.isin(values, (0, 1)).all()) and is_boolean(returned)
    return integrand, values, seconds, are_flags


def _first_call(integrand: Integrand, rows: list[int], allowance: Allowance) -> Probe:
    n, y = len(rows), fixed_points(integrand, rows)
    allowance.left -= n
    try:
        integrand, values, seconds, are_flags = _with_form(integrand, y)
    except IntegrandError as error:
        raise InputError(error.message) from None
    guess = seconds / n + _SECONDS_A_COORDINATE * integrand.dim
    integrand = shaped(integrand, values.shape[1:], guess, seconds if integrand.vectorized else 0.0)
    values = values.reshape(n, -1).copy()
    return Probe(integrand, output_labels(integrand), rows, values, allowance, is_boolean=are_flags)


def output_labels(integrand: Integrand) -> tuple[Any, ...] | None:
    return integrand.form.labels(integrand.func, integrand.shape)
