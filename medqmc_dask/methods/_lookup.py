"""From what the user gives as ``method`` to a method."""

import difflib
import inspect
from typing import Any

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either
from medqmc_dask._text.names import plain
from medqmc_dask.methods._base import REGISTRY, Method, MethodName

_ENGINES = {"halton": "Halton", "latinhypercube": "LatinHypercube", "lhs": "LatinHypercube"}


def as_method(method: object) -> Method:
    """Check the user's ``method``: a string or an object of ``mq.methods``."""
    if isinstance(method, MethodName):
        return method.method
    if isinstance(method, Method):
        return _if_complete(method)
    is_class = isinstance(method, type) and issubclass(method, Method)
    name = method.strip() if isinstance(method, str) else ""
    kind: Any = method if is_class else REGISTRY.get(name.lower(), REGISTRY.get(name))
    if kind is None:
        refuse_bare_engine(name)
        names = sorted(set(REGISTRY) - {"lattice", "engine"})
        guess = difflib.get_close_matches(name[:100].lower(), names, n=1) or ["median"]
        raise InputError.about(
            "method",
            f"must be one of {', '.join(names)}",
            Either(", or an object of mq.methods"),
            f", got {method!r:.60}.",
            example=guess[0],
        )
    if issubclass(kind, REGISTRY["lattice"]):
        raise InputError(
            "A given lattice needs its vector.",
            suggestion={"method": Code("mq.methods.Lattice(z)", "lattice('z.txt')")},
        )
    try:
        inspect.signature(kind).bind()
    except TypeError as error:
        raise InputError.about(
            "method", f"{kind.__name__} needs its options ({error}). Pass an object of it."
        ) from None
    return _if_complete(kind())


def refuse_bare_engine(name: str) -> None:
    """Show how SciPy's engines are asked for, to one who has typed such a name as a method."""
    if engine := _ENGINES.get(plain(name).replace("_", "")):
        call = Code(f"mq.methods.Engine(scipy.stats.qmc.{engine})", f"engine({engine})")
        raise InputError(f"{name!r} is an engine of SciPy's.", suggestion={"method": call})


def _hides_code(name: str, value: object) -> bool:
    """Whether an option of this name and value would hide a function of ``Method``."""
    return inspect.isfunction(getattr(Method, name, None)) and not callable(value)


def _if_complete(method: Method) -> Method:
    """Return the method, or raise InputError if its class lacks something that it needs."""
    kind, fault = type(method), ""
    if not _checks.is_label(getattr(method, "name", None)):
        fault = f'needs a name. Add name = "{kind.__name__.lower()}" to the class.'
    elif method.uses_points and kind.points is Method.points:
        fault = "needs its points. Add points(self, n_points, dim, rng) to the class."
    elif taken := [x for x, value in vars(method).items() if _hides_code(x, value)]:
        fault = f"has the option {taken[0]}, which Method uses itself. Give it another name."
    if fault:
        raise InputError.about("method", f"{kind.__name__} {fault}")
    return method
