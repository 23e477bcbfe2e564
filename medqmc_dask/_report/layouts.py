"""Which panels a study or an integral gets."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code
from medqmc_dask._report import datasets
from medqmc_dask._report.curves import COSTS, Curves, Errors
from medqmc_dask._report.labels import names_of_numbered
from medqmc_dask._types import Ints

_MOST_PANELS, _MOST_ROWS = 6, 3


@dataclass(frozen=True)
class Layout:
    """The panels, row by row, and how many of them make a row."""

    panels: list[Curves]
    columns: int


def checked_x(errors: Errors, x: object) -> str:
    """Check that ``x`` names a cost or a dimension, and return that name.

    The coordinate of a vector of outputs stands for the dimension "output".
    """
    m = errors.measures
    names = names_of_numbered(m.ds) if "output" in m.dims else {}
    choices = list(dict.fromkeys([*COSTS, *m.dims, *names]))
    if not isinstance(x, str) or x not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError.about("x", f"must be one of {listed}, got {x!r:.80}.", example="seconds")
    return x if x in COSTS or x in m.dims else "output"


def own_layout(errors: Errors, x: str) -> Layout:
    """A few cases get a panel each. A sweep, or many cases, get a row of two: see `_overview`."""
    if x in COSTS and (dim := _second_dimension(errors)) is not None:
        return _overview(errors, x, dim)
    groups = _groups(errors, x)
    panels = _apart(errors, x, groups) if len(groups) <= _MOST_PANELS else [_together(errors, x)]
    return Layout(panels, len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels))))


def given_layout(errors: Errors, x: str, count: int) -> list[Curves]:
    """The panels for ``count`` Axes of the user's: all in one, one each, or our own figure's."""
    groups = _groups(errors, x)
    if count == len(groups):
        return _apart(errors, x, groups)
    if count == 1:
        return [_together(errors, x)]
    if count == len(own := own_layout(errors, x).panels):
        return own
    dims = {dim: size for dim, size in errors.measures.dims.items() if dim != x and size > 1}
    counts = " or ".join(map(str, sorted({1, len(groups), len(own)})))
    message = f"holds {count} Axes, but these results take {counts}."
    if dims:
        longest = max(dims, key=dims.__getitem__)
        message += f" They run over {dims}: select some, as in ds.isel({ {longest: [0]} })."
    raise InputError.about("ax", message, example=Code("axes.flat[0]"))


def _groups(errors: Errors, x: str) -> Ints:
    """Rows of the cases that make one curve for each method."""
    return np.flatnonzero(errors.present)[:, None] if x in COSTS else errors.lines_along(x)


def _apart(errors: Errors, x: str, groups: Ints) -> list[Curves]:
    if x in COSTS:
        return [errors.against_cost(cases, x) for cases in groups]
    m = errors.measures
    if len(m.methods) == 1 and 1 < m.mean.shape[1] <= 8 and not m.is_integral:
        return [errors.against_at_each_n(x, line) for line in groups]
    return [errors.against(x, line[None]) for line in groups]


def _together(errors: Errors, x: str) -> Curves:
    if x not in COSTS:
        return errors.against(x, errors.lines_along(x))
    dims = [dim for dim, size in errors.measures.dims.items() if size > 1]
    if len(dims) == 1:
        return errors.against_cost(errors.lines_along(dims[0])[0], x, dims[0])
    return errors.against_cost(np.flatnonzero(errors.present), x)


def _second_dimension(errors: Errors) -> Hashable:
    """Choose the dimension for a second column of panels, or None for no such column.

    A sweep over three or more dimensions s comes first, and then the longest sweep over numbers. An
    integral takes any sweep. Failing that, many cases take their longest dimension.
    """
    m = errors.measures
    swept = [dim for dim in datasets.swept_dims(m.ds) if m.dims[dim] > 1]
    numeric = [dim for dim in swept if errors.numbers(dim) is not None]
    if "s" in numeric and m.dims["s"] > 2:
        return "s"
    if numeric or (swept and m.is_integral):
        return max(numeric or swept, key=m.dims.__getitem__)
    return max(m.dims, key=m.dims.__getitem__) if errors.present.sum() > _MOST_PANELS else None


def _overview(errors: Errors, x: str, dim: Hashable) -> Layout:
    """The error against its cost, beside the error against ``dim``, or an integral's estimate.

    What the other dimensions make gets a row each if it is few, and else one row together.
    """
    m, lines = errors.measures, errors.lines_along(dim)
    estimates = datasets.is_swept_integral(m.ds)
    if len(lines) <= _MOST_ROWS:
        left = [errors.against_cost(line, x, dim) for line in lines]
        right = [errors.against(dim, line[None], estimates=estimates) for line in lines]
    else:
        left = [replace(errors.against_cost(lines.ravel(), x), pooled=True)]
        right = [errors.against(dim, lines, estimates=estimates)]
    if m.mean.shape[1] == 1 and x == "N":  # One N makes no curve.
        errors_too = [errors.against(dim, line[None]) for line in lines[:_MOST_ROWS]]
        if not estimates or len(errors_too) < len(lines):
            return Layout(right, len(right))
        left = errors_too
    return Layout([panel for row in zip(left, right, strict=True) for panel in row], 2)
