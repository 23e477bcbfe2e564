"""Reading weights that are given as a dict from subsets of the coordinates to numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from medqmc_dask._checks import MAX_DIM
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either
from medqmc_dask._spaces.parameters import Parameter, non_negative

MAX_SUBSETS = 2**16
MAX_SUBSET_SIZE = 64

# Only Python code can give a valid dict, so these messages name arguments as Python does.
_EXAMPLE = {"weights": Code("{(0,): 1, (1,): 0.5, (0, 1): 0.1}")}
_IN_CODE = Either(
    "",
    " Weights by subset go in Python code: try --space model.py:space.",
    ' Weights by subset go in Python code: try space = "model.py:space".',
)
_WEIGHTS = Parameter("weights", _EXAMPLE, words="weights", advice=_IN_CODE)


def read_subsets(weights: Mapping[Any, Any]) -> dict[tuple[int, ...], float]:
    """The weight of each non-empty subset, by its sorted coordinates."""
    if len(weights) > MAX_SUBSETS:
        raise InputError(
            f"weights lists {len(weights)} subsets, past the limit of {MAX_SUBSETS}. "
            "Try PODWeights.",
            argument="weights",
        )
    subsets: dict[tuple[int, ...], float] = {}
    for key, value in weights.items():
        members = list(key) if isinstance(key, Iterable) else [key]
        valid = all(isinstance(j, Integral) and 0 <= int(j) < MAX_DIM for j in members)
        if not valid or len(set(members)) < len(members) or len(members) > MAX_SUBSET_SIZE:
            raise InputError(
                f"A key of weights must be up to {MAX_SUBSET_SIZE} different coordinates, counted "
                f"from 0, got {key!r:.60}.",
                _IN_CODE,
                suggestion=_EXAMPLE,
            )
        subset = tuple(sorted(map(int, members)))
        gamma = non_negative(replace(_WEIGHTS, words=f"weights[{key!r}]"), value)
        if subset in subsets or gamma.ndim:
            raise _WEIGHTS.refusal(f"has more than one weight for {subset}.")
        subsets[subset] = float(gamma)
    if subsets.pop((), 1.0) != 1.0:
        raise InputError("The weight of the empty subset is always 1.", suggestion=_EXAMPLE)
    if not subsets:
        raise _WEIGHTS.refusal("lists no subset.")
    return subsets


def subset_dim(subsets: dict[tuple[int, ...], float], dim: int | None) -> int:
    """The dimension of the space. ``dim`` is what its other arguments say, if anything."""
    last = max(subset[-1] for subset in subsets)
    if dim is None and min(subsets)[0] > 0:
        raise InputError(
            "No subset in weights holds coordinate 0, and coordinates count from 0. "
            f"Lower each by one, or pass dim={last + 1} if the first coordinate has no weight.",
            argument="weights",
        )
    if dim is not None and last >= dim:
        raise InputError(
            f"weights names coordinate {last}, but with dim={dim} they count from 0 to {dim - 1}.",
            argument="weights",
        )
    return dim or last + 1
