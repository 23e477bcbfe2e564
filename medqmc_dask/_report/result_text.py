"""A result as plain values for JSON, and as text."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._report.rounding import with_error
from medqmc_dask._store.rows import label_text

if TYPE_CHECKING:
    from medqmc_dask._report.result import Result

_MOST_LINES = 20


def as_dict(result: "Result") -> dict[str, Any]:
    return {
        "estimate": _strict(result.estimate),
        "error": _strict(result.error),
        "log": result.log,
        "confidence": result.confidence,
        "status": result.status,
        "n_evaluations": result.n_evaluations,
        "method": str(result.method),
        "method_options": _method_options(result),
        "n_points": result.n_points,
        "n_estimates": len(result.flat("estimates")),
        "seed": str(result.seed),
        "outputs": list(result.outputs) if result.outputs else None,
        "estimates": _strict(result.estimates),
        "choices": result.choices,
        **_axes_entry(result),
        **failure_entry(result),
    } | _sweep_entries(result)


def failure_entry(result: "Result") -> dict[str, int]:
    return {"n_failed": result.n_failed} if "on_failure" in result.settings else {}


def _axes_entry(result: "Result") -> dict[str, Any]:
    """The axes of one value, in their order. Dates are text."""
    each = [
        [
            {"name": axis.name, "coords": {x.name: _finite(x.values) for x in axis.coords}}
            for axis in part
        ]
        for part in result.form.parts
    ]
    if result.form.keys:
        return {"axes": dict(zip(map(str, result.form.keys), each, strict=True))}
    return {"axes": each[0]} if each else {}


def _sweep_entries(result: "Result") -> dict[str, Any]:
    if not result.sweep:
        return {}
    keys = ("status", "n_points", "n_evaluations", "choices")
    finite = {dim: _finite(labels) for dim, labels in result.sweep.items()}
    slices = [{key: getattr(each, key) for key in keys} for each in result.slices]
    return {"sweep": finite, "slices": slices}


def _method_options(result: "Result") -> dict[str, Any]:
    """The method's options that differ from their defaults."""
    settings = json.loads(result.settings.get("methods", "{}")).get(result.method, {})
    return {name: value for name, value in settings.items() if name != "name"}


def as_text(result: "Result") -> str:
    return "\n".join([*_shortened(map("".join, _rows(result))), _closing_line(result)])


def index_table(first: "Result", total: "Result") -> str:
    """Both kinds of Sobol' index side by side."""
    pairs = zip(_rows(first), _rows(total), strict=True)
    rows = [(label.removesuffix(": ").replace("input=", ""), x, y) for (label, x), (_, y) in pairs]
    rows.insert(0, ("input", "first order", "total"))
    widths = [max(len(row[i]) for row in rows[: _MOST_LINES + 1]) for i in (0, 1)]
    head, *lines = (f"{a:{widths[0]}}  {b:{widths[1]}}  {c}" for a, b, c in rows)
    return "\n".join([head, *_shortened(lines), _closing_line(first)])


def _rows(result: "Result") -> Iterator[tuple[str, str]]:
    """The label of each number, with its colon, and the number with its bar."""
    axes = [[f"{dim}={label_text(x)}" for x in own] for dim, own in (result.sweep or {}).items()]
    axes += [_output_names(result)] if result.outputs else []
    labels = [f"{', '.join(each)}: " for each in itertools.product(*axes)] if axes else [""]
    estimates, errors = np.ravel(result.flat("estimate")), np.ravel(result.flat("error"))
    for place, (label, value, error) in enumerate(zip(labels, estimates, errors, strict=True)):
        yield label, with_error(value, error) if place < _MOST_LINES else ""


def _shortened(lines: Iterable[str]) -> list[str]:
    every = list(lines)
    more = len(every) - _MOST_LINES
    return every if more <= 0 else [*every[:_MOST_LINES], f"… and {more} more"]


def _closing_line(result: "Result") -> str:
    single = len(result.flat("estimates")) == 1
    bar = "one estimate gives no interval" if single else f"{100 * result.confidence:g}% confidence"
    work = f"{result.n_evaluations:,} evaluations by {result.method!r}"
    if result.n_failed:
        stand_in = result.settings["on_failure"]
        fate = "were omitted" if stand_in == "omit" else f"count as {stand_in}"
        work += f", of which {result.n_failed:,} failed and {fate}"
    scale = "log scale; " if result.log else ""
    return f"{scale}{bar}; {work}; {result.status.replace('_', ' ')}"


def _output_names(result: "Result") -> list[str]:
    outputs = result.outputs or ()
    is_numbered = outputs == tuple(range(len(outputs)))
    return result.form.names() if is_numbered and result.form.parts else list(map(str, outputs))


def _finite(labels: Sequence[Any]) -> list[Any]:
    return [str(x) if x in (math.inf, -math.inf) else x for x in labels]


def _strict(values: Any) -> Any:
    if isinstance(values, dict):
        return {str(key): _strict(entry) for key, entry in values.items()}
    return np.where(np.isinf(values), np.array(None), values).tolist()
