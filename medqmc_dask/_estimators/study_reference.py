"""The ``reference`` of `run_study`, as values for each slice and output."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.integrals import REFERENCE_ESTIMATES
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._report.output_labels import estimates_in, output_positions
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.log_scale import standard_error_of
from medqmc_dask._store.grid import as_labels
from medqmc_dask._store.output_forms import dataset_form, form_attrs, with_form
from medqmc_dask._store.recorder import Reference
from medqmc_dask._store.rows import reference_row
from medqmc_dask._store.schema import as_json
from medqmc_dask._types import Floats
from medqmc_dask.methods import Sobol


def parse_reference(reference: Any, probed: Probed) -> Reference:
    """Check the argument. Returns None, "sobol", or the values and errors of each slice."""
    if reference is None:
        return None
    if isinstance(reference, str) and reference.strip().lower() == "sobol":
        largest = max(probed.integrands.values(), key=lambda each: each.dim)
        Sobol().check(largest, reference_row().n_points, REFERENCE_ESTIMATES)
        return "sobol"
    reference = estimates_in(reference, probed.form)
    log, error = probed.first.integrand.log, None
    if isinstance(reference, Result) and reference.log != log:
        raise InputError(
            Message(Name("reference"), " is a result with ", Setting("log", reference.log)),
            Message(", but the study has ", Setting("log", log), "."),
            " Give its value on the study's scale.",
        )
    if isinstance(reference, Result) and len(each := reference.flat("estimates")) > 1:
        deviation = standard_error_of(each.reshape(len(each), -1), log=log).reshape(each.shape[1:])
        error = replace(reference, estimate=reference.form.shaped(deviation))
    is_named = isinstance(reference, Mapping) or (
        isinstance(reference, Result) and reference.form.parts
    )
    matched = _as_analysed if probed.family.axes or probed.form.parts or is_named else _over_outputs
    values = matched(reference, probed)
    with warnings.catch_warnings(action="ignore"):  # The values have given the same warnings.
        errors = np.zeros_like(values) if error is None else matched(error, probed)
    return dict(zip(probed.integrands, zip(values, errors, strict=True), strict=True))


def _over_outputs(reference: Any, probed: Probed) -> Floats:
    """The reference for a plain vector of outputs without a sweep, as ``(1, outputs)``."""
    positions = output_positions(reference, probed.outputs or ())
    m = probed.first.integrand.n_outputs
    try:
        values = np.asarray(reference.estimate if isinstance(reference, Result) else reference)
        if positions is not None and values.ndim == 1:
            values = values[positions]
        if values.dtype.kind in "iuf" and np.isfinite(values).all():
            return np.broadcast_to(values, m).astype(float)[None]
    except ValueError:
        pass
    several = f" for each of the {m} outputs" if m > 1 else ""
    raise InputError.about(
        "reference",
        f"must be 'sobol' or a finite number{several}, got {reference!r:.80}.",
        example="sobol",
    )


def _as_analysed(reference: Any, probed: Probed) -> Floats:
    """The reference as ``(slices, outputs)``, matched by labels just as `mae` would match it."""
    import xarray as xr

    from medqmc_dask._report.datasets import spread
    from medqmc_dask._report.references import with_reference

    labels: dict[str, Any] = dict(probed.family.labels)
    status = (list(labels), np.zeros([len(own) for own in labels.values()], np.int8))
    if probed.outputs:
        labels["output"] = probed.outputs
    coords = {dim: as_labels(own) for dim, own in labels.items()}
    attrs = {"sweep": as_json(probed.family.labels), "outputs": as_json(probed.outputs)}
    attrs |= form_attrs(probed.form)
    blank = (list(coords), np.zeros([len(own) for own in coords.values()]))
    empty = xr.Dataset({"status": status, "reference": blank}, coords, attrs)
    empty = with_form(empty, dataset_form(attrs))
    found = spread(with_reference(empty, reference)["reference"], empty["reference"].sizes)
    return np.asarray(found.values, float).reshape(len(probed.integrands), -1)
