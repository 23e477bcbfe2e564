"""The methods of a run, fitted to the integrand of each slice."""

from collections.abc import Mapping

from medqmc_dask._estimators.sweep import DIMENSION
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._store.rows import Slice
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._options import Widenable

Bound = dict[Slice, dict[str, Method]]


def bind_methods(methods: Mapping[str, Method], integrands: Mapping[Slice, Integrand]) -> Bound:
    """Let each method fill in what it takes from an integrand, such as its space.

    Slices with one function and dimension share one dict.

    A method that builds a vector is bound once, to the largest dimension, since the leading
    components serve the smaller ones. Without a space of its own, that is once for each function.
    """
    sweeps_dim = DIMENSION in dict(next(iter(integrands)))
    alike = {(id(each.func), each.dim): each for each in integrands.values()}
    bound: dict[tuple[int, int], dict[str, Method]] = {}
    largest: dict[tuple[str, int | None], Method] = {}
    for (func, dim), integrand in sorted(alike.items(), key=lambda item: -item[0][1]):
        own = bound[func, dim] = {}
        for label, method in methods.items():
            source = (label, None if getattr(method, "space", None) else func)
            own[label] = largest.get(source) or method.bind(integrand)
            if method.builds_vector:
                largest[source] = own[label]
            if sweeps_dim:
                own[label] = cut_to(own[label], dim)
    return {at: bound[id(each.func), each.dim] for at, each in integrands.items()}


def cut_to(method: Method, dim: int) -> Method:
    """The method with its per-coordinate options cut short, for a small dimension of a sweep."""
    return method.leading(dim) if isinstance(method, Widenable) else method


def distinct(bound: Bound) -> dict[Slice, dict[str, Method]]:
    """One slice for each dict that slices share."""
    last_users = {id(methods): at for at, methods in bound.items()}
    return {at: bound[at] for at in last_users.values()}
