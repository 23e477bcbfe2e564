"""How the arguments of ``integrate`` decide k, and the N of each stage."""

from contextlib import suppress
from itertools import chain

from medqmc_dask import _checks
from medqmc_dask._errors import InputError, StoreError
from medqmc_dask._estimators.request import StorePath
from medqmc_dask._estimators.tolerance import Tolerance
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._store.disk import is_vacant
from medqmc_dask._store.recognition import read_attrs, store_path
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._budget import EVERY_ROUNDING, LEAST_PERCENT, Split, spends, splits

_MOST_EVALUATIONS = 2**43


def check_one_aim(n_points: object, n_evaluations: object, atol: object, rtol: object) -> None:
    """A size, a budget and a tolerance exclude each other."""
    if n_points is not None and n_evaluations is not None:
        size, budget = Name("n_points"), Name("n_evaluations")
        raise InputError("Give ", budget, " or ", size, ", not both. Try leaving out ", size, ".")
    if atol is None and rtol is None:
        return
    if n_points is not None:
        name = Name("n_points")
        raise InputError("Give ", name, " or a tolerance, not both. Try leaving out ", name, ".")
    if n_evaluations is not None:
        raise InputError(
            Message("Give ", Name("n_evaluations"), " or a tolerance, not both."),
            Message(" The budget of a tolerance is ", Name("max_evaluations"), "."),
        )


def stored_count(store: StorePath) -> int | None:
    """The k of a store that exists. What is wrong with a store is reported when it is opened."""
    if store is not None:
        with suppress(StoreError):
            if not is_vacant(path := store_path(store)):
                return read_attrs(path).get("n_estimates")
    return None


def stage_sizes(tolerance: Tolerance, method: Method, integrand: Integrand, k: int) -> list[int]:
    try:
        return tolerance.sizes(method, integrand, k)
    except InputError as error:
        if not _is_about_size(error):
            raise
        raise InputError.about(
            "n_points", "is missing, and the first guess fails. ", error.message
        ) from None


def split_of(
    n_evaluations: object, method: Method, integrand: Integrand, k: int | None, *, is_stored: bool
) -> Split:
    """N and k for a budget. If the method refuses its own split here, others are tried."""
    budget = _checks.integer("n_evaluations", n_evaluations, 2, _MOST_EVALUATIONS, example=10_000)
    own, refusals = method.split_budget(budget, k), []
    if not spends(budget, *own):
        raise _unspent(budget, own, is_given=k is not None, is_stored=is_stored)
    for split in chain([own], splits(budget, k, EVERY_ROUNDING)):
        try:
            method.check(integrand, *split)
        except InputError as error:
            refusals.append(error)
        else:
            return split
    if not _is_about_size(refusals[0]):
        raise refusals[0]
    raise InputError(
        Setting("n_evaluations", budget),
        f" gives {own[1]} rules of {own[0]} points, which the method refuses. ",
        refusals[0].message,
    )


def _is_about_size(error: InputError) -> bool:
    return "n_points" in (error.argument, *error.suggestion)


def _unspent(budget: int, split: Split, *, is_given: bool, is_stored: bool) -> InputError:
    n_points, k = split
    nearest = k * min(max(2, n_points), _checks.MAX_POINTS)
    count = Message(" with the store's " if is_stored else " with ", Setting("n_estimates", k))
    return InputError(
        Setting("n_evaluations", budget),
        " can't be spent",
        count if is_given else "",
        f": {k} equal rules of a size that the method takes make {nearest} evaluations, and they "
        f"must make {LEAST_PERCENT}% to 100% of it.",
        Message(" Leave out ", Name("n_estimates"), ", or change the budget.")
        if is_given and not is_stored
        else "",
        suggestion={"n_evaluations": nearest},
    )
