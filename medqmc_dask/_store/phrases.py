"""Plain words for the settings that a store records as JSON: methods, densities and spaces."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from medqmc_dask._text.terminal import printable

_LISTED, _FIRST = 8, 3  # A longer list shows its first few values and its last.
_LONGEST_VALUE = 80
_MOST_LAWS = 24

_METHODS = {
    "auto": "one large lattice in k parts, placed by a pilot run",
    "median": "median of k random lattice rules",
    "cbc": "mean of k random shifts of a lattice rule built by CBC",
    "lattice": "mean of k random shifts of a given lattice rule",
    "mc": "plain Monte Carlo with k·N points",
}
_SURVEY_METHODS = {
    "random": "worst-case error of one random generating vector",
    "median": "median of the worst-case errors of k random generating vectors",
}
_SCRAMBLINGS = {"nested": "nested uniform (Owen)", "linear": "linear"}
_DENSITIES = {"norm()": "standard normal", "uniform()": "uniform on (0, 1)"}


def shortened(text: str, length: int) -> str:
    """One line of at most ``length`` characters, with control characters spelt out."""
    line = printable(text[: length + 1])
    return line if len(line) <= length else f"{line[: length - 1]}…"


def listed(values: Sequence[Any], noun: str = "values") -> str:
    """List values in a line, and leave out the middle of a long list.

    >>> listed([90, 100.5, "put"]), listed(range(10_000))
    ("90, 100.5, 'put'", '0, 1, 2, …, 9999 (10,000 values)')
    """
    if len(values) <= _LISTED:
        return ", ".join(map(_value, values))
    first = ", ".join(map(_value, values[:_FIRST]))
    return f"{first}, …, {_value(values[-1])} ({len(values):,} {noun})"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{listed(value)}]"
    if isinstance(value, float):
        return repr(float(f"{value:.10g}"))
    return shortened(repr(value), _LONGEST_VALUE)


def method_words(settings: Mapping[str, Any], own_class: Sequence[str], *, survey: bool) -> str:
    """Describe a method. ``own_class`` is its label's entry in the attribute ``classes``.

    >>> method_words({"name": "median", "tent": True}, [], survey=False)
    'median of k random lattice rules, tent=True'
    """
    options = dict(settings)
    name = options.pop("name")
    if own_class:
        words = f"the user's class {own_class[0]}"
    elif name == "sobol":
        scramble = options.pop("scramble", "nested")
        scramblings = f"{_SCRAMBLINGS.get(scramble, scramble)} scramblings"
        words = f"{_average(options)} of k {scramblings} of Sobol' points"
    elif name == "engine":
        words = f"{_average(options)} of k point sets of the QMC engine {options.pop('engine')}"
    else:
        words = (_SURVEY_METHODS if survey else _METHODS).get(name, f"the method {name!r}")
    if own_class:  # Its options may mean anything.
        return ", ".join([words, *(f"{key}={_value(value)}" for key, value in options.items())])
    space = options.pop("space", None)
    words = ", ".join([words, *(_option(*pair) for pair in options.items())])
    return f"{words}, for the space with {space_words(space)}" if space else words


def _average(options: dict[str, Any]) -> str:
    return "median" if options.pop("median", False) else "mean"


def _option(name: str, value: Any) -> str:
    if name == "truncate":
        return f"truncated to a box of half-widths {_value(value)}"
    return f"{name}={_value(value)}"


def space_words(space: Mapping[str, Any]) -> str:
    """What ``Space.settings`` records, but for the dimension and the density."""
    names = {"weights": "weights", "log_order_weights": "log order weights", "psi": "ψ ="}
    words = "; ".join(f"{name} {space[key]}" for key, name in names.items() if key in space)
    return re.sub(r", digest \w+\)", ")", words)


def density_words(density: Mapping[str, Any]) -> str:
    """Describe a density from the settings that a store records.

    >>> density_words({"label": "t(5), norm()", "details": [[1], [7]]})
    'independent coordinates: 1 × t(5), 7 × standard normal'
    >>> density_words({"label": "Gaussian copula", "laws": [{"name": "a", "label": "t(5)"}]})
    'Gaussian copula: a ~ t(5)'
    """
    if "laws" in density:
        laws = [_law_words(law) for law in density["laws"]]
        more = f", … ({len(laws):,} in all)" if len(laws) > _MOST_LAWS else ""
        return f"{density['label']}: {', '.join(laws[:_MOST_LAWS])}{more}"
    if not density.keys() <= {"label", "quantiles", "details", "log"}:
        return str(density["label"])
    labels = re.split(r", (?![^(]*\))", density["label"])  # At commas outside parentheses.
    names = [_DENSITIES.get(label, label) for label in labels]
    counts = [run[0] for run in density.get("details", [])]
    if len(counts) == len(names) > 1:
        names = [f"{count} × {name}" for count, name in zip(counts, names, strict=True)]
    more = ", …" if len(names) > _LISTED else ""
    return f"independent coordinates: {', '.join(names[:_LISTED])}{more}"


def _law_words(law: Mapping[str, Any]) -> str:
    words = (
        f"({density_words(law)})" if "laws" in law else _DENSITIES.get(law["label"], law["label"])
    )
    if "name" in law:
        return f"{shortened(law['name'], _LONGEST_VALUE)} ~ {words}"
    return f"{law['count']} × {words}"
