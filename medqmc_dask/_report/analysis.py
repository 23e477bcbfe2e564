"""Errors and rates of convergence, from the finished cells of a dataset."""

import warnings

import numpy as np
import xarray as xr

from medqmc_dask._errors import AccuracyWarning, InputError
from medqmc_dask._messages import Either, Message
from medqmc_dask._report.datasets import finished, is_survey, loaded, require
from medqmc_dask._report.labels import first_place
from medqmc_dask._report.progress import progress
from medqmc_dask._report.references import (
    Reference,
    has_reference,
    require_reference,
    with_reference,
)
from medqmc_dask._report.revisions import mixed_revisions

# An MAE of four standard errors of the reference is typically inflated by 2%.
_REFERENCE_MARGIN = 4
_IN_A_CALL = Either(", as in mae(ds, reference=...)", ", as with medqmc report --reference")


def mae(ds: xr.Dataset, reference: Reference = None) -> xr.DataArray:
    """Measure the mean absolute error (MAE) of a study's estimates against a reference.

    For each N, method and output, the MAE is the mean of ``abs(estimate - reference)`` over the
    finished replicates.

    Parameters
    ----------
    ds
        The Dataset of `run_study` or `open_results`, a selection from one, or several that xarray
        has joined. In a join, each estimate is measured against its own study's reference.
    reference
        The true value: one number, or one for each output. A `Result`, a Series or a DataArray over
        dimensions of ``ds`` is matched by its labels. By default the study's own reference is used.

    Returns
    -------
    xarray.DataArray
        The MAE, over all dimensions of the estimates except ``replicate``, with N rising. It is NaN
        where no replicate is finished. The coordinate ``standard_error`` is the standard error of
        the MAE, and NaN for fewer than two replicates. The coordinate ``replicates`` counts the
        finished ones; it is called ``finished_replicates`` if ``ds`` already uses that name.
        ``attrs["finished"]`` says how much of the study is done.

    Raises
    ------
    InputError
        If there is no reference, if ``reference`` doesn't fit the outputs, or if ``ds`` is a
        survey, which holds no estimates.

    Warns
    -----
    AccuracyWarning
        If an MAE is below four standard errors of the study's reference, and so partly measures the
        reference. Also if one of the joined studies has no reference, or if a method's cells were
        computed by different revisions of it.
    """
    ds = loaded(with_reference(ds, reference), unstack=["replicate"])
    errors = measure_mae(ds)
    warn_of_doubts(ds)
    return errors


def convergence_rate(ds: xr.Dataset, reference: Reference = None) -> xr.DataArray:
    """Fit how fast a study's error falls: the slope of log MAE against log N.

    A slope of −1/2, as Monte Carlo has, means that half the error costs four times the points. The
    fit is by least squares over all N in ``ds``, so select N first to fit a part of the range.
    Where k grows with N, the slope is still against N, and not against the N·k evaluations.

    Parameters
    ----------
    ds
        A study with at least two values of N, in any form that `mae` takes.
    reference
        The true value, as in `mae`. By default the study's own reference is used.

    Returns
    -------
    xarray.DataArray
        The slope, over the dimensions of the MAE except N. It is NaN where fewer than two different
        N have a positive MAE. The coordinate ``standard_error`` is the slope's, and follows from
        the standard errors of the MAEs.

    Raises
    ------
    InputError
        If ``ds`` has fewer than two values of N, and wherever `mae` raises it.

    Warns
    -----
    AccuracyWarning
        In the same cases as `mae`.
    """
    require(ds, "status", "N")
    ds = loaded(with_reference(ds, reference), unstack=["replicate", "N"])
    errors = measure_mae(ds)
    if len(np.unique(ds["N"].values)) < 2:
        raise InputError(
            f"A rate needs at least two values of N, got N={ds['N'].values.tolist()}. "
            "Run the study with more.",
            argument="ds",
            suggestion={"n_points": [257, 1021, 4099]},
        )
    if "N" not in ds.dims:
        raise InputError.about(
            "ds",
            f"has N as a label along {list(ds['N'].dims)}, and a rate needs it as a dimension. "
            "Join the studies along 'N', or use ds.swap_dims.",
        )
    warn_of_doubts(ds)
    return fit_slopes(errors)


