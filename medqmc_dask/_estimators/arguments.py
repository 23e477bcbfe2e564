"""Checks of the arguments that the entry points share."""

import inspect
import secrets
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either
from medqmc_dask._store.counts import Counts
from medqmc_dask._store.schema import MAX_ROWS, MAX_VALUES
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._budget import USUAL_ESTIMATES
from medqmc_dask.methods._lookup import as_method

_MAX_SEED_BITS = 1024
_MAX_VERSION = 1000


def with_defaults(verb: Callable[..., Any], /, *args: Any, **options: Any) -> SimpleNamespace:
    """All arguments of a call of ``verb``, by name. Its signature is the one list of defaults."""
    call = inspect.signature(verb).bind(*args, **options)
    call.apply_defaults()
    return SimpleNamespace(**call.arguments)


def root_seed(rng: Any) -> int:
    """The integer behind ``rng``, which follows SPEC 7. A ``Generator`` is advanced."""
    if rng is None:
        return secrets.randbits(128)
    try:
        if isinstance(rng, bool):
            raise TypeError
        if isinstance(rng, Integral) and 0 <= int(rng) < 2**_MAX_SEED_BITS:
            return int(rng)
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError.about(
            "rng",
            "must be a non-negative integer",
            Either(", None, or anything else that numpy.random.default_rng takes"),
            f", got {rng!r:.60}.",
            example=1,
        ) from None
    drawn = generator.bytes(16)
    # A fresh default_rng(seed) stands for its seed, as it does in SciPy.
    seed: Any = getattr(generator.bit_generator.seed_seq, "entropy", None)
    plain = isinstance(seed, Integral) and int(seed) < 2**_MAX_SEED_BITS
    if plain and np.random.default_rng(seed).bytes(16) == drawn:
        return int(seed)
    return int.from_bytes(drawn, "little")


def version_text(version: object) -> str | None:
    """The user's own label for the integrand. 2 and "2" are the same."""
    if isinstance(version, Integral) and not isinstance(version, bool):
        version = str(_checks.integer("version", version, -(2**63), 2**63, example=2))
    if version is not None and not (
        _checks.is_label(version) and len(str(version)) <= _MAX_VERSION
    ):
        raise InputError.about(
            "version",
            f"must be a whole number, or text of up to {_MAX_VERSION} characters, "
            f"got {version!r:.60}.",
            example="2",
        )
    return None if version is None else str(version)


def point_counts(n_points: object) -> list[int]:
    """One N or several, as a rising list without repeats."""
    several = isinstance(n_points, Iterable) and not isinstance(n_points, str)
    given: Any = n_points if several and getattr(n_points, "ndim", None) != 0 else [n_points]
    sizes = [value for _, value in zip(range(MAX_ROWS + 1), given, strict=False)]
    if not 1 <= len(sizes) <= MAX_ROWS:
        raise InputError.about("n_points", f"must hold 1 to {MAX_ROWS} sizes.", example=[257, 1021])
    return sorted(
        {_checks.point_count(n.item() if hasattr(n, "item") and n.size == 1 else n) for n in sizes}
    )


def count_at(n_estimates: object, n_points: int) -> int:
    """k, from a number or from a function of N."""
    if not callable(n_estimates):
        return _checks.estimate_count(n_estimates)
    k = n_estimates(n_points)
    try:
        return _checks.estimate_count(k.item() if isinstance(k, np.generic) else k)
    except InputError as error:
        raise InputError(f"At N={n_points}: ", error.message) from None


def estimate_counts(n_estimates: object, sizes: list[int], labels: list[str]) -> Counts:
    """k for each N and label: from a number, a function of N, or a dict from label to either."""
    given = n_estimates if isinstance(n_estimates, Mapping) else dict.fromkeys(labels, n_estimates)
    if unknown := [label for label in given if label not in labels]:
        raise InputError.about(
            "n_estimates", f"has {unknown[0]!r:.60}, but the methods are {labels!r:.200}."
        )
    return {(n, x): count_at(given.get(x, USUAL_ESTIMATES), n) for n in sizes for x in labels}


def replicate_count(replicates: object) -> int:
    return _checks.integer("replicates", replicates, 1, MAX_VALUES, example=20)


def labelled_methods(methods: object) -> dict[str, Method]:
    """From one method, a list of them, or a dict from label to method."""
    if isinstance(methods, Mapping):
        pairs = [(label, as_method(method)) for label, method in methods.items()]
    else:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        given: Any = sorted(methods, key=str) if isinstance(methods, set) else methods
        pairs = [(method.name, method) for method in map(as_method, given if several else [given])]
    labels = [label for label, _ in pairs]
    if not labels or not all(_checks.is_label(label) for label in labels):
        raise InputError.about(
            "methods",
            f"must hold a method or more, under printable labels, got {methods!r:.80}.",
            example=["median", "mc"],
        )
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError.about(
            "methods",
            f"has two methods called {repeated[0]!r}. Label them: ",
            Either(
                "methods={'plain': mq.methods.Median(), 'tent': mq.methods.Median(tent=True)}.",
                'under [methods], write plain = "median" and so on.',
            ),
        )
    return {str(label): method for label, method in pairs}
