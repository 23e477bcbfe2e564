"""Function spaces from formulas for their weights and ψ, or by name."""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from medqmc_dask import _checks
from medqmc_dask._cli.inputs import user_code
from medqmc_dask._cli.inputs.calls import as_call
from medqmc_dask._cli.inputs.integrands import load_integrand
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name, Setting
from medqmc_dask._spaces.psi import Psi
from medqmc_dask._spaces.space import Space
from medqmc_dask._spaces.weights import PODWeights
from medqmc_dask._text.formulas import Formula, plain_numbers
from medqmc_dask._text.names import resolve
from medqmc_dask._text.numbers import numbers_in
from medqmc_dask.inputs._densities import fixed_dim

SPACE_OPTIONS = ("space", "weights", "order_weights", "psi")
_FAMILIES = ("exponential", "gaussian", "rational")
_EXAMPLE_PSI = "exponential(1/16)"


def build_space(
    *, weights: Any, order_weights: Any, psi: object, density: Any, dim: int | None
) -> Space:
    """Build a space from its parts as they are typed.

    Weights are a number, a list, or a formula in the coordinate j. Order weights may be a formula
    in the size l of a subset.
    """
    if dim is None and not isinstance(density, list):
        dim = fixed_dim(density)
    dim = dim if dim is None else _checks.dimension(dim)
    weights = _by_coordinate(weights, dim)
    if dim is None and isinstance(weights, list):
        dim = len(weights)
    if order_weights is not None:
        weights = _pod_weights(order_weights, 1.0 if weights is None else weights, dim)
    if weights is None:
        raise InputError("A space needs weights.", suggestion={"weights": "1/j**2"})
    return Space(weights, _psi(psi, dim), density=density, dim=dim)


def load_space(reference: str, folder: Path, dim: int | None) -> Space:
    """A ``Space`` in the user's code, or the space of an integrand or a built-in."""
    if user_code.is_reference(reference):
        found = user_code.load(reference, folder)
    else:
        found = load_integrand(reference, folder, {}, dim)
    space = getattr(found, "space", found)
    if not isinstance(space, Space):
        raise InputError(f"{reference} must be an mq.Space, or have one as .space: {space!r:.60}.")
    if dim not in (None, space.dim):
        raise InputError(
            f"The space {reference} has {space.dim} dimensions, but ", Setting("dim", dim), "."
        )
    return space


def space_from_options(options: Mapping[str, Any], density: Any, dim: int | None) -> Space | None:
    """The space that the ``SPACE_OPTIONS`` of a command describe, if they describe one."""
    parts = {name: options[name] for name in SPACE_OPTIONS[1:]}
    described = any(value is not None for value in parts.values())
    if options["space"] is None:
        return build_space(**parts, density=density, dim=dim) if described else None
    if described:
        raise InputError(
            Name("space"), " names a whole space. Give it, or its weights and psi, not both."
        )
    return load_space(options["space"], Path(), dim)


def _by_coordinate(given: object, dim: int | None) -> Any:
    formula = Formula(given) if isinstance(given, str) else given
    if isinstance(formula, Formula):
        return plain_numbers(formula.over("j", dim))
    return numbers_in(given)


def _pod_weights(order: Any, product: Any, dim: int | None) -> PODWeights:
    if isinstance(order, list) and not any(isinstance(item, str) for item in order):
        return PODWeights(order, product)
    if isinstance(order, list):
        values = [Formula(str(item)).value() for item in order]
    else:
        values = Formula(str(order)).over("l", dim)
    if not isinstance(values, list):  # One number is a formula too, and holds for every size.
        if dim is None:
            raise InputError(
                f"Order weights of {order!s:.80} need the dimension.", suggestion={"dim": 16}
            )
        values = [values] * dim
    if not all(isinstance(value, Decimal) and value >= 0 for value in values):
        raise InputError(
            f"Order weights must be numbers of at least 0, got {order!r:.80}.",
            suggestion={"order_weights": "factorial(l)**2"},
        )
    return PODWeights(log_order=[float(value.ln()) for value in values], product=product)


def _psi(given: object, dim: int | None) -> Any:
    example = {"psi": _EXAMPLE_PSI}
    if given is None:
        raise InputError("A space needs the weight function psi.", suggestion=example)
    if isinstance(given, list):
        # Space refuses a formula in j inside a list, so one value of j is enough to show it.
        return [_psi(item, 1) for item in given]
    call = as_call(given, "psi", Setting("psi", _EXAMPLE_PSI), unevaluated=True)
    family = resolve(call.name, _FAMILIES, "a family of psi")
    arguments = [*call.args, *call.keywords.values()]
    if len(arguments) != 1 or set(call.keywords) - {"a", "A"}:
        raise InputError.about(
            "psi", f"takes the one argument a, got {given!r:.80}.", example=_EXAMPLE_PSI
        )
    return getattr(Psi, family)(_by_coordinate(arguments[0], dim))