def measure_mae(ds: xr.Dataset) -> xr.DataArray:
    """`mae` of a `loaded` dataset, without its warnings."""
    if is_survey(ds):
        raise InputError.about(
            "ds",
            "is a survey of worst-case errors, which has no estimates to measure. "
            "Try ds['error'].median('replicate'), or plot(ds).",
        )
    require_reference(ds)
    mean, deviation, count = moments(abs(finished(ds, "estimate") - ds["reference"].variable))
    counted = "finished_replicates" if "replicates" in {*mean.dims, *mean.coords} else "replicates"
    result = mean.assign_coords(
        {"standard_error": (deviation / count**0.5).variable, counted: count.variable}
    )
    result.attrs = {"long_name": "mean absolute error", "finished": progress(ds)}
    return result.rename("mae")


def fit_slopes(errors: xr.DataArray) -> xr.DataArray:
    """Fit the result of `measure_mae`, which must have the dimension N."""
    values = errors.drop_vars("standard_error")
    values = values.where(values > 0)
    x = (xr.zeros_like(values) + np.log(values["N"].variable.astype(float))).where(values.notnull())
    two_sizes = x.fillna(np.inf).min("N") < x.fillna(-np.inf).max("N")
    x = x - x.sum("N") / x.count("N").clip(min=1)
    weights = x / (x**2).sum("N").where(two_sizes)
    slopes: xr.DataArray = (weights * np.log(values)).sum("N", min_count=2)
    variances = (weights * errors["standard_error"].variable / values) ** 2
    variance = variances.where(values.notnull(), 0).sum("N", skipna=False).where(slopes.notnull())
    slopes = slopes.assign_coords(standard_error=(variance**0.5).variable)
    slopes.attrs = {"long_name": "slope of log MAE against log N"}
    slopes.attrs["finished"] = errors.attrs["finished"]
    return slopes.rename("convergence_rate")


def moments(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The mean, standard deviation and count of the replicates that aren't NaN."""
    count = values.count("replicate")
    mean = values.sum("replicate") / count.where(count > 0)
    residuals = abs(values - mean)
    scale = residuals.fillna(0).max("replicate")  # Squares of 1e200 or 1e-200 leave the range.
    squares = ((residuals / scale.where(scale > 0, 1)) ** 2).sum("replicate")
    return mean, scale * (squares / (count - 1).where(count > 1)) ** 0.5, count


def doubts(ds: xr.Dataset) -> list[str]:
    """Why the errors of a `loaded` dataset deserve less trust than they seem to."""
    measured = has_reference(ds) and not is_survey(ds)
    found = [_coarse_reference(ds), _missing_reference(ds)] if measured else []
    return [*filter(None, (*found, mixed_revisions(ds)))]


def warn_of_doubts(ds: xr.Dataset) -> None:
    """Warn the caller of the public function that calls this."""
    for message in doubts(ds):
        warnings.warn(AccuracyWarning(message), stacklevel=3)


def _coarse_reference(ds: xr.Dataset) -> Message | None:
    if "reference_error" not in ds:
        return None
    errors = abs(finished(ds, "estimate") - ds["reference"].variable)
    mean, _, count = moments(errors)
    uncertainty = ds["reference_error"].fillna(0)
    if "replicate" in uncertainty.dims:
        uncertainty = uncertainty.max("replicate")
    coarse = mean < _REFERENCE_MARGIN * uncertainty.variable
    if not coarse.any():
        return None
    return Message(
        f"The reference is too coarse for {int(coarse.sum())} of {int((count > 0).sum())} MAEs, "
        f"first at {first_place(ds, coarse)}: they are below {_REFERENCE_MARGIN} times its "
        "standard error, so they partly measure the reference. Give a more accurate one",
        _IN_A_CALL,
        ", or leave out the largest N.",
    )


def _missing_reference(ds: xr.Dataset) -> Message | None:
    known = finished(ds, "estimate").notnull()
    unmeasured = known & ds["reference"].variable.isnull()
    if not unmeasured.any():
        return None
    return Message(
        f"{int(unmeasured.sum())} of {int(known.sum())} estimates have no reference, first at "
        f"{first_place(ds, unmeasured.any('replicate'))}, and are left out of the MAE. "
        "Give every study one",
        _IN_A_CALL,
        ".",
    )
