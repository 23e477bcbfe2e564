"""Which value of a given reference belongs to which output, for a study and for its analysis."""

from collections.abc import Sequence
from typing import Any

from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._messages import Name
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.axes import is_pandas
from medqmc_dask._sampling.forms import Form


def output_positions(reference: object, outputs: Sequence[Any]) -> list[int] | None:
    """Find the position of each output's value in a Result, a Series or a DataArray.

    None means that the values are to be taken in their own order.

    Labels that name other things than the outputs leave the order as it is, unless they show that
    it is wrong.
    """
    labels = _labels(reference)
    if not labels or not outputs or labels == list(outputs):
        return None
    # An integrand's labels are kept as text, unless all are integers.
    places = {key: i for i, label in enumerate(labels) for key in (label, str(label))}
    missing = [output for output in outputs if output not in places]
    if not missing:
        if len(set(labels)) < len(labels):
            raise InputError.about(
                "reference", "repeats a label of 'output'. Keep one value for each."
            )
        return [places[output] for output in outputs]
    if _are_positions(labels) or _are_positions(outputs):
        return None
    misplaced = any(places.get(output, i) != i for i, output in enumerate(outputs))
    if misplaced or len(labels) != len(outputs):
        raise InputError.about(
            "reference", f"has no value for output {missing[0]!r}. Its labels are {labels!r:.200}."
        )
    warn_of_position("reference", labels, outputs)
    return None


def warn_of_position(argument: str, labels: Sequence[Any], outputs: Sequence[Any]) -> None:
    warn(
        AccuracyWarning(
            Name(argument),
            f" has the labels {list(labels)!r:.200}, but the outputs are {list(outputs)!r:.200}, "
            "so it is matched by position. Give it the outputs' labels, or give a plain list.",
        )
    )


def estimates_in(given: Any, form: Form) -> Any:
    """The estimates of a result's ``to_xarray`` or ``to_pandas``. Anything else stays as it is."""
    is_frame = is_pandas(given) and given.ndim == 2
    if not (is_frame or hasattr(given, "data_vars")) or not {"estimate", "error"} <= set(given):
        return given
    has_keys_in_rows = is_frame and "output" in given.index.names
    is_by_key = "estimate" in (form.keys or ()) and not has_keys_in_rows
    return given if is_by_key else given["estimate"]


def series_index(reference: object) -> Any:
    """The index of a pandas Series. None for anything else, and for the default index."""
    if getattr(reference, "ndim", None) != 1 or not hasattr(reference, "to_xarray"):
        return None
    index = getattr(reference, "index", None)
    is_default = (getattr(index, "start", None), getattr(index, "step", None)) == (0, 1)
    return None if is_default else index


def _labels(reference: object) -> list[Any]:
    if isinstance(reference, Result):
        return list(reference.outputs or ())
    if (index := series_index(reference)) is not None:
        return list(index)
    dims, coords = getattr(reference, "dims", ()), getattr(reference, "coords", {})
    if getattr(reference, "ndim", None) != 1:
        return []
    for name in ("output", *dims):
        if name in coords and coords[name].ndim == 1:
            return list(coords[name].values.tolist())
    return []


def _are_positions(labels: Sequence[Any]) -> bool:
    """Outputs without labels of their own are numbered from 0."""
    return list(labels) == list(range(len(labels)))
